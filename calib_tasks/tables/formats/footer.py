"""The row of sums that a spreadsheet often has below its units."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calib_tasks import editions
from calib_tasks.errors import CalibError
from calib_tasks.notices import WarningNotice
from calib_tasks.tables.cells import cell_text
from calib_tasks.tables.formats.rows import Row, column_of, filled, is_text
from calib_tasks.tables.keys import loose_key
from calib_tasks.tables.numerals import looks_numeric
from calib_tasks.tables.table import Table

_LABEL = re.compile(r"(grand |sub-?)?(total[set]?|totaal|sum|summ[ae]|(ins)?gesamt|итого|всего|合計|合计) ?:?")
_STATISTICS: dict[str, Callable[[NDArray[np.float64]], Any]] = {
    "mean|average|avg|mittelwert|durchschnitt|moyenne|media|promedio": np.mean,
    "median": np.median,
    "min(imum)?": np.min,
    "max(imum)?": np.max,
    "count|n": len,
    r"sd|st(andar)?d?\.? ?dev(iation|\.)?": partial(np.std, ddof=1),
}
_MOST_SUMMARIES = 6
_ROUNDING, _COARSE_ROUNDING = 1e-4, 0.01
_LAST_ROWS = 200
_FEWEST_UNLABELLED = 5
_ADVICE = "If it is one, remove it or end `rows` above it."


def without_sum_row(table: Table, last_row: Row, first_rows: Sequence[Row]) -> Table:
    """Drops a last row that sums a column and is labelled like `Total`, or has no label where the others have one."""
    if table.rows < 3:
        return table
    if first_rows and _LABEL.fullmatch(_label(first_rows[0])) and any(_sums(table.take(np.arange(table.rows)[::-1]))):
        text = f"{table.name}: {table.place(0)} holds the sums of the rows below it, but was read as a unit."
        table = _told(table, WarningNotice("row-of-sums", f"{text} Remove it, or leave it out with `where`."))
    label = _label(last_row)
    if _LABEL.fullmatch(label):
        return _labelled(table, last_row, label)
    if all(looks_numeric(cell) for cell in last_row if loose_key(cell)):
        return _unlabelled(table, last_row, [row for row in first_rows if filled(row) > 1][: table.rows - 1])
    statistic = next((of for words, of in _STATISTICS.items() if re.fullmatch(f"({words}) ?:?", label)), None)
    is_answer = any(label in map(loose_key, row) for row in first_rows[: table.rows - 1])
    if statistic and not is_answer and not _has_other_text(table, last_row, label) and _ends_in(table, statistic):
        text = f"{table.name}: {table.place(table.rows - 1)} looks like a summary of the rows above it, but was read"
        return _told(table, WarningNotice("row-of-sums", f"{text} as a unit. {_ADVICE}"))
    return table


def _label(row: Row) -> str:
    return next(filter(None, map(loose_key, row)), "")


def _ends_in(table: Table, statistic: Callable[[NDArray[np.float64]], Any]) -> bool:
    """Other summaries may stand between the units and this one, which may be rounded."""
    for column in (table.columns[position] for position in table.cells):
        with suppress(CalibError):
            numbers = replace(table, notices=[]).numbers(column)
            units = (numbers[:-below] for below in range(1, _MOST_SUMMARIES + 1))
            known = (values for above in units if len(values := above[~np.isnan(above)]) > 1)
            if any(np.isclose(numbers[-1], statistic(values), rtol=0.01) for values in known):
                return True
    return False


def _has_other_text(table: Table, last_row: Row, label: str) -> bool:
    cells = [*last_row, *(cell_text(column.iloc[-1]) for column in table.cells.values())]
    return any(loose_key(cell) not in ("", label) and not looks_numeric(cell) for cell in cells)


def _labelled(table: Table, last_row: Row, label: str) -> Table:
    has_other_text = _has_other_text(table, last_row, label)
    has_sum = any(_sums(table))
    if has_sum and not has_other_text:
        return _without_last(table)
    text = (
        f"{table.name}: {table.place(table.rows - 1)} is labelled like a row of sums, but was read as data. {_ADVICE}"
    )
    return _told(table, text if has_other_text and not has_sum else WarningNotice("row-of-sums", text))


def _unlabelled(table: Table, last_row: Row, above: Sequence[Row]) -> Table:
    sums = _sums(table)
    if not any(sums):
        return table
    columns = [column_of(above, position) for position in range(len(last_row))]
    lacks_label = any(
        not loose_key(cell) and len(cells) == len(above) > 0 and (position == 0 or all(map(is_text, cells)))
        for position, (cell, cells) in enumerate(zip(last_row, columns, strict=True))
    )
    if lacks_label and all(sums) and table.edition > editions.FIRST:
        return _without_last(table)
    if not lacks_label and not (all(sums) and table.rows >= _FEWEST_UNLABELLED):
        return table
    place = table.place(table.rows - 1)
    text = f"{table.name}: the last row ({place}) adds up like a row of sums, but was read as a unit. {_ADVICE}"
    return _told(table, WarningNotice("row-of-sums", text))


def _told(table: Table, notice: str) -> Table:
    return replace(table, notices=[*table.notices, notice])


def _without_last(table: Table) -> Table:
    notice = f"{table.name}: skipped {table.place(table.rows - 1)}, which holds the sums of the rows above it."
    cells = {position: cells.iloc[:-1] for position, cells in table.cells.items()}
    return _told(replace(table, rows=table.rows - 1, cells=cells), notice)


def _sums(table: Table) -> list[bool]:
    """For each column that ends in a number, whether that is its sum."""
    table, verdicts, is_first = replace(table, notices=[]), [], table.edition == editions.FIRST
    # The spreadsheet that added them up knew of no missing codes, unless it was told.
    words = [code for code in table.missing_codes if not looks_numeric(code)]
    readings = [table] + [replace(table, missing_codes=words)] * (
        len(words) < len(table.missing_codes) and not is_first
    )
    # A few rows rule most columns out, which spares reading a long one twice.
    end = replace(
        table,
        rows=min(table.rows, _LAST_ROWS),
        cells={at: cells.iloc[-_LAST_ROWS:] for at, cells in table.cells.items()},
    )
    for column in (table.columns[position] for position in table.cells):
        with suppress(CalibError):
            last = None
            with suppress(CalibError):
                last = end.numbers(column)
            if last is not None and np.isnan(last[-1]):
                continue
            is_too_small = last is not None and np.nanmin(last) >= 0 and np.nansum(last[:-1]) > 2 * last[-1]
            sums = (_ends_in_its_sum(reading.numbers(column), not is_first) for reading in readings)
            verdicts.append(not is_too_small and any(sums))
    return verdicts


def _ends_in_its_sum(numbers: NDArray[np.float64], may_be_rounded: bool) -> bool:
    above = np.nan_to_num(numbers[:-1])
    # Ids that run 1, 2, 3 end in their sum by chance, as does a figure that repeats the only other one.
    by_chance = np.count_nonzero(above) < 2 or (np.diff(numbers) == 1).all()
    is_rounded = may_be_rounded and numbers[-1] in [round(above.sum(), digits) for digits in range(3)]
    rounding = _COARSE_ROUNDING if is_rounded else _ROUNDING
    return not by_chance and bool(np.isclose(numbers[-1], above.sum(), rtol=rounding, atol=0))
