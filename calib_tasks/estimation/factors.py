"""Linearized totals as two tables of factors, since written out the matrix can dwarf the sample."""

import numpy as np
import pandas as pd
from scipy import sparse

from calib_tasks.statistics.arrays import Sparse
from calib_tasks.statistics.factored import Factored, written
from calib_tasks.statistics.overlap import Totals

_DENSE = 0.25


def factor_tables(name: str, matrix: Factored, rows: str = "row") -> dict[str, pd.DataFrame]:
    """`<name>_totals` and `<name>_loadings`, whose product is the matrix."""
    terms, (height, width) = matrix.terms, matrix.shape
    if height * width <= sum(left.size for left, _ in terms):
        terms = ((written(matrix), None),)
    totals = sparse.hstack([Sparse(left) for left, _ in terms], format="csr")
    loadings = sparse.vstack(
        [sparse.eye_array(width, format="csr") if right is None else Sparse(right) for _, right in terms], format="csr"
    )
    return {
        f"{name}_totals": _long(totals, rows, "component"),
        f"{name}_loadings": _long(loadings, "component", "estimate"),
    }


def factors_from(totals: pd.DataFrame, loadings: pd.DataFrame, height: int, width: int) -> Totals:
    components = 1 + max(int(factor["component"].to_numpy().max(initial=0)) for factor in (totals, loadings))
    right = _wide(loadings, (components, width))
    return Totals(
        _wide(totals, (height, components)), right.toarray() if right.nnz > _DENSE * components * width else right
    )


def _long(matrix: Sparse, rows: str, columns: str) -> pd.DataFrame:
    row = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    return pd.DataFrame({rows: row, columns: matrix.indices.astype(np.int32), "value": matrix.data}, copy=False)


def _wide(table: pd.DataFrame, shape: tuple[int, int]) -> Sparse:
    row, column, value = (table[name].to_numpy() for name in table)
    if (row[1:] < row[:-1]).any():
        return Sparse((value, (row, column)), shape)
    return Sparse((value.copy(), column.copy(), np.searchsorted(row, np.arange(shape[0] + 1, dtype=row.dtype))), shape)
