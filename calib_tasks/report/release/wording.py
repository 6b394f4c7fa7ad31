"""The words above and below a table, from the recipe and the columns' labels."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from calib_tasks.expressions import parse_expression
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.estimates import Estimate
from calib_tasks.recipe.paths import filled
from calib_tasks.report.release.model import NOBODY, SIGNIFICANT, SUPPRESSED, UNKNOWN, UNRELIABLE, Table
from calib_tasks.store.models import Variable

# A longer label is a question, which does not fit into a sentence or over a group of columns.
_SHORT_LABEL = 45
_QUANTILES = {0.25: "Lower quartile", 0.5: "Median", 0.75: "Upper quartile"}
_ORDINALS = {tens + unit: end for tens in (0, *range(20, 100, 10)) for unit, end in enumerate(("st", "nd", "rd"), 1)}
_SIGNS = {" >= ": " ≥ ", " <= ": " ≤ ", " == ": " = ", " != ": " ≠ ", "`": ""}
_STATISTICS = {
    "total": "Estimated total",
    "count": "Weighted count",
    "gini": "Gini coefficient",
    "poverty_rate": "Poverty rate",
}


@dataclass(frozen=True)
class Wording:
    recipe: Recipe
    columns: Mapping[str, Variable]
    variables: Mapping[str, str]

    @property
    def confidence(self) -> str:
        return f"{100 * self.recipe.variance.confidence:g}%"

    def label(self, column: str) -> str | None:
        return self.columns[column].label if column in self.columns else None

    def question(self, column: str) -> str:
        return self.label(column) or readable(column)

    def short(self, column: str) -> str:
        label = self.label(column)
        return label if label and len(label) <= _SHORT_LABEL else column.replace("_", " ")

    def heading(self, column: str) -> str:
        return _capital(self.short(column))

    def is_percent(self, spec: Estimate, variable: str) -> bool:
        if spec.statistic not in ("mean", "ratio"):
            return spec.statistic in ("proportion", "poverty_rate")
        return all(name in self.columns and self.columns[name].is_indicator for name in spec.ratio or [variable])

    def table(self, spec: Estimate, variables: list[str], percent: bool, versus: str | None) -> Table:
        """Without its figures."""
        single = len(variables) == 1 and not spec.ratio
        own, topic = self.label(variables[0]) if single else None, ""
        if spec.categorical and len(spec.variables) > 1:
            title, topic = self.question(variables[0]), spec.label or ""
        else:
            same = single and spec.name.casefold() == variables[0].casefold()
            title = spec.label or own or readable(variables[0] if same else spec.name)
        return Table(title, topic, self._measure(spec, variables, title, percent, versus), self._base(spec))

    def notes(self, table: Table, spec: Estimate, percent: bool) -> Iterator[str]:
        """Only on what the table holds."""
        marks, limits = {cell.mark for line in table.lines for cell in line.cells}, self.recipe.reliability
        unit = " in percentage points," if percent else ""
        yield f"± Margin of error,{unit} at {self.confidence} confidence."
        if (
            percent
            and spec.versus is None
            and any(cell.style == "signed" for line in table.lines for cell in line.cells)
        ):
            yield "Changes are in percentage points."
        meanings = {
            SIGNIFICANT: f"Differs from 0 at the {100 - 100 * self.recipe.variance.confidence:g}% level.",
            UNRELIABLE: "Unreliable: use with caution.",
            SUPPRESSED: f"Suppressed: fewer than {limits.suppress_below:,} respondents.",
            NOBODY: "No respondents.",
            UNKNOWN: "Cannot be estimated.",
        }
        yield from (f"{mark} {text}" for mark, text in meanings.items() if any(mark in found for found in marks))
        if spec.poverty_rate:
            yield f"The poverty line is {100 * spec.line:g}% of the median of all respondents."

    def _measure(self, spec: Estimate, variables: list[str], title: str, percent: bool, versus: str | None) -> str:
        if spec.ratio:
            what = f"Ratio: {self.short(spec.ratio[0])} ÷ {self.short(spec.ratio[1])}"
        else:
            what = "Quantiles" if len(spec.levels) > 1 else statistic_name(spec, percent, spec.levels[0])
            if len(variables) == 1 and self.question(variables[0]).casefold() != title.casefold():
                what = f"{self.question(variables[0])}: {what if spec.gini else what.lower()}"
        if by := [self.short(column) for column in spec.by]:
            what += f", by {listed(by)}"
        if versus is not None:
            what += f". Difference from {versus}" + ", in percentage points" * percent
        return what

    def _base(self, spec: Estimate) -> str:
        if spec.base:
            return spec.base
        if spec.where is None:
            return "all respondents who answered" if spec.missing == "omit" else "all respondents"
        names_units = self.recipe.sample.id in parse_expression(spec.where).columns
        condition = filled(spec.where, self.variables)
        for written, sign in _SIGNS.items():
            condition = condition.replace(written, sign)
        who = "a group of respondents" if names_units else f"respondents with {condition}"
        return who + ", who answered" * (spec.missing == "omit")


def statistic_name(spec: Estimate, percent: bool, p: float | None) -> str:
    if p is not None:
        return _QUANTILES.get(p, f"{100 * p:g}{_ORDINALS.get(round(100 * p, 9), 'th')} percentile")
    if spec.statistic == "proportion" or (percent and spec.statistic != "poverty_rate"):
        return "Percentage"
    return _STATISTICS.get(spec.statistic, spec.statistic.capitalize())


def readable(name: str) -> str:
    return _capital(name.replace("_", " "))


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
