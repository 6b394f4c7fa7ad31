"""Results as files for other programs."""

import datetime
import io
import math
import re
import tempfile
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.tables.cells import EXACT_INTEGERS, as_texts, cell_text, narrowed, text_series

EXPORT_FORMATS = ("csv", "xlsx", "parquet", "sav", "dta")

_SHEET_ROWS, _SHEET_COLUMNS, _SHEET_TEXT = 1_048_575, 16_384, 32_767
_SHEET_EPOCH = 1900
_STATA_INTEGERS = 2_147_483_620
_SHEET_INTEGERS = 10**15 - 1  # Spreadsheets keep fifteen digits.
_FORMULA = r"^[\t\r]|^\s*[=+\-@＝＋－＠]."
_SIGNED_NUMBER = r"^[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_NAME_LENGTH = {"sav": 64, "dta": 32}
_LABEL_BYTES = {"sav": 256, "dta": 320}
_LABEL_CHARACTERS = {"sav": 256, "dta": 80}
_RESERVED = {
    "sav": re.compile(r"all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with", re.IGNORECASE),
    "dta": re.compile(r"byte|double|float|if|in|int|long|using|with|strL|str[0-9]*"),
}
_OTHER_FORMAT = "Export as csv or parquet."


@dataclass(frozen=True)
class Labels:
    """Variable labels and value labels by column, for the formats that have them."""

    columns: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)


def write_table(frame: pd.DataFrame, format: str, labels: Labels | None = None) -> bytes:
    """The frame without its index, as the bytes of a file."""
    if format not in EXPORT_FORMATS:
        raise CalibError(f"{format!r} is not an export format.", advice=f"Choose from {', '.join(EXPORT_FORMATS)}.")
    titles = [cell_text(title) for title in frame.columns]
    columns = [frame.iloc[:, position].reset_index(drop=True) for position in range(len(titles))]
    if format == "parquet":
        return _parquet(titles, columns)
    columns = [_plain(column) for column in columns]
    if format == "csv":
        return _csv(titles, columns)
    if format == "xlsx":
        limits.require(len(frame), _SHEET_ROWS, "The number of rows for one xlsx sheet", _OTHER_FORMAT)
        limits.require(len(titles), _SHEET_COLUMNS, "The number of columns for one xlsx sheet", _OTHER_FORMAT)
        return _xlsx(titles, columns)
    return _statistical(titles, columns, format, labels or Labels())


def _plain(column: pd.Series) -> pd.Series:
    """Numbers, booleans and dates as they are; all else as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    column = narrowed(column)
    return column if column.dtype.kind in "iufb" or _holds_dates(column) else _as_text(column)


def _holds_dates(column: pd.Series) -> bool:
    """Only text has room for a time zone."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    return kind in ("date", "datetime", "datetime64") and not any(getattr(day, "tzinfo", None) for day in column)


def _as_text(column: pd.Series) -> pd.Series:
    return text_series(as_texts(column)).mask(column.isna())


def _long_integers_as_text(column: pd.Series, largest: int) -> pd.Series:
    too_long = column.dtype.kind in "iu" and column.count() and max(int(column.max()), -int(column.min())) > largest
    return _as_text(column) if too_long else column


def _parquet(titles: list[str], columns: list[pd.Series]) -> bytes:
    from pyarrow import parquet

    arrays = []
    for column in columns:
        try:
            arrays.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError):
            arrays.append(pa.array(_as_text(column), from_pandas=True))
    sink = io.BytesIO()
    parquet.write_table(pa.table(arrays, names=titles), sink)
    return sink.getvalue()


def _csv(titles: list[str], columns: list[pd.Series]) -> bytes:
    from pyarrow import csv

    arrays = [
        pa.array(column, from_pandas=True) if column.dtype.kind in "iufb" else _defused(as_texts(column))
        for column in columns
    ]
    titles = _defused(pa.array(titles, pa.large_string())).to_pylist()
    quoted = ('"' + title.replace('"', '""') + '"' if re.search(r'[",\r\n]', title) else title for title in titles)
    sink = io.BytesIO()
    sink.write((",".join(quoted) + "\n").encode())
    texts = [array for array in arrays if pa.types.is_large_string(array.type)]
    needs_quotes = any(pc.any(pc.match_substring_regex(array, r'[",\r\n]')).as_py() for array in texts)
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    csv.write_csv(pa.table(arrays, names=titles), sink, options)
    return sink.getvalue()


def _defused(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """An apostrophe in front keeps a spreadsheet from running text as a formula."""
    formula = pc.and_not(pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _SIGNED_NUMBER))
    return pc.if_else(formula, pc.utf8_replace_slice(texts, 0, 0, "'"), texts) if pc.any(formula).as_py() else texts


class _AllDigits(float):
    """XlsxWriter formats numbers to 16 digits, one too few to get every double back."""

    def __format__(self, specification: str) -> str:
        return repr(float(self)).upper()


