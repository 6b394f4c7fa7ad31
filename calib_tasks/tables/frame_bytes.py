"""A table that came as a DataFrame, as Parquet from which the stages read the same codes and numbers."""

import json
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from calib_tasks.tables.cells import arrow_series, as_texts, categorical_order, cell_text, is_text, narrowed
from calib_tasks.tables.formats.frames import table_from_frame
from calib_tasks.tables.table import _stored_number

_ORDERS = b"calib_tasks.orders"


@dataclass(frozen=True)
class _Number:
    """A number in a column of mixed types. As a code it is `text`, to which the `decimal` option must not apply."""

    text: str
    number: float

    def __str__(self) -> str:
        return self.text

    def __float__(self) -> float:
        return self.number


Real.register(_Number)


def frame_bytes(frame: pd.DataFrame) -> bytes:
    """A named index becomes a column, and a categorical column its values. Their order, if any, is metadata."""
    table = table_from_frame("The sample", frame)
    arrays = [_array(table.cells[position]) for position in range(len(table.columns))]
    sink = pa.BufferOutputStream()
    orders = {at: order for at in range(len(arrays)) if (order := categorical_order(table.cells[at]))}
    metadata = {_ORDERS: json.dumps(orders)} if orders else None
    stored = pa.table(arrays, names=list(map(_encodable, table.columns)), metadata=metadata)
    pq.write_table(stored, sink, compression="snappy")
    return bytes(sink.getvalue().to_pybytes())


def stored_frame(content: bytes) -> pd.DataFrame:
    table = pq.ParquetFile(pa.BufferReader(content)).read()
    columns = dict(enumerate(map(_series, table.columns)))
    for position, order in json.loads((table.schema.metadata or {}).get(_ORDERS, "{}")).items():
        cells, places = columns[int(position)], {text: place for place, text in enumerate(order)}
        categories = sorted(cells.dropna().unique(), key=lambda cell: places.get(cell_text(cell), len(places)))
        columns[int(position)] = cells.astype(pd.CategoricalDtype(categories, ordered=True))
    return pd.DataFrame(columns, copy=False).set_axis(table.column_names, axis="columns")


def _array(cells: pd.Series) -> pa.Array | pa.ChunkedArray:
    """Arrow's own inference would make [2, 10.5] numbers, which sort otherwise, and so change a seeded bootstrap."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes = cells.array.codes
        return _array(pd.Series(cells.cat.categories)).take(pa.array(codes, mask=codes < 0))
    cells = narrowed(cells)
    if cells.dtype.kind in "iufbmM":
        if isinstance(cells.dtype, np.dtype):
            cells = cells.astype("float64" if cells.dtype == np.longdouble else cells.dtype.newbyteorder("="))
        return pa.array(cells, from_pandas=True)
    if is_text(cells):
        try:
            return as_texts(cells)
        except UnicodeError:
            pass  # The weighting refuses such a column, so this is one that it did not use.
    texts = pa.array([_encodable(cell_text(cell)) or None for cell in cells], pa.large_string())
    numbers = pa.array(np.array([_stored_number(cell) for cell in cells.astype(object)], float), from_pandas=True)
    if numbers.null_count == len(numbers):
        return texts
    return pa.StructArray.from_arrays([texts, numbers], names=["text", "number"])


def _series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_struct(column.type):
        pairs = zip(*(part.to_pylist() for part in column.flatten()), strict=True)
        return pd.Series([text if number is None else _Number(text, number) for text, number in pairs], dtype=object)
    return arrow_series(column)


def _encodable(text: str) -> str:
    return text.encode("utf-8", "backslashreplace").decode()
