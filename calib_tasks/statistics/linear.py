"""Dense algebra on the small columns × columns matrices: rank and inverse."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from calib_tasks.statistics.arrays import Index, Matrix, Sparse, Vector, divide

# A column is redundant when less than this share of its sum of squares is left after regression on the others.
REDUNDANT = 1e-11


@dataclass(frozen=True)
class Basis:
    """Independent columns, and how the others follow: x[dropped] = x[kept] @ combination."""

    kept: Index
    dropped: Index
    combination: Matrix

    @staticmethod
    def of(gram: Matrix, among: Index | None = None) -> "Basis":
        """Found by pivoted Cholesky factorization, with every column scaled to length 1."""
        among = np.arange(len(gram)) if among is None else among
        length = np.sqrt(gram.diagonal()[among])
        if not length.any():
            return Basis(among[:0], among, np.zeros((0, len(among))))
        unit = divide(1.0, length)
        factor, pivots, rank, _ = lapack.dpstrf(gram[np.ix_(among, among)] * unit * unit[:, None], tol=REDUNDANT)
        kept, dropped = pivots[:rank] - 1, pivots[rank:] - 1
        combination = solve_triangular(factor[:rank, :rank], factor[:rank, rank:], check_finite=False)
        combination[np.abs(combination) < 1e-10] = 0
        return Basis(among[kept], among[dropped], combination * unit[kept, None] * length[dropped])


class Singular(ArithmeticError):
    """A matrix has no inverse."""


class Inverse:
    """Solves with the chosen rows and columns of a matrix. The unknowns that are left out get 0."""

    def __init__(self, matrix: Matrix, rows: Index, columns: Index) -> None:
        self.rows, self.columns, self._shape = rows, columns, matrix.shape
        block = matrix[np.ix_(rows, columns)]
        if not block.size:
            return
        if not np.isfinite(block).all():
            raise Singular
        self._row_scale = divide(1.0, np.abs(block).max(axis=1))
        block *= self._row_scale[:, None]
        self._column_scale = divide(1.0, np.abs(block).max(axis=0))
        block *= self._column_scale
        self._factors, self._pivots, zero_pivot = lapack.dgetrf(block)
        if zero_pivot:
            raise Singular

    def solve(self, right: Vector) -> Vector:
        found = np.zeros(self._shape[1])
        if len(self.rows):
            scaled = self._substitute(right[self.rows] * self._row_scale, transposed=False)
            found[self.columns] = scaled * self._column_scale
        return found

    def solve_transposed(self, right: Matrix) -> Matrix:
        found = np.zeros((self._shape[0], right.shape[1]))
        if len(self.rows) and right.size:
            scaled = right[self.columns] * self._column_scale[:, None]
            found[self.rows] = self._substitute(scaled, transposed=True) * self._row_scale[:, None]
        return found

    def diagonal_between(self, left: Sparse, right: Sparse) -> Vector:
        """The diagonal of left A⁻¹ right', where A⁻¹ is what `solve` applies."""
        inverse, left, right = self.solve_transposed(np.eye(self._shape[1])).T, left.tocsr(), right.tocsr()
        step = max(2**22 // max(self._shape[0], 1), 1)
        blocks = (slice(start, start + step) for start in range(0, left.shape[0], step))
        return np.concatenate([np.zeros(0), *(right[at].multiply(left[at] @ inverse).sum(axis=1) for at in blocks)])

    def _substitute(self, right: Matrix, transposed: bool) -> Matrix:
        # scipy shifts the pivots in place during the call, so threads that share this inverse each need a copy.
        return lapack.dgetrs(self._factors, self._pivots.copy(), right, trans=int(transposed))[0]
