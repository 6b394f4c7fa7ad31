"""Raking's totals without an exponential for each cell: exp(a + b) = exp(a) exp(b)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib_tasks.statistics.arrays import Index, Matrix, Sparse, Vector, copy_turned, crossing, one_of_each
from calib_tasks.statistics.model import Model

# Halves pay when the cells are this many times their rows.
_SAVING = 4


@dataclass(frozen=True)
class Halves:
    """A model's cells as the entries of a two-way `table`: a cell's x is a row of `down` plus a row of `across`.

    The table's values are the cells' numbers, and `row` and `column` give each cell's place in it.
    """

    down: Sparse
    across: Sparse
    table: Sparse
    row: Index
    column: Index

    @staticmethod
    def of(model: Model) -> "Halves | None":
        """None unless the model's terms are all counts, and split into two sets with few combinations."""
        packed, lengths = model.packed, np.unique(np.diff(model.packed.indptr))
        if len(lengths) != 1 or lengths[0] < 2 or (packed.data != 1).any():
            return None
        terms = packed.indices.reshape(model.height, -1).T.astype(np.intp)
        splits = ((_half(model, terms[:cut]), _half(model, terms[cut:])) for cut in range(1, min(len(terms), 8)))
        least = min(splits, key=lambda split: sum(rows.shape[0] for rows, _ in split))
        # A product with long rows is the quicker one.
        (down, row), (across, column) = sorted(least, key=lambda half: half[0].shape[0])
        if _SAVING * (down.shape[0] + across.shape[0]) > model.height:
            return None
        order = np.argsort(row, kind="stable")
        table = Sparse((order, column[order], np.append(0, np.cumsum(np.bincount(row)))))
        return Halves(down, across, table, row, column)

    def factors(self, multipliers: Matrix, level: Vector | float) -> Matrix:
        """level × exp(x'λ) for each cell."""
        factors = (level * np.exp(self.down @ multipliers)).take(self.row, axis=0)
        factors *= np.exp(self.across @ multipliers).take(self.column, axis=0)
        return factors

    def raked_totals(self, weights: Matrix, level: Vector | float) -> Callable[[Matrix], Matrix]:
        """λ ↦ level × Σ w exp(x'λ) x, a column for each replicate. Their tables lie along one matrix's diagonal."""
        table, count = self.table, weights.shape[1]
        (height, width), each = table.shape, np.arange(count)[:, None]
        ends = np.append(0, table.indptr[1:] + each * table.nnz)
        values = copy_turned(weights.take(table.data, axis=0), np.empty((count, table.nnz))).ravel()
        tables = Sparse((values, (table.indices + each * width).ravel(), ends), (count * height, count * width))
        tables.eliminate_zeros()
        turned, to_down, to_across = tables.T, self.down.T, self.across.T

        def totals(multipliers: Matrix) -> Matrix:
            down, across = (np.exp((half @ multipliers).T.ravel()) for half in (self.down, self.across))
            by_row, by_column = down * (tables @ across), across * (turned @ down)
            return level * (to_down @ by_row.reshape(count, -1).T + to_across @ by_column.reshape(count, -1).T)

        return totals


def _half(model: Model, terms: Index) -> tuple[Sparse, Index]:
    """The distinct rows that some of the packed terms make, and each cell's."""
    row, count = crossing([(term - term.min(), int(np.ptp(term)) + 1) for term in terms], np.ones(model.height, bool))
    columns = terms[:, one_of_each(row, count)].T.ravel()
    ends = np.arange(count + 1) * len(terms)
    return model.unpacked(Sparse((np.ones(len(columns)), columns, ends), (count, model.packed.shape[1]))), row
