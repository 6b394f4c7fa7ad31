"""Statistics that are ratios only to first order, and differences between domains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from calib_tasks.statistics.arrays import Index, Sparse, Vector, along
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.factored import Factored
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model


class Statistic(Protocol):
    @property
    def smooth(self) -> bool: ...

    def estimate(self, weights: Vector) -> Vector: ...


@dataclass(frozen=True)
class Expansion(Ratios):
    """Estimates near the full sample's weights: their own ratios + slopes @ the `shared` ratios + offset.

    What many estimates have in common, such as a poverty line or the domain that they are set against, is `shared`,
    and so is held once. `exact` pairs a first row with the statistic that gives it and the next under any weights.
    `counts` are the respondents that each estimate rests on.
    """

    shared: Ratios
    slopes: Sparse
    offset: Vector
    counts: Index
    exact: tuple[tuple[int, Statistic], ...] = ()

    @staticmethod
    def around(
        own: Ratios, weights: Vector, values: Vector, shared: Ratios | None = None, slopes: Sparse | None = None
    ) -> "Expansion":
        """With the offset that gives `values` under these weights."""
        found = _expanded(own)
        if shared is not None and slopes is not None:
            found = replace(found, shared=shared, slopes=slopes)
        return replace(found, offset=values - found.estimate(weights))

    @property
    def respondents(self) -> Index:
        return self.counts

    def estimate(self, weights: Vector) -> Vector:
        values = super().estimate(weights) + self.slopes @ self.shared.estimate(weights) + along(self.offset, weights)
        for start, statistic in self.exact:
            found = np.apply_along_axis(statistic.estimate, 0, weights)
            values[start : start + len(found)] = found
        return values

    def gradient(self, weights: Vector) -> Gradient:
        own = self.own.gradient(weights)
        if not self.slopes.nnz:
            return own
        rows = Model(self.shared.derivative(weights, self.shared.divided).T)
        identity = sparse.eye_array(rows.width, format="csr")
        return own + Gradient.of(np.ones(len(weights)), rows, Factored(((identity, Sparse(self.slopes.T)),)))

    @property
    def own(self) -> Ratios:
        return Ratios(self.top, self.bottom, self.members, self.domain, self.divided)


@dataclass(frozen=True)
class Difference:
    statistic: Statistic
    rows: Index
    less: Index

    @property
    def smooth(self) -> bool:
        return self.statistic.smooth

    def estimate(self, weights: Vector) -> Vector:
        values = self.statistic.estimate(weights)
        return values[self.rows] - values[self.less]


def stacked(parts: Sequence[Ratios]) -> Ratios:
    if not any(isinstance(part, Expansion) for part in parts):
        return Ratios.stacked(parts)
    expanded, starts = list(map(_expanded, parts)), np.cumsum([0, *(len(part.domain) for part in parts)]).tolist()
    return replace(
        _expanded(Ratios.stacked([part.own for part in expanded])),
        shared=Ratios.stacked([part.shared for part in expanded]),
        slopes=Sparse(sparse.block_diag([part.slopes for part in expanded], format="csr")),
        offset=np.concatenate([part.offset for part in expanded]),
        counts=np.concatenate([part.counts for part in expanded]),
        exact=tuple((start + row, of) for part, start in zip(expanded, starts, strict=False) for row, of in part.exact),
    )


def differences(estimates: Ratios, reference: int, limiting: Index) -> Expansion:
    """Each other domain's rows less those of `reference`. All domains have equally many rows.

    `limiting` gives for each other domain the one of the pair whose place in the design limits the precision.
    """
    found = _expanded(estimates)
    rows, base = np.flatnonzero(found.domain != reference), np.flatnonzero(found.domain == reference)
    others, which = np.delete(np.arange(found.members.shape[0]), reference), np.arange(len(rows)) % len(base)
    less, domain = base[which], found.domain[rows] - (found.domain[rows] > reference)
    one = [reference]
    own = Ratios(found.top[base], found.bottom[one], found.members[one], np.zeros_like(base), found.divided[base])
    minus = Sparse((-np.ones(len(rows)), (np.arange(len(rows)), which)), (len(rows), len(base)))
    return Expansion(
        found.top[rows],
        found.bottom[others],
        found.members[limiting],
        domain,
        found.divided[rows],
        Ratios.stacked([own, found.shared]),
        Sparse(sparse.hstack([minus, found.slopes[rows] - found.slopes[less]], format="csr")),
        found.offset[rows] - found.offset[less],
        np.minimum(found.counts[rows], found.counts[less]),
        tuple((0, Difference(statistic, rows, less)) for _, statistic in found.exact),
    )


def to_first_order(ratios: Ratios) -> Ratios:
    """For the jackknife, which is inconsistent for a statistic that jumps. Those that are smooth stay exact."""
    if not isinstance(ratios, Expansion):
        return ratios
    return replace(ratios, exact=tuple(pair for pair in ratios.exact if pair[1].smooth))


def _expanded(ratios: Ratios) -> Expansion:
    if isinstance(ratios, Expansion):
        return ratios
    count, none = len(ratios.domain), Sparse((0, ratios.top.shape[1]))
    shared = Ratios(none, none, none, np.zeros(0, np.intp), np.zeros(0, bool))
    own = ratios.top, ratios.bottom, ratios.members, ratios.domain, ratios.divided
    return Expansion(*own, shared, Sparse((count, 0)), np.zeros(count), ratios.respondents)
