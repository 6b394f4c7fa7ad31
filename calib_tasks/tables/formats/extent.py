"""How far a sheet reaches. calamine loads the whole rectangle, so one stray cell far away would cost gigabytes."""

import io
import re
import zipfile
from collections.abc import Collection

from calib_tasks import limits

_SMALL_AREA = 2_000_000
_EMPTIEST = 20
_AFFORDABLE_AREA = 20_000_000
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)((?:\s[^>]*)?)>")
_ODS_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="([0-9]+)"')


def is_mostly_empty(height: int, width: int, filled: int) -> bool:
    return height * width > max(_SMALL_AREA, _EMPTIEST * filled)


def require_loadable(sheet: str, height: int, width: int, filled: int) -> None:
    limit = _AFFORDABLE_AREA if is_mostly_empty(height, width, filled) else limits.SHEET_CELLS
    what = f"{sheet}: the number of cells up to the last one used, in row {height:,} and column {width:,},"
    limits.require(height * width, limit, what, "Delete any stray cells, or save it as xlsx or CSV.")


def closed_up(used: Collection[int], widest_gap: int) -> dict[int, int]:
    """Each used row's or column's number, once no gap between them is wider than this."""
    numbers, last, place = {}, 0, 0
    for number in sorted(used):
        last, place = number, place + min(number - last, widest_gap + 1)
        numbers[number] = place
    return numbers


def require_loadable_ods(name: str, data: bytes) -> None:
    """All its sheets are loaded as it is opened."""
    if not data.startswith(b"PK") or "content.xml" not in (archive := zipfile.ZipFile(io.BytesIO(data))).namelist():
        return
    height = width = filled = bottom = right = 0
    for found in _ODS_PART.finditer(archive.read("content.xml") + b"<table:table>"):
        times = int(repeats[1]) if (repeats := _ODS_REPEATS.search(found[2])) else 1
        if found[1] == b"table":
            require_loadable(name, height, width, filled)
            height = width = filled = bottom = 0
        elif found[1] == b"table-row":
            bottom, right = bottom + times, 0
        else:
            right += times
            if b"value-type" in found[2]:
                height, width, filled = bottom, max(width, right), filled + times
