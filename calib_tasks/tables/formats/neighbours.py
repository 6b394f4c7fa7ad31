"""Several tables in one file or sheet: side by side, or one below the other."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

from calib_tasks.notices import WarningNotice
from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.formats.header import Head
from calib_tasks.tables.formats.request import Request
from calib_tasks.tables.formats.rows import Row, column_of, filled, is_text
from calib_tasks.tables.keys import loose_key, position_named
from calib_tasks.tables.numerals import looks_numeric
from calib_tasks.tables.table import Table


class SeveralTables(Exception):
    """Raised in place of a table, if the caller takes several. Each of `parts` is then read by itself."""

    def __init__(self, parts: Sequence[Request]) -> None:
        self.parts = parts


def each_table(read: Callable[[Request], Table], request: Request) -> list[Table]:
    tables, waiting = [], [request]
    while waiting:
        try:
            tables.append(read(waiting.pop(0)))
        except SeveralTables as found:
            waiting[:0] = found.parts
    if len(tables) > 1:
        tables[0].notices.insert(0, f"{request.name}: read as {len(tables)} tables.")
    return tables


def one_below_the_other(request: Request, header: int, last: int, next_header: int) -> SeveralTables:
    """The numbers are those of lines or rows."""
    end = request.options.rows and request.options.rows[1]
    spans = ((header, last), (next_header, end or None))
    return SeveralTables([replace(request, options=replace(request.options, rows=rows)) for rows in spans])


def side_by_side(request: Request, head: Head) -> list[str]:
    """Parts them where an empty column or a repeated name makes it certain, and otherwise warns."""
    header, keys = head.header, request.keys
    if not request.takes_several or request.is_first_edition or any(position_named(key) is not None for key in keys):
        return []
    columns = [column_of(head.below, position) for position in range(len(header))]
    is_empty = [not (title.strip(PADDING) or cells) for title, cells in zip(header, columns, strict=True)]
    used = [position for position in range(len(header)) if not is_empty[position]]
    # A table starts with its labels, to the right of another's figures.
    starts = used[:1] + [
        position
        for before, position in pairwise(used)
        if _are_figures(columns[before])
        and _are_labels(columns[position])
        and (is_empty[position - 1] or loose_key(header[position]) in keys)
    ]
    blocks = [[at for at in used if start <= at < end] for start, end in pairwise([*starts, len(header)])]
    if len(blocks) < 2 or not all(_is_table(head.below, block) for block in blocks):
        return []
    names = [loose_key(header[position]) for position in used]
    repeats = any(names.count(key) > 1 for key in keys)
    if not repeats and not all(loose_key(header[start]) in keys for start in starts):
        return []
    if not repeats and not all(is_empty[start - 1] for start in starts[1:]):
        text = f"{request.name} was read as one table, but may hold {len(blocks)} side by side."
        return [WarningNotice("table-layout", f"{text} If it does, put an empty column between them.")]
    options = replace(request.options, rows=request.options.rows or (head.number, None))
    left = request.span.start or 0
    ends = [*(left + block[-1] + 1 for block in blocks[:-1]), request.span.stop]
    raise SeveralTables(
        [
            replace(request, options=options, span=slice(left + start, end))
            for start, end in zip(starts, ends, strict=True)
        ]
    )


def _are_figures(cells: Sequence[str]) -> bool:
    return 2 * sum(map(looks_numeric, cells)) > len(cells)


def _are_labels(cells: Sequence[str]) -> bool:
    """Numbers are labels if they count up from 0 or 1."""
    counted = any(list(cells) == [str(number) for number in range(first, first + len(cells))] for first in (0, 1))
    return bool(cells) and (counted or any(map(is_text, cells)) or not _are_figures(cells))


def _is_table(below: Sequence[Row], block: list[int]) -> bool:
    """In part of a crossing, labels would recur."""
    rows = [[cell for position in block for cell in row[position : position + 1]] for row in below]
    labels = [tuple(row[:-1]) for row in rows if filled(row) > 1]
    return len(labels) > 1 and len(set(labels)) == len(labels) and _are_figures(column_of(below, block[-1]))
