"""The row of sums that a spreadsheet often has below its units."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.tables.cells import cell_text
from calib_tasks.tables.formats.header import Row
from calib_tasks.tables.keys import loose_key
from calib_tasks.tables.numerals import looks_numeric
from calib_tasks.tables.table import Table

_LABEL = re.compile(r"(grand )?(total[set]?|totaal|sum|summ[ae]|(ins)?gesamt|итого|всего|合計|合计) ?:?")
_ROUNDING = 1e-4


def without_sum_row(table: Table, last_row: Row) -> Table:
    """Drops a last row that is labelled like `Total` and sums a column. One that sums none stays, with a notice."""
    label = next(filter(None, map(loose_key, last_row)), "")
    if table.rows < 3 or not _LABEL.fullmatch(label):
        return table
    place = table.place(table.rows - 1)
    cells = [*last_row, *(cell_text(column.iloc[-1]) for column in table.cells.values())]
    has_other_text = any(loose_key(cell) not in ("", label) and not looks_numeric(cell) for cell in cells)
    if has_other_text or not any(_ends_in_its_sum(table, table.columns[position]) for position in table.cells):
        notice = f"{table.name}: {place} is labelled like a row of sums, but was read as data. Remove it if it is one."
        return replace(table, notices=[*table.notices, notice])
    return replace(
        table,
        rows=table.rows - 1,
        cells={position: cells.iloc[:-1] for position, cells in table.cells.items()},
        notices=[*table.notices, f"{table.name}: skipped {place}, which holds the sums of the rows above it."],
    )


def _ends_in_its_sum(table: Table, column: str) -> bool:
    with suppress(CalibError):
        numbers = replace(table, notices=[]).numbers(column)
        above = np.nan_to_num(numbers[:-1])
        # Ids that run 1, 2, 3 end in their sum by chance, as does a figure that repeats the only other one.
        by_chance = np.count_nonzero(above) < 2 or (np.diff(numbers) == 1).all()
        return not by_chance and bool(np.isclose(numbers[-1], above.sum(), rtol=_ROUNDING, atol=0))
    return False
