"""The rows of totals that are left out because a column comes out missing."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calib_tasks.errors import CalibError, counted
from calib_tasks.expressions import Expression
from calib_tasks.expressions.tree import Call
from calib_tasks.expressions.tree import Column as Reference
from calib_tasks.notices import WarningNotice
from calib_tasks.preparation.across import TOTAL
from calib_tasks.preparation.columns import renamed_column
from calib_tasks.preparation.needs import declared_for, sources_of
from calib_tasks.preparation.prepared import PreparedTable
from calib_tasks.recipe.columns import Column

Mask = NDArray[np.bool_]
_PLACES_SHOWN = 5


@dataclass(frozen=True)
class Categories:
    """`wanted` are the columns that will be read. The variable `sizes_of` needs rows of its own."""

    declared: Mapping[str, Column]
    variables: Mapping[str, str]
    wanted: Collection[str]
    sizes_of: str | None
    with_column: Callable[[PreparedTable, str], PreparedTable]

    def rows_of(self, table: PreparedTable) -> PreparedTable:
        of_figures = declared_for([TOTAL], self.declared, self.variables)
        # The figures come last, since they matter only in rows that have a category.
        for name in sorted(self.declared, key=lambda name: name in of_figures):
            if not (blank := self._missing(table, name)).any():
                continue
            if name in of_figures:
                advice = (
                    "A withheld figure is not 0: supply it. For true zeros set `fill: 0`, and for headings `where`."
                )
                table.note(WarningNotice("totals-left-out", f"{_left_out(table, blank, name)} {advice}"))
            elif (blank := blank & ~self._of_other_margins(table, name, blank)).any():
                table.note(_left_out(table, blank, name))
                doubt_labels(table, self._sources(name), blank)
            table = table.take(~blank)
        return table

    def _missing(self, table: PreparedTable, name: str) -> Mask:
        column = self.declared[name]
        is_computed = name != TOTAL and renamed_column(table, name, column, self.variables) is None
        # A blank that was only renamed still means that the row is not of that margin.
        if not (is_computed or column.regroups or column.missing_codes):
            return np.zeros(table.rows, bool)
        made = self.with_column(table, name)
        test = Expression("", Call("missing", (Reference(name),)))
        if (blank := test.verdicts(made, place=f"{table.name}, columns.{name}").holds).all():
            advice = "Check its `from`, `bands` and `recode`, and `rows`."
            raise CalibError(f"{table.name}: {name!r} comes out missing in every row.", advice=advice)
        return blank

    def _of_other_margins(self, table: PreparedTable, name: str, blank: Mask) -> Mask:
        """Rows that the file leaves blank in this column, and that give what no other row does."""
        others = np.zeros(table.rows, bool)
        for column in (column for column in self.wanted if column not in (TOTAL, name)):
            rows = self._filled_in(table, column)
            if column == self.sizes_of or not rows[~blank].any():
                others |= rows
        return others & ~self._filled_in(table, name)

    def _filled_in(self, table: PreparedTable, name: str) -> Mask:
        columns = (table.codes(own).index >= 0 for own in filter(table.find, self._sources(name)))
        return np.any([np.zeros(table.rows, bool), *columns], axis=0)

    def _sources(self, name: str) -> list[str]:
        declared = declared_for([name], self.declared, self.variables).items()
        return [source for key, made in declared for source in sources_of(key, made, self.variables)] or [name]


def doubt_labels(table: PreparedTable, columns: Iterable[str], left_out: Mask) -> None:
    """Warns if rows go because their label stands only in the first row of its block."""
    for column in filter(table.find, dict.fromkeys(columns)) if left_out.any() else ():
        index = table.codes(column).index
        runs = index[np.append(True, index[1:] != index[:-1])]
        alternates = len(runs) >= 4 and len(runs) % 2 == 0 and (runs[::2] >= 0).all() and (runs[1::2] < 0).all()
        if alternates and (lost := left_out & (index < 0)).any():
            advice = "If a label stands for the rows below it too, write it in each."
            table.note(WarningNotice("totals-left-out", f"{_left_out(table, lost, column)} {advice}"))


def _left_out(table: PreparedTable, rows: Mask, name: str) -> str:
    lines = list(dict.fromkeys(table.place(row).partition(",")[0] for row in np.flatnonzero(rows).tolist()))
    shown = ", ".join(lines[:_PLACES_SHOWN]) + ", …" * (len(lines) > _PLACES_SHOWN)
    return f"{table.name}: left out {counted(int(rows.sum()), 'row')} without {name!r} ({shown})."
