"""The covariance of estimates from two samples that share clusters. docs/periods.md has the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from calib_tasks.statistics.arrays import (
    Index,
    Matrix,
    Sparse,
    Vector,
    dense,
    divide,
    membership,
    scale_columns,
    scale_rows,
    sums,
)
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.factored import Factor, Factored, inner

ON_PARENT, ON_ALL, UNCENTRED = range(3)
_VALUES_AT_ONCE = 2**24
# Totals are written out if that takes at most so many times the room of their factors.
_ROOM = 4


@dataclass(frozen=True)
class Draw:
    """One stage's clusters. Each has its `parent`, and that parent's sampling `fraction`.

    A cluster's residual is `scale` times its total less the mean that `centre` names.
    """

    parent: Index
    fraction: Vector
    scale: Vector
    centre: Index

    @staticmethod
    def all_of(design: Design) -> list["Draw"]:
        if design.supplied is not None:
            zeros = np.zeros(len(design.supplied.scales), np.intp)
            return [Draw(zeros, 0.0 * zeros, np.sqrt(design.supplied.scales), zeros + UNCENTRED)]
        draws = []
        for stage, share, reached in zip(design.stages, design.shares, design.reached, strict=True):
            adjusted = stage.lonely & (design.lonely == "adjust")
            averaging = divide(share, reached * (1 - stage.fraction), 1.0)
            scale = np.sqrt(averaging * divide(stage.drawn, stage.drawn - 1)) + adjusted
            parent, centre = stage.parent, np.where(adjusted, ON_ALL, ON_PARENT)
            draws.append(Draw(parent, stage.fraction[parent], scale[parent], centre[parent]))
        return draws

    @cached_property
    def parents(self) -> int:
        return int(self.parent.max()) + 1

    @cached_property
    def means(self) -> tuple[Sparse, Sparse]:
        """Means × clusters, which makes them; and clusters × means, which gives each cluster its own."""
        members = membership(self.parent, self.parents)
        if (self.centre == ON_ALL).any():
            members = sparse.vstack([members, Sparse(np.ones((1, len(self.parent))))], format="csr")
        count = members.shape[0]
        own = np.choose(self.centre, [self.parent, count - 1, count])
        return scale_rows(members, divide(1.0, members.sum(axis=1))), Sparse(membership(own, count).T)


@dataclass(frozen=True)
class Totals:
    """Clusters × estimates, as the product of two factors."""

    left: Sparse
    right: Factor

    def of(self, estimates: Index) -> "Totals":
        return Totals(self.left, self.right[:, estimates])

    def written(self) -> Matrix:
        return (self.left.toarray() if self.is_small(self.left.shape[1]) else self.left) @ dense(self.right)

    def is_small(self, width: int) -> bool:
        return self.left.shape[0] * width <= _ROOM * self.left.nnz


@dataclass(frozen=True)
class Overlap:
    """One stage of two samples. The covariance is Σ weight × (`one` @ e) × (`other` @ e′).

    `twin` gives each of the first sample's clusters its place in the second, or -1. `passed` is the share of the
    covariance within each that the stage leaves to those below it.
    """

    draws: tuple[Draw, Draw]
    one: Sparse
    other: Sparse
    weights: Vector
    twin: Index
    passed: Vector

    @staticmethod
    def of(first: Draw, second: Draw, twin: Index, parent_twin: Index, reach: Vector | None = None) -> "Overlap":
        """`reach` is what the stage above passed to each of the first sample's parents."""
        # Parents of both samples in one numbering, in which the first's keep their numbers.
        count = len(parent_twin) + second.parents
        numbers = len(parent_twin) + np.arange(second.parents)
        numbers[parent_twin[parent_twin >= 0]] = np.flatnonzero(parent_twin >= 0)
        before, after = first.parent, numbers[second.parent]
        if reach is not None:
            twin = np.where((twin >= 0) & (after[twin] == before), twin, -1)
        shared = np.flatnonzero(twin >= 0)
        twins = twin[shared]
        was, now = before[shared], after[twins]
        sizes = np.array([sums(index, None, count) for index in (before, after)])
        kept = np.array([sums(index, None, count) for index in (was, now)])
        smaller = np.where(sizes.all(axis=0), sizes.min(axis=0), sizes.max(axis=0) / 2)
        rate = np.minimum(divide(kept.mean(axis=0), smaller), 1)
        factor = _factor(first.fraction[shared], second.fraction[twins], (rate[was] + rate[now]) / 2)
        stayed = was == now
        of_parent = divide(sums(was, factor * stayed, count), sums(was, stayed, count), float(not first.fraction.any()))
        reached = np.ones(count) if reach is None else np.append(reach, np.zeros(count - len(reach)))
        replacing = reached * divide(of_parent, np.sqrt((sizes - kept).prod(axis=0)))
        passed = np.zeros(len(twin))
        passed[shared] = reached[was] * (1 - factor)
        weights = np.concatenate([reached[was] * factor, replacing])
        return Overlap((first, second), _rows(shared, before, count), _rows(twins, after, count), weights, twin, passed)

    def covariance(self, first: Totals, second: Totals) -> Vector:
        width, tallest = first.right.shape[1], max(draw.parents for draw in self.draws)
        blocks = np.array_split(np.arange(width), -(-width * tallest // _VALUES_AT_ONCE))
        return np.concatenate([self._covariance(first.of(block), second.of(block)) for block in blocks])

    def _covariance(self, first: Totals, second: Totals) -> Vector:
        one = _residuals(scale_rows(self.one, self.weights), self.draws[0], first)
        return inner(one, _residuals(self.other, self.draws[1], second), full=False)


def response_covariance(totals: Sequence[Totals], pairs: Sequence[Index], chances: Matrix, passed: Vector) -> Vector:
    """What the fpc takes from the covariance of two rounds of response.

    `chances` is 2 × the shared units: the probability with which a respondent responded, and 0 for the others.
    """
    if not (both := chances.all(axis=0)).any():
        return np.zeros(totals[0].right.shape[1])
    # With independent rounds, those who responded twice would weight up to each round's respondents and no more.
    inverse, lacking = (1 / chances[:, both]).sum(axis=0), np.sqrt((1 - chances[:, both]).prod(axis=0))
    excess, most = inverse.sum() - np.count_nonzero(chances), inverse @ lacking
    weights = (min(excess / most, 1) if most else 0) * lacking * passed[both]
    one, other = (Factored(((side.left[at[both]], side.right),)) for side, at in zip(totals, pairs, strict=True))
    return inner(one * weights[:, None], other, full=False)


def repaired(correlations: Matrix) -> Matrix:
    """A stack of correlation matrices, each with its negative eigenvalues set to 0 and its diagonal restored."""
    correlations = np.clip(correlations, -1, 1)
    if correlations.shape[1] > 2:
        values, vectors = np.linalg.eigh(correlations)
        wrong = values[:, 0] < 0
        mended = np.einsum("eik,ek,ejk->eij", vectors[wrong], np.maximum(values[wrong], 0), vectors[wrong])
        spread = np.sqrt(np.einsum("eii->ei", mended))
        correlations[wrong] = mended / spread[:, :, None] / spread[:, None, :]
    return correlations


def _factor(first: Vector, second: Vector, rate: Vector) -> Vector:
    """Tam's λ = 1 - π π′ / π″, written so that it holds as either fraction goes to 0."""
    forced = np.maximum(first + second - 1, 0)
    taken = np.minimum(np.maximum(first, second) / rate, divide(first * second, forced, np.inf))
    return np.maximum(1 - taken, -np.sqrt((1 - first) * (1 - second)))


def _rows(shared: Index, parent: Index, parents: int) -> Sparse:
    """A row for each shared cluster, then one for each parent's other clusters together."""
    row = len(shared) + parent
    row[shared] = np.arange(len(shared))
    return membership(row, len(shared) + parents)


def _residuals(rows: Sparse, draw: Draw, totals: Totals) -> Factored | Matrix:
    making, giving = draw.means
    scaled = scale_columns(rows, draw.scale)
    if totals.is_small(totals.right.shape[1]):
        values = totals.written()
        return scaled @ (values - giving @ (making @ values))
    means = dense(making @ totals.left @ totals.right)
    return Factored(((scaled @ totals.left, totals.right), (-(scaled @ giving), means)))
