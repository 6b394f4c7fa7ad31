"""A file's keys applied in turn: `across`, `join`, `where`, and then `columns` in the rows that are kept."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calib_tasks.errors import CalibError, counted
from calib_tasks.expressions import Verdicts, parse_expression
from calib_tasks.notices import warnings_in
from calib_tasks.preparation.across import TOTAL, unfolded
from calib_tasks.preparation.columns import renamed_column, with_columns
from calib_tasks.preparation.join import joined, matching_rows
from calib_tasks.preparation.left_out import Categories, doubt_labels
from calib_tasks.preparation.needs import Needs, columns_in, declared_for, sources_of
from calib_tasks.preparation.on_demand import OnDemand
from calib_tasks.preparation.prepared import PreparedTable
from calib_tasks.preparation.thinning import Strata
from calib_tasks.recipe.files import File
from calib_tasks.tables import Table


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
                kept = self._where(table).holds
        for join, other in zip(self.file.joined, others, strict=True):
            theirs = Preparation(join, self.variables, join.by).without_renamed(other)
            among = np.ones(table.rows, bool) if kept is None else kept
            rows = matching_rows(self._on_demand(table).having(join.by), theirs, join.by, among)
            table = joined(table, theirs, rows, join.by, self._needs(self.wanted))
        if self.file.where:
            kept = self._where(table).holds if kept is None else kept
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
        prepared = {sheet: self._for_sheet(sheet, concerned).sheet(sheet, sizes_of) for sheet in concerned}
        return [prepared.get(sheet, sheet) for sheet in sheets]

    def _for_sheet(self, sheet: Table, sheets: Sequence[Table]) -> "Preparation":
        """Without the declared columns whose sources only other sheets have."""

        def has(table: Table, name: str) -> bool:
            declared = declared_for([name], self.file.columns, self.variables).items()
            return any(table.find(own) for key, made in declared for own in sources_of(key, made, self.variables))

        columns = {
            name: column
            for name, column in self.file.columns.items()
            if has(sheet, name) or not any(has(other, name) for other in sheets)
        }
        return replace(self, file=self.file.model_copy(update={"columns": columns}))

    def sheet(self, source: Table, sizes_of: str | None) -> Table:
        table = whole = self._start(source)
        if self.file.where:
            where = parse_expression(self.file.where)
            kept, missing = self._where(whole)
            doubt_labels(whole, columns_in(where, self.variables), missing)
            table = whole.take(kept)
        making = partial(self._with_columns, whole)
        table = Categories(self.file.columns, self.variables, self.wanted, sizes_of, making).rows_of(table)
        return self.without_renamed(self._with_columns(whole, table))

    def _start(self, source: Table) -> PreparedTable:
        table = PreparedTable.of(source)
        return unfolded(table, self.file.across, self.variables) if self.file.across else table

    def _needs(self, wanted: Collection[str]) -> list[str]:
        return Needs.of(self.file, Needs(list(wanted), {}), self.variables).columns

    def _on_demand(self, table: PreparedTable) -> OnDemand:
        return OnDemand(table, self.file.columns, self.variables)

    def _where(self, table: PreparedTable) -> Verdicts:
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
        return Verdicts(holds, missing)

    def _with_columns(self, whole: PreparedTable, table: PreparedTable, only: str | None = None) -> PreparedTable:
        """Or `only` one, with those that it rests on. A code is unknown only if the rows left out lack it too."""
        declared = self.file.columns if only is None else declared_for([only], self.file.columns, self.variables)
        for name, column in declared.items():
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


def _unknown_codes(table: Table) -> list[str]:
    return [warning for warning in warnings_in(table.notices) if warning.code == "unknown-code"]
