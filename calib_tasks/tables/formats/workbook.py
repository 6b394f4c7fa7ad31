"""Workbooks: which sheets are meant, and the table on each."""

import io
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError, counted
from calib_tasks.tables.cells import PADDING, cell_text, narrowed
from calib_tasks.tables.formats.body import Body
from calib_tasks.tables.formats.damage import refusing_damage
from calib_tasks.tables.formats.footer import without_sum_row
from calib_tasks.tables.formats.header import (
    HEAD_ROWS,
    Request,
    empty_file,
    find_header,
    header_notices,
    no_header,
    wanted_in,
)
from calib_tasks.tables.formats.sheet_xml import SheetScanner
from calib_tasks.tables.keys import loose_key
from calib_tasks.tables.numerals import Notation
from calib_tasks.tables.table import Table


@dataclass(frozen=True)
class _Sheet:
    title: str
    grid: list[list[Any]]
    merged: list[tuple[tuple[int, int], tuple[int, int]]]
    head: list[list[str]]
    header_row: int


@dataclass(frozen=True)
class _RowPlace:
    numbers: list[int]

    def __call__(self, row: int) -> str:
        return f"row {self.numbers[row]}"


def read_workbook(data: bytes, request: Request, all_sheets: bool) -> list[Table]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    name, keys = request.name, request.keys
    notices: list[str] = []
    with refusing_damage(name, "a workbook"):
        scanner = SheetScanner(name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
        if request.options.sheet is not None:
            titles = [_named_sheet(name, request.options.sheet, [sheet.name for sheet in worksheets], notices)]
        elif hidden := len(worksheets) - len(titles):
            notices.append(f"{name}: ignored {counted(hidden, 'hidden sheet')}.")
        sheets = [sheet for title in titles if (sheet := _load(book, title, scanner, request))]
    if not sheets and request.options.rows:
        raise no_header(name, f"row {request.options.rows[0]}")
    if not sheets:
        raise empty_file(name)
    if len(sheets) > 1 and not all_sheets:
        sheets = [_only_fitting(name, sheets, keys)]
        notices.append(f"{name}: read sheet {sheets[0].title!r}, the only one with the columns that are needed.")
    tables = [_table(sheet, replace(request, name=f"{name}, sheet {sheet.title!r}")) for sheet in sheets]
    tables[0].notices[:0] = notices
    return tables


def _named_sheet(name: str, wanted: str, titles: list[str], notices: list[str]) -> str:
    if wanted in titles:
        return wanted
    similar = [title for title in titles if loose_key(title) == loose_key(wanted)]
    if len(similar) != 1:
        raise CalibError(f"{name} has no sheet {wanted!r}.", titles, "Set `sheet` to one of these.")
    notices.append(f"{name}: sheet {similar[0]!r} was taken for {wanted!r}.")
    return similar[0]


def _only_fitting(name: str, sheets: list[_Sheet], keys: set[str]) -> _Sheet:
    scores = [wanted_in(sheet.head[sheet.header_row], keys) for sheet in sheets]
    fitting = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(fitting) > 1:
        problem = f"{name} has {len(fitting)} sheets that could be meant."
        raise CalibError(problem, (sheet.title for sheet in fitting), "Set `sheet` to the one to read.")
    return fitting[0]


def _load(book: Any, title: str, scanner: SheetScanner, request: Request) -> _Sheet | None:
    faults = scanner.scan(title)
    sheet = book.get_sheet_by_name(title)
    grid = sheet.to_python(skip_empty_area=False)
    for (row, column), text in faults.items():
        grid += [[] for _ in range(row + 1 - len(grid))]
        grid[row] += [""] * (column + 1 - len(grid[row]))
        grid[row][column] = text
    width = max(map(len, grid), default=0)
    for cells in grid:
        cells += [""] * (width - len(cells))
    first = next((row for row, cells in enumerate(grid) if any(cell != "" for cell in cells)), 0)
    if rows := request.options.rows:
        first, grid = rows[0] - 1, grid[: rows[1]]
    head = [[cell_text(cell) for cell in cells] for cells in grid[first : first + HEAD_ROWS]]
    header_row = (0 if head and request.choose(head[0]).names else None) if rows else find_header(head, request.keys)
    if header_row is None:
        return None
    return _Sheet(title, grid, sheet.merged_cell_ranges or [], [[]] * first + head, first + header_row)


def _table(sheet: _Sheet, request: Request) -> Table:
    name, options, header = request.name, request.options, sheet.head[sheet.header_row]
    limits.require(len(sheet.grid), limits.ROWS, f"{name}: the number of rows")
    layout = request.choose(header)
    columns, chosen = layout.names, layout.chosen
    notices = header_notices(name, sheet.head[: sheet.header_row], header, columns, f"row {sheet.header_row + 1}")
    if _fill_merged(sheet, set(chosen.values())):
        notices.append(f"{name}: a label in cells merged over several rows was read in each of them.")

    first = next(at for at, title in enumerate(header) if title.strip(PADDING) or at in layout.positions)
    body = Body(header, first)
    numbers = [
        number
        for number, cells in enumerate(sheet.grid[sheet.header_row + 1 :], sheet.header_row + 2)
        # Only text can be a note, so any digit will stand for a stored value.
        if body.admits([cell if isinstance(cell, str) else "0" for cell in cells], number)
    ]
    dropped = body.dropped([str(sheet.grid[number - 1][first]) for number in numbers], set())
    notices += body.notices(name, "row", [numbers[row] for row in sorted(dropped)])
    numbers = [number for row, number in enumerate(numbers) if row not in dropped]
    rows = [sheet.grid[number - 1] for number in numbers]
    written = [cell for cells in rows[:HEAD_ROWS] for cell in cells if isinstance(cell, str)]
    table = request.table(
        len(rows),
        layout,
        {
            column: narrowed(pd.Series([None if row[position] == "" else row[position] for row in rows], dtype=object))
            for column, position in chosen.items()
        },
        place=_RowPlace(numbers),
        notices=notices,
        notation=Notation(options.decimal, point_is_usual=False, other_cells=written),
        stores_integers_as_doubles=True,
        is_typed=False,
    )
    return table if request.all_columns or not rows else without_sum_row(table, list(map(cell_text, rows[-1])))


def _fill_merged(sheet: _Sheet, positions: set[int]) -> bool:
    """A label merged down beside several rows belongs to each. In the last column it is more likely a figure."""
    any_filled = False
    for (top, left), (bottom, right) in sheet.merged:
        if left != right or left not in positions or not sheet.header_row < top < len(sheet.grid):
            continue
        label = sheet.grid[top][left]
        for cells in sheet.grid[top + 1 : bottom + 1]:
            if label != "" and cells[left] == "" and any(cell != "" for cell in cells[left + 1 :]):
                cells[left] = label
                any_filled = True
    return any_filled
