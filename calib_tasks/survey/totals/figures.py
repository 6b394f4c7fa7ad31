"""Which column of a table holds the totals."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calib_tasks import editions
from calib_tasks.errors import CalibError
from calib_tasks.expressions.tree import Arithmetic, walk
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.files import File
from calib_tasks.survey.totals.given import Totals
from calib_tasks.tables import Table, loose_key

# A sample's own counts go by these names too.
_COUNTS = ("count", "freq", "frequency", "n")
_TOTALS = ("population", "share", "percent", "proportion", "target")
_PUBLISHED = ("obs_value", "value", "pop")
FIGURES = ("total", *_COUNTS, *_TOTALS, *_PUBLISHED)
_NOT_FIGURES = ("year", "period", "time", "time_period", "ref_date", "date", "id", "code")
_SHARES = ("share", "percent", "proportion")
# As SDMX, Eurostat and Statistics Canada write them.
_MULTIPLES = {
    "unit_mult": re.compile(r"[36]\b.*|thousands?|millions?"),
    "unit": re.compile(r"(ths|mio)(_\w+)?|(thousands?|millions?)\b.*"),
    "scalar_factor": re.compile(r"thousands|millions"),
}
_NAME_IT = "Name the column of figures: `columns: {total: NAME}`."


def figures_column(table: Table, own: set[str | None], totals: Totals, edition: int) -> str | None:
    """`own` are the variables' columns. None for a sheet of notes, which has neither totals nor a variable."""
    if found := table.find("total"):
        return found
    others = [name for name in dict.fromkeys(table.columns) if name not in own and loose_key(name) not in _NOT_FIGURES]
    numbers = {name: values for name in others if (values := _numbers(table, name)) is not None}
    named, published = (
        [name for name in others if loose_key(name) in words] for words in (_COUNTS + _TOTALS, _PUBLISHED)
    )
    if edition > editions.FIRST:
        # SDMX's `freq` holds a letter. A lone candidate stays one, so that its own fault is named.
        named = [name for name in named if name in numbers] or published or named
    if len(named) == 1:
        totals.notices.append(_guess(table, named[0], numbers))
        return named[0]
    if table.name not in totals.source and not any(own):
        totals.notices.append(f"{table.name} has no column `total`, and was not used.")
        return None
    raise CalibError(
        f"{table.name} has no column 'total'.",
        [f"its columns: {', '.join(table.columns[:50])}"],
        f"{_NAME_IT} A cross-table needs `across`, or a row for each cell. "
        "If the columns ran together, set `separator`.",
    )


def multiples_in(table: Table, file: File) -> list[str]:
    """Unless the recipe computes the totals."""
    expressions = filter(None, (column.expression for name, column in file.columns.items() if name == "total"))
    if any(isinstance(node, Arithmetic) for expression in expressions for node in walk(expression.tree)):
        return []
    return [
        f"{name} = {code!r}"
        for name in dict.fromkeys(table.columns)
        if (form := _MULTIPLES.get(loose_key(name)))
        for code in table.codes(name).values
        if form.fullmatch(loose_key(code))
    ]


def _guess(table: Table, chosen: str, numbers: dict[str, np.ndarray]) -> str:
    text = f"{table.name}: column {chosen!r} was taken for the totals"
    if chosen not in numbers or loose_key(chosen) not in _COUNTS + _SHARES:
        return f"{text}."
    counts = numbers[chosen]
    for name, values in numbers.items():
        if loose_key(chosen) in _SHARES and (loose_key(name) not in _PUBLISHED or _in_proportion(counts, values)):
            continue
        larger = np.nansum(values) > np.nansum(counts) and not (values < counts).any()
        percentages = np.nanmax(values) <= 100 and abs((np.nansum(values) + 50) % 100 - 50) < 0.5
        if larger and not percentages:
            return WarningNotice("totals-column-guessed", f"{text}, though {name!r} has larger figures. {_NAME_IT}")
    return f"{text}."


def _in_proportion(shares: np.ndarray, counts: np.ndarray) -> bool:
    one, other = (np.nan_to_num(values) for values in (shares, counts))
    return bool(np.abs(one * other.sum() - other * one.sum()).max() <= 0.01 * abs(one.sum() * other.sum()))


def _numbers(table: Table, column: str) -> np.ndarray | None:
    with suppress(CalibError):
        values = replace(table, notices=[]).numbers(column)
        return None if np.isnan(values).all() else values
    return None
