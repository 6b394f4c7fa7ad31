"""Where the header is among the first rows, and which of its columns to read."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError, counted
from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.keys import loose_key, position_named
from calib_tasks.tables.numerals import Notation, looks_numeric
from calib_tasks.tables.table import FileOptions, Table

HEAD_ROWS = 120
_PANDAS_INDEX = re.compile(r"Unnamed: \d+|__index_level_\d+__")

Row = Sequence[str]


@dataclass(frozen=True)
class Columns:
    """A table's columns, and where each is in the header. `chosen` has that place for each one to read."""

    names: list[str]
    positions: list[int]
    chosen: dict[int, int]


@dataclass(frozen=True)
class Request:
    """One file, and what the caller needs of it."""

    name: str
    options: FileOptions
    wanted: Collection[str]
    all_columns: bool

    @property
    def keys(self) -> set[str]:
        return {loose_key(column) for column in self.wanted}

    def table(self, rows: int, columns: Columns, cells: Mapping[int, pd.Series], **more: Any) -> Table:
        options = self.options
        more.setdefault("notation", Notation(options.decimal))
        return Table(
            self.name,
            rows,
            columns.names,
            cells,
            file_positions=columns.positions,
            missing_codes=options.missing_codes,
            edition=options.edition,
            named=options.named,
            **more,
        )

    def choose(self, header: Row) -> Columns:
        """A column without a name counts only if it is wanted by its position."""
        limits.require(len(header), limits.COLUMNS, f"{self.name}: the number of columns")
        keys = self.keys
        numbered = {position_named(column) for column in self.wanted if column not in header}
        named = [
            position
            for position, title in enumerate(header)
            if position in numbered
            or (title.strip(PADDING) and (loose_key(title) in keys or not _PANDAS_INDEX.fullmatch(title)))
        ]
        chosen = {
            column: position
            for column, position in enumerate(named)
            if self.all_columns or position in numbered or loose_key(header[position]) in keys
        }
        names = [header[position] if header[position].strip(PADDING) else f"#{position + 1}" for position in named]
        return Columns(names, named, chosen)


def filled(row: Row) -> int:
    return sum(1 for cell in row if cell.strip(PADDING))


def wanted_in(row: Row, keys: set[str]) -> int:
    return len(keys.intersection(map(loose_key, row))) if keys else 0


def find_header(rows: Sequence[Row], keys: set[str]) -> int | None:
    """The row that has most of the wanted names, or else the first as wide as the table. None if all are empty."""
    widths = [filled(row) for row in rows]
    if not any(widths):
        return None
    by_shape = _first_wide_row(rows, widths)
    scores = [wanted_in(row, keys) if width > 1 else 0 for row, width in zip(rows, widths, strict=True)]
    best = scores.index(max(scores))
    if not scores[best]:
        return _lone_name(rows, widths, keys, by_shape)
    # `Total, 100` at the foot of a table is no header, and no table above the best row may be skipped as a title.
    if scores[best] == 1 and best > by_shape and _has_number(rows[best]):
        return by_shape
    for earlier in range(best - 2):
        if scores[earlier] and not _has_number(rows[earlier]) and all(map(_is_data, rows[earlier + 1 : earlier + 3])):
            return earlier
    return best


def header_notices(name: str, above: Sequence[Row], header: Row, columns: list[str], place: str) -> list[str]:
    notices = []
    if titles := sum(1 for row in above if filled(row)):
        notices.append(f"{name}: the header is on {place}; skipped {counted(titles, 'row')} of titles above it.")
    last_named = max((position for position, title in enumerate(header) if title.strip(PADDING)), default=0)
    if (unnamed := last_named + 1 - len(columns)) > 0:
        notices.append(f"{name}: ignored {counted(unnamed, 'column')} without a name.")
    return notices


def no_header(name: str, place: str) -> CalibError:
    advice = "Set `rows` to the row with the column names and the table's last row, counted from 1."
    return CalibError(f"{name}: `rows` puts the header on {place}, which has no column names.", advice=advice)


def empty_file(name: str) -> CalibError:
    return CalibError(f"{name} is empty.", advice="It needs a row of column names, and the data below it.")


def _first_wide_row(rows: Sequence[Row], widths: list[int]) -> int:
    first = next(position for position, width in enumerate(widths) if width)
    counts = Counter(width for width in widths if width > 1)
    if not counts:
        return first
    usual = max(counts, key=lambda width: (counts[width], width))
    # One short is allowed for the unnamed column of an index.
    for position, (row, width) in enumerate(zip(rows, widths, strict=True)):
        has_index = not row or not row[0].strip(PADDING)
        if width > 1 and width + has_index >= usual and not row[0].startswith("# "):
            all_numbers = all(looks_numeric(cell) for cell in row if cell.strip(PADDING))
            return first if all_numbers else position
    return first


def _lone_name(rows: Sequence[Row], widths: list[int], keys: set[str], by_shape: int) -> int:
    """A table with one named column has its header in a row that looks like a title."""
    for position, row in enumerate(rows):
        if widths[position] == 1 and wanted_in(row, keys):
            heads_numbers = position < by_shape and _has_number(rows[by_shape])
            return position if widths[by_shape] == 1 or heads_numbers else by_shape
    return by_shape


def _has_number(row: Row) -> bool:
    return any(map(looks_numeric, row))


def _is_data(row: Row) -> bool:
    return filled(row) > 1 and _has_number(row)
