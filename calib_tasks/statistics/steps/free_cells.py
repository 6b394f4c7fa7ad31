"""Cells without a target. Each keeps its share of its term's incoming weight, and the term's totals share the rest."""

from dataclasses import dataclass

from calib_tasks.statistics.arrays import Index, Matrix, Sparse, Vector, divide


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

    def backward(self, by_totals: Matrix, given: Vector, incoming: Vector) -> tuple[Matrix, Matrix]:
        """From the derivative in the totals to those in the given totals, and in the incoming weights' totals."""
        shares, by_cell = self._shares(incoming)[:, None], by_totals[self.cells]
        by_given = by_totals * (1 - self.terms.T @ shares) + self.terms.T @ (shares * by_cell)
        by_share = (self.terms @ given)[:, None] * by_cell - self.terms @ (given[:, None] * by_totals)
        by_share *= divide(1.0, self.terms @ incoming)[:, None]
        by_incoming = -(self.terms.T @ (shares * by_share))
        by_incoming[self.cells] += by_share
        return by_given, by_incoming

    def _shares(self, incoming: Vector) -> Vector:
        return divide(incoming[self.cells], self.terms @ incoming)
