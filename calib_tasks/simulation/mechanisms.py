"""A study's response mechanisms, as a probability for each unit of its frame."""

import numpy as np

from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.simulation.study import Mechanism
from calib_tasks.statistics.arrays import Vector
from calib_tasks.survey.sample import Sample
from calib_tasks.tables import match_codes

# A sum of effects that is 1 on paper may fall this far short of it.
_ROUNDING = 1e-12


def response_probabilities(mechanism: Mechanism, frame: Sample) -> Vector:
    if mechanism.column is None:
        return _from_model(mechanism, frame)
    column = mechanism.column
    values = frame.numbers(column, frame.everyone, "Give every unit a probability of responding.")
    if (wrong := (values < 0) | (values > 1)).any():
        problem = f"must be from 0 to 1, and is not for {counted(int(wrong.sum()), 'unit')}"
        raise frame.refusal(column, problem, wrong, "Correct these probabilities of responding.", values)
    if not values.any():
        raise CalibError(f"{frame.name}: column {column!r} is 0 throughout, so nobody would respond.")
    return values


def positions_of(given: list[str], column: str, frame: Sample, key: str) -> dict[str, int]:
    """Where the study's codes are among a column's. Each must be there, and no two in one place."""
    codes = frame.codes(column, frame.everyone)
    positions, notices = match_codes(given, codes, f"{frame.name}, column {column!r}")
    frame.notices += notices
    if absent := [code for code in given if code not in positions]:
        found = ", ".join(map(codes.shown, range(min(len(codes.values), 20))))
        problem = f"{key} names {', '.join(map(repr, absent))}, which column {column!r} of {frame.name} lacks."
        raise CalibError(problem, [f"its codes: {found}"], "Write the codes as the frame does.")
    if len(set(positions.values())) < len(positions):
        raise CalibError(f"{key} names a code of {column!r} twice, in two spellings.", advice="Keep one.")
    return positions


def _from_model(mechanism: Mechanism, frame: Sample) -> Vector:
    combine = np.multiply if mechanism.model == "multiplicative" else np.add
    inverse, problems, key = np.full(frame.size, mechanism.base), Problems(), f"The response {mechanism.title!r}"
    for column, effects in (mechanism.effects or {}).items():
        with problems.collecting():
            codes = frame.codes(column)
            by_code = np.full(len(codes.values), float(combine.identity))
            for code, position in positions_of(list(effects), column, frame, key).items():
                by_code[position] = effects[code]
            inverse = combine(inverse, by_code[codes.index])
    problems.raise_if_any()
    if (wrong := np.flatnonzero(inverse < 1 - _ROUNDING)).size:
        raise CalibError(
            f"{key} gives {counted(len(wrong), 'unit')} a value below 1, which is the inverse of no probability.",
            (f"{frame.unit(row)}: {inverse[row]:.6g}" for row in wrong.tolist()),
            "`base` and `effects` describe 1 ÷ probability: a base of 1.25 is a response rate of 80%.",
        )
    return 1 / np.maximum(inverse, 1)
