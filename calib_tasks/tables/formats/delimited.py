"""CSV and its kin. A regular file goes straight through Arrow; any other is read row by row."""

import csv
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib_tasks import limits
from calib_tasks.errors import EXAMPLES_SHOWN, CalibError, counted
from calib_tasks.tables.cells import PADDING, text_series, trimmed
from calib_tasks.tables.formats.body import Body
from calib_tasks.tables.formats.dialect import SEPARATOR_NAMES, Dialect, end_of_line, sniff, text_lines
from calib_tasks.tables.formats.encoding import Utf8, to_utf8
from calib_tasks.tables.formats.footer import without_sum_row
from calib_tasks.tables.formats.footnotes import is_footnote, is_rule
from calib_tasks.tables.formats.header import no_header
from calib_tasks.tables.formats.neighbours import each_table, side_by_side
from calib_tasks.tables.formats.quoting import BARE_MISSING, without_bare_missing
from calib_tasks.tables.formats.request import Columns, Request
from calib_tasks.tables.formats.rows import Row, filled, words_in
from calib_tasks.tables.table import Table

_MOST_HEADERS = 100


@dataclass(frozen=True)
class _Rows:
    """`texts` is keyed by position in the header, and `lines` has each row's line in the file.

    `last` has the last row's cells, or at least its first. A null is a bare NA or point in a file that quotes its text.
    """

    texts: dict[int, pa.Array | pa.ChunkedArray]
    lines: Sequence[int]
    last: Row
    notices: list[str] = field(default_factory=list)


def read_delimited(data: bytes, request: Request) -> list[Table]:
    return each_table(partial(_table, to_utf8(request.name, data, request.options.encoding, request.wanted)), request)


