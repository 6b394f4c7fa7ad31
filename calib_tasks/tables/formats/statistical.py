"""Files of SPSS, Stata and SAS."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import counted
from calib_tasks.startup import reader_process
from calib_tasks.tables.cells import cell_text, is_text, narrowed
from calib_tasks.tables.codes import Codes, encode
from calib_tasks.tables.formats.damage import damaged, refusing_damage
from calib_tasks.tables.formats.encoding import known_encoding
from calib_tasks.tables.formats.periods import period_labels
from calib_tasks.tables.formats.request import Request
from calib_tasks.tables.spellings import match_codes
from calib_tasks.tables.table import Table

STATISTICAL = {"sav": "an SPSS file", "dta": "a Stata file", "sas7bdat": "a SAS file", "xport": "a SAS transport file"}
_TRANSPORT_RECORD_BYTES = 80
_BYTES_PER_CELL = 8


def read_statistical(data: bytes, request: Request, format: str) -> Table:
    """User-missing and special missing values come out as missing, unless the recipe names them."""
    name, options, kind = request.name, request.options, STATISTICAL[format]
    if _is_cut_off(data, format):
        raise damaged(name, kind, "its end is missing")
    encoding = _encoding(name, options.encoding)

    with _child(name, kind) as ask:
        header, wordings, declared_rows = ask((format, encoding, data))
        layout = request.choose(header)
        columns, chosen = layout.names, layout.chosen
        limits.require(declared_rows, limits.ROWS, f"{name}: the number of rows")
        size = declared_rows * len(chosen) * _BYTES_PER_CELL
        limits.require(size, limits.DECOMPRESSED_BYTES, f"{name}: the decompressed size in bytes")
        stored, outline = ask({"usecols": [columns[column] for column in chosen] or columns[:1]})
        frame, stored_labels = pd.DataFrame(stored), outline["variable_value_labels"]
        formats, types = outline["original_variable_types"], outline["readstat_variable_types"]
        cells = {column: frame[columns[column]] for column in chosen}
        labels = {column: _labels(stored_labels.get(columns[column], {})) for column in chosen}
        notices = []
        for column, position in ({} if request.is_first_edition else chosen).items():
            title = columns[column]
            if types[title] == "float" and cells[column].dtype.kind == "f":
                cells[column] = cells[column].astype(np.float32)
            labels[column] = period_labels(cells[column], formats[title] or "", format) | labels[column]
            if (named := request.named(title, position)) and cells[column].hasnans:
                declared, outline = ask({"usecols": [title], "user_missing": True})
                has_tags = format != "sav"
                labels[column] |= _labels(outline["variable_value_labels"].get(title, {}), has_tags)
                gaps = pd.Series(declared[title], dtype=object)[cells[column].isna()]
                where = f"{name}, column {title!r}"
                kept = _named_among(
                    gaps.map(_tagged) if has_tags else gaps, cells[column], labels[column], named, where
                )
                if len(kept):
                    cells[column] = _restored(cells[column], kept)
                    text = f"{counted(len(kept), 'value')} that the file declares missing stayed in"
                    notices.append(f"{where}: {text}, since the recipe names the codes.")
    # SAS counts deleted rows too.
    if format != "sas7bdat" and len(frame) < declared_rows:
        raise damaged(name, kind, "it has fewer rows than it declares")
    if format == "dta" and not encoding and _is_old_stata(data) and not _is_ascii(cells, labels):
        notices.append(f"{name}: read as cp1252, since it names no encoding. Set `encoding` if its letters are wrong.")
    column_labels = {column: text for column, at in chosen.items() if (text := (wordings[at] or "").strip())}
    return request.table(
        len(frame),
        layout,
        cells,
        notices=notices,
        labels=labels,
        column_labels=column_labels,
        stores_integers_as_doubles=True,
    )


def read_whole(
    name: str, data: bytes, format: str, encoding: str | None, as_stored: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Every column with its user-missing values, and what the file declares. `as_stored` leaves dates as numbers."""
    with _child(name, STATISTICAL[format]) as ask:
        ask((format, _encoding(name, encoding), data))
        return ask({"disable_datetime_conversion": as_stored} | ({} if format == "xport" else {"user_missing": True}))


def _encoding(name: str, given: str | None) -> str | None:
    return given and known_encoding(name, given).replace("_", "-")


@contextmanager
def _child(name: str, kind: str) -> Iterator[Callable[[object], Any]]:
    """Gives a function that sends the reading process a question and returns its answer."""
    advice = "If its text is in another code page, set `encoding`."
    process = reader_process()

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


def _labels(stored: dict[Any, str], has_tags: bool = False) -> dict[str, str]:
    given = {_tagged(code) if has_tags else code: label for code, label in stored.items()}
    return {cell_text(code): label for code, label in given.items() if label and label.strip()}


def _tagged(cell: object) -> object:
    """Among numbers, a letter is a special missing value, which Stata and SAS write as `.a`."""
    return f".{cell}" if isinstance(cell, str) else cell


def _named_among(gaps: pd.Series, cells: pd.Series, labels: dict[str, str], named: list[str], where: str) -> pd.Series:
    """The valid codes take part in the matching, since a name may be meant for one of them."""
    texts = gaps.map(cell_text)
    values = sorted({*encode(cells).values, *texts} - {""})
    positions, _ = match_codes(named, Codes(np.arange(len(values)), values, labels), where)
    return gaps[texts.isin([values[position] for position in positions.values()])]


def _restored(cells: pd.Series, kept: pd.Series) -> pd.Series:
    if cells.dtype.kind == "f" and narrowed(kept).dtype.kind == "f":
        return cells.fillna(kept.astype(cells.dtype))
    restored = np.array(list(cells.to_numpy()), dtype=object)
    restored[kept.index] = kept
    return pd.Series(restored, dtype=object)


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
