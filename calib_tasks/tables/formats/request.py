"""One file, what the caller needs of it, and which of its columns that means."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from calib_tasks import editions, limits
from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.formats.rows import Row
from calib_tasks.tables.keys import loose_key, position_named
from calib_tasks.tables.numerals import Notation
from calib_tasks.tables.table import FileOptions, Table

_PANDAS_INDEX = re.compile(r"Unnamed: \d+|__index_level_\d+__")


@dataclass(frozen=True)
class Columns:
    """A table's columns, and where each is in the header. `chosen` has that place for each one to read."""

    names: list[str]
    positions: list[int]
    chosen: dict[int, int]


@dataclass(frozen=True)
class Request:
    """`span` is the part of each row that belongs to the table, where several stand side by side."""

    name: str
    options: FileOptions
    wanted: Collection[str]
    all_columns: bool
    takes_several: bool = False
    span: slice = field(default_factory=lambda: slice(None))

    @property
    def is_first_edition(self) -> bool:
        return self.options.edition == editions.FIRST

    @property
    def is_of_units(self) -> bool:
        """Among totals, a row of sums is one more total."""
        return not (self.takes_several or (self.all_columns and self.is_first_edition))

    @property
    def keys(self) -> set[str]:
        return {loose_key(column) for column in self.wanted}

    def table(self, rows: int, columns: Columns, cells: Mapping[int, pd.Series], **more: Any) -> Table:
        options = self.options
        more.setdefault("notation", Notation(options.decimal))
        return Table(
            self.name,
            rows,
            columns.names,
            cells,
            file_positions=columns.positions,
            missing_codes=options.missing_codes,
            edition=options.edition,
            named=options.named,
            **more,
        )

    def named(self, column: str, position: int) -> list[str]:
        """The codes that the recipe names in the column of this name and position."""
        keys = (loose_key(column), f"#{position + 1}")
        return [code for name, codes in self.options.named.items() if loose_key(name) in keys for code in codes]

    def notation(self, header: Row, below: Sequence[Row], point_is_usual: bool) -> Notation:
        keys = self.keys
        used = [at for at, title in enumerate(header) if loose_key(title) in keys or f"#{at + 1}" in keys]
        return Notation(self.options.decimal, point_is_usual, below, used)

    def choose(self, header: Row) -> Columns:
        """A column without a name counts only if it is wanted by its position."""
        limits.require(len(header), limits.COLUMNS, f"{self.name}: the number of columns")
        keys = self.keys
        numbered = {position_named(column) for column in self.wanted if column not in header}
        named = [
            position
            for position, title in enumerate(header)
            if position in numbered
            or (title.strip(PADDING) and (loose_key(title) in keys or not _PANDAS_INDEX.fullmatch(title)))
        ]
        chosen = {
            column: position
            for column, position in enumerate(named)
            if self.all_columns or position in numbered or loose_key(header[position]) in keys
        }
        names = [header[position] if header[position].strip(PADDING) else f"#{position + 1}" for position in named]
        return Columns(names, named, chosen)
