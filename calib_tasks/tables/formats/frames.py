"""A DataFrame passed in Python, as a table."""

from collections.abc import Iterator, Mapping

import pandas as pd

from calib_tasks import limits
from calib_tasks.tables.cells import cell_text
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


def table_from_frame(name: str, frame: pd.DataFrame, options: FileOptions | None = None) -> Table:
    """A named index counts as a column. Of the options, `decimal` and `missing_codes` apply."""
    options = options or FileOptions()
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
    )
