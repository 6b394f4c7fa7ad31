"""Sparse square matrices that fall apart into small blocks, such as regions, once a thin border is set aside."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from calib_tasks.statistics.arrays import NARROW, Index, Matrix, Sparse, dense, divide

# Dense algebra is about this many times quicker than sparse, operation for operation.
_DENSE_ADVANTAGE = 20


@dataclass(frozen=True)
class Partition:
    """Columns of different blocks have no entry in common. Each of `blocks` holds those of one size, a block a row."""

    blocks: list[Index]
    border: Index

    @staticmethod
    def of(matrix: Matrix | Sparse, among: Index) -> "Partition":
        """The border is the columns with the most entries: as many of them as makes the least work."""
        best = Partition([], among)
        if not sparse.issparse(matrix) or len(among) <= NARROW:
            return best
        pattern = Sparse(matrix)[among][:, among]
        entries, least = np.diff(pattern.indptr), len(among) ** 3 / _DENSE_ADVANTAGE
        level = np.frexp(entries)[1]
        for highest in np.unique(level)[::-1]:
            inside = np.flatnonzero(level <= highest)
            border = len(among) - len(inside)
            bordering = (border**3 + border * float(entries[level > highest].sum())) / _DENSE_ADVANTAGE
            if bordering >= least:
                break
            # A block is at least as large as any of its columns is long.
            if float(entries[inside].max() - border) ** 3 >= least:
                continue
            block = connected_components(pattern[inside][:, inside], directed=False)[1]
            if (work := bordering + (np.bincount(block) ** 3.0).sum()) < least:
                best, least = Partition(_by_size(among[inside], block), among[level > highest]), work
        return best

    @property
    def values(self) -> int:
        """How many numbers its factorization holds."""
        width = len(self.border) + sum(block.size for block in self.blocks)
        return width * len(self.border) + sum(block.size * block.shape[1] for block in self.blocks)

    def stacks(self, matrix: Sparse) -> list[Matrix]:
        """The matrix's blocks, as an array of blocks × size × size for each size."""
        stacks = []
        for block in self.blocks:
            (count, size), columns = block.shape, block.ravel()
            entries, stack = matrix[columns][:, columns].tocoo(), np.zeros((count * size, size))
            stack[entries.row, entries.col % size] = entries.data
            stacks.append(stack.reshape(count, size, size))
        return stacks


def _by_size(columns: Index, block: Index) -> list[Index]:
    order = np.argsort(block, kind="stable")
    size = np.bincount(block)[block[order]]
    return [columns[order[size == each]].reshape(-1, each) for each in np.unique(size)]


@dataclass(frozen=True)
class Elimination:
    """Solves for the blocks' unknowns, which leaves a small dense system in those of the `border`.

    `inverse` holds the inverses of the blocks of `matrix`, in their places.
    """

    matrix: Sparse
    inverse: Sparse
    border: Index

    @staticmethod
    def of(matrix: Sparse, partition: Partition) -> "Elimination":
        """Raises LinAlgError if a block has no inverse."""
        values, rows, columns = [np.zeros(0)], [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
        for block, stack in zip(partition.blocks, partition.stacks(matrix), strict=True):
            scale = divide(1.0, np.sqrt(np.abs(stack.diagonal(axis1=1, axis2=2))), 1.0)
            scale = scale[:, :, None] * scale[:, None, :]
            values.append((np.linalg.inv(stack * scale) * scale).ravel())
            rows.append(np.repeat(block, block.shape[1]))
            columns.append(np.tile(block, block.shape[1]).ravel())
        inverse = Sparse((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), matrix.shape)
        return Elimination(matrix, inverse, partition.border)

    @cached_property
    def transposed(self) -> "Elimination":
        return Elimination(self.matrix.T.tocsr(), self.inverse.T.tocsr(), self.border)

    def within(self, right: Any) -> Any:
        """The solution with the border's unknowns at 0. A second pass wins back the digits that an inverse loses."""
        first = self.inverse @ right
        return first + self.inverse @ (right - self.matrix @ first)

    @cached_property
    def border_rows(self) -> Sparse:
        return self.matrix[self.border]

    @cached_property
    def reach(self) -> Matrix | Sparse:
        """Columns × border: how all the unknowns move with each of the border's."""
        own = sparse.eye_array(self.matrix.shape[0], format="csr")[:, self.border]
        links = self.matrix[:, self.border]
        if 4 * links.nnz >= links.shape[0] * links.shape[1]:
            own, links = own.toarray(), links.toarray()
        return own - self.within(links)

    @cached_property
    def remainder(self) -> Matrix:
        """The Schur complement."""
        return dense(self.border_rows @ self.reach)