def _table(text: Utf8, request: Request) -> Table:
    name, options = request.name, request.options
    data = text.data.removesuffix(b"\x1a")
    if options.rows and options.rows[1] is not None:
        data = data[: end_of_line(data, options.rows[1])]
    dialect = sniff(data, request)
    doubts = side_by_side(request, dialect.head)
    layout = request.choose(dialect.header)
    columns, chosen = layout.names, layout.chosen
    if options.rows and not columns:
        raise no_header(name, f"line {options.rows[0]}")
    if len(data) > limits.ROWS:
        lines = _count_lines(data, dialect.body_start, _end_of_text(data))
        limits.require(lines, limits.ROWS, f"{name}: the number of rows")
        # Arrow holds each cell's text and offset, in buffers that grow in steps.
        limits.reserve(2 * len(chosen) * (8 * lines + len(data) // len(dialect.header)))
    positions = list(chosen.values())
    rows = _read_regular(data, dialect, layout, request) or _read_irregular(data, dialect, layout, request)

    notices = list(text.notices)
    if text.doubt:
        # The code page matters only if something that is read depends on it.
        is_ascii = all(pc.all(pc.string_is_ascii(rows.texts[at]), min_count=0).as_py() for at in positions)
        titles = columns if request.all_columns or len(chosen) < len(request.keys) else request.wanted
        if not is_ascii or not all(title.isascii() for title in titles):
            raise text.doubt
        notices.append(f"{name}: not UTF-8, but all that is needed from it is plain ASCII.")
    if options.separator is None and dialect.separator != "," and len(dialect.header) > 1:
        notices.append(f"{name}: read as {SEPARATOR_NAMES.get(dialect.separator, dialect.separator)}-separated.")
    notices += [*dialect.notices, *dialect.head.notices(request, layout, "line"), *doubts, *rows.notices]
    cells, has_bare = {}, False
    for column, position in chosen.items():
        texts = rows.texts[position]
        if texts.null_count:
            named = [mark for mark in BARE_MISSING if mark in request.named(columns[column], position)]
            texts, has_bare = texts.fill_null(named[0] if named else ""), has_bare or not named
        cells[column] = text_series(texts)
    if has_bare:
        notices.append(f"{name}: since it quotes its text, NA or a point without quotes was read as missing.")
    notation = request.notation(dialect.header, dialect.head.below, point_is_usual=dialect.separator in ", ")
    place = _LinePlace(rows.lines)
    table = request.table(
        len(rows.lines), layout, cells, place=place, notices=notices, notation=notation, is_typed=False
    )
    return without_sum_row(table, rows.last, dialect.head.below) if request.is_of_units else table


@dataclass(frozen=True)
class _LinePlace:
    lines: Sequence[int]

    def __call__(self, row: int) -> str:
        return f"line {self.lines[row]}"


def _end_of_text(data: bytes) -> int:
    tail = data[-4096:]
    return len(data) - len(tail) + len(tail.rstrip(b"\r\n"))


def _count_lines(data: bytes, start: int, end: int) -> int:
    breaks = data.count(b"\n", start, end)
    if data.find(b"\r", start, end) >= 0:
        breaks += data.count(b"\r", start, end) - data.count(b"\r\n", start, end)
    return breaks + 1


def _read_regular(data: bytes, dialect: Dialect, columns: Columns, request: Request) -> _Rows | None:
    """None unless every line is one full row of data."""
    from pyarrow import csv as arrow_csv

    header, start, end = dialect.header, dialect.body_start, _end_of_text(data)
    if dialect.skips_spaces or start >= end or not dialect.separator.isascii() or len(header) < dialect.width:
        return None
    # A note or an empty row is blank after its first cell, so some later column has to vouch for each row.
    first, positions = _named(header, columns)[0], list(columns.chosen.values())
    witnesses = [position for position in positions if position > first]
    if len(witnesses) < 2:
        witnesses = list(dict.fromkeys([*witnesses, min(first + 1, len(header) - 1)]))
    read = [str(position) for position in {*positions, *witnesses}]
    quoted = data.find(b'"', start) >= 0
    if data.find(b"#", start) >= 0 and (data.find(b"\n# ", start - 1) >= 0 or data.find(b"\r# ", start - 1) >= 0):
        return None
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:end]),
            arrow_csv.ReadOptions(column_names=[str(position) for position in range(len(header))]),
            arrow_csv.ParseOptions(delimiter=dialect.separator, newlines_in_values=quoted, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=read,
                column_types=dict.fromkeys(read, pa.large_string()),
                check_utf8=False,
                null_values=BARE_MISSING,
                strings_can_be_null=dialect.quotes_its_text,
                quoted_strings_can_be_null=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    last_line = data[data.rfind(b"\n", 0, end) + 1 : end].rpartition(b"\r")[2].decode()
    if len(last_line) > csv.field_size_limit():
        return None
    if quoted and (table.num_rows != _count_lines(data, start, end) or not _well_quoted([last_line], dialect)):
        return None
    if _has_blank_rows([table[str(position)] for position in witnesses]):
        return None
    if _may_repeat_header(table, header, witnesses):
        return None
    last = next(dialect.reader([last_line]), [])
    if not request.is_first_edition and (is_rule(last) or (is_footnote(last) and words_in(" ".join(last)) > 2)):
        return None
    lines = range(dialect.header_lines + 1, dialect.header_lines + 1 + table.num_rows)
    return _Rows({position: table[str(position)] for position in positions}, lines, last)


def _named(header: Row, columns: Columns) -> list[int]:
    return sorted({*columns.positions, *(position for position, title in enumerate(header) if title.strip(PADDING))})


def _may_repeat_header(table: pa.Table, header: Row, positions: list[int]) -> bool:
    """A column's name that many rows hold, and none beside another column's name, is one of its codes."""
    first, *others = (str(position) for position in positions)
    rows = table.filter(pc.equal(table[first], header[int(first)]))
    if rows.num_rows <= _MOST_HEADERS or not others:
        return rows.num_rows > 0
    return any(pc.any(pc.equal(rows[other], header[int(other)])).as_py() for other in others)


def _has_blank_rows(columns: list[pa.ChunkedArray]) -> bool:
    blank = None
    for column in columns:
        here = pc.equal(pc.binary_length(trimmed(column)), 0)
        blank = here if blank is None else pc.and_(blank, here)
        if not pc.any(blank).as_py():
            return False
    return True


def _read_irregular(data: bytes, dialect: Dialect, columns: Columns, request: Request) -> _Rows:
    name, header, positions = request.name, dialect.header, list(columns.chosen.values())
    named = _named(header, columns)
    width, needed = len(header), named[-1] + 1
    body = Body(dialect.head, named[0], request)
    cells: dict[int, list[str]] = {position: [] for position in {*positions, named[0]}}
    lines = array("q")
    ragged: dict[int, int] = {}
    bare: dict[int, list[int]] = {position: [] for position in positions}
    for line, row, record in _records(name, data, dialect):
        if width < dialect.width:
            row = (row + [""] * (dialect.width - len(row)))[request.span]
        if not body.admits(row, line):
            continue
        if len(row) != width:
            if (len(row) < needed and width > 1) or filled(row[width:]):
                ragged[len(lines)] = len(row)
            row = row + [""] * (width - len(row))
        if dialect.quotes_its_text and (marked := [at for at in positions if row[at] in BARE_MISSING]):
            quoted = next(dialect.reader([without_bare_missing("".join(record), dialect.separator)]))[request.span]
            for position in marked:
                bare[position] += [len(lines)] * (not quoted[position])
        lines.append(line)
        for position, column in cells.items():
            column.append(row[position])

    dropped = body.dropped(cells[named[0]], {row for row, length in ragged.items() if length < needed})
    if faulty := [row for row in ragged if row not in dropped]:
        examples = [f"line {lines[row]} has {counted(ragged[row], 'cell')}" for row in faulty[: EXAMPLES_SHOWN + 1]]
        advice = "Quote any cell that holds the separator, and give each row all its cells; or set `separator`. "
        advice += "If these lines are not of the table, end it above them with `rows`."
        if faulty == [len(lines) - 1] and ragged[faulty[0]] < needed:
            advice = "The file may have been cut off: copy it again. If its last line is a note, set `rows`."
        elif body.next_table:
            advice = f"Another table seems to begin on line {body.next_table}. Set `rows` to the one that is meant."
        problem = f"{name}: the header has {counted(width, 'column')}, unlike {counted(len(faulty), 'row')} below it."
        raise CalibError(problem, examples, advice)
    kept = pa.array([row for row in range(len(lines)) if row not in dropped], pa.int64())
    last = [cells[named[0]][row] for row in kept[-1:].to_pylist()]
    if last == [""] and not request.is_first_edition:
        last = list(body.row(kept[-1].as_py()))
    nulls = {position: np.isin(np.arange(len(lines)), rows) for position, rows in bare.items() if rows}
    return _Rows(
        {
            position: pa.array(cells[position], pa.large_string(), nulls.get(position)).take(kept)
            for position in positions
        },
        pa.array(lines, pa.int64()).take(kept).to_numpy(),
        last,
        body.notices(name, "line", [lines[row] for row in sorted(dropped)]),
    )


def _records(name: str, data: bytes, dialect: Dialect) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each record's first line number, its cells, and its lines as written."""
    pending: list[str] = []

    def remembered() -> Iterator[str]:
        for text in text_lines(data, dialect.body_start):
            pending.append(text)
            yield text
        pending.append("")  # A record that is still open here runs into the end of the file.

    line = dialect.header_lines + 1
    try:
        for row in dialect.reader(remembered()):
            if len(pending) > 1 and (not _well_quoted(pending, dialect) or _swallows_rows(pending, dialect)):
                raise _open_quote(name, line)
            yield line, row, pending
            line += len(pending)
            pending.clear()
    except csv.Error:
        if len(pending) > 1:
            raise _open_quote(name, line) from None
        problem = f"{name}: line {line} has a cell of more than {csv.field_size_limit():,} characters."
        raise CalibError(problem, advice="Shorten it, or set `separator`.") from None


def _well_quoted(lines: list[str], dialect: Dialect) -> bool:
    try:
        list(dialect.reader(lines, strict=True))
    except csv.Error:
        return False
    return True


def _swallows_rows(lines: list[str], dialect: Dialect) -> bool:
    """Two stray quotes pair up, and the lines from one to the other would each be a full row without them."""
    separators = dialect.width - 1
    if not separators or separators + len(lines) <= 3:
        return False
    return all(line.count(dialect.separator) == separators for line in lines if line.strip())


def _open_quote(name: str, line: int) -> CalibError:
    return CalibError(
        f"{name}: a quote on line {line} is not closed there, and would swallow what follows.",
        advice='Close it, or remove it. Inside a quoted cell, write a quote twice (""). If the file was cut off, '
        "copy it again.",
    )
