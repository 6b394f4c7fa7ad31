"""Variances as quadratic forms in a gradient, computed from its sparse parts' cross products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from calib_tasks.statistics.arrays import Matrix, Vector, divide, scale_columns
from calib_tasks.statistics.cancelling import has_blocks, netted
from calib_tasks.statistics.factored import Factored, factored, inner, squares_apart, sum_of_squares
from calib_tasks.statistics.gradient import Gradient, Part
from calib_tasks.statistics.model import Model

# A variance below this share of the squares that cancelled in it has lost half its digits, and is computed again.
CANCELLED = 1e-7
# Up to this many estimates, writing out each one's column is quicker than the sparse products.
FEW = 2
# Up to this many cancelled estimates, writing each one out is quicker than netting them together.
_FEW_CANCELLED = 16


@dataclass(frozen=True)
class Squares:
    """Σ weight (T - m)² over the totals T of `clusters`, m being the mean T of the cluster's parent.

    Without clusters each unit is one; without parents m is 0.
    """

    weights: Vector
    clusters: Model | None = None
    parents: Model | None = None

    def of_column(self, column: Vector) -> float:
        return float(
            self.weights @ self._centred(column if self.clusters is None else self.clusters.to_cells(column)) ** 2
        )

    def times(self, column: Vector) -> Vector:
        """Q t, where the form is t' Q t."""
        totals = column if self.clusters is None else self.clusters.to_cells(column)
        product = self._centred(self.weights * self._centred(totals))
        return product if self.clusters is None else self.clusters.to_units(product)

    def of(self, gradient: Gradient, full: bool) -> tuple[Matrix, Vector]:
        """The form (its diagonal alone unless `full`), and the size of what cancelled in it."""
        over = _over_units if self.clusters is None else _over_groups
        totals: Any = gradient if self.clusters is None else gradient.by_group(self.clusters).folded()
        value, size = over(totals, self.weights, full)
        if self.parents is None:
            return value, size
        # With the weighted mean μ: Σ w (T - m)² = Σ w T² - W μ² + W (μ - m)².
        parent_weights = self.parents.to_cells(self.weights)
        share = self.weights * self.parents.to_units(divide(1.0, parent_weights))
        value -= sum_of_squares(self._by_parent(totals, share), parent_weights, full)
        if np.abs(self.weights * (share - self._per_member)).max() > 1e-12 * np.abs(self.weights * share).max():
            value += sum_of_squares(self._by_parent(totals, share - self._per_member), parent_weights, full)
        return value, size

    def _by_parent(self, totals: Gradient | Factored, share: Vector) -> Factored:
        assert self.parents is not None
        if isinstance(totals, Gradient):
            return (totals * share).by_group(self.parents).folded()
        return (scale_columns(self.parents.by_unit, share) @ totals).folded()

    def _centred(self, totals: Vector) -> Vector:
        if self.parents is None:
            return totals
        return totals - self.parents.to_units(self.parents.to_cells(totals * self._per_member))

    @cached_property
    def _per_member(self) -> Vector:
        assert self.parents is not None
        return self.parents.to_units(divide(1.0, self.parents.to_cells(np.ones(len(self.weights)))))


@dataclass(frozen=True)
class Pairs:
    """t' Q t, for a design given by its joint inclusion probabilities."""

    matrix: Matrix

    def of_column(self, column: Vector) -> float:
        return float(column @ self.times(column))

    def times(self, column: Vector) -> Vector:
        return self.matrix @ column

    def of(self, gradient: Gradient, full: bool) -> tuple[Matrix, Vector]:
        columns = np.column_stack([gradient.column(estimate) for estimate in range(gradient.width)])
        product = self.matrix @ columns
        return columns.T @ product if full else (columns * product).sum(axis=0), np.zeros(gradient.width)


@dataclass(frozen=True)
class Contrasts:
    """Σ (c't)² over the rows c of `matrix`, for a design given by its replicate weights."""

    matrix: Matrix

    def of_column(self, column: Vector) -> float:
        return float(((self.matrix @ column) ** 2).sum())

    def times(self, column: Vector) -> Vector:
        return (self.matrix @ column) @ self.matrix

    def of(self, gradient: Gradient, full: bool) -> tuple[Matrix, Vector]:
        totals = np.array([gradient.total(row) for row in self.matrix])
        return totals.T @ totals if full else (totals**2).sum(axis=0), np.zeros(gradient.width)


Form = Squares | Pairs | Contrasts


def evaluate(forms: Sequence[Form], gradient: Gradient, full: bool = False) -> Matrix:
    """The sum of the forms: a variance for each estimate, or with `full` their covariance matrix."""
    width = gradient.width
    if width <= FEW and not full:
        columns = map(gradient.column, range(width))
        return np.array([sum(form.of_column(column) for form in forms) for column in columns], float)
    value, size = _from_products(forms, gradient, full)
    cancelled = np.abs(value.diagonal() if full else value) < CANCELLED * size
    if not full and cancelled.sum() > _FEW_CANCELLED and has_blocks(gradient):
        for estimates, net in netted(gradient, np.flatnonzero(cancelled)):
            value[estimates], left = _from_products(forms, net, full)
            # Where nothing but rounding is left, it does not matter how that cancels.
            lost = np.abs(value[estimates]) < CANCELLED * left
            cancelled[estimates] = lost & (left > CANCELLED**3 * size[estimates])
    for estimate in np.flatnonzero(cancelled).tolist():
        column = gradient.column(estimate)
        if full:
            value[estimate] = value[:, estimate] = gradient.total(
                np.sum([form.times(column) for form in forms], axis=0)
            )
        value[(estimate,) * value.ndim] = sum(form.of_column(column) for form in forms)
    return value


def _from_products(forms: Sequence[Form], gradient: Gradient, full: bool) -> tuple[Matrix, Vector]:
    width = gradient.width
    value, size = np.zeros((width, width) if full else width), np.zeros(width)
    for form in forms:
        found, cancelled = form.of(gradient, full)
        value += found
        size += cancelled
    return value, size


def summed(parts: Sequence[Part], groups: Model, weights: Vector | float = 1.0) -> list[Part]:
    ones = np.ones(groups.width)
    return [Part(ones, Model(groups.cross(part.rows, part.scale * weights)), part.coefficients) for part in parts]


def _over_groups(totals: Factored, weights: Vector, full: bool) -> tuple[Matrix, Vector]:
    return sum_of_squares(totals, weights, full), squares_apart(totals, weights)


def _over_units(gradient: Gradient, weights: Vector, full: bool) -> tuple[Matrix, Vector]:
    """Σ w t t' for t = the sum of the parts, and the size of the parts' own squares."""
    width = gradient.width
    value, size = np.zeros((width, width) if full else width), np.zeros(width)
    # The part without coefficients comes first, so that it is never on the right of another.
    parts = sorted(gradient.parts, key=lambda part: part.coefficients is not None)
    for left, right in combinations_with_replacement(parts, 2):
        both = weights * left.scale * right.scale
        if right.coefficients is None:
            squares = left.rows.squares(left.rows.to_cells(both))
            term = left.rows.cross(right.rows, both).toarray() if full else squares
            size += np.abs(squares)
        else:
            cross = right.rows.cross(left.rows, both)
            term = inner(factored(cross, left.coefficients), right.coefficients, full)
            if left is right:
                size += squares_apart(right.coefficients, cross.diagonal())
        value += term if left is right else term + term.T
    return value, size
