"""Workbooks: which sheets are meant, and the table on each."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError, counted
from calib_tasks.notices import WarningNotice
from calib_tasks.tables.cells import PADDING, cell_text, narrowed
from calib_tasks.tables.formats.body import Body
from calib_tasks.tables.formats.damage import refusing_damage
from calib_tasks.tables.formats.error_cells import error_cells
from calib_tasks.tables.formats.extent import require_loadable_ods
from calib_tasks.tables.formats.footer import without_sum_row
from calib_tasks.tables.formats.header import HEAD_ROWS, Head, empty_file, find_header, no_header
from calib_tasks.tables.formats.neighbours import each_table, side_by_side
from calib_tasks.tables.formats.request import Request
from calib_tasks.tables.formats.rows import wanted_in
from calib_tasks.tables.formats.sheet_xml import SheetScanner
from calib_tasks.tables.keys import loose_key
from calib_tasks.tables.table import Table

_FAR = 100


@dataclass(frozen=True)
class _Sheet:
    title: str
    grid: list[list[Any]]
    merged: list[tuple[tuple[int, int], tuple[int, int]]]


@dataclass(frozen=True)
class _RowPlace:
    numbers: list[int]

    def __call__(self, row: int) -> str:
        return f"row {self.numbers[row]}"


def loaded_sheets(data: bytes, request: Request) -> tuple[list[_Sheet], list[str]]:
    """The one that is named, or else all that are visible; and notices."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    name = request.name
    notices: list[str] = []
    with refusing_damage(name, "a workbook"):
        scanner = SheetScanner(name, data)
        require_loadable_ods(name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
        if request.options.sheet is not None:
            titles = [_named_sheet(name, request.options.sheet, [sheet.name for sheet in worksheets], notices)]
        elif hidden := len(worksheets) - len(titles):
            notices.append(f"{name}: ignored {counted(hidden, 'hidden sheet')}.")
        sheets = []
        for title in titles:
            scan, errors = scanner.scan(title), error_cells(name, data, book.sheet_names.index(title))
            source = CalamineWorkbook.from_filelike(io.BytesIO(scan.closed_up)) if scan.closed_up else book
            sheets.append(_load(source, title, scan.faults | ({} if request.is_first_edition else errors), scan.rows))
    return sheets, notices


def read_workbook(data: bytes, request: Request) -> list[Table]:
    name, (sheets, notices) = request.name, loaded_sheets(data, request)
    sheets = [sheet for sheet in sheets if _head(sheet, request)]
    if not sheets and request.options.rows:
        raise no_header(name, f"row {request.options.rows[0]}")
    if not sheets:
        raise empty_file(name)
    if len(sheets) > 1 and not request.takes_several:
        sheets = [_only_fitting(sheets, request)]
        notices.append(f"{name}: read sheet {sheets[0].title!r}, the only one with the columns that are needed.")
    tables = [
        table
        for sheet in sheets
        for table in each_table(partial(_table, sheet), replace(request, name=f"{name}, sheet {sheet.title!r}"))
    ]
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


def _only_fitting(sheets: list[_Sheet], request: Request) -> _Sheet:
    scores = [wanted_in(head.header, request.keys) for sheet in sheets if (head := _head(sheet, request))]
    fitting = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(fitting) > 1:
        problem = f"{request.name} has {len(fitting)} sheets that could be meant."
        raise CalibError(problem, (sheet.title for sheet in fitting), "Set `sheet` to the one to read.")
    return fitting[0]


def _load(book: Any, title: str, faults: dict[tuple[int, int], str], rows: Sequence[int]) -> _Sheet:
    """`rows` are the numbers of the sheet's rows, if the empty ones were taken out."""
    sheet = book.get_sheet_by_name(title)
    grid, blank = sheet.to_python(skip_empty_area=False), list[Any]()
    if rows:
        used = dict(zip(rows, grid, strict=False))
        grid = [used.get(number, blank) for number in range(1, max(used, default=0) + 1)]
    for (row, column), text in faults.items():
        grid += [[] for _ in range(row + 1 - len(grid))]
        grid[row] = grid[row] + [""] * (column + 1 - len(grid[row]))
        grid[row][column] = text
    width = max(map(len, grid), default=0)
    for cells in grid:
        cells += [""] * (width - len(cells))
    return _Sheet(title, grid, sheet.merged_cell_ranges or [])


def _head(sheet: _Sheet, request: Request) -> Head | None:
    first, last = next((row for row, cells in enumerate(sheet.grid) if any(cell != "" for cell in cells)), 0), None
    if request.options.rows:
        first, last = request.options.rows[0] - 1, request.options.rows[1]
    rows = [[cell_text(cell) for cell in cells] for cells in sheet.grid[first:last][:HEAD_ROWS]]
    position = find_header(rows, request)
    if position is None or (request.options.rows and not request.choose(rows[0]).names):
        return None
    return Head.at(rows, position, first + position + 1, request)


def _table(sheet: _Sheet, request: Request) -> Table:
    name, head, left = request.name, _head(sheet, request), request.span.start or 0
    assert head is not None
    limits.require(len(sheet.grid), limits.ROWS, f"{name}: the number of rows")
    doubts = side_by_side(request, head)
    layout = request.choose(head.header)
    notices = head.notices(request, layout, "row") + doubts
    if _fill_merged(sheet, head.number, {left + position for position in layout.chosen.values()}):
        notices.append(f"{name}: a label in cells merged over several rows was read in each of them.")

    first = next(at for at, title in enumerate(head.header) if title.strip(PADDING) or at in layout.positions)
    body, start = Body(head, first, request), head.number + head.subheads
    end = request.options.rows[1] if request.options.rows else None
    numbers = [
        number
        for number, cells in enumerate(sheet.grid[start:end], start + 1)
        # Only text can be a note, so a digit will stand for a stored value. A footnote's 1 stays 1.
        if body.admits(
            [cell if isinstance(cell, str) else "1" if cell == 1 else "0" for cell in cells[request.span]], number
        )
    ]
    dropped = body.dropped([str(sheet.grid[number - 1][left + first]) for number in numbers], set())
    notices += body.notices(name, "row", [numbers[row] for row in sorted(dropped)])
    numbers = [number for row, number in enumerate(numbers) if row not in dropped]
    if end is None and (far := next((below for above, below in pairwise(numbers) if below - above > _FAR), None)):
        text = f"{name}: row {far} stands far below the table, but was read with it. If it is a stray, set `rows`."
        notices.append(WarningNotice("table-layout", text))
    rows = [sheet.grid[number - 1][request.span] for number in numbers]
    written = [[cell if isinstance(cell, str) else "" for cell in cells] for cells in rows[:HEAD_ROWS]]
    table = request.table(
        len(rows),
        layout,
        {
            column: narrowed(pd.Series([None if row[position] == "" else row[position] for row in rows], dtype=object))
            for column, position in layout.chosen.items()
        },
        place=_RowPlace(numbers),
        notices=notices,
        notation=request.notation(head.header, written, point_is_usual=False),
        stores_integers_as_doubles=True,
        is_typed=False,
    )
    return without_sum_row(table, list(map(cell_text, rows[-1])), head.below) if rows and request.is_of_units else table


def _fill_merged(sheet: _Sheet, header: int, positions: set[int]) -> bool:
    """A label merged down beside several rows belongs to each. In the last column it is more likely a figure."""
    any_filled = False
    for (top, left), (bottom, right) in sheet.merged:
        if left != right or left not in positions or not header <= top < len(sheet.grid):
            continue
        label = sheet.grid[top][left]
        for cells in sheet.grid[top + 1 : bottom + 1]:
            if label != "" and cells[left] == "" and any(cell != "" for cell in cells[left + 1 :]):
                cells[left] = label
                any_filled = True
    return any_filled
