"""Cells such as #DIV/0! in .xls, .xlsb and .ods workbooks, which calamine loads as blank."""

import io
import posixpath
import struct
import zipfile
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree

from calib_tasks import limits
from calib_tasks.tables.formats import compound
from calib_tasks.tables.formats.extent import require_loadable

Errors = dict[tuple[int, int], str]

# Not #N/A and #NULL!, which do mean that there is no value.
_TEXTS = {0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!"}
_XLS_BEGIN, _XLS_END, _XLS_SHEET, _XLS_CONSTANT, _XLS_FORMULA = 0x809, 0x0A, 0x85, 0x205, 0x06
_XLSB_ROW, _XLSB_CONSTANT, _XLSB_FORMULA, _XLSB_SHEET = 0, 3, 11, 156
_XLSB_VALUES = range(2, 12)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def error_cells(name: str, data: bytes, sheet: int) -> Errors:
    """Each error's text by row and column, for the sheet at this position. Refuses an xlsb sheet too large to load."""
    if data.startswith(compound.SIGNATURE):
        return _in_xls(compound.read_stream(data, ("Workbook", "Book", "WORKBOOK", "BOOK")), sheet)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.bin" in archive.namelist():
        return _in_xlsb(name, archive, sheet)
    return _in_ods(archive.read("content.xml"), sheet) if "content.xml" in archive.namelist() else {}


def _in_xls(stream: bytes, sheet: int) -> Errors:
    starts = [int.from_bytes(record[:4], "little") for kind, record in _xls_records(stream, 0) if kind == _XLS_SHEET]
    errors = {}
    for kind, record in _xls_records(stream, starts[sheet]):
        if kind == _XLS_CONSTANT and record[7]:
            code = record[6]
        elif kind == _XLS_FORMULA and record[6] == 2 and record[12:14] == b"\xff\xff":
            code = record[8]
        else:
            continue
        if code in _TEXTS:
            errors[struct.unpack_from("<2H", record)] = _TEXTS[code]
    return errors


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Those of one part, without the charts inside it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<2H", stream, at)
        at += 4 + length
        depth += (kind == _XLS_BEGIN) - (kind == _XLS_END)
        if depth == 1:
            yield kind, stream[at - length : at]
        elif not depth:
            return


def _in_xlsb(name: str, archive: zipfile.ZipFile, sheet: int) -> Errors:
    entry = [record for kind, record in _xlsb_records(archive.read("xl/workbook.bin")) if kind == _XLSB_SHEET][sheet]
    link = entry[12 : 12 + 2 * int.from_bytes(entry[8:12], "little")].decode("utf-16-le")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    target = next(other.get("Target", "") for other in links if other.get("Id") == link)
    errors, row, height, width, filled = {}, 0, 0, 0, 0
    for kind, record in _xlsb_records(archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))):
        if kind == _XLSB_ROW:
            row = int.from_bytes(record[:4], "little")
        elif kind in _XLSB_VALUES:
            column = int.from_bytes(record[:4], "little")
            height, width, filled = max(height, row + 1), max(width, column + 1), filled + 1
            if kind in (_XLSB_CONSTANT, _XLSB_FORMULA) and record[8] in _TEXTS:
                errors[row, column] = _TEXTS[record[8]]
    require_loadable(name, height, width, filled)
    return errors


def _xlsb_records(part: bytes) -> Iterator[tuple[int, bytes]]:
    stream = io.BytesIO(part)

    def number() -> int:
        """Seven bits to a byte, whose eighth says that more follow."""
        value = 0
        for shift in range(0, 28, 7):
            byte = stream.read(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return value

    while stream.tell() < len(part):
        yield number(), stream.read(number())


def _in_ods(content: bytes, sheet: int) -> Errors:
    if b'value-type="error"' not in content:
        return {}
    errors: Errors = {}
    top = 0
    for row in list(ElementTree.fromstring(content).iter(f"{_TABLE}table"))[sheet].iter(f"{_TABLE}table-row"):
        left, height = 0, int(row.get(f"{_TABLE}number-rows-repeated", 1))
        for cell in row:
            width, text = int(cell.get(f"{_TABLE}number-columns-repeated", 1)), "".join(cell.itertext()).strip()
            if cell.get(_CALC_TYPE) == "error" and text not in ("#N/A", "#NULL!"):
                limits.require((top + height) * (left + width), limits.SHEET_CELLS, "The number of cells in a sheet")
                errors |= dict.fromkeys(product(range(top, top + height), range(left, left + width)), text or "#ERROR")
            left += width
        top += height
    return errors
