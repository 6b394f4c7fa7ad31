"""Cells without a target. Each keeps its share of its term's incoming weight, and the term's totals share the rest."""

from dataclasses import dataclass

from calib_tasks.statistics.arrays import Index, Sparse, Vector, divide, membership, scale_columns
from calib_tasks.statistics.factored import Coefficients, product, written


@dataclass(frozen=True)
class FreeCells:
    """`terms` marks the columns of each term that has a free cell, and `cells` has that cell's column."""

    terms: Sparse
    cells: Index

    def totals(self, given: Vector, incoming: Vector) -> Vector:
        shares = self._shares(incoming)
        totals = given * (1 - shares @ self.terms)
        totals[self.cells] = shares * (self.terms @ given)
        return totals

    def backward(self, by_totals: Coefficients, given: Vector, incoming: Vector) -> tuple[Coefficients, Coefficients]:
        """From the derivative in the totals to those in the given totals, and in the incoming weights' totals."""
        shares, by_cell = self._shares(incoming), written(by_totals[self.cells])
        spread = scale_columns(self.terms.T.tocsr(), shares)
        by_given = by_totals * (1 - shares @ self.terms)[:, None] + product(spread, by_cell)
        by_share = (self.terms @ given)[:, None] * by_cell - written(scale_columns(self.terms, given) @ by_totals)
        by_share *= divide(1.0, self.terms @ incoming)[:, None]
        return by_given, product(membership(self.cells, len(given)) - spread, by_share)

    def _shares(self, incoming: Vector) -> Vector:
        return divide(incoming[self.cells], self.terms @ incoming)
