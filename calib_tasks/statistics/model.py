"""Model matrices in which units with the same covariates share one row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from calib_tasks.statistics.arrays import (
    Index,
    Mask,
    Matrix,
    Sparse,
    Vector,
    crossing,
    membership,
    one_of_each,
    scale_columns,
    spread,
    sums,
    with_values,
)


@dataclass(frozen=True, eq=False)
class Model:
    """A units × columns matrix. Unit i has row `cells[i]` of `table`, or zeros if that is past the table's end.

    Without `cells` the table has a row for each unit.
    """

    table: Sparse
    cells: Index | None = None

    @staticmethod
    def of_groups(index: Index, size: int) -> "Model":
        return Model(csr_array((np.ones(size), np.arange(size), np.arange(size + 1)), shape=(size, size)), index)

    @staticmethod
    def of_terms(terms: Sequence[tuple[Index, int, Vector]], cells: Index) -> "Model":
        """Each term gives every cell one of its columns, and a value there: (column, width, value)."""
        starts = np.cumsum([0, *(width for _, width, _ in terms)])
        columns = np.column_stack([column + start for (column, _, _), start in zip(terms, starts, strict=False)])
        values = np.column_stack([value for _, _, value in terms])
        rows = np.arange(0, columns.size + 1, len(terms))
        return Model(csr_array((values.ravel(), columns.ravel(), rows), shape=(len(columns), starts[-1])), cells)

    def restricted(self, among: Mask) -> "Model":
        """The same columns, for some of the units."""
        assert self.cells is not None
        cells, count = crossing([(self.cells, self.height + 1)], among)
        return Model(self.table[self.cells[one_of_each(cells, count)]], cells)

    def beside(self, other: "Model", among: Mask) -> "Model":
        """Both models' columns, for some of the units that both cover."""
        assert self.cells is not None and other.cells is not None
        cells, count = crossing([(self.cells, self.height + 1), (other.cells, other.height + 1)], among)
        unit = one_of_each(cells, count)
        return Model(hstack([self.table[self.cells[unit]], other.table[other.cells[unit]]], format="csr"), cells)

    @property
    def height(self) -> int:
        return int(self.table.shape[0])

    @property
    def width(self) -> int:
        return int(self.table.shape[1])

    def to_cells(self, values: Vector) -> Vector:
        return values if self.cells is None else sums(self.cells, values, self.height)

    def to_units(self, values: Vector) -> Vector:
        return values if self.cells is None else spread(values, self.cells)

    def totals(self, weights: Vector) -> Vector:
        return self.by_column @ self.to_cells(weights)

    def sizes(self, weights: Vector) -> Vector:
        """Σ |w x|: the scale against which a total, which may be zero, is judged."""
        return self.magnitudes @ self.to_cells(np.abs(weights))

    def squares(self, weights: Vector) -> Vector:
        """Σ w x², for each column."""
        return with_values(self.by_column, self.by_column.data**2) @ self.to_cells(weights)

    def predict(self, coefficients: Vector) -> Vector:
        return self.to_units(self.table @ coefficients)

    def gram(self, cell_weights: Vector, other: Sparse | None = None) -> Matrix:
        """Σ w x z' over the cells, where z is `other`'s row or x itself."""
        return (scale_columns(self.by_column, cell_weights) @ (self.table if other is None else other)).toarray()

    def cross(self, other: "Model", weights: Vector) -> Sparse:
        """Σ w x z' over the units, where z is `other`'s row."""
        if other is self and self.cells is not None:
            return scale_columns(self.by_column, self.to_cells(weights)) @ self.table
        if other._unfolding_cost < self._unfolding_cost:
            return other.cross(self, weights).T
        return other.summed(scale_columns(self.by_unit, weights))

    def summed(self, operator: Sparse) -> Sparse:
        """`operator @ matrix`, without writing out a row for each unit."""
        if self.cells is None:
            return operator @ self.table
        shape = (operator.shape[0], self.height + 1)
        return csr_array((operator.data, self.cells.take(operator.indices), operator.indptr), shape) @ self._padded

    @cached_property
    def by_column(self) -> Sparse:
        """Columns × cells."""
        return self.table.T.tocsr()

    @cached_property
    def magnitudes(self) -> Sparse:
        return abs(self.by_column) if (self.table.data < 0).any() else self.by_column

    @cached_property
    def by_unit(self) -> Sparse:
        """Columns × units."""
        if self.cells is None:
            return self.by_column
        members = membership(self.cells, self.height)
        return members if self._is_identity else self.by_column @ members

    @cached_property
    def _is_identity(self) -> bool:
        table = self.table
        square = self.height == self.width == table.nnz
        return bool(square and (table.diagonal() == 1).all())

    @cached_property
    def _unfolding_cost(self) -> float:
        return 0.0 if self.cells is None else self.table.nnz / max(self.height, 1)

    @cached_property
    def _padded(self) -> Sparse:
        rows = np.append(self.table.indptr, self.table.indptr[-1])
        return csr_array((self.table.data, self.table.indices, rows), shape=(self.height + 1, self.width))
