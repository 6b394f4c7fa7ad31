"""What calamine does not tell about an xlsx sheet: its size before loading, and cells that hold no value."""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from calib_tasks import limits
from calib_tasks.tables.formats.extent import closed_up, is_mostly_empty, require_loadable

_BLOCK_BYTES = 2**22
_SHEET_ROWS = 2**20
_WIDEST_GAP = 20
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Za-z]+)([0-9]+)"[^>]*(?<!/)>(?!</)')
_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_MAY_HOLD_FAULT = re.compile(rb't="e"|f>\s*</|v\s*/>|v></')
_REFERENCE = re.compile(rb'\br="([A-Za-z]+)([0-9]+)"')
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


@dataclass(frozen=True)
class Scan:
    """`faults` has the text of errors and uncomputed formulas, which load as blank.

    A mostly empty sheet is loaded from `closed_up`, a workbook that has only the sheet's `rows` that are in use.
    """

    faults: dict[tuple[int, int], str]
    closed_up: bytes | None = None
    rows: Sequence[int] = ()


class SheetScanner:
    """Has nothing to say of workbooks in other formats."""

    def __init__(self, name: str, data: bytes) -> None:
        self._name = name
        self._parts: dict[str, str] = {}
        if not data.startswith(b"PK"):
            return
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(member.file_size for member in self._archive.infolist())
        limits.require(size, limits.WORKBOOK_BYTES, f"{name}: the decompressed size in bytes", "Save it as CSV.")
        if "xl/workbook.xml" not in self._archive.namelist():
            return
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
        for sheet in ElementTree.fromstring(self._archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            self._parts[sheet.get("name", "")] = posixpath.normpath(targets[link]).lstrip("/")

    def scan(self, title: str) -> Scan:
        """Refuses a sheet too large to load."""
        faults: dict[tuple[int, int], str] = {}
        letters, digits, filled = set[bytes](), set[bytes](), 0
        for block in self._blocks(title):
            references = _FILLED_CELL.findall(block)
            letters.update(reference[0] for reference in references)
            digits.update(reference[1] for reference in references)
            filled += len(references)
            if _MAY_HOLD_FAULT.search(block):
                faults |= _faults(block)
        rows, columns = set(map(int, digits)), set(map(_column_number, letters))
        height, width, sheet = max(rows, default=0), max(columns, default=0), f"{self._name}, sheet {title!r}"
        if not is_mostly_empty(height, width, filled):
            require_loadable(sheet, height, width, filled)
            return Scan(faults)
        limits.require(height, _SHEET_ROWS, f"{sheet}: the number of rows")
        new_rows, new_columns = closed_up(rows, 0), closed_up(columns, _WIDEST_GAP)
        require_loadable(sheet, len(rows), max(new_columns.values()), filled)
        faults = {(row, new_columns.get(column + 1, 1) - 1): text for (row, column), text in faults.items()}
        return Scan(faults, self._renumbered(title, new_rows, new_columns), list(new_rows))

    def _renumbered(self, title: str, rows: dict[int, int], columns: dict[int, int]) -> bytes:
        def moved(cell: re.Match[bytes]) -> bytes:
            reference = _column_letters(columns[_column_number(cell[1])]) + b"%d" % rows[int(cell[2])]
            return cell.string[cell.start() : cell.start(1)] + reference + cell.string[cell.end(2) : cell.end()]

        sink = io.BytesIO()
        with zipfile.ZipFile(sink, "w") as copy:
            for member in self._archive.namelist():
                content = self._archive.read(member)
                copy.writestr(member, _FILLED_CELL.sub(moved, content) if member == self._parts[title] else content)
        return sink.getvalue()

    def _blocks(self, title: str) -> Iterator[bytes]:
        if title not in self._parts:
            return
        with self._archive.open(self._parts[title]) as part:
            rest = b""
            while block := part.read(_BLOCK_BYTES):
                whole, mark, rest = (rest + block).rpartition(b"row>")
                yield whole + mark
            yield rest


def _faults(block: bytes) -> dict[tuple[int, int], str]:
    faults = {}
    for attributes, content in _CELL.findall(block):
        value = _VALUE.search(content)
        if b't="e"' in attributes:
            text = html.unescape(value[1].decode()) if value else "#ERROR"
        elif not value and b't="str"' not in attributes and _FORMULA.search(content):
            text = "#FORMULA (never calculated)"
        else:
            continue
        if reference := _REFERENCE.search(attributes):
            faults[int(reference[2]) - 1, _column_number(reference[1]) - 1] = text
    return faults


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + letter - ord("A") + 1
    return number


def _column_letters(number: int) -> bytes:
    higher, last = divmod(number - 1, 26)
    return (_column_letters(higher) if higher else b"") + bytes([ord("A") + last])
