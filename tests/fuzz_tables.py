"""Feeds damaged and random files to the reader: each must end in a table or a `CalibError`.

Run as `python -m tests.fuzz_tables [SECONDS] [SEED]`. A case is made from its seed alone, and is saved before it is
read, so one that kills the process can be looked at afterwards.
"""

import faulthandler
import gzip
import io
import random
import sys
import tempfile
import time
import traceback
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyreadstat

from calib_tasks.errors import CalibError
from calib_tasks.tables import (
    EXPORT_FORMATS,
    FileOptions,
    decode_text,
    match_codes,
    merge_spellings,
    parse_number,
    read_tables,
    write_table,
)
from tests.tables.formats.test_error_cells import DIVISION, ods, xls, xlsb

FRAME = pd.DataFrame(
    {
        "id": range(1, 13),
        "région": ["Nord", "Île, de", 'Sud "2"', None] * 3,
        "sex": [1.0, 2.0, None] * 4,
        "d": [1.5, 1234.0, -2e-3, 7.25] * 3,
    }
)
PIECES = [
    *(bytes([byte]) for byte in b",;\t|\"'\r\n \0.%#-e019\xff\xe9\xa0\x1a"),
    *(b"\r\n", b'""', b"\xef\xbb\xbf", b"\xff\xfe", b"sep=", b"NA", b"1e999", b"1,234", b"id", b"d", b"Note: a"),
    *(b"\n\n", b"\nsex,d\n", b"____", b"\n1,a note of ours\n", b"Total", b'"sex"', b'{"ImportId":1}'),
    *(b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\0", b"99999999", b"XFD1048576", "٣²€\u2028".encode()),
]
OPTIONS = [
    *[FileOptions()] * 8,
    *(FileOptions(encoding=name) for name in ("utf-16", "cp1251", "utf-8", "idna", "hex")),
    *(FileOptions(separator=mark) for mark in (";", " ", "§")),
    *(FileOptions(rows=rows) for rows in ((1, 4), (3, None), (2, 900))),
    FileOptions(named={"sex": ["1", "F"], "région": ["NA"]}),
    FileOptions(decimal=",", missing_codes=("-9", "NA", "1")),
]
SECONDS_FOR_A_CASE = 60


def sound_files(folder: Path) -> dict[str, bytes]:
    files = {format: write_table(FRAME, format) for format in EXPORT_FORMATS}
    european = "Title;;;\n\n" + FRAME.to_csv(index=False, sep=";", decimal=",") + "\nSource: a census\n"
    files |= {"cp1252": european.encode("cp1252"), "utf16": european.encode("utf-16")}
    files |= {"xls": xls(DIVISION, True), "xlsb": xlsb(DIVISION, True), "ods": ods(DIVISION, True)}
    files["r"] = b'"id" "sex" "d"\n"1" 1 "F" 1.5\n"2" 2 NA NA\n"3" 3 "M" 2\n'
    files["several"] = b"sex,d,,id,n\nF,1,,a,3\nM,2,,b,4\n\nid,d\na,5\nb,6\n,11\n"
    files["gzip"] = gzip.compress(files["csv"], mtime=0)
    plain, path = FRAME.rename(columns={"région": "region"}), folder / "sound"
    labels = {"sex": {1: "F", 2: "M"}}
    for kind, write, arguments in [
        ("xpt", pyreadstat.write_xport, {}),
        ("sas7bdat", pyreadstat.write_sas7bdat, {}),
        ("zsav", pyreadstat.write_sav, {"compress": True, "variable_value_labels": labels}),
        ("labelled dta", pyreadstat.write_dta, {"version": 12, "variable_value_labels": labels}),
    ]:
        write(plain, path, **arguments)
        files[kind] = path.read_bytes()
    return files


def mutated(data: bytes, chance: random.Random) -> bytes:
    changed = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 4, 16])):
        at = chance.randrange(min(len(changed), chance.choice([2000, 10**6])) + 1)
        piece = chance.choice([chance.choice(PIECES), chance.randbytes(1)])
        match chance.randrange(10):
            case 0:
                del changed[at:]
            case 1:
                del changed[at : at + chance.randrange(1, 20)]
            case 2 | 3:
                changed[at:at] = piece
            case _:
                changed[at : at + len(piece)] = piece
    return bytes(changed)


def mutated_inside(workbook: bytes, chance: random.Random) -> bytes:
    """Damage under a sound checksum, which reaches the XML parser."""
    sink = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(sink, "w") as target:
        victim = chance.choice([*source.namelist(), *["xl/worksheets/sheet1.xml"] * 10])
        for member in source.namelist():
            target.writestr(member, mutated(source.read(member), chance) if member == victim else source.read(member))
    return sink.getvalue()


def make_case(files: dict[str, bytes], chance: random.Random) -> tuple[str, bytes]:
    # Text has the most code behind it, and is by far the quickest to read.
    kind = chance.choice([*files, "inside xlsx", *["pieces", "csv", "cp1252", "parquet", "r", "several"] * 5, "noise"])
    if kind == "pieces":
        return kind, b"".join(chance.choices(PIECES[: chance.choice([8, 20, 99])], k=chance.randrange(80)))
    if kind == "noise":
        return kind, chance.randbytes(chance.randrange(300))
    return kind, mutated_inside(files["xlsx"], chance) if kind == "inside xlsx" else mutated(files[kind], chance)


def exercise(data: bytes, chance: random.Random) -> None:
    with suppress(CalibError):
        parse_number(decode_text("case", data[:12])[0])
    wanted = chance.sample([*FRAME.columns, "#2"], chance.randrange(5))
    every = chance.random() < 0.5
    for table in read_tables("case", data, chance.choice(OPTIONS), wanted, all_sheets=every, all_columns=every):
        assert len(table.to_frame()) == table.rows
        for column in table.columns[:8] if every else wanted:
            with suppress(CalibError):
                assert len(table.ids(column)) == table.rows
                codes, _ = merge_spellings(table.codes(column), ["nord", "1"], column)
                assert set(codes.index.tolist()) - {-1} == set(range(len(codes.values)))
                match_codes(["01", "F", "Nord"], codes, column)
            with suppress(CalibError):
                assert len(table.numbers(column)) == len(table.percents(column)) == table.rows


def main(seconds: float, seed: int) -> int:
    faulthandler.enable()
    folder = Path(tempfile.mkdtemp(prefix="fuzz-tables-"))
    print(f"Cases are saved in {folder}", flush=True)
    files = sound_files(folder)
    outcomes: Counter[str] = Counter()
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        chance = random.Random(seed)
        kind, data = make_case(files, chance)
        (folder / "latest").write_bytes(data)
        faulthandler.dump_traceback_later(SECONDS_FOR_A_CASE, exit=True)
        try:
            exercise(data, chance)
            outcomes["read"] += 1
        except CalibError:
            outcomes["refused"] += 1
        except Exception:
            outcomes["failed"] += 1
            (folder / str(seed)).write_bytes(data)
            print(f"seed {seed} ({kind}): {traceback.format_exc(limit=-3)}", flush=True)
        seed += 1
    faulthandler.cancel_dump_traceback_later()
    print(dict(outcomes))
    return 1 if outcomes["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if len(sys.argv) > 1 else 60, int(sys.argv[2]) if len(sys.argv) > 2 else 0))
