"""A user's file, whole and with its own types and labels, to be written again with more columns."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks.errors import CalibError
from calib_tasks.notices import warnings_in
from calib_tasks.tables.cells import cell_text, is_text, whole_as_integers
from calib_tasks.tables.export import Labels, write_statistical, write_table
from calib_tasks.tables.formats.detection import format_of, unpacked
from calib_tasks.tables.formats.statistical import STATISTICAL, read_whole
from calib_tasks.tables.numerals import is_list
from calib_tasks.tables.table import Table

_OWN_FORMAT = {"workbook": "xlsx", "parquet": "parquet", "sav": "sav", "dta": "dta"}
# Not 007, +44, 5% or an id of 16 digits, all of which a number would change.
_NUMBER = re.compile(r"NA|\.|-?(?!0\d)(?!\d{16})[\d.,' ]*\d([eE][-+]?\d+)?")
_INTEGER = r"(?:0|-?[1-9][0-9]{0,17})"  # pandas 2.3 anchors only the ends of an alternation.


@dataclass(frozen=True)
class Supplied:
    """`declared` is what only its own format can hold: display formats, user-missing codes and the like."""

    frame: pd.DataFrame
    format: str
    labels: Labels = field(default_factory=Labels)
    declared: Mapping[str, Any] | None = None

    @staticmethod
    def of(table: Table, data: bytes | None, encoding: str | None, format: str | None) -> "Supplied":
        """`table` has all the columns of the file `data`. Without a `format` it keeps its own, if that is written."""
        data = None if data is None else unpacked(table.name, data)
        own = None if data is None else format_of(table.name, data)
        format = format or _OWN_FORMAT.get(own or "", "csv")
        if data is not None and own in STATISTICAL:
            return _from_statistical(*read_whole(table.name, data, own, encoding, as_stored=own == format), own, format)
        frame = table.to_frame()
        for position in range(frame.shape[1]) if own in ("text", "workbook") else ():
            frame.isetitem(position, typed(table, position, frame.iloc[:, position]))
        return Supplied(frame, format)

    def written_with(self, added: pd.DataFrame, labels: Mapping[str, str]) -> bytes:
        frame = pd.concat([self.frame, added], axis="columns")
        described = replace(self.labels, columns={**self.labels.columns, **labels})
        if self.declared is None:
            return write_table(frame, self.format, described)
        return write_statistical(frame, self.format, described, self.declared)


def free_names(wanted: Iterable[str], titles: Iterable[object]) -> dict[str, str]:
    taken, names = {cell_text(title).casefold() for title in titles}, {name: name for name in wanted}
    for name in names:
        while names[name].casefold() in taken:
            names[name] = f"calib_{names[name]}"
    return names


def typed(table: Table, position: int, cells: pd.Series) -> pd.Series:
    """A column's `cells` with the numbers that its file holds as text, and the integers that it holds as doubles."""
    if table.stores_integers_as_doubles:
        return whole_as_integers(cells)
    numbers = None if table.is_typed else _numbers(replace(table, missing_codes=()), position, cells)
    return cells if numbers is None else whole_as_integers(pd.Series(numbers))


def numbered_ids(ids: pd.Series) -> pd.Series | None:
    """A text file's ids as numbers, if no spelling changes."""
    return ids.astype("int64") if is_text(ids) and not ids.hasnans and ids.str.fullmatch(_INTEGER).all() else None


def _numbers(table: Table, position: int, cells: pd.Series) -> np.ndarray | pd.Series | None:
    """Only if nothing is guessed, and no two spellings become one, as the codes 1.1 and 1.10 would."""
    if (ids := numbered_ids(cells)) is not None:
        return ids
    texts = {text.strip() for text in map(cell_text, cells.dropna().unique())} - {""}
    with_commas = [text for text in texts if "," in text]
    if not all(map(_NUMBER.fullmatch, texts)) or (with_commas and all(map(is_list, with_commas))):
        return None
    quiet = replace(table, notices=[], columns=[table.columns[position]], cells={0: cells}, file_positions=None)
    with suppress(CalibError):
        numbers = quiet.numbers(table.columns[position])
        spellings = {re.sub(r"[.,]0$", "", text) for text in texts - {"NA", "."}}
        if not warnings_in(quiet.notices) and len(np.unique(numbers[~np.isnan(numbers)])) == len(spellings):
            return numbers
    return None


def _from_statistical(stored: dict[str, Any], outline: dict[str, Any], own: str, format: str) -> Supplied:
    frame, types = pd.DataFrame(stored), outline["readstat_variable_types"]
    wordings = {name: label for name, label in outline["column_names_to_labels"].items() if label}
    labels = Labels(wordings, outline["variable_value_labels"])
    if own != format:
        for name, cells in frame.items():
            if types[name] != "string" and name in outline["missing_user_values"]:
                # No other format has .a to .z.
                frame[name] = cells = pd.Series(
                    [None if isinstance(cell, str) else cell for cell in cells]
                ).infer_objects()
            for codes in outline["missing_ranges"].get(name, ()):
                # Nor could it tell SPSS's missing codes from answers.
                is_code = codes["lo"] == codes["hi"]
                cells = cells.mask(cells == codes["lo"] if is_code else cells.between(codes["lo"], codes["hi"]))
            frame[name] = whole_as_integers(cells)
        return Supplied(frame, format, labels)
    declared = {"file_label": outline["file_label"] or "", "variable_format": outline["original_variable_types"]}
    if own == "sav":
        declared |= {key: outline[key] for key in ("missing_ranges", "variable_display_width", "variable_measure")}
        return Supplied(frame, format, labels, declared | {"note": outline["notes"] or None})
    for name, cells in frame.items():
        if types[name].startswith("int") and name not in outline["missing_user_values"]:
            frame[name] = cells.astype("Int32")
    return Supplied(frame, format, labels, declared | {"missing_user_values": outline["missing_user_values"]})
