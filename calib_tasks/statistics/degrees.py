"""Degrees of freedom, and what a domain's place in the design tells about its variance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_tasks.statistics.arrays import (
    Index,
    Mask,
    Sparse,
    Vector,
    divide,
    membership,
    one_of_each,
    scale_columns,
    squared,
)
from calib_tasks.statistics.design import Design, Stage
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.squares import Squares
from calib_tasks.statistics.variance import Variances

_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Footprint:
    """Where in the design each domain lies. `members` is domains × units."""

    design: Design
    members: Sparse

    @cached_property
    def strata(self) -> Sparse:
        """Domains × strata: 1 where it has members."""
        return (self._psus @ membership(self._first.parent, len(self._first.drawn)).T).astype(bool).astype(float)

    @cached_property
    def psus(self) -> Vector:
        return np.diff(self._psus.indptr).astype(float)

    @cached_property
    def drawn(self) -> Vector:
        """All the PSUs of its strata."""
        return self.strata @ self._first.drawn

    @cached_property
    def certain(self) -> Mask:
        """Whether all its PSUs were sure to be drawn."""
        return self._psus @ (1.0 * (self._first.fraction < 1))[self._first.parent] == 0

    @property
    def usual_degrees(self) -> Vector:
        """PSUs minus strata, over the strata in which it has members."""
        if self.design.supplied is not None:
            return np.full(self.members.shape[0], float(self.design.supplied.df))
        return self.drawn - self.strata.sum(axis=1)

    @property
    def in_one_psu(self) -> Mask:
        """Nothing then measures how it differs between PSUs."""
        return (self.psus == 1) & ~self.certain

    def effective_psus(self, weights: Vector) -> Vector:
        """Kish's number of equal PSUs that its weights are worth."""
        by_psu = self._by_psu(scale_columns(self.members, weights))
        return divide(by_psu.sum(axis=1) ** 2, squared(by_psu).sum(axis=1))

    def lonely_factor(self) -> Vector:
        """From `lonely: average` over all strata to that over its own. NaN if those are all lonely."""
        lonely = self._first.lonely
        own = divide(self.strata.sum(axis=1), self.strata @ (1.0 * ~lonely), np.nan)
        return own * (1 - lonely.mean())

    @property
    def _first(self) -> Stage:
        return self.design.stages[0]

    @cached_property
    def _psus(self) -> Sparse:
        return self._by_psu(self.members)

    def _by_psu(self, by_unit: Sparse) -> Sparse:
        if self._first.clusters is None:
            return by_unit
        return Sparse(Model.of_groups(self._first.clusters, len(self._first.parent)).summed(by_unit))


def satterthwaite(design: Design, terms: list[tuple[Squares, Gradient]]) -> Vector:
    """(Σ q)² / Σ q² over the PSUs' parts q of a variance that is the sum of these forms of these gradients."""
    count, width = len(design.stages[0].parent), terms[0][1].width
    tallest = max(len(form.weights) for form, _ in terms)
    gathers = [_to_psus(form, design.psus, count) for form, _ in terms]
    means = [None if form.parents is None else _means(form.parents) for form, _ in terms]
    found, step = np.zeros(width), max(_VALUES_AT_ONCE // tallest, 1)
    for block in (slice(start, start + step) for start in range(0, width, step)):
        parts = np.zeros((count, len(found[block])))
        for (form, gradient), gather, mean in zip(terms, gathers, means, strict=True):
            totals = gradient.totals_by(form.clusters, block)
            if form.parents is not None and mean is not None:
                totals -= (mean @ totals)[form.parents.cells]
            parts += gather @ np.square(totals, out=totals)
        found[block] = divide(parts.sum(axis=0) ** 2, np.einsum("ij,ij->j", parts, parts), np.inf)
    return found


def design_terms(design: Design, values: Gradient) -> list[tuple[Squares, Gradient]]:
    """Joint probabilities do not part a variance among units, so there the units count as drawn on their own."""
    return [(form, values) for form in replace(design, joint=None).forms if isinstance(form, Squares)]


def pooled_degrees(df: Vector, variances: Variances) -> Vector:
    """Welch and Satterthwaite's, for a variance with parts from other surveys; never more than the sample's own."""
    own = variances.total - sum(part for part, _ in variances.of_totals)
    spread = divide(own**2, df) + sum(part**2 / max(degrees, 1) for part, degrees in variances.of_totals)
    return np.fmin(df, np.maximum(np.floor(divide(variances.total**2, spread, np.inf) + 1e-9), 1))


def _to_psus(form: Squares, psus: Index, count: int) -> Sparse:
    """PSUs × the form's clusters, with their weights."""
    cells = None if form.clusters is None else form.clusters.cells
    own = psus if cells is None else psus[one_of_each(cells, len(form.weights))]
    return scale_columns(membership(own, count), form.weights)


def _means(groups: Model) -> Sparse:
    members = groups.by_unit
    return scale_columns(members, groups.to_units(divide(1.0, members.sum(axis=1))))
