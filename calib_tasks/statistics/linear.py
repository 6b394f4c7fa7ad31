"""Rank and inverse of the columns × columns matrices: block by block where they have blocks, and dense for the rest."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from calib_tasks.statistics.arrays import Index, Matrix, Sparse, Vector, dense, divide, scale_columns, scale_rows
from calib_tasks.statistics.blocks import Elimination, Partition
from calib_tasks.statistics.factored import Coefficients, Factored, diagonal, written

# A column is redundant when less than this share of its sum of squares is left after regression on the others.
REDUNDANT = 1e-11
# Between columns of length 1, a smaller coefficient is rounding.
_NEGLIGIBLE = 1e-10
Right = TypeVar("Right", Matrix, Coefficients)


@dataclass(frozen=True)
class Basis:
    """Independent columns, and how the others follow: x[dropped] = x[kept] @ combination."""

    kept: Index
    dropped: Index
    combination: Matrix | Sparse

    @staticmethod
    def of(gram: Matrix | Sparse, among: Index | None = None) -> "Basis":
        """Found by pivoted Cholesky factorization, with every column scaled to length 1."""
        among = np.arange(gram.shape[0]) if among is None else among
        length = np.sqrt(gram.diagonal())
        unit, partition = divide(1.0, length), Partition.of(gram, among)
        if partition.blocks:
            found = _by_blocks(scale_rows(scale_columns(Sparse(gram), unit), unit), partition)
        else:
            found = _pivoted(_chosen(gram, among, among) * unit[among] * unit[among, None], among)
        return Basis(found.kept, found.dropped, _scaled(found.combination, unit[found.kept], length[found.dropped]))


def _scaled(matrix: Matrix | Sparse, rows: Vector, columns: Vector) -> Matrix | Sparse:
    if isinstance(matrix, np.ndarray):
        return matrix * rows[:, None] * columns
    return scale_rows(scale_columns(matrix, columns), rows)


def _chosen(matrix: Matrix | Sparse, rows: Index, columns: Index) -> Matrix:
    return dense(matrix[rows][:, columns])


def _pivoted(gram: Matrix, columns: Index) -> Basis:
    if gram.diagonal().max(initial=0) <= REDUNDANT:
        return Basis(columns[:0], columns, np.zeros((0, len(columns))))
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=REDUNDANT)
    combination = solve_triangular(factor[:rank, :rank], factor[:rank, rank:], check_finite=False)
    combination[np.abs(combination) < _NEGLIGIBLE] = 0
    return Basis(columns[pivots[:rank] - 1], columns[pivots[rank:] - 1], combination)


def _by_blocks(gram: Sparse, partition: Partition) -> Basis:
    """Each block's own basis first, and then that of what the blocks leave of the border."""
    kept, dropped = [], []
    for block, stack in zip(partition.blocks, partition.stacks(gram), strict=True):
        factored = [lapack.dpstrf(one, tol=REDUNDANT)[1:3] for one in stack]
        pivots, ranks = (np.array(found) for found in zip(*factored, strict=True))
        block = np.take_along_axis(block, np.where(ranks[:, None], pivots - 1, np.arange(block.shape[1])), axis=1)
        kept += [block[ranks == rank, :rank] for rank in np.unique(ranks[ranks > 0])]
        dropped.append(block[np.arange(block.shape[1]) >= ranks[:, None]])
    elimination = Elimination.of(gram, Partition(kept, partition.border))
    border = _pivoted(elimination.remainder, np.arange(len(partition.border)))
    reach, inside = Sparse(elimination.reach), np.concatenate(dropped)
    of_border = reach[:, border.kept] @ Sparse(border.combination) - reach[:, border.dropped]
    columns = np.concatenate([*(block.ravel() for block in kept), partition.border[border.kept]])
    combination = sparse.hstack([elimination.within(gram[:, inside]), of_border], format="csr")[columns]
    combination.data[np.abs(combination.data) < _NEGLIGIBLE] = 0
    combination.eliminate_zeros()
    return Basis(columns, np.concatenate([inside, partition.border[border.dropped]]), combination)


