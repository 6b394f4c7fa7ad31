"""Model matrices in which units with the same covariates share one row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array, hstack

from calib_tasks.statistics.arrays import (
    NARROW,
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
    squared,
    sums,
    with_values,
)

Block: TypeAlias = tuple[Index, int, Vector | None]
"""A term: each cell's column among the term's own, their number, and the value there if it is not 1."""
# Terms are bundled while their combinations stay this many times fewer than the cells.
BUNDLING = 16
# On fewer cells than this, unpacking costs more than it saves.
FEW_CELLS = 2000


@dataclass(frozen=True, eq=False)
class Model:
    """A units × columns matrix. Unit i has row `cells[i]` of `table`, or zeros if that is past the table's end.

    Without `cells` the table has a row for each unit. The table is held as `packed @ unpack`: a packed column stands
    for a combination of several terms' categories, so that a row has two or three entries however many terms there are.
    """

    packed: Sparse
    cells: Index | None = None
    unpack: Sparse | None = None

    @staticmethod
    def of_groups(index: Index, size: int) -> "Model":
        return Model(csr_array((np.ones(size), np.arange(size), np.arange(size + 1)), shape=(size, size)), index)

    @staticmethod
    def of_terms(terms: Sequence[Block], cells: Index) -> "Model":
        starts = np.cumsum([0, *(width for _, width, _ in terms)])
        bundles = _bundles(terms)
        if len(bundles) == len(terms):
            return Model(_side_by_side(terms), cells)
        packed, unpack = [], []
        for bundle in bundles:
            shape = [terms[term][1] for term in bundle]
            combination = np.ravel_multi_index([terms[term][0] for term in bundle], shape)
            packed.append((combination, int(np.prod(shape)), terms[bundle[0]][2]))
            unpack.append(np.indices(shape).reshape(len(shape), -1).T + starts[bundle])
        columns = np.concatenate([rows.ravel() for rows in unpack])
        ends = np.cumsum([0, *(rows.shape[1] for rows in unpack for _ in rows)])
        return Model(_side_by_side(packed), cells, csr_array((np.ones(len(columns)), columns, ends)))

    def restricted(self, among: Mask) -> "Model":
        """The same columns, for some of the units."""
        assert self.cells is not None
        cells, count = crossing([(self.cells, self.height + 1)], among)
        return Model(self.packed[self.cells[one_of_each(cells, count)]], cells, self.unpack)

    def beside(self, other: "Model", among: Mask) -> "Model":
        """Both models' columns, for some of the units that both cover."""
        assert self.cells is not None and other.cells is not None
        cells, count = crossing([(self.cells, self.height + 1), (other.cells, other.height + 1)], among)
        unit = one_of_each(cells, count)
        return Model(hstack([self.table[self.cells[unit]], other.table[other.cells[unit]]], format="csr"), cells)

    @property
    def height(self) -> int:
        return int(self.packed.shape[0])

    @property
    def width(self) -> int:
        return int((self.packed if self.unpack is None else self.unpack).shape[1])

    @cached_property
    def table(self) -> Sparse:
        return self.unpacked(self.packed)

    def to_cells(self, values: Vector) -> Vector:
        return values if self.cells is None else sums(self.cells, values, self.height)

    def to_units(self, values: Vector) -> Vector:
        return values if self.cells is None else spread(values, self.cells)

    def times(self, coefficients: Vector) -> Vector:
        """x'λ for each cell."""
        return self.packed @ (coefficients if self.unpack is None else self.unpack @ coefficients)

    def predict(self, coefficients: Vector) -> Vector:
        return self.to_units(self.times(coefficients))

    def cell_totals(self, cell_weights: Vector) -> Vector:
        return self._by_true_column(self._by_column @ cell_weights)

    def totals(self, weights: Vector) -> Vector:
        return self.cell_totals(self.to_cells(weights))

    def sizes(self, cell_weights: Vector) -> Vector:
        """Σ |w x| over the cells: the scale against which a total, which may be zero, is judged."""
        return self._by_true_column(self._magnitudes @ np.abs(cell_weights))

    def squares(self, cell_weights: Vector) -> Vector:
        """Σ w x² over the cells, packed columns being squared apart."""
        squares = squared(self._by_column) @ cell_weights
        return squares if self.unpack is None else squared(self._repack) @ squares

    def gram(self, cell_weights: Vector, other: "Model | None" = None) -> Matrix | Sparse:
        """Σ w x z' over the cells, z being the row of `other`, a model on the same cells, or x. Dense if small."""
        gram = self._cell_cross(other or self, cell_weights)
        return gram.toarray() if self.width <= NARROW else gram

    def cross(self, other: "Model", weights: Vector) -> Sparse:
        """Σ w x z' over the units, where z is `other`'s row."""
        if other.cells is self.cells and self.cells is not None:
            return self._cell_cross(other, self.to_cells(weights))
        if other.unfolding_cost < self.unfolding_cost:
            return other.cross(self, weights).T
        return self._by_true_column(other.summed(scale_columns(self.by_unit, weights)))

    def summed(self, operator: Sparse) -> Sparse:
        """`operator @ matrix`, without writing out a row for each unit."""
        if self.cells is None:
            return self.unpacked(operator @ self.packed)
        shape = (operator.shape[0], self.height + 1)
        by_cell = csr_array((operator.data, self.cells.take(operator.indices), operator.indptr), shape)
        return self.unpacked(by_cell @ self._padded)

    @cached_property
    def by_unit(self) -> Sparse:
        """Packed columns × units."""
        if self.cells is None:
            return self._by_column
        members, packed = membership(self.cells, self.height), self.packed
        is_identity = packed.shape == (packed.nnz, packed.nnz) and (packed.diagonal() == 1).all()
        return members if is_identity else self._by_column @ members

    def _cell_cross(self, other: "Model", cell_weights: Vector) -> Sparse:
        return self._by_true_column(other.unpacked(scale_columns(self._by_column, cell_weights) @ other.packed))

    def unpacked(self, by_packed_column: Sparse) -> Sparse:
        return by_packed_column if self.unpack is None else by_packed_column @ self.unpack

    def _by_true_column(self, by_packed_row: Sparse) -> Sparse:
        return by_packed_row if self.unpack is None else self._repack @ by_packed_row

    @cached_property
    def _repack(self) -> Sparse:
        assert self.unpack is not None
        return self.unpack.T.tocsr()

    @cached_property
    def _by_column(self) -> Sparse:
        return self.packed.T.tocsr()

    @cached_property
    def _magnitudes(self) -> Sparse:
        return with_values(self._by_column, np.abs(self._by_column.data))

    @cached_property
    def unfolding_cost(self) -> float:
        return 0.0 if self.cells is None else self.packed.nnz / max(self.height, 1)

    @cached_property
    def _padded(self) -> Sparse:
        rows = np.append(self.packed.indptr, self.packed.indptr[-1])
        return csr_array((self.packed.data, self.packed.indices, rows), shape=(self.height + 1, self.packed.shape[1]))


def _bundles(terms: Sequence[Block]) -> list[list[int]]:
    """Terms of counts, widest first, each put in the first bundle that has room. A quantity stays alone."""
    room = (len(terms[0][0]) - FEW_CELLS) / BUNDLING
    bundles: list[list[int]] = []
    for term in sorted(range(len(terms)), key=lambda term: -terms[term][1]):
        for bundle in bundles:
            if (
                all(terms[at][2] is None for at in (term, *bundle))
                and np.prod([terms[at][1] for at in (term, *bundle)]) <= room
            ):
                bundle.append(term)
                break
        else:
            bundles.append([term])
    return bundles


def _side_by_side(terms: Sequence[Block]) -> Sparse:
    height, start = len(terms[0][0]), 0
    columns, values = np.empty((height, len(terms)), np.intp), np.ones((height, len(terms)))
    for number, (column, width, value) in enumerate(terms):
        columns[:, number], start = column + start, start + width
        if value is not None:
            values[:, number] = value
    return csr_array(
        (values.ravel(), columns.ravel(), np.arange(0, columns.size + 1, len(terms))), shape=(height, start)
    )
