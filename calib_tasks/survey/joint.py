"""The table of joint inclusion probabilities."""

import numpy as np

from calib_tasks import limits
from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe.files import File
from calib_tasks.statistics.arrays import Index, Mask, Matrix, one_of_each
from calib_tasks.statistics.design import Design
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.sample import Sample
from calib_tasks.tables import Table, match_codes

_ROUNDING = 1e-6
_NEARLY_SURE = 0.99


def read_joint(sample: Sample, inputs: Inputs, file: File, design: Design) -> Matrix:
    """Units × units. Strata are sampled independently, so pairs across strata may be left out of the table."""
    limits.require(sample.size, limits.JOINT_UNITS, f"{sample.name}: the number of units with joint probabilities")
    (table,) = inputs.tables(file, ["id_a", "id_b", "probability"])
    first, second = (_rows_of(sample, str(inputs.recipe.sample.id), table, column) for column in ("id_a", "id_b"))
    given, own = table.numbers("probability"), 1 / design.weights
    sample.notices += table.notices
    sampled = (first >= 0) & (second >= 0)
    if not sampled.all():
        sample.notices.append(
            f"{table.name}: {counted(int((~sampled).sum()), 'pair')} of units outside the sample left out."
        )
    problems = Problems()

    def refuse(rows: Mask, problem: str, advice: str) -> None:
        if at := np.flatnonzero(rows & sampled).tolist():
            examples = (f"{table.place(row)}: {sample.unit(first[row])} and {sample.unit(second[row])}" for row in at)
            problems.add(CalibError(f"{table.name}: {counted(len(at), 'pair')} {problem}.", examples, advice))

    repeated = np.ones(len(given), bool)
    repeated[np.unique(np.minimum(first, second) * sample.size + np.maximum(first, second), return_index=True)[1]] = (
        False
    )
    refuse(repeated, "given again", "Give each pair once, in either order.")
    least = np.where(first == second, own[first], own[first] + own[second] - 1) - _ROUNDING
    possible = (given > 0) & (given >= least) & (given <= np.minimum(own[first], own[second]) * (1 + _ROUNDING))
    refuse(
        ~possible, "with an impossible probability", "It must be positive, and fit the two units' own probabilities."
    )
    if (own > 1 + _ROUNDING).any():
        problems.add(CalibError(f"{sample.name}: design weights below 1 are not inverse inclusion probabilities."))
    joint = np.where(design.strata[:, None] == design.strata, np.nan, np.outer(own, own))
    joint[first[sampled], second[sampled]] = joint[second[sampled], first[sampled]] = np.nan_to_num(given[sampled])
    np.fill_diagonal(joint, own)
    if len(absent := np.argwhere(np.triu(np.isnan(joint)))):
        examples = (f"{sample.unit(a)} and {sample.unit(b)}" for a, b in absent)
        problems.add(
            CalibError(
                f"{table.name} lacks {counted(len(absent), 'pair')}.", examples, "List every pair of sampled units."
            )
        )
    problems.raise_if_any()
    if inputs.recipe.design.joint_form == "sen-yates-grundy":
        _require_fixed_size(sample, table, joint)
    return joint


def _require_fixed_size(sample: Sample, table: Table, joint: Matrix) -> None:
    """Sen, Yates and Grundy's form gives no variance to a unit that was drawn independently of all others."""
    own = joint.diagonal()
    independent = np.isclose(joint, np.outer(own, own), rtol=_ROUNDING, atol=0).sum(axis=1) >= len(own) - 1
    if len(rows := np.flatnonzero(independent & (own < _NEARLY_SURE))):
        raise CalibError(
            f"{table.name}: {counted(len(rows), 'unit')} drawn independently of all others, as in Poisson sampling, "
            "would add nothing to the variance in Sen-Yates-Grundy form.",
            map(sample.unit, rows.tolist()),
            "Set `design.joint_form: horvitz-thompson`.",
        )


def _rows_of(sample: Sample, id_column: str, table: Table, column: str) -> Index:
    """The sample's row for each of the table's, or -1."""
    ids, given = sample.labels(id_column, sample.everyone), table.codes(column)
    positions, notices = match_codes(list(given.values), ids, table.name)
    if notices:
        sample.notices.append(f"{table.name}: ids in {column!r} were matched to the sample's despite their spelling.")
    row = one_of_each(ids.index, len(ids.values))
    return np.array([*(row[positions[value]] if value in positions else -1 for value in given.values), -1])[given.index]
