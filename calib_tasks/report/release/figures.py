"""The rows of estimates as cells: scaled, marked, and suppressed where the base is too small."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any

import pandas as pd

from calib_tasks.report.formats import decimals, known
from calib_tasks.report.release.model import BLANK, NOBODY, SIGNIFICANT, SUPPRESSED, UNKNOWN, UNRELIABLE, Cell, Style

_MOST_PLACES = 9
# A calibrated total has no variance but for what the solver leaves over.
_ROUNDING = 1e-8


@dataclass(slots=True)
class Figure:
    """An estimate, a difference or a change. `changes` are by what each is measured against."""

    name: str
    variable: str
    category: str | None
    domain: dict[str, str]
    estimate: float
    lower: float
    upper: float
    n: int
    p_value: float
    versus: str | None
    unreliable: bool
    changes: dict[str, "Figure"] = field(default_factory=dict)

    @property
    def margin(self) -> float:
        """Half the interval; all of it where that lies to one side, as for a percentage of 0."""
        width = self.upper - self.lower
        return width if min(self.upper - self.estimate, self.estimate - self.lower) <= _ROUNDING * width else width / 2

    @property
    def key(self) -> tuple[object, ...]:
        return self.name, self.variable, self.category, frozenset(self.domain.items())


def figures_of(table: pd.DataFrame) -> Iterator[Figure]:
    def texts(column: str) -> list[Any]:
        cells = table[column].tolist() if column in table else [None] * len(table)
        return [cell if isinstance(cell, str) else None for cell in cells]

    by = {column[3:]: texts(column) for column in table if column.startswith("by_")}
    domains = [{name: cells[at] for name, cells in by.items() if cells[at] is not None} for at in range(len(table))]
    numbers = (table[column].tolist() for column in ("estimate", "lower", "upper", "n"))
    p_values = table["p_value"].tolist() if "p_value" in table else [math.nan] * len(table)
    labels = map(texts, ("name", "variable", "category"))
    return map(Figure, *labels, domains, *numbers, p_values, texts("versus"), map(bool, texts("unreliable")))


@dataclass(frozen=True)
class Scale:
    """How one variable's figures are shown. Those of a `percent` differ, and err, by percentage points."""

    percent: bool
    places: int
    least_base: int
    alpha: float

    @staticmethod
    def fitting(figures: Sequence[Figure], percent: bool, least_base: int, alpha: float) -> "Scale":
        """With two digits of a typical margin of error; a percentage has one decimal, unless that would hide it."""
        shown = [figure for figure in figures if figure.n >= least_base and known(figure.estimate) and figure.estimate]
        margins = [figure.margin for figure in shown if figure.margin > _ROUNDING * abs(figure.estimate)]
        if percent:
            places = max(decimals(100 * median_low(margins or [1]), 1), 1)
        elif margins:
            places = decimals(median_low(margins), 2)
        else:
            places = median_low([decimals(figure.estimate, 4) for figure in shown] or [0])
        return Scale(percent, min(places, _MOST_PLACES), least_base, alpha)

    def level(self, figure: Figure | None) -> Cell:
        if figure is None or (withheld := self._withheld(figure)):
            return Cell(None, mark=NOBODY if figure is None else withheld)
        if figure.versus is not None:
            return self.change(figure)
        return self._cell(figure.estimate, "percent" if self.percent else "number", UNRELIABLE * figure.unreliable)

    def change(self, figure: Figure | None, of: Figure | None = None) -> Cell:
        """`of` is the estimate that changed, which a change must not give away."""
        if of is not None and self._withheld(of):
            return BLANK
        if figure is None or (withheld := self._withheld(figure)):
            return Cell(None, mark=UNKNOWN if figure is None else withheld)
        marks = SIGNIFICANT * (figure.p_value < self.alpha) + UNRELIABLE * (of or figure).unreliable
        return self._cell(figure.estimate, "signed", marks)

    def margin(self, figure: Figure | None) -> Cell:
        return BLANK if figure is None or self._withheld(figure) else self._cell(figure.margin, "margin")

    def limits(self, figure: Figure) -> list[Cell]:
        style: Style = "signed" if figure.versus is not None else "percent" if self.percent else "number"
        return [BLANK if self._withheld(figure) else self._cell(end, style) for end in (figure.lower, figure.upper)]

    def p_value(self, figure: Figure | None) -> Cell:
        if figure is None or self._withheld(figure):
            return BLANK
        return Cell(figure.p_value, 3, "p") if known(figure.p_value) else Cell(None, mark=UNKNOWN)

    def _withheld(self, figure: Figure) -> str:
        """The mark that stands in for it, if any."""
        if figure.n < self.least_base or not known(figure.estimate):
            return NOBODY if not figure.n else SUPPRESSED if figure.n < self.least_base else UNKNOWN
        return ""

    def _cell(self, value: float, style: Style, mark: str = "") -> Cell:
        if not known(value):
            return Cell(None, mark=UNKNOWN)
        return Cell(100 * value if self.percent and style != "percent" else value, self.places, style, mark)
