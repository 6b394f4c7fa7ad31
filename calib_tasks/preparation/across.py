"""A cross-table as a row for each of its cells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError, Problems
from calib_tasks.expressions.variables import filled
from calib_tasks.preparation.prepared import Part, PreparedTable
from calib_tasks.recipe.files import Across
from calib_tasks.tables import loose_key
from calib_tasks.tables.cells import TEXT

TOTAL = "total"


@dataclass(frozen=True)
class _CellPlace:
    line: Callable[[int], str]
    headers: Sequence[str]

    def __call__(self, row: int) -> str:
        return f"{self.line(row // len(self.headers))}, under {self.headers[row % len(self.headers)]!r}"


def unfolded(table: PreparedTable, across: Across, variables: Mapping[str, str]) -> PreparedTable:
    """A column of row sums called Total goes too."""
    headers = [filled(header, variables) for header in across.codes]
    codes = [filled(code, variables) for code in across.codes.values()]
    problems, figures = Problems(), []
    for header in headers:
        with problems.collecting():
            figures.append(table.part(header))
    problems.raise_if_any()
    limits.require(table.rows * len(headers), limits.ROWS, f"{table.name}: the number of cells under `across`")
    taken = {part.table.columns[part.position] for part in figures}
    rest = table.without(taken | {name for name in table.columns if loose_key(name) == TOTAL})
    if len({part.position for part in figures}) < len(figures):
        raise CalibError(f"{table.name}: `across` names a column twice.", advice="Name each once.")
    if loose_key(across.name) in (TOTAL, *map(loose_key, rest.columns)):
        raise CalibError(
            f"{table.name}: `across` makes a column {across.name!r}, which the table has already.",
            advice="Give it another `name`.",
        )

    lines, sides = np.divmod(np.arange(table.rows * len(headers)), len(headers))
    long = replace(rest.take(lines), place=_CellPlace(table.place, headers))
    cells = [part.cells for part in figures]
    if len({column.dtype for column in cells}) > 1:
        cells = [column.astype(object) for column in cells]
    total = long.made(TOTAL, pd.concat(cells).take(sides * table.rows + lines).reset_index(drop=True))

    def beside(texts: list[str]) -> Part:
        return long.made(across.name, pd.Series(texts, dtype=TEXT).take(sides).reset_index(drop=True))

    return long.with_parts(
        {
            across.name: replace(beside(codes), origin=beside(headers) if len(set(codes)) < len(codes) else None),
            TOTAL: replace(total, table=replace(total.table, missing_codes=figures[0].table.missing_codes)),
        }
    )
