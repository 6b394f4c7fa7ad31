"""A table put together from the columns of others, each of which is still read as its own file is."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib_tasks.tables import Codes, Table
from calib_tasks.tables.table import LazyCells

Rows = NDArray[np.intp]
_NOT_IN_THE_FILE = -1


@dataclass(frozen=True)
class Part:
    """One column: the table that has it, its position there, and what the recipe says of it."""

    table: Table
    position: int
    order: list[str] | None = None
    label: str | None = None
    origin: "Part | None" = None
    """The values that were brought together in it."""
    numbered: "Part | None" = None
    """The codes whose first numbers it holds."""

    @property
    def key(self) -> str:
        """What to ask its table for."""
        title, in_file = self.table.columns[self.position], self.table.file_positions
        if self.table.columns.count(title) == 1:
            return title
        return f"#{(self.position if in_file is None else in_file[self.position]) + 1}"

    @property
    def cells(self) -> pd.Series:
        return self.table.cells[self.position]

    @property
    def value_labels(self) -> Mapping[str, str]:
        return self.table.labels.get(self.position, {})

    @property
    def listed(self) -> list[str] | None:
        return self.order or self.table.order(self.key)

    def codes(self) -> Codes:
        return self.table.codes(self.key)

    def numbers(self) -> NDArray[np.float64]:
        return self.table.numbers(self.key)

    def over(self, changed: Callable[[Table], Table]) -> "Part":
        origin, numbered = (part and part.over(changed) for part in (self.origin, self.numbered))
        return replace(self, table=changed(self.table), origin=origin, numbered=numbered)


def _cells_of(parts: Mapping[int, Part], position: int) -> pd.Series:
    return parts[position].cells


@dataclass(eq=False, repr=False)
class PreparedTable(Table):
    """`parts` has an entry for each of `columns`. `kept` has the rows' positions in the source, if any went."""

    parts: Sequence[Part] = field(default=(), kw_only=True)
    kept: Rows | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        read = {position: part for position, part in enumerate(self.parts) if part.position in part.table.cells}
        self.cells = LazyCells(read, partial(_cells_of, read))
        self.labels = {position: labels for position, part in enumerate(self.parts) if (labels := part.value_labels)}

    @staticmethod
    def of(table: Table) -> "PreparedTable":
        positions = range(len(table.columns))
        return PreparedTable(
            table.name,
            table.rows,
            table.columns,
            {},
            place=table.place,
            notices=table.notices,
            notation=table.notation,
            is_typed=table.is_typed,
            edition=table.edition,
            named=table.named,
            file_positions=positions if table.file_positions is None else table.file_positions,
            parts=[Part(table, position, label=table.column_labels.get(position)) for position in positions],
        )

    def part(self, column: str) -> Part:
        return self.parts[self._position(column)]

    def codes(self, column: str) -> Codes:
        return self.part(column).codes()

    def numbers(self, column: str) -> NDArray[np.float64]:
        return self.part(column).numbers()

    def doubts_on_amounts(self, column: str, rows: NDArray[np.bool_], named: Collection[str] = ()) -> list[str]:
        part = self.part(column)
        return part.table.doubts_on_amounts(part.key, rows, named)

    def percents(self, column: str) -> NDArray[np.bool_]:
        part = self.part(column)
        return part.table.percents(part.key)

    def stored(self, column: str) -> pd.Series:
        part, cells = self.part(column), super().stored(column)
        return cells.mask(part.codes().index < 0) if part.table.missing_codes else cells

    def ids(self, column: str) -> pd.Series:
        part = self.part(column)
        return part.table.ids(part.key).rename(column)

    def order(self, column: str) -> list[str] | None:
        """The codes as `order`, `bands`, `recode` or else the file list them, also those that no row has."""
        return self.part(column).listed

    def label(self, column: str) -> str | None:
        return self.part(column).label

    def numbered(self, column: str) -> Codes | None:
        numbered = self.part(column).numbered
        return numbered.codes() if numbered else None

    def take(self, rows: NDArray[np.bool_] | Rows) -> "PreparedTable":
        chosen = np.arange(self.rows)[rows]
        return replace(
            self,
            rows=len(chosen),
            place=Table(self.name, self.rows, [], {}, self.place).take(chosen).place,
            parts=self.parts_over(lambda table: table.take(chosen)),
            kept=chosen if self.kept is None else self.kept[chosen],
        )

    def parts_over(self, change: Callable[[Table], Table]) -> list[Part]:
        """The parts, with each of their tables changed once."""
        changed: dict[Table, Table] = {}

        def once(table: Table) -> Table:
            if table not in changed:
                changed[table] = change(table)
            return changed[table]

        return [part.over(once) for part in self.parts]

    def with_parts(self, new: Mapping[str, Part]) -> "PreparedTable":
        """A column of exactly the same name gives way."""
        positions = {name: position for position, name in enumerate(self.columns)}
        columns, parts, in_file = list(self.columns), list(self.parts), list(self.file_positions or ())
        for name, part in new.items():
            if name in positions:
                parts[positions[name]] = part
            else:
                columns.append(name)
                parts.append(part)
                in_file.append(_NOT_IN_THE_FILE)
        return replace(self, columns=columns, parts=parts, file_positions=in_file)

    def without(self, names: Collection[str]) -> "PreparedTable":
        stays = [position for position, name in enumerate(self.columns) if name not in names]
        return replace(
            self,
            columns=[self.columns[position] for position in stays],
            parts=[self.parts[position] for position in stays],
            file_positions=[(self.file_positions or ())[position] for position in stays],
        )

    def made(self, name: str, cells: pd.Series, labels: Mapping[str, str] | None = None) -> Part:
        """A new column for these rows."""
        table = Table(
            self.name,
            self.rows,
            [name],
            {0: cells},
            place=self.place,
            notices=self.notices,
            labels={0: labels or {}},
            notation=self.notation,
            stores_integers_as_doubles=True,
            edition=self.edition,
            named=self.named,
        )
        return Part(table, 0)

    def note(self, *notices: str) -> None:
        self.notices.extend(notice for notice in notices if notice not in self.notices)


def kept_rows(table: Table) -> Rows | None:
    return table.kept if isinstance(table, PreparedTable) else None


def origins_of(table: Table) -> dict[str, Part]:
    """For each column that brought categories together, what each row had before."""
    parts = zip(table.columns, table.parts, strict=True) if isinstance(table, PreparedTable) else ()
    return {name: part.origin for name, part in parts if part.origin}
