"""Error cells in workbooks other than xlsx, which are put together here record by record."""

import io
import struct
import zipfile

import pytest

from calib_tasks import editions
from tests.tables.files import figures, read, refused

DIVISION, NOT_AVAILABLE = 0x07, 0x2A
END_OF_CHAIN, FREE = 0xFFFFFFFE, 0xFFFFFFFF


def xls(error, computed, padding=0):
    def record(kind, body):
        return struct.pack("<2H", kind, len(body)) + body

    def part(kind, *records):
        return record(0x809, struct.pack("<2H12x", 0x600, kind)) + b"".join(records) + record(0x0A, b"")

    def book(start):
        return part(5, record(0x85, struct.pack("<I2x2B", start, 4, 0) + b"Data"))

    cells = [record(0x204, struct.pack("<4HB", 0, at, 0, 1, 0) + name) for at, name in enumerate((b"x", b"y"))]
    cells += [record(0x203, struct.pack("<3Hd", *place, 0, 5.0)) for place in ((1, 0), (1, 1), (2, 0))]
    if computed:
        cells.append(record(0x06, struct.pack("<3HBxB3xH6xH2B", 2, 1, 0, 2, error, 0xFFFF, 2, 0x1C, error)))
    else:
        cells.append(record(0x205, struct.pack("<3H2B", 2, 1, 0, error, 1)))
    return container(book(len(book(0))) + part(0x10, *cells) + bytes(padding))


def container(stream):
    """Sector 0 is the table of chains, 1 the directory, and 2 the table for short streams."""

    def chain(first, count):
        return [*range(first + 1, first + count), END_OF_CHAIN]

    def sector(integers):
        return struct.pack("<128I", *integers, *[FREE] * (128 - len(integers)))

    def entry(name, kind, child, start, length):
        title = name.encode("utf-16-le")
        return struct.pack("<64sH2B3I36xIQ", title, len(title) + 2, kind, 1, FREE, FREE, child, start, length)

    is_short, sectors = len(stream) < 4096, -(-len(stream) // 512)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H10x", 0x3E, 3, 0xFFFE, 9, 6)
    header += struct.pack("<8I", 1, 1, 0, 4096, 2 if is_short else END_OF_CHAIN, is_short, END_OF_CHAIN, 0)
    root = entry("Root Entry", 5, 1, *((3, sectors * 512) if is_short else (END_OF_CHAIN, 0)))
    directory = root + entry("Workbook", 2, FREE, 0 if is_short else 3, len(stream)) + bytes(256)
    tables = (
        sector([0xFFFFFFFD, END_OF_CHAIN, END_OF_CHAIN, *chain(3, sectors)]),
        sector(chain(0, -(-len(stream) // 64))),
    )
    return header + sector([0])[:436] + tables[0] + directory + tables[1] + stream.ljust(sectors * 512, b"\0")


def zipped(parts):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return sink.getvalue()


def xlsb(error, computed, stray=None):
    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body

    def text(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    def cell(kind, column, body):
        return record(kind, struct.pack("<2I", column, 0) + body)

    five, rows = struct.pack("<d", 5), [record(0, struct.pack("<I13x", row)) for row in range(3)]
    fault = cell(11, 1, bytes([error]) + bytes(10)) if computed else cell(3, 1, bytes([error]))
    cells = [rows[0], cell(6, 0, text("x")), cell(6, 1, text("y")), rows[1], cell(5, 0, five), cell(5, 1, five)]
    cells += [rows[2], cell(5, 0, five), fault]
    if stray:
        cells += [record(0, struct.pack("<I13x", stray[0])), cell(5, stray[1], five)]
    sheet = [record(129), record(148, struct.pack("<4I", 0, 2, 0, 1)), record(145), *cells, record(146), record(130)]
    listed = record(156, struct.pack("<2I", 0, 1) + text("rId1") + text("Data"))
    link = '<Relationships><Relationship Id="rId1" Type="worksheet" Target="worksheets/sheet1.bin"/></Relationships>'
    return zipped(
        {
            "xl/workbook.bin": record(131) + record(143) + listed + record(144) + record(157, bytes(26)) + record(132),
            "xl/_rels/workbook.bin.rels": link,
            "xl/worksheets/sheet1.bin": b"".join(sheet),
        }
    )


def ods(error, computed):
    spaces = {name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0" for name in ("office", "table", "text")}
    spaces["calcext"] = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
    word = '<table:table-cell office:value-type="string" {}><text:p>{}</text:p></table:table-cell>'
    five = '<table:table-cell office:value-type="float" office:value="5" table:number-columns-repeated="{}"/>'
    fault = word.format('office:string-value="" calcext:value-type="error"', "#DIV/0!" if error == DIVISION else "#N/A")
    rows = [word.format("", "x") + word.format("", "y"), five.format(2), five.format(1) + fault]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    declared = " ".join(f'xmlns:{name}="{space}"' for name, space in spaces.items())
    body = f'<office:spreadsheet><table:table table:name="Data">{table}</table:table></office:spreadsheet>'
    body = f"<office:body>{body}</office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {declared}>{body}</office:document-content>",
        }
    )


def long_xls(error, computed):
    return xls(error, computed, padding=5000)


@pytest.mark.parametrize("computed", [False, True])
@pytest.mark.parametrize("make", [xls, long_xls, xlsb, ods])
def test_an_error_is_not_a_blank(make, computed):
    with refused("row 3: #DIV/0!"):
        read(make(DIVISION, computed)).numbers("y")
    assert figures(read(make(NOT_AVAILABLE, computed)), "y") == [5, None]
    assert figures(read(make(DIVISION, computed), edition=editions.FIRST), "y") == [5, None]


def test_a_stray_cell_in_an_xlsb_sheet_is_refused_before_loading():
    with refused("row 99,001 and column 901.*stray cells"):
        read(xlsb(NOT_AVAILABLE, False, stray=(99_000, 900)))
