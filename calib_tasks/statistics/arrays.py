"""Array types, and the grouping operations that the rest is built from."""

from collections.abc import Sequence
from copy import copy
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

Vector: TypeAlias = NDArray[np.floating]
Matrix: TypeAlias = NDArray[np.floating]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = csr_array
Array = TypeVar("Array", bound=np.ndarray)
# Matrices over this many of a model's columns, or fewer, are quickest when dense.
NARROW = 200
_ROWS_IN_CACHE = 2048


def dense(matrix: Matrix | Sparse) -> Matrix:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def along(vector: Array, values: np.ndarray) -> Array:
    """The vector in a shape that goes with `values`, which may have a column for each replicate of a block."""
    return vector if vector.ndim == values.ndim else vector[:, None]  # type: ignore[return-value]


def sums(index: Index, values: Vector | Mask | None, size: int) -> Vector:
    """Totals of groups 0 to size - 1. The index `size` stands for "in no group"."""
    if values is not None and values.ndim == 2:
        units = len(index)
        return (csc_array((np.ones(units), index, np.arange(units + 1)), (size + 1, units)) @ values)[:size]
    return np.bincount(index, values, size + 1)[:size].astype(float, copy=False)


def spread(values: Vector, index: Index) -> Vector:
    """Each unit's group's value or row, and 0 for units in no group."""
    return np.concatenate([values, np.zeros((1, *values.shape[1:]))]).take(index, axis=0)


def copy_turned(source: Matrix, target: Matrix) -> Matrix:
    """target = source', for a tall source, in pieces that stay in the processor's cache."""
    for start in range(0, len(source), _ROWS_IN_CACHE):
        target[:, start : start + _ROWS_IN_CACHE] = source[start : start + _ROWS_IN_CACHE].T
    return target


def divide(top: Vector | float, bottom: Vector, otherwise: float = 0.0) -> Vector:
    if bottom.all():
        return top / bottom
    return np.divide(top, bottom, out=np.full(bottom.shape, otherwise), where=bottom != 0)


def crossing(factors: Sequence[tuple[Index, int]], among: Mask) -> tuple[Index, int]:
    """Numbers the combinations of levels that occur among some units, in the order of their levels.

    Each factor is an index with its number of levels. Units not `among` are put in no group.
    """
    key, span = np.zeros(len(among), np.intp), 1
    for index, levels in factors:
        if span * levels >= 2**62:
            key, span = _renumbered(key, span, among)
        key *= levels
        key += index
        span *= levels
    return _renumbered(key, span, among)


def _renumbered(key: Index, span: int, among: Mask) -> tuple[Index, int]:
    if span > 8 * len(key) + 1000:
        distinct, position = np.unique(key[among], return_inverse=True)
        key[:] = len(distinct)
        key[among] = position
        return key, len(distinct)
    # Arithmetic, since a masked assignment costs a mispredicted branch for every other unit.
    key -= span
    key *= among
    key += span
    occurs = np.zeros(span + 1, bool)
    occurs[key] = True
    occurs[span] = True
    number = np.cumsum(occurs) - 1
    return number.take(key), int(number[span])


def one_of_each(index: Index, size: int) -> Index:
    """A unit from each group."""
    unit = np.zeros(size + 1, np.intp)
    unit[index] = np.arange(len(index))
    return unit[:size]


def membership(index: Index, size: int) -> Sparse:
    """Groups × units, with a 1 for each member."""
    units = len(index)
    by_group = csr_array((np.ones(units), index, np.arange(units + 1)), shape=(units, size + 1)).tocsc()
    end = by_group.indptr[size]
    return csr_array((by_group.data[:end], by_group.indices[:end], by_group.indptr[:-1]), shape=(size, units))


def squared(matrix: Sparse) -> Sparse:
    return with_values(matrix, matrix.data**2)


def with_values(matrix: Sparse, values: Vector) -> Sparse:
    """The two share their indices, so neither may be given to abs(), power() or anything else that sorts in place."""
    twin = copy(matrix)
    twin.data = values
    return twin


def scale_rows(matrix: Sparse, scale: Vector) -> Sparse:
    return with_values(matrix, matrix.data * np.repeat(scale, np.diff(matrix.indptr)))


def scale_columns(matrix: Sparse, scale: Vector) -> Sparse:
    return with_values(matrix, matrix.data * scale.take(matrix.indices))
