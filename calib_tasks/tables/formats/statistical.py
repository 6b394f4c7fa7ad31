"""Files of SPSS, Stata and SAS."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from calib_tasks import limits
from calib_tasks.tables.cells import cell_text, is_text
from calib_tasks.tables.formats import readstat_child
from calib_tasks.tables.formats.damage import damaged, refusing_damage
from calib_tasks.tables.formats.encoding import known_encoding
from calib_tasks.tables.formats.header import Request
from calib_tasks.tables.table import Table

_KINDS = {"sav": "an SPSS file", "dta": "a Stata file", "sas7bdat": "a SAS file", "xport": "a SAS transport file"}
_TRANSPORT_RECORD_BYTES = 80
_BYTES_PER_CELL = 8


def read_statistical(data: bytes, request: Request, format: str) -> Table:
    """User-missing and special missing values come out as missing."""
    name, options, kind = request.name, request.options, _KINDS[format]
    if _is_cut_off(data, format):
        raise damaged(name, kind, "its end is missing")
    encoding = options.encoding and known_encoding(name, options.encoding).replace("_", "-")

    with _child(name, kind) as ask:
        header, declared_rows = ask((format, encoding, data))
        layout = request.choose(header)
        columns, chosen = layout.names, layout.chosen
        limits.require(declared_rows, limits.ROWS, f"{name}: the number of rows")
        size = declared_rows * len(chosen) * _BYTES_PER_CELL
        limits.require(size, limits.DECOMPRESSED_BYTES, f"{name}: the decompressed size in bytes")
        stored, stored_labels = ask([columns[column] for column in chosen] or columns[:1])
        frame = pd.DataFrame(stored)
        cells = {column: frame[columns[column]] for column in chosen}
        labels = {column: _labels(stored_labels.get(columns[column], {})) for column in chosen}
    # SAS counts deleted rows too.
    if format != "sas7bdat" and len(frame) < declared_rows:
        raise damaged(name, kind, "it has fewer rows than it declares")
    notices = []
    if format == "dta" and not encoding and _is_old_stata(data) and not _is_ascii(cells, labels):
        notices.append(f"{name}: read as cp1252, since it names no encoding. Set `encoding` if its letters are wrong.")
    return request.table(len(frame), layout, cells, notices=notices, labels=labels, stores_integers_as_doubles=True)


@contextmanager
def _child(name: str, kind: str) -> Iterator[Callable[[object], Any]]:
    """Gives a function that sends the reading process a question and returns its answer."""
    advice = "If its text is in another code page, set `encoding`."
    # -P keeps the script's folder, whose modules would hide others, off the import path.
    command = [sys.executable, "-P", readstat_child.__file__]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)

    def ask(question: object) -> Any:
        assert process.stdin and process.stdout
        try:
            pickle.dump(question, process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (EOFError, BrokenPipeError):
            answer = "the reader crashed or ran out of memory"
        if isinstance(answer, str):
            raise damaged(name, kind, answer, advice)
        return answer

    with refusing_damage(name, kind, advice), process:
        try:
            yield ask
        finally:
            process.kill()


def _labels(stored: dict[Any, str]) -> dict[str, str]:
    return {cell_text(code): label for code, label in stored.items() if label and label.strip()}


def _is_cut_off(data: bytes, format: str) -> bool:
    """ReadStat takes the end of these files as it comes, and would lose rows or labels without a word."""
    if format == "xport":
        return len(data) % _TRANSPORT_RECORD_BYTES != 0
    return data.startswith(b"<stata_dta>") and b"</stata_dta>" not in data[-4096:]


def _is_old_stata(data: bytes) -> bool:
    return not data.startswith(b"<stata_dta>") or b"<release>117" in data[:64]


def _is_ascii(cells: dict[int, pd.Series], labels: dict[int, dict[str, str]]) -> bool:
    texts = [text for column in cells.values() if is_text(column) for text in column.dropna().unique()]
    return all(text.isascii() for text in [*texts, *(text for column in labels.values() for text in column.values())])
