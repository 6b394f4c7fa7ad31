"""Tells a file's format from its bytes, and hands it to the reader for that format."""

import gzip
import io
import re
from collections.abc import Collection

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.tables.formats import compound
from calib_tasks.tables.formats.damage import refusing_damage
from calib_tasks.tables.formats.delimited import read_delimited
from calib_tasks.tables.formats.parquet import read_parquet
from calib_tasks.tables.formats.request import Request
from calib_tasks.tables.formats.statistical import read_statistical
from calib_tasks.tables.formats.unread import refuse_unread
from calib_tasks.tables.formats.workbook import read_workbook
from calib_tasks.tables.table import FileOptions, Table

_SIGNATURES = {
    "workbook": rb"PK\x03\x04|" + compound.SIGNATURE,
    "parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_BLOCK_BYTES = 2**24
_KEPT_UNMEASURED = 2**28


def read_tables(
    name: str,
    data: bytes,
    options: FileOptions,
    wanted: Collection[str],
    *,
    all_sheets: bool = False,
    all_columns: bool = False,
) -> list[Table]:
    """One table, or with `all_sheets` each table of each sheet.

    `wanted` finds the header and the separator. Only those columns are read, unless `all_columns` is set.
    """
    limits.require(len(data), limits.FILE_BYTES, f"{name}: the size in bytes")
    if options.decimal not in (None, ".", ","):
        raise CalibError(
            f"{name}: {options.decimal!r} cannot be a decimal mark.", advice='Set `decimal` to "." or ",".'
        )
    if options.rows and not 1 <= options.rows[0] < (
        options.rows[0] + 1 if options.rows[1] is None else options.rows[1]
    ):
        advice = "Give the header's row, counted from 1, and then the table's last row, or null for the end."
        raise CalibError(f"{name}: `rows` leaves no room for a table.", advice=advice)
    data = unpacked(name, data)
    format = format_of(name, data)
    _refuse_idle_options(name, format, options)
    request = Request(name, options, wanted, all_columns, takes_several=all_sheets)
    if format == "workbook":
        return read_workbook(data, request)
    if format == "text":
        return read_delimited(data, request)
    if format == "parquet":
        return [read_parquet(data, request)]
    return [read_statistical(data, request, format)]


def format_of(name: str, data: bytes) -> str:
    head = data[:512]
    if head.startswith(compound.SIGNATURE) and "EncryptedPackage".encode("utf-16-le") in data:
        raise CalibError(f"{name} is protected by a password.", advice="Save a copy without one.")
    format = next((format for format, signature in _SIGNATURES.items() if re.match(signature, head)), "text")
    if format == "text" or head.startswith(b"PK"):
        refuse_unread(name, data)
    return format


def _refuse_idle_options(name: str, format: str, options: FileOptions) -> None:
    applies = {
        "sheet": format == "workbook",
        "rows": format in ("workbook", "text"),
        "separator": format == "text",
        "encoding": format not in ("workbook", "parquet"),
    }
    for option, does_apply in applies.items():
        if getattr(options, option) is not None and not does_apply:
            raise CalibError(
                f"{name}: `{option}` has no meaning for a file of this kind ({format}).", advice="Remove it."
            )


def unpacked(name: str, data: bytes) -> bytes:
    """A large file is measured first and unpacked afterwards, so that one over the limit takes no memory."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    with refusing_damage(name, "a gzip file"), gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        blocks, size = [], 0
        while block := stream.read(_BLOCK_BYTES):
            size += len(block)
            limits.require(size, limits.DECOMPRESSED_BYTES, f"{name}: the size in bytes decompressed so far")
            if size <= _KEPT_UNMEASURED:
                blocks.append(block)
        if size <= _KEPT_UNMEASURED:
            return b"".join(blocks)
        blocks.clear()
        stream.seek(0)
        return stream.read(size)
