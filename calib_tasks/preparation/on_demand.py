"""A table whose declared columns are made only when asked for, so that `where` can use them before rows are judged."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from calib_tasks.preparation.columns import with_columns
from calib_tasks.preparation.needs import declared_for
from calib_tasks.preparation.prepared import PreparedTable
from calib_tasks.recipe.columns import Column
from calib_tasks.tables import Codes, loose_key


class OnDemand:
    def __init__(self, table: PreparedTable, declared: Mapping[str, Column], variables: Mapping[str, str]) -> None:
        self.rows, self.notices = table.rows, table.notices
        self._table, self._declared, self._variables = table, declared, variables
        self._made: dict[tuple[str, ...], PreparedTable] = {}

    def having(self, names: Sequence[str]) -> PreparedTable:
        needed = declared_for(names, self._declared, self._variables)
        if (key := tuple(needed)) not in self._made:
            self._made[key] = with_columns(self._table, needed, self._variables)
        return self._made[key]

    def find(self, column: str) -> str | None:
        return column if loose_key(column) in map(loose_key, self._declared) else self._table.find(column)

    def codes(self, column: str) -> Codes:
        return self.having([column]).codes(column)

    def numbers(self, column: str) -> NDArray[np.float64]:
        return self.having([column]).numbers(column)

    def doubts_on_amounts(self, column: str, rows: NDArray[np.bool_], named: Collection[str] = ()) -> list[str]:
        return self.having([column]).doubts_on_amounts(column, rows, named)

    def order(self, column: str) -> list[str] | None:
        return self.having([column]).order(column)

    def numbered(self, column: str) -> Codes | None:
        return self.having([column]).numbered(column)

    def take(self, rows: NDArray[np.bool_]) -> "OnDemand":
        return OnDemand(self._table.take(rows), self._declared, self._variables)
