"""Stored values of any type, seen as text."""

import datetime
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

# Beyond this a double no longer holds every whole number.
EXACT_INTEGERS = 2**53
# What pandas 3 calls "str". To pandas 2 that word means a type in which a null becomes "None".
TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
PADDING = " \t\r\n\v\f\x1c\x1d\x1e\x1f\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000\u200b\ufeff" + "".join(
    map(chr, range(0x2000, 0x200B))
)


def cell_text(cell: object) -> str:
    """A stored value as a user would type it. A missing value gives the empty text."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    if isinstance(cell, float | np.floating):
        if np.isnan(cell):
            return ""
        return str(int(cell)) if float(cell).is_integer() and abs(float(cell)) < 1e21 else str(cell)
    if isinstance(cell, Decimal):
        return "" if cell.is_nan() else format(cell.normalize() if cell == cell.to_integral() else cell, "f")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "backslashreplace")
    return str(cell)


def is_text(cells: pd.Series) -> bool:
    if cells.dtype == object:
        return pd.api.types.infer_dtype(cells, skipna=True) == "string"
    return not isinstance(cells.dtype, pd.CategoricalDtype) and pd.api.types.is_string_dtype(cells.dtype)


def as_texts(cells: pd.Series) -> pa.ChunkedArray:
    """The cells as Arrow text, without a copy where they already are."""
    texts = pa.array(cells if is_text(cells) else list(map(cell_text, cells)), pa.large_string(), from_pandas=True)
    return (texts if isinstance(texts, pa.ChunkedArray) else pa.chunked_array([texts])).cast(pa.large_string())


def text_series(texts: pa.Array | pa.ChunkedArray | list[str]) -> pd.Series:
    if isinstance(texts, list):
        texts = pa.array(texts, pa.large_string())
    return pd.Series(pd.array(texts, dtype=TEXT), copy=False)


def arrow_series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_integer(column.type) and column.null_count:
        # By default these would become doubles, and long ids would lose digits.
        return column.to_pandas(types_mapper=pd.ArrowDtype).convert_dtypes(dtype_backend="numpy_nullable")
    return column.to_pandas()


def categorical_order(cells: pd.Series) -> list[str] | None:
    ordered = isinstance(cells.dtype, pd.CategoricalDtype) and cells.dtype.ordered
    return [cell_text(category) for category in cells.cat.categories] if ordered else None


def trimmed(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    return pc.utf8_trim(texts, PADDING)


def flags(mask: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """An Arrow mask as a NumPy one, with null as false."""
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


def narrowed(cells: pd.Series) -> pd.Series:
    """An object column whose values share one numeric type, in that type."""
    if cells.dtype != object:
        return cells
    kind = pd.api.types.infer_dtype(cells, skipna=True)
    dtype = {"integer": "Int64", "floating": "float64", "boolean": "boolean"}.get(kind)
    try:
        return cells.astype(dtype) if dtype else cells
    except (OverflowError, TypeError, ValueError):
        return cells


def whole_as_integers(cells: pd.Series) -> pd.Series:
    """Undoes the storing of integers as doubles."""
    if cells.dtype.kind != "f":
        return cells
    known = cells.dropna().to_numpy(dtype=np.float64)
    if not ((np.abs(known) <= EXACT_INTEGERS) & (known == np.trunc(known))).all():
        return cells
    return cells.astype("int64" if len(known) == len(cells) else "Int64")


def as_typed(values: NDArray[np.float64], limits: Iterable[float]) -> NDArray[np.float64]:
    """With each limit in place of what a 4-byte float makes of it, so that a stored 29.9 is not under 29.9."""
    for limit in limits:
        if not float(limit).is_integer() and float(str(short := np.float32(limit))) == limit != float(short):
            values = np.where(values == float(short), limit, values)
    return values
