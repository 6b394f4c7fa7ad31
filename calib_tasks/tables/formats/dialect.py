"""The separator and the header of a text file, told from its head alone."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from calib_tasks.errors import CalibError
from calib_tasks.notices import WarningNotice
from calib_tasks.tables.formats.header import HEAD_ROWS, Head, empty_file, find_header, no_header
from calib_tasks.tables.formats.quoting import quotes_its_text
from calib_tasks.tables.formats.request import Request
from calib_tasks.tables.formats.rows import Row, filled, wanted_in

SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|\Z)")
_DECLARATION = re.compile(r'"?sep=([^\r\n"])"?[,;\t]*\s*', re.IGNORECASE)
_QUOTED_NAMES = re.compile(r'"[^"]+"( "[^"]+")+\s*')
_HEAD_BYTES = 2**16
_FEWEST_HEAD_LINES = 20


@dataclass(frozen=True)
class Dialect:
    """The body starts at byte `body_start`, after `header_lines` lines. `width` counts the cells of a whole row."""

    separator: str
    skips_spaces: bool
    quotes_its_text: bool
    head: Head
    width: int
    header_lines: int
    body_start: int
    notices: list[str]

    @property
    def header(self) -> Row:
        return self.head.header

    def reader(self, lines: Iterable[str], strict: bool = False) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=self.skips_spaces, strict=strict)


def sniff(data: bytes, request: Request) -> Dialect:
    """`data` is UTF-8."""
    lines = _head_lines(data, 0)
    declaration = _DECLARATION.fullmatch(lines[0]) if lines else None
    if request.options.rows is None:
        return _sniff(lines, request, declaration)
    above = request.options.rows[0] - 1
    start = end_of_line(data, above)
    lines = _head_lines(data, start)
    if not lines or not lines[0].strip("\r\n"):
        raise no_header(request.name, f"line {above + 1}")
    dialect = _sniff(lines, request, declaration)
    head = replace(dialect.head, number=above + 1)
    return replace(dialect, head=head, header_lines=above + dialect.header_lines, body_start=start + dialect.body_start)


def end_of_line(data: bytes, number: int) -> int:
    """Where the line after this one starts, or else the end of the text."""
    line = next(islice(_LINE.finditer(data), min(number, len(data)), None), None)
    return line.start() if line else len(data)


def _sniff(lines: list[str], request: Request, declaration: re.Match[str] | None) -> Dialect:
    if request.options.separator is not None:
        separators = [_separator_option(request.name, request.options.separator)]
    elif declaration:
        separators = [declaration[1]]
    else:
        head = "".join(lines)
        separators = [separator for separator in "\t;|," if separator in head]
        # One that is absent stands for a file of one column, whose numbers may have decimal commas.
        separators += [separator for separator in ",;\t" if separator not in head][:1]
    keys = request.keys
    dialects = [dialect for mark in separators if (dialect := _read_head(lines, mark, request, bool(declaration)))]
    if not dialects:
        if any(len(line) > csv.field_size_limit() for line in lines):
            raise CalibError(f"{request.name} does not begin with a row of column names.", advice="Check the path.")
        raise empty_file(request.name)
    best = max(dialects, key=lambda dialect: _merit(dialect, keys))
    if best.width == 1 and request.options.separator is None:
        spaced = _read_head(lines, " ", request, bool(declaration))
        is_from_r = not request.is_first_edition and _QUOTED_NAMES.fullmatch(lines[0])
        if spaced and (is_from_r or wanted_in(spaced.header, keys) > max(1, wanted_in(best.header, keys))):
            return spaced
    return best


def text_lines(data: bytes, start: int) -> io.TextIOWrapper:
    stream = io.BytesIO(data)
    stream.seek(start)
    return io.TextIOWrapper(stream, encoding="utf-8", newline="")


def _head_lines(data: bytes, start: int) -> list[str]:
    lines: list[str] = []
    for match in islice(_LINE.finditer(data, start), HEAD_ROWS):
        if not match[0] or (match.start() - start > _HEAD_BYTES and len(lines) >= _FEWEST_HEAD_LINES):
            break
        lines.append(match[0].decode())
    return lines


def _separator_option(name: str, option: str) -> str:
    by_name = {word: mark for mark, word in SEPARATOR_NAMES.items()} | {"\\t": "\t"}
    separator = by_name.get(option.lower(), option)
    if len(separator) != 1 or separator in '"\r\n\0':
        advice = 'Give one character, such as `separator: ";"`, or `separator: tab`.'
        raise CalibError(f"{name}: {option!r} cannot be a separator.", advice=advice)
    return separator


def _read_head(lines: list[str], separator: str, request: Request, declared: bool) -> Dialect | None:
    starts_with_header = request.options.rows is not None
    source = ["\n", *lines[1:]] if declared and not starts_with_header else lines
    rows, ends = _split(source, separator, separator == " ")
    # In `1, "a, b"` the quote opens a cell only once the space is skipped.
    skips_spaces = separator == " " or any(cell[:1] == " " and cell.lstrip()[:1] == '"' for row in rows for cell in row)
    if skips_spaces:
        rows, ends = _split(source, separator, True)
    header_row, notices = find_header(rows, request), []
    if header_row is None:
        return None
    starts = [0, *ends]
    if not request.is_first_edition and (named := _above_row_names(rows, header_row, request.keys)) is not None:
        is_quoted = all(source[starts[row]].startswith('"') for row in (named, named + 1))
        # In a comma-separated file, the cell too many may be half of a number.
        if is_quoted or separator != ",":
            header_row, rows[named] = named, ["", *rows[named]]
            text = f"{request.name}: the header is one cell short, so the first column was taken for R's row names."
            doubt = WarningNotice("table-layout", f"{text} If it is another column that has no name, give it one.")
            notices.append(text if is_quoted else doubt)
    head = Head.at(rows, header_row, starts[header_row] + 1, request)
    end = ends[header_row + head.subheads]
    header_text, body_text = "".join(source[starts[header_row] : end]), "".join(source[end:])
    is_quoting = not request.is_first_edition and quotes_its_text(header_text, body_text, separator)
    body_start = sum(len(line.encode()) for line in lines[:end])
    return Dialect(separator, skips_spaces, is_quoting, head, len(rows[header_row]), end, body_start, notices)


def _above_row_names(rows: list[list[str]], header_row: int, keys: set[str]) -> int | None:
    """The header's position, if each row below it starts with a name of its own, as R's write.table has it."""
    is_named = wanted_in(rows[header_row], keys) > 0
    position = header_row if is_named else 0
    body = [row for row in rows[position + 1 :] if row]
    if not body or not rows[position + 1] or any(len(row) != len(rows[position]) + 1 for row in body):
        return None
    names = {row[0] for row in body}
    is_last_filled = any(row[-1].strip() for row in body)
    return (
        position if is_last_filled and len(names) == len(body) and (is_named or all(map(str.isdigit, names))) else None
    )


def _split(lines: list[str], separator: str, skips_spaces: bool) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=skips_spaces)
    rows, ends = [], []
    with suppress(csv.Error):  # The rows so far are enough here; reading the body reports the fault.
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


def _merit(dialect: Dialect, keys: set[str]) -> tuple[int, bool, float, int]:
    width = len(dialect.header)
    body = [row for row in dialect.head.below if filled(row)]
    regular = sum(len(row) == width for row in body) / len(body) if body else 0
    return wanted_in(dialect.header, keys), width > 1 and (regular > 0 or not dialect.head.above), regular, width
