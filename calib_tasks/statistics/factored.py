"""Matrices with a column for each estimate, kept as sums of products where writing them out would cost too much."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from calib_tasks.statistics.arrays import NARROW, Index, Matrix, Sparse, Vector, dense, squared, sums

Factor: TypeAlias = Matrix | Sparse
Term: TypeAlias = tuple[Any, Any]
"""left @ right, each a `Factor`, or None for an identity matrix."""
# With no more estimates than this, a matrix is no larger written out than its factors are.
_FEW_COLUMNS = 16
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Factored:
    """Σ left @ right. It takes an array's part in whatever acts on rows: `a @ it`, `it * column`, `it[rows]`, sums."""

    terms: tuple[Term, ...]
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        left, right = self.terms[0]
        return left.shape[0], (left if right is None else right).shape[1]

    def __add__(self, other: "Coefficients") -> "Coefficients":
        if not isinstance(other, Factored):
            return written(self) + other
        terms: dict[int, Term] = {}
        for left, right in self.terms + other.terms:
            terms[id(right)] = (terms[id(right)][0] + left if id(right) in terms else left, right)
        return Factored(tuple(terms.values()))

    __radd__ = __add__

    def __mul__(self, column: Matrix) -> "Factored":
        return sparse.diags_array(column[:, 0], format="csr") @ self

    def __rmatmul__(self, operator: Factor) -> Any:
        """A dense operator has few rows, and gives a dense result."""
        found = Factored(tuple((operator @ left, right) for left, right in self.terms))
        return found if sparse.issparse(operator) else written(found)

    def __getitem__(self, rows: slice | Index) -> "Factored":
        return sparse.eye_array(self.shape[0], format="csr")[rows] @ self

    def columns(self, chosen: slice | Index) -> "Factored":
        return Factored(tuple((a[:, chosen], b) if b is None else (a, b[:, chosen]) for a, b in self.terms))

    def folded(self) -> "Factored":
        """Products are multiplied out where that is less work than the cross products of their left factor."""
        found: Any = Factored(())
        for left, right in self.terms:
            cheaper = right is not None and sparse.issparse(left) and _work(left, right) <= _work(left.T, left)
            found += Factored(((left @ right, None) if cheaper else (left, right),))
        return found


Coefficients: TypeAlias = Matrix | Factored


def written(matrix: Coefficients, columns: slice = slice(None)) -> Matrix:
    if not isinstance(matrix, Factored):
        return matrix[:, columns]
    if columns != slice(None):
        matrix = matrix.columns(columns)
    return np.asarray(sum(dense(_times(left, right)) for left, right in matrix.terms))


def factored(left: Factor, right: Coefficients | None) -> Factored:
    """left @ right, not multiplied out."""
    if isinstance(right, Factored):
        rank = sum(factor.shape[1] for factor, _ in right.terms if not sparse.issparse(factor))
        if left.shape[0] * rank <= right.shape[0] * right.shape[1]:
            return Factored(tuple((left @ factor, rest) for factor, rest in right.terms))
        right = written(right)
    return Factored(((left, right),))


def product(left: Factor, right: Coefficients | None) -> Coefficients:
    """left @ right, written out if it is small."""
    found = factored(left, right)
    return written(found) if found.shape[0] <= NARROW or found.shape[1] <= _FEW_COLUMNS else found


def padded(matrix: Coefficients, height: int) -> Coefficients:
    """With rows of zeros below."""
    if isinstance(matrix, Factored):
        return sparse.eye_array(height, matrix.shape[0], format="csr") @ matrix
    return np.concatenate([matrix, np.zeros((height - len(matrix), matrix.shape[1]))])


def with_row(matrix: Coefficients, row: Vector) -> Coefficients:
    if not isinstance(matrix, Factored):
        return np.vstack([matrix, row])
    height = matrix.shape[0] + 1
    return padded(matrix, height) + Factored(((np.eye(height, 1, 1 - height), row[None, :]),))


def inner(one: Coefficients, other: Coefficients, full: bool) -> Matrix:
    """one' other, or its diagonal alone unless `full`."""
    return np.asarray(sum(_between(first, second, full) for first in _terms(one) for second in _terms(other)))


def diagonal(left: Sparse, middle: Coefficients, right: Sparse) -> Vector:
    """The diagonal of left @ middle @ right', some rows at a time."""
    left, right, found = Sparse(left), Sparse(right), np.zeros(left.shape[0])
    for one, other in middle.terms if isinstance(middle, Factored) else ((middle, None),):
        is_sparse = sparse.issparse(one) and (other is None or sparse.issparse(other))
        step = max(_VALUES_AT_ONCE // max(min(one.shape[1], NARROW) if is_sparse else one.shape[1], 1), 1)
        for at in (slice(start, start + step) for start in range(0, len(found), step)):
            found[at] += _between_rows(left[at] @ one, right[at] if other is None else right[at] @ other.T)
    return found


def _between_rows(one: Factor, other: Factor) -> Vector:
    return _between((one.T, None), (other.T, None), full=False)


def sum_of_squares(matrix: Factored, weights: Vector, full: bool) -> Matrix:
    """matrix' diag(weights) matrix, or its diagonal alone unless `full`."""
    total: Any = 0.0
    for one, other in combinations_with_replacement(
        zip(matrix.terms, (matrix * weights[:, None]).terms, strict=True), 2
    ):
        term = _between(one[0], other[1], full)
        total += term if one is other else term + term.T
    return total


def squares_apart(matrix: Coefficients, weights: Vector) -> Vector:
    """What each column's Σ w t² would be if nothing in it cancelled."""
    total: Any = 0.0
    for term in _terms(matrix):
        found = np.abs(weights)
        for factor in term:
            if factor is not None:
                found = found @ (squared(factor.tocsr()) if sparse.issparse(factor) else factor**2)
        total += found
    return total


def _terms(matrix: Coefficients) -> tuple[Term, ...]:
    return matrix.terms if isinstance(matrix, Factored) else ((None, matrix),)


def _times(left: Any, right: Any) -> Any:
    return right if left is None else left if right is None else left @ right


def _between(one: Term, other: Term, full: bool) -> Matrix:
    (left, outer), (other_left, other_outer) = one, other
    # The shorter right factor is applied last, so that no product on the way is taller than it.
    if other_outer is not None and (outer is None or other_outer.shape[0] < outer.shape[0]):
        return _between(other, one, full).T
    if outer is None:
        outer, rest = left, other_left
    else:
        rest = _times(_times(None if left is None else left.T, other_left), other_outer)
    if full:
        return dense(outer.T @ rest)
    if not sparse.issparse(outer) and not sparse.issparse(rest):
        return np.einsum("ij,ij->j", outer, rest)
    if sparse.issparse(outer) and sparse.issparse(rest):
        return (outer * rest).sum(axis=0)
    entries, written_out = (outer.tocoo(), rest) if sparse.issparse(outer) else (rest.tocoo(), outer)
    return sums(entries.col, entries.data * written_out[entries.row, entries.col], entries.shape[1])


def _work(left: Sparse, right: Factor) -> float:
    """How many multiplications left @ right takes."""
    if not sparse.issparse(right):
        return left.shape[0] * right.shape[1]
    by_column = np.diff(left.indptr) if left.format == "csc" else np.bincount(left.indices, minlength=left.shape[1])
    return float(by_column.astype(float) @ np.diff(Sparse(right).indptr))
