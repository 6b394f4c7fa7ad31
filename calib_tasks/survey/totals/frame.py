"""Totals summed from a population's rows: a frame, weighted cells, or a reference survey."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.preparation import Strata, origins_of
from calib_tasks.recipe.steps import Calibrate, Population
from calib_tasks.recipe.terms import Term, maximal, parse_terms, variables
from calib_tasks.statistics.arrays import Vector, crossing, sums
from calib_tasks.statistics.design import Design
from calib_tasks.survey.design import read_design
from calib_tasks.survey.households import member_shares
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.replicate_weights import with_replicates
from calib_tasks.survey.sample import Among, Classes, Sample, require_crossable
from calib_tasks.survey.totals.given import Totals
from calib_tasks.survey.totals.regrouped import require_apart
from calib_tasks.tables import Codes, loose_key

_WEIGHT_NAME = re.compile(
    r".*(weight|wgt|gewicht|poids).*|(per|hh|as|fin|p)?wt|wt(mec|int|fa)\w*|w|pw|freq|count|total|n|obs_value"
)
# A file of weighted cells is no larger, and may have a dimension that the terms do not name.
_CELL_ROWS, _CELL_COLUMNS = 100_000, 30


@dataclass(frozen=True)
class Frame:
    """`shares` are what each row counts for in a household's term. `design` makes it a reference survey."""

    sample: Sample
    weights: Vector
    shares: Vector | None
    design: Design | None
    spec: Calibrate
    others: list[str]
    """The further columns of weighted cells, over which they are summed."""

    @property
    def is_weighted(self) -> bool:
        return bool(self.spec.population and self.spec.population.given("weight", "design"))

    @property
    def idle_weights(self) -> str | None:
        """A column that looks like weights, where the recipe names none."""
        if self.is_weighted:
            return None
        others = (name for name in self.sample.table.columns if name not in variables(self.spec.known_terms))
        return next((name for name in others if _WEIGHT_NAME.fullmatch(loose_key(name))), None)

    def cells(self, term: Term, of_households: bool) -> tuple[Classes, list[tuple[str, ...]], Vector]:
        """The term's cells, their codes, and each row's value in its own."""
        among, free = Among(self.weights > 0, "unit"), self.spec.free or {}
        self.sample.require(among, [name for name in term.factors if "" not in free.get(name, ())], term.numbers)
        codes = [_with_blank(self.sample.codes(name)) for name in term.factors]
        require_crossable(term.factors, codes)
        index, count = crossing([(column.index, len(column.values)) for column in codes], among.units)
        limits.require(count, limits.TOTALS_ROWS, f"{self.sample.name}: the number of cells of {term}")
        classes = Classes(term.factors, tuple(codes), index, count)
        spelt = ([column.values[at] for at in used] for column, used in zip(codes, classes.positions(), strict=True))
        values = self.shares if of_households and self.shares is not None else np.ones(self.sample.size)
        for name in term.numbers:
            values = values * np.nan_to_num(self.sample.numbers(name))
        return classes, list(zip(*spelt, strict=True)) or [()], values


def frame_totals(spec: Calibrate, file: Population, inputs: Inputs) -> Totals:
    frame = _read(spec, file, inputs)
    totals = Totals(frame.sample.name, frame=frame)
    households = parse_terms(spec.household_terms) if spec.household_terms else ()
    for term in (*maximal(parse_terms(spec.terms) if spec.terms else ()), *households):
        classes, cells, values = frame.cells(term, term in households)
        if file.weight and (origins := [part for part in origins_of(frame.sample.table).values() if part.numbered]):
            rows = pd.Series(classes.index).groupby(classes.index).indices
            require_apart(frame.sample.table, origins, [rows[cell] for cell in range(classes.count)])
        for cell, total in zip(cells, sums(classes.index, values * frame.weights, classes.count).tolist(), strict=True):
            totals.add(dict(zip(term.factors, cell, strict=True)), term.numbers, total, totals.source)
        totals.labels |= {name: dict(codes.labels) for name, codes in zip(term.factors, classes.codes, strict=True)}
    totals.notices += frame.sample.table.notices + frame.sample.notices + frame.sample.codes_as_amounts()
    return totals


def _read(spec: Calibrate, file: Population, inputs: Inputs) -> Frame:
    wanted = [*variables(spec.known_terms), *filter(None, [file.weight]), *(file.design.columns if file.design else ())]
    wanted += spec.household_columns if spec.household_terms else ()
    others: list[str] = []
    strata = Strata(file.design, of_reference=True) if file.design else None
    read = partial(inputs.tables, file, named=spec.free, all_columns=not wanted, strata=strata)
    table = with_replicates(lambda columns: read(columns)[0], wanted, file.design)
    if file.weight and table.rows <= _CELL_ROWS and len(table.columns) <= _CELL_COLUMNS:
        with suppress(CalibError):
            (table,) = read(wanted, all_columns=True)
            others = [name for name in table.columns if name not in map(table.find, wanted)]
    if not table.rows:
        raise CalibError(f"{table.name} has no rows.", advice="A population frame has a row for each member.")
    sample = Sample(table, None, {}, inputs.edition)
    design = read_design(sample, file.design, inputs) if file.design else None
    weights = design.weights if design else np.ones(table.rows)
    if file.weight is not None:
        weights = sample.positive(file.weight, sample.everyone, "weights", or_zero=True)
    if not weights.any():
        raise CalibError(f"{table.name}: column {file.weight!r} is 0 throughout.", advice="Name the weights.")
    shares = None
    if spec.household_terms:
        shares = member_shares(
            sample, spec.household_columns, parse_terms(spec.household_terms), Among(weights > 0, "unit")
        )
    return Frame(sample, weights, shares, design, spec, others)


def _with_blank(codes: Codes) -> Codes:
    if codes.index.min() >= 0:
        return codes
    return Codes(np.where(codes.index < 0, len(codes.values), codes.index), [*codes.values, ""], codes.labels)
