"""A table of pandas, polars or Arrow passed in Python."""

from collections.abc import Iterator, Mapping

import pandas as pd
import pyarrow as pa

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.tables.cells import arrow_series, cell_text
from calib_tasks.tables.numerals import Notation
from calib_tasks.tables.table import FileOptions, Table


class _FrameColumns(Mapping[int, pd.Series]):
    """The columns and then the given index levels, each taken out only when asked for."""

    def __init__(self, frame: pd.DataFrame, levels: list[int]) -> None:
        self._frame = frame
        self._levels = levels

    def __len__(self) -> int:
        return self._frame.shape[1] + len(self._levels)

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __contains__(self, position: object) -> bool:
        return position in range(len(self))

    def __getitem__(self, position: int) -> pd.Series:
        width = self._frame.shape[1]
        if position >= width:
            return pd.Series(self._frame.index.get_level_values(self._levels[position - width]))
        cells = self._frame.iloc[:, position]
        return cells.sparse.to_dense() if isinstance(cells.dtype, pd.SparseDtype) else cells


def is_frame(value: object) -> bool:
    """Whether `as_pandas` takes it. A lone column is an Arrow stream too, but has no `schema`."""
    return isinstance(value, pd.DataFrame) or (
        hasattr(type(value), "__arrow_c_stream__") and hasattr(type(value), "schema")
    )


def as_pandas(frame: object, name: str = "The table") -> pd.DataFrame:
    """Integers with nulls stay exact, and categories keep their order."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if not is_frame(frame):
        advice = "Call its `collect()` first." if hasattr(frame, "collect") else ""
        raise CalibError(
            f"{name} must be a pandas, polars or Arrow table, not a {type(frame).__name__}.", advice=advice
        )
    table = pa.table(frame)
    columns = {position: _from_arrow(column) for position, column in enumerate(table.columns)}
    return pd.DataFrame(columns, index=pd.RangeIndex(table.num_rows), copy=False).set_axis(table.column_names, axis=1)


def _from_arrow(column: pa.ChunkedArray) -> pd.Series:
    kind = column.type
    if pa.types.is_string_view(kind):
        column = column.cast(pa.large_string())
    elif pa.types.is_dictionary(kind):
        values = pa.large_string() if pa.types.is_string_view(kind.value_type) else kind.value_type
        column = column.cast(pa.dictionary(pa.int32(), values, kind.ordered))
    return arrow_series(column)


def table_from_frame(name: str, given: object, options: FileOptions | None = None) -> Table:
    """A named index counts as a column. Of the options, `decimal` and `missing_codes` apply."""
    frame, options = as_pandas(given, name), options or FileOptions()
    limits.require(len(frame), limits.ROWS, f"{name}: the number of rows")
    limits.require(frame.shape[1], limits.COLUMNS, f"{name}: the number of columns")
    columns = [cell_text(column) for column in frame.columns]
    index_names = [cell_text(level) for level in frame.index.names]
    levels = [level for level, title in enumerate(index_names) if title and title not in columns]
    return Table(
        name,
        len(frame),
        columns + [index_names[level] for level in levels],
        _FrameColumns(frame, levels),
        notation=Notation(options.decimal),
        missing_codes=options.missing_codes,
        edition=options.edition,
        named=options.named,
    )
