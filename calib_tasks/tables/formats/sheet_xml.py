"""What calamine does not tell about an xlsx sheet: its size before loading, and cells that hold no value."""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from calib_tasks import limits

_BLOCK_BYTES = 2**22
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Za-z]+)([0-9]+)"[^>]*(?<!/)>(?!</)')
_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_MAY_HOLD_FAULT = re.compile(rb't="e"|f>\s*</|v\s*/>|v></')
_REFERENCE = re.compile(rb'\br="([A-Za-z]+)([0-9]+)"')
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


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

    def scan(self, title: str) -> dict[tuple[int, int], str]:
        """Refuses a sheet too large to load. Gives the text of errors and uncomputed formulas, which load as blank."""
        faults: dict[tuple[int, int], str] = {}
        height = width = 0
        for block in self._blocks(title):
            if references := _FILLED_CELL.findall(block):
                letters, numbers = zip(*references, strict=True)
                width = max(width, *map(_column_number, set(letters)))
                height = max(height, *map(int, set(numbers)))
            what = f"{self._name}: the number of cells up to the last row and column used in sheet {title!r}"
            limits.require(height * width, limits.SHEET_CELLS, what, "Delete any stray cells, or save it as CSV.")
            if _MAY_HOLD_FAULT.search(block):
                faults |= _faults(block)
        return faults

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