def write_text(sheet: Any, row: int, column: int, text: str, *cell_format: Any) -> None:
    """Into an XlsxWriter sheet, as text whatever it looks like."""
    limits.require(len(text), _SHEET_TEXT, "The length of a text for one xlsx cell", _OTHER_FORMAT)
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would pass this on as markup.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], *cell_format)
    else:
        sheet.write_string(row, column, text, *cell_format)


def _xlsx(titles: list[str], columns: list[pd.Series]) -> bytes:
    import xlsxwriter

    sink = io.BytesIO()
    cells = [_long_integers_as_text(column, _SHEET_INTEGERS).astype(object) for column in columns]
    with xlsxwriter.Workbook(sink, {"constant_memory": True, "use_zip64": True}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        day, moment = (book.add_format({"num_format": shown}) for shown in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"))

        for position, title in enumerate(titles):
            write_text(sheet, 0, position, title)
        for row, values in enumerate(zip(*cells, strict=True), 1):
            for position, value in enumerate(values):
                if isinstance(value, bool):
                    sheet.write_boolean(row, position, value)
                elif isinstance(value, int | float) and math.isfinite(value):
                    sheet.write_number(row, position, _AllDigits(value) if isinstance(value, float) else value)
                elif isinstance(value, datetime.date) and value is not pd.NaT and value.year > _SHEET_EPOCH:
                    sheet.write_datetime(row, position, value, moment if " " in cell_text(value) else day)
                elif text := cell_text(value):
                    write_text(sheet, row, position, text)
    return sink.getvalue()


def _statistical(titles: list[str], columns: list[pd.Series], format: str, labels: Labels) -> bytes:
    stored, wordings, value_labels = {}, {}, {}
    for name, title, column in zip(_legal_names(titles, format), titles, columns, strict=True):
        column = _long_integers_as_text(column, EXACT_INTEGERS)
        codes, wordings[name] = labels.values.get(title, {}), labels.columns.get(title, title)
        if column.dtype.kind in "iufb":
            # Neither format has an infinity.
            stored[name] = column.astype("float64").replace([math.inf, -math.inf], math.nan)
            codes = {code: label for code, label in codes.items() if not isinstance(code, str)}
            fits = not (stored[name].abs() > _STATA_INTEGERS).any() and all(map(_is_stata_integer, codes))
            if column.dtype.kind != "f" and fits:
                stored[name], codes = stored[name].astype("Int32"), {int(code): label for code, label in codes.items()}
        else:
            stored[name] = column if _holds_dates(column) else column.fillna("")
        if format == "dta":  # Stata labels whole numbers only.
            codes = {int(code): label for code, label in codes.items() if _is_stata_integer(code)}
        value_labels[name] = codes
    return write_statistical(pd.DataFrame(stored), format, Labels(wordings, value_labels), {})


def _is_stata_integer(code: Any) -> bool:
    return not isinstance(code, str) and float(code).is_integer() and abs(code) <= _STATA_INTEGERS


def write_statistical(frame: pd.DataFrame, format: str, labels: Labels, declared: Mapping[str, Any]) -> bytes:
    """For names and types that are the format's own. `declared` are further arguments of pyreadstat's writer."""
    import pyreadstat

    wordings = {
        name: text.encode()[: _LABEL_BYTES[format]].decode(errors="ignore")[: _LABEL_CHARACTERS[format]]
        for name, text in labels.columns.items()
    }
    value_labels = {name: dict(codes) for name, codes in labels.values.items() if codes}
    # Stata 14's format is the oldest with Unicode, and every later Stata reads it.
    write: Callable[..., None] = pyreadstat.write_sav if format == "sav" else partial(pyreadstat.write_dta, version=14)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"table.{format}"
        try:
            write(frame, path, column_labels=wordings, variable_value_labels=value_labels, **declared)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            raise CalibError(f"The table cannot be written as {format}.", [error], _OTHER_FORMAT) from None
        return path.read_bytes()


def _legal_names(titles: list[str], format: str) -> list[str]:
    """Names that are legal already are given out first, so that they never change."""
    stems = [_legal_name(title, format) for title in titles]
    names = list(stems)
    taken: set[str] = set()
    for position in sorted(range(len(titles)), key=lambda position: stems[position] != titles[position]):
        copy = 1
        while names[position].lower() in taken:
            copy += 1
            names[position] = f"{stems[position][: _NAME_LENGTH[format] - len(str(copy)) - 1]}_{copy}"
        taken.add(names[position].lower())
    return names


def _legal_name(title: str, format: str) -> str:
    unaccented = "".join(part for part in unicodedata.normalize("NFKD", title) if not unicodedata.combining(part))
    name = re.sub(r"[^A-Za-z0-9_]+", "_", unaccented)
    if not name[:1].isalpha() or _RESERVED[format].fullmatch(name):
        name = f"v_{name.lstrip('_')}"
    return name[: _NAME_LENGTH[format]].rstrip("_")
