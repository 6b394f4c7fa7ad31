"""A text file or a workbook as rows of text, before anything is taken for a header."""

import csv
from contextlib import suppress

from calib_tasks.tables.cells import PADDING, cell_text
from calib_tasks.tables.formats.detection import format_of, unpacked
from calib_tasks.tables.formats.dialect import text_lines
from calib_tasks.tables.formats.encoding import to_utf8
from calib_tasks.tables.formats.request import Request
from calib_tasks.tables.formats.rows import Row, is_data
from calib_tasks.tables.formats.workbook import loaded_sheets
from calib_tasks.tables.table import FileOptions

Grid = dict[int, Row]


def read_grids(name: str, data: bytes) -> dict[str, Grid]:
    """By sheet, which is blank for text, and then by line or row from 1. Other formats have none."""
    data = unpacked(name, data)
    format = format_of(name, data)
    if format == "workbook":
        return {
            sheet.title: {at: [cell_text(cell).strip(PADDING) for cell in row] for at, row in enumerate(sheet.grid, 1)}
            for sheet in loaded_sheets(data, Request(name, FileOptions(), (), True))[0]
        }
    if format != "text":
        return {}
    text = to_utf8(name, data, None).data
    grids = [_split(text, separator) for separator in "\t;|,"]
    return {"": max(grids, key=lambda grid: sum(map(is_data, grid.values())))}


def _split(text: bytes, separator: str) -> Grid:
    reader, grid, line = csv.reader(text_lines(text, 0), delimiter=separator), Grid(), 1
    with suppress(csv.Error):  # Whoever reads the table reports the fault.
        for row in reader:
            grid[line], line = [cell.strip(PADDING) for cell in row], reader.line_num + 1
    return grid
