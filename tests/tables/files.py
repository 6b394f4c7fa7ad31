"""Small files for the tests, and short ways to look at what was read."""

import io
from collections.abc import Sequence
from typing import Any

import openpyxl
import pytest

from calib_tasks.errors import CalibError
from calib_tasks.notices import warnings_in
from calib_tasks.tables import Codes, FileOptions, Table, read_tables


def read(content: str | bytes, wanted: str = "", **options: Any) -> Table:
    """Reads the `wanted` columns, given with spaces between; or all, if none is."""
    data = content.encode() if isinstance(content, str) else content
    (table,) = read_tables("data", data, FileOptions(**options), wanted.split(), all_columns=not wanted)
    return table


def spelled(codes: Codes) -> list[str | None]:
    return [None if position < 0 else codes.values[position] for position in codes.index]


def texts(table: Table, column: str) -> list[str | None]:
    return spelled(table.codes(column))


def figures(table: Table, column: str) -> list[float | None]:
    return [None if number != number else number for number in table.numbers(column).tolist()]


def noticed(table: Table, words: str) -> bool:
    return any(words in notice for notice in table.notices)


def refused(pattern: str) -> pytest.RaisesExc[CalibError]:
    return pytest.raises(CalibError, match="(?s)" + pattern)


def book(**sheets: Sequence[Sequence[object]]) -> openpyxl.Workbook:
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return workbook


def saved(workbook: openpyxl.Workbook) -> bytes:
    sink = io.BytesIO()
    workbook.save(sink)
    return sink.getvalue()


def warned(table: Table) -> list[str]:
    return [warning.code for warning in warnings_in(table.notices)]
