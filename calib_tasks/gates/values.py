"""Bringing a suite's values and a table's columns to one type, since codes are text and a CSV has no types."""

from contextlib import suppress
from typing import Any

import pandas as pd
from pandas.api import types

from calib_tasks.errors import counted
from calib_tasks.gates.checks import EXAMPLES_KEPT
from calib_tasks.tables.cells import TEXT

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_MISSING_NUMBERS = ["", "NA", "N/A", "NaN", "nan", "None", "NULL", "null", "."]


class CannotEvaluate(Exception):
    """`cause` quotes no data, and `examples` may."""

    def __init__(self, cause: str, examples: list[str] | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.examples = examples or []


def column_of(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame.columns:
        raise CannotEvaluate(f"the table has no column {name}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise CannotEvaluate(f"the table has several columns named {name}")
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.dtype.categories
        return pd.Series(categories.array.take(column.cat.codes.to_numpy(), allow_fill=True), column.index, name=name)
    return column.infer_objects()


def code_for(column: pd.Series, code: Any) -> Any:
    """A code as typed, in the column's own type. One that has no such form stays text, and matches nothing."""
    if not isinstance(code, str):
        return code
    if types.infer_dtype(column) == "boolean":
        return _TRUTH.get(code.lower(), code)
    if types.is_numeric_dtype(column):
        for number in (int, float):
            with suppress(ValueError):
                return number(code)
    if types.is_datetime64_any_dtype(column):
        with suppress(ValueError):
            return pd.Timestamp(code, tz=column.dt.tz)
    return code


def as_numbers(column: pd.Series) -> pd.Series:
    if types.is_numeric_dtype(column):
        return column
    text = column.astype(TEXT).str.strip()
    text = text.mask(text.isin(_MISSING_NUMBERS))
    return _fully_read(column, text, pd.to_numeric(text, errors="coerce"), "numbers")


def comparable(columns: list[pd.Series], ordered: bool) -> list[pd.Series]:
    """As numbers where that matters and all can be: in text, "9" is above "10", and "1" is not 1."""
    if any(map(types.is_numeric_dtype, columns)):
        return [as_numbers(column) for column in columns]
    if ordered:
        with suppress(CannotEvaluate):
            return [as_numbers(column) for column in columns]
    return columns


def as_times(column: pd.Series) -> pd.Series:
    """In UTC without a zone, so that any two can be compared."""
    times = pd.to_datetime(column, errors="coerce", format="ISO8601", utc=True).dt.tz_localize(None)
    return _fully_read(column, column, times, "dates such as 2025-01-31")


def _fully_read(column: pd.Series, given: pd.Series, read: pd.Series, kind: str) -> pd.Series:
    unread = column[given.notna() & read.isna()]
    if len(unread):
        raise CannotEvaluate(
            f"column {column.name} should hold {kind}, and does not in {counted(len(unread), 'row')}",
            [str(value) for value in unread.drop_duplicates().head(EXAMPLES_KEPT)],
        )
    return read
