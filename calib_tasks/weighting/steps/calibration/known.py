"""A calibration's known totals, of persons and of households, beside the columns that they belong to."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from calib_tasks.errors import Problems
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.recipe.terms import Term, Terms, maximal, parse_terms
from calib_tasks.statistics.arrays import Mask, Vector, scale_rows
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.reference import Reference, ReferenceTerm
from calib_tasks.statistics.steps.free_cells import FreeCells
from calib_tasks.survey.households import member_shares
from calib_tasks.survey.response import INELIGIBLE, UNKNOWN
from calib_tasks.survey.totals.given import FREE, Column, Totals
from calib_tasks.survey.totals.margins import Key
from calib_tasks.survey.totals.targets import Targets, read_targets
from calib_tasks.weighting.layout import Cell, Layout, lay_out
from calib_tasks.weighting.plan import Setting
from calib_tasks.weighting.steps.calibration.thin_cells import thinned

# Totals are far from the design weights beyond this factor. Beyond the next, the weights are only relative ones.
_FAR = 1.5
_RELATIVE = 20


class Known:
    """`unmet` are the soft totals without a respondent, and `population` is the size that the persons' counts give."""

    def __init__(self, setting: Setting, spec: Calibrate, given: Totals) -> None:
        self._setting, self._spec, self._given = setting, spec, given
        sample, respondents, terms = setting.sample, setting.statuses.respondents, spec.known_terms
        self._free_names = spec.free or {}
        blank_is_free = [name for name, codes in self._free_names.items() if "" in codes]
        factors = [name for term in terms for name in term.factors if name not in blank_is_free]
        problems = Problems()
        with problems.collecting():
            sample.require(
                respondents, factors, advice='Impute these values, or list "" for the variable under `free`.'
            )
        with problems.collecting():
            sample.require(respondents, numbers=[name for term in terms for name in term.numbers])
        problems.raise_if_any()
        self._respondents, expected = int(respondents.units.sum()), _stood_for(setting)
        persons, households = read_targets(given, spec, sample, self._respondents, expected)
        self._free: dict[str, Mask] = {
            name: np.isin(sample.codes(name).index, [key for key in keys if isinstance(key, int)])
            for name, keys in persons.free.items()
        }
        self.population, self._targets = persons.population, persons
        self.layouts: list[Layout] = []
        self.totals: Vector = np.zeros(0)
        self.unmet: list[tuple[Column, float]] = []
        self.costs, self.size_is_hard = spec.costs, False
        if spec.terms is not None:
            hard = self._hard(tuple(term for term in parse_terms(spec.terms) if term not in self.costs), persons)
            self.costs = {term: cost for term, cost in self.costs.items() if term not in hard}
            self.size_is_hard = any(not term.numbers for term in hard)
            self._add(lay_out(sample, (*hard, *self.costs), respondents, free=self._free), persons)
        if spec.household_terms is not None:
            hard = self._hard(parse_terms(spec.household_terms), households)
            shares = member_shares(sample, spec.household_columns, hard, respondents)
            self._add(lay_out(sample, hard, respondents, free=self._free, shares=shares), households)
        sample.notices += self._against_weights(expected)

    @property
    def free_cells(self) -> FreeCells | None:
        spans = [(start, start + len(cells)) for _, _, cells, start in self._terms() if cells[-1] == FREE]
        if not spans:
            return None
        columns = np.arange(len(self.totals))
        terms = sparse.csr_array([(start <= columns) & (columns < end) for start, end in spans], dtype=float)
        return FreeCells(terms, np.array([end - 1 for _, end in spans]))

    @property
    def reference(self) -> Reference | None:
        frame, targets = self._given.frame, self._targets
        if frame is None or frame.design is None:
            return None
        terms = []
        for layout, term, cells, start in self._terms():
            classes, codes, values = frame.cells(term, layout.of_households)
            keys = [
                tuple(targets.keys[name][code] for name, code in zip(term.factors, cell, strict=True)) for cell in codes
            ]
            column: dict[Key, int] = {cell: start + at for at, cell in enumerate(cells)}
            rows = Model.of_groups(classes.index, classes.count)
            if (values != 1).any():
                rows = Model(scale_rows(rows.by_unit.T.tocsr(), values))
            free = np.array([targets.is_free(term, key) for key in keys])
            terms.append(ReferenceTerm(rows, np.array([column.get(key, -1) for key in keys]), free))
        size = self._respondents if self._spec.shares_of == "respondents" else self._spec.shares_of
        return Reference(frame.design, terms, size)

    def _terms(self) -> Iterator[tuple[Layout, Term, list[Cell], int]]:
        """Each with its cells, and the number of its first column."""
        start = 0
        for layout in self.layouts:
            for term, cells in layout.cells.items():
                yield layout, term, cells, start
                start += len(cells)

    def _hard(self, terms: Terms, targets: Targets) -> Terms:
        kept, least = terms, self._spec.min_respondents
        if least is not None:
            kept = thinned(self._setting, terms, least, targets, self._free)
        # A spanned term with rows of its own stays, so that those rows are checked against the finer ones.
        checked = (term for term in terms if term in targets.given and any(other.spans(term) for other in kept))
        return tuple(dict.fromkeys([*maximal(kept, self._free_names), *checked]))

    def _add(self, layout: Layout, targets: Targets) -> None:
        totals, unmet = targets.for_columns(layout.cells, set(self.costs))
        self.layouts.append(layout)
        self.totals, self.unmet = np.append(self.totals, totals), self.unmet + unmet

    def _against_weights(self, expected: float | None) -> Iterator[WarningNotice]:
        frame, source, spec = self._given.frame, self._given.source, self._spec
        size = self.population if frame is None else float(frame.weights.sum())
        ratio = size / expected if size and expected else None
        if frame and (column := frame.idle_weights) and not (ratio and 1 / _FAR < ratio < _FAR):
            yield WarningNotice(
                "frame-unweighted",
                f"{source} was counted as a list of the population's {size:,.0f} members. If its rows stand for more, "
                f"name their weight: `population: {{path: …, weight: {column}}}`.",
            )
        elif frame and size and size < self._respondents and not (spec.shares_of or ratio or frame.is_weighted):
            yield WarningNotice(
                "frame-unweighted",
                f"{source} was counted as a list of the population's {size:,.0f} members, fewer than the respondents. "
                "If its rows stand for more, name their `weight`.",
            )
        elif self._given.multiples and not (spec.shares_of or spec.rescale_to or (ratio and ratio > 1 / _FAR)):
            yield WarningNotice(
                "totals-in-thousands",
                f"{source} has {self._given.multiples[0]}, but its figures were taken as they stand, and so are "
                "estimated totals. Multiply them, as in `columns: {total: OBS_VALUE * 1000}`.",
            )
        elif ratio and not spec.shares_of and (ratio < 1 / _FAR or (_FAR < ratio < _RELATIVE and self._all_sampled)):
            advice = "Check the unit and the scope of the totals"
            advice += ", and whether the file is a sample that needs its `weight`." if frame else "."
            text = f"{source} counts {size:,.0f}, but the design weights stand for {expected:,.0f}. {advice}"
            yield WarningNotice("totals-far-from-weights", text)

    @property
    def _all_sampled(self) -> bool:
        """A file of respondents alone falls short of the totals, as does one row for a silent household."""
        return not self._setting.statuses.all_responded and self._spec.same_weight_within is None


def _stood_for(setting: Setting) -> float | None:
    """The eligible population by the design weights. None for weights near 1, which say nothing of it."""
    weights, status = setting.design.weights, setting.statuses.status
    if weights[weights > 0].mean() < _FAR:
        return None
    known = weights @ (status != UNKNOWN)
    return float(weights.sum() * (1 - weights @ (status == INELIGIBLE) / known))
