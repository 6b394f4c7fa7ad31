"""A file's keys applied in turn: `across`, `join`, `where`, and then `columns` in the rows that are kept."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calib_tasks.errors import CalibError, counted
from calib_tasks.expressions import Expression, parse_expression
from calib_tasks.expressions.tree import Call
from calib_tasks.expressions.tree import Column as Reference
from calib_tasks.notices import WarningNotice, warnings_in
from calib_tasks.preparation.across import TOTAL, unfolded
from calib_tasks.preparation.columns import renamed_column, with_columns
from calib_tasks.preparation.join import joined, matching_rows
from calib_tasks.preparation.needs import Needs, columns_in, declared_for, sources_of
from calib_tasks.preparation.on_demand import OnDemand
from calib_tasks.preparation.prepared import PreparedTable
from calib_tasks.preparation.thinning import Strata
from calib_tasks.recipe.files import File
from calib_tasks.tables import Table

Mask = NDArray[np.bool_]
_PLACES_SHOWN = 5


@dataclass(frozen=True)
class Preparation:
    """`wanted` are the columns that the caller will read."""

    file: File
    variables: Mapping[str, str]
    wanted: Collection[str]

    def units(self, source: Table, others: Sequence[Table] = (), strata: Strata | None = None) -> Table:
        """A sample or a frame. `others` has the prepared table of each joined file."""
        if not self.file.is_prepared:
            return source
        table, kept = self._start(source), None
        # A file of several waves may repeat its keys, so `where` goes first if it can.
        if others and self.file.where:
            with suppress(CalibError):
                kept = self._where(table)
        for join, other in zip(self.file.joined, others, strict=True):
            theirs = Preparation(join, self.variables, join.by).without_renamed(other)
            among = np.ones(table.rows, bool) if kept is None else kept
            rows = matching_rows(self._on_demand(table).having(join.by), theirs, join.by, among)
            table = joined(table, theirs, rows, join.by, self._needs(self.wanted))
        if self.file.where:
            kept = self._where(table) if kept is None else kept
            if strata is not None:
                where = parse_expression(self.file.where)
                table.note(*strata.warnings(table.name, self._on_demand(table), where, self.variables, kept))
        return self._with_columns(table, table if kept is None else table.take(kept))

    def totals(self, sheets: Sequence[Table], sizes_of: str | None = None) -> list[Table]:
        """A sheet that has none of the columns that are read stays as it is. `sizes_of` needs rows of its own."""
        if not self.file.is_prepared:
            return list(sheets)
        needed = self._needs(())
        concerned = [sheet for sheet in sheets if any(map(sheet.find, needed))] or sheets
        return [self._totals(sheet, sizes_of) if sheet in concerned else sheet for sheet in sheets]

    def _totals(self, source: Table, sizes_of: str | None) -> Table:
        whole, declared = self._start(source), self.file.columns
        table = whole.take(self._where(whole)) if self.file.where else whole
        of_figures = declared_for([TOTAL], declared, self.variables)
        # The figures come last, since they matter only in rows that have a category.
        for name in sorted(declared, key=lambda name: name in of_figures):
            column = declared[name]
            is_computed = name != TOTAL and renamed_column(table, name, column, self.variables) is None
            # A blank that was only renamed still means that the row is not of that margin.
            if not (is_computed or column.regroups or column.missing_codes):
                continue
            test = Expression("", Call("missing", (Reference(name),)))
            if (blank := test.verdicts(self._on_demand(table), place=f"{table.name}, columns.{name}").holds).all():
                advice = "Check its `from`, `bands` and `recode`, and `rows`."
                raise CalibError(f"{table.name}: {name!r} comes out missing in every row.", advice=advice)
            if blank.any() and name not in of_figures:
                blank = blank & ~self._of_other_margins(table, name, blank, sizes_of)
            if blank.any():
                table.note(_left_out(table, blank, name, has_category=name in of_figures))
                table = table.take(~blank)
        return self.without_renamed(self._with_columns(whole, table))

    def _of_other_margins(self, table: PreparedTable, name: str, blank: Mask, sizes_of: str | None) -> Mask:
        """Rows that the file leaves blank in this column, and that give what no other row does."""

        def filled_in(column: str) -> Mask:
            declared = declared_for([column], self.file.columns, self.variables).items()
            names = [source for key, made in declared for source in sources_of(key, made, self.variables)] or [column]
            sources = filter(table.find, names)
            return np.any([np.zeros(table.rows, bool), *(table.codes(own).index >= 0 for own in sources)], axis=0)

        others = np.zeros(table.rows, bool)
        for column in (column for column in self.wanted if column not in (TOTAL, name)):
            rows = filled_in(column)
            if column == sizes_of or not rows[~blank].any():
                others |= rows
        return others & ~filled_in(name)

    def _start(self, source: Table) -> PreparedTable:
        table = PreparedTable.of(source)
        return unfolded(table, self.file.across, self.variables) if self.file.across else table

    def _needs(self, wanted: Collection[str]) -> list[str]:
        return Needs.of(self.file, Needs(list(wanted), {}), self.variables).columns

    def _on_demand(self, table: PreparedTable) -> OnDemand:
        return OnDemand(table, self.file.columns, self.variables)

    def _where(self, table: PreparedTable) -> Mask:
        assert self.file.where is not None
        place = f"{table.name}, where"
        holds, missing = parse_expression(self.file.where).verdicts(self._on_demand(table), self.variables, place)
        if table.rows and not holds.any():
            raise CalibError(
                f"{table.name}: `where` holds in none of its {counted(table.rows, 'row')}.",
                _unknown_codes(table),
                "Check its codes and variables.",
            )
        unknown = f" It is missing in {counted(int(missing.sum()), 'row')}, which are left out." * bool(missing.any())
        table.note(f"{table.name}: `where` keeps {int(holds.sum()):,} of {counted(table.rows, 'row')}.{unknown}")
        return holds

    def _with_columns(self, whole: PreparedTable, table: PreparedTable) -> PreparedTable:
        """A code is unknown only if the rows that were left out lack it too."""
        for name, column in self.file.columns.items():
            before = _unknown_codes(table)
            table = with_columns(table, {name: column}, self.variables)
            if table.rows < whole.rows and (doubted := set(_unknown_codes(table)) - set(before)):
                table.notices[:] = [notice for notice in table.notices if notice not in doubted]
                table.note(*self._unknown_in(whole, name, doubted))
        return table

    def _unknown_in(self, whole: PreparedTable, name: str, otherwise: Collection[str]) -> Collection[str]:
        notices: list[str] = []
        apart = replace(whole, notices=notices, parts=whole.parts_over(lambda table: replace(table, notices=notices)))
        try:
            return _unknown_codes(self._on_demand(apart).having([name]))
        except CalibError:
            return sorted(otherwise)

    def without_renamed(self, table: Table) -> PreparedTable:
        """Without the old names of renamed columns, and the figures that `total` was computed from."""
        prepared = table if isinstance(table, PreparedTable) else PreparedTable.of(table)
        old = []
        for name, column in self.file.columns.items():
            source = renamed_column(prepared, name, column, self.variables)
            if source is None and name == TOTAL and column.expression and len(column.expression.columns) == 1:
                (source,) = columns_in(column.expression, self.variables)
            if source is not None and not column.regroups:
                old.append(prepared.find(source))
        stay = {prepared.find(name) for name in self.wanted} | set(self.file.columns)
        return prepared.without({name for name in old if name and name not in stay})


def _left_out(table: Table, rows: Mask, name: str, has_category: bool) -> str:
    lines = list(dict.fromkeys(table.place(row).partition(",")[0] for row in np.flatnonzero(rows).tolist()))
    shown = ", ".join(lines[:_PLACES_SHOWN]) + ", …" * (len(lines) > _PLACES_SHOWN)
    text = f"{table.name}: left out {counted(int(rows.sum()), 'row')} without {name!r} ({shown})."
    advice = "A figure that is withheld is not 0: supply it. For true zeros set `fill: 0`, and for headings `where`."
    return WarningNotice("totals-left-out", f"{text} {advice}") if has_category else text


def _unknown_codes(table: Table) -> list[str]:
    return [warning for warning in warnings_in(table.notices) if warning.code == "unknown-code"]