class Singular(ArithmeticError):
    """A matrix has no inverse."""


class Inverse:
    """Solves with the chosen rows and columns of a matrix. The unknowns that are left out get 0."""

    def __init__(self, matrix: Matrix | Sparse, rows: Index, columns: Index) -> None:
        self.rows, self.columns, self._shape = rows, columns, matrix.shape
        self._blocks: Elimination | None = None
        square = matrix.shape[0] == matrix.shape[1] and np.array_equal(rows, columns)
        if not square or not (partition := Partition.of(matrix, rows)).blocks:
            self._border = _Factors(_chosen(matrix, rows, columns))
            return
        matrix = Sparse(matrix)
        try:
            self._blocks = Elimination.of(matrix, partition)
        except np.linalg.LinAlgError:
            raise Singular from None
        if not np.isfinite(self._blocks.inverse.data).all():
            raise Singular
        self._border = _Factors(self._blocks.remainder)

    def solve(self, right: Vector) -> Vector:
        return self._solve(right.reshape(len(right), -1), transposed=False).reshape(self._shape[1], *right.shape[1:])

    def solve_transposed(self, right: Right) -> Right:
        """With blocks, an estimate for one region gets coefficients in that block, and a share in the border's."""
        if not isinstance(right, Factored):
            return self._solve(right, transposed=True)
        if self._blocks is None:
            return self._solve(written(right), transposed=True)
        blocks = self._blocks.transposed
        within = Factored(tuple((blocks.within(left), rest) for left, rest in right.terms))
        missing = written(right[blocks.border]) - written(blocks.border_rows @ within)
        return within + Factored(((blocks.reach, self._border.solve(missing, transposed=True)),))

    def diagonal_between(self, left: Sparse, right: Sparse) -> Vector:
        """The diagonal of left A⁻¹ right', where A⁻¹ is what `solve` applies."""
        blocks = self._blocks
        if blocks is None:
            return diagonal(left, self.solve(np.eye(self._shape[0])), right)
        through_border = blocks.reach @ self._border.solve(np.eye(len(blocks.border)), transposed=False)
        return diagonal(left, Factored(((blocks.inverse, None), (through_border, blocks.transposed.reach.T))), right)

    def _solve(self, right: Matrix, transposed: bool) -> Matrix:
        if self._blocks is None:
            given, sought = (self.columns, self.rows) if transposed else (self.rows, self.columns)
            found = np.zeros((self._shape[0 if transposed else 1], right.shape[1]))
            found[sought] = self._border.solve(right[given], transposed)
            return found
        blocks = self._blocks.transposed if transposed else self._blocks
        within = blocks.within(right)
        return within + blocks.reach @ self._border.solve(
            right[blocks.border] - blocks.border_rows @ within, transposed
        )


class _Factors:
    """The LU factors of a dense matrix, with its rows and columns brought to one size."""

    def __init__(self, matrix: Matrix) -> None:
        if not matrix.size:
            return
        if not np.isfinite(matrix).all():
            raise Singular
        self._row_scale = divide(1.0, np.abs(matrix).max(axis=1))[:, None]
        matrix = matrix * self._row_scale
        self._column_scale = divide(1.0, np.abs(matrix).max(axis=0))[:, None]
        matrix *= self._column_scale.T
        self._factors, self._pivots, zero_pivot = lapack.dgetrf(matrix)
        if zero_pivot:
            raise Singular

    def solve(self, right: Matrix, transposed: bool) -> Matrix:
        if not right.size:
            return right
        before, after = (self._column_scale, self._row_scale) if transposed else (self._row_scale, self._column_scale)
        # scipy shifts the pivots in place during the call, so threads that share this inverse each need a copy.
        return lapack.dgetrs(self._factors, self._pivots.copy(), right * before, trans=int(transposed))[0] * after
