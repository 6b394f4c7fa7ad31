"""Weeks, months, quarters and half-years, which statistical packages store as numbers and show by a format."""

import re
from collections.abc import Callable
from datetime import date, timedelta

import pandas as pd

from calib_tasks.tables.cells import cell_text

_STATA_ORIGIN = _SAS_ORIGIN = date(1960, 1, 1)
_SPSS_ORIGIN = date(1582, 10, 14)
_SECONDS_A_DAY = 86_400
_STATA_PERIODS = {"w": (52, "W{:02}"), "m": (12, "{:02}"), "q": (4, "Q{}"), "h": (2, "H{}")}
_SHOWN_AS: dict[str, Callable[[date], str]] = {
    "WKYR": lambda day: f"{day.year}-W{(day.timetuple().tm_yday + 6) // 7:02}",
    "MOYR|MONYY|YYMON|(YYMM|MMYY)[CDNPS]?": lambda day: f"{day.year}-{day.month:02}",
    "QYR|YYQR?[CDNPS]?": lambda day: f"{day.year}-Q{(day.month + 2) // 3}",
    "YEAR": lambda day: str(day.year),
}


def period_labels(cells: pd.Series, display_format: str, file_format: str) -> dict[str, str]:
    """Value labels such as 2024-01 and 2024-Q1. The numbers stay, so the column is still a quantity."""
    label = _stata_label(display_format) if file_format == "dta" else _dated_label(display_format, file_format)
    if label is None or cells.dtype.kind != "f":
        return {}
    values = cells.dropna().unique()
    try:
        labels = {cell_text(value): label(int(value)) for value in values}
        if len(set(labels.values())) < len(labels) and file_format != "dta":
            # The format hides the days, which still tell the categories apart.
            return {cell_text(value): _day(int(value), file_format).isoformat() for value in values}
    except (OverflowError, ValueError):
        return {}
    return labels


def _stata_label(display_format: str) -> Callable[[int], str] | None:
    unit = re.match(r"%-?(?:t([wmqhd])|d)", display_format)
    if unit is None:
        return None
    if unit[1] not in _STATA_PERIODS:
        return lambda days: (_STATA_ORIGIN + timedelta(days)).isoformat()
    in_a_year, pattern = _STATA_PERIODS[unit[1]]
    return lambda count: f"{_STATA_ORIGIN.year + count // in_a_year}-{pattern.format(count % in_a_year + 1)}"


def _dated_label(display_format: str, file_format: str) -> Callable[[int], str] | None:
    name = display_format.upper().rstrip("0123456789.")
    shown = next((shown for names, shown in _SHOWN_AS.items() if re.fullmatch(names, name)), None)
    return None if shown is None else lambda stored: shown(_day(stored, file_format))


def _day(stored: int, file_format: str) -> date:
    return (
        _SPSS_ORIGIN + timedelta(stored // _SECONDS_A_DAY) if file_format == "sav" else _SAS_ORIGIN + timedelta(stored)
    )
