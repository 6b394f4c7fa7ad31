"""The estimates chosen for showing, each with its values in earlier versions."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks.estimation.titles import first_of_each, titled
from calib_tasks.gates.pairs import key_columns, pair_estimates
from calib_tasks.report.charts import Axis, Interval
from calib_tasks.report.content import Earlier, Report
from calib_tasks.report.formats import MISSING, decimals, known, number, signed

NOTABLE_SHIFT = 2
# A calibrated total has no variance, and moves between runs by as much as the solver leaves over.
_ROUNDING = 1e-8
# Pairs like a domain column, under a name that no variable has.
_VERSION = "by_"


@dataclass
class Row:
    """`label` names the domain and the category, and is blank for a figure of the whole population."""

    name: str
    label: str
    now: Interval
    se: float
    cv: float
    n: int
    p_value: float = math.nan
    unreliable: str = ""
    places: int = 0
    history: list[Interval] = field(default_factory=list)
    previous: float | None = None
    previous_se: float = math.nan
    is_new: bool = False

    @property
    def title(self) -> str:
        return f"{self.name}: {self.label}" if self.label else self.name

    @property
    def plotted(self) -> Interval:
        earlier = math.nan if self.previous is None else self.previous
        return Interval(self.title, self.now.value, self.now.lower, self.now.upper, earlier)

    @property
    def value_text(self) -> str:
        return number(self.now.value, self.places)

    @property
    def signed_text(self) -> str:
        return signed(self.now.value, self.places)

    @property
    def p_text(self) -> str:
        return "<0.001" if self.p_value < 0.001 else number(self.p_value, 3)

    @property
    def interval_text(self) -> str:
        ends = self.now.lower, self.now.upper
        return " to ".join(number(end, self.places) for end in ends) if any(map(known, ends)) else MISSING

    @property
    def change(self) -> float:
        return math.nan if self.previous is None else self.now.value - self.previous

    @property
    def change_text(self) -> str:
        return "new" if self.is_new else signed(self.change, self.places)

    @property
    def moved_notably(self) -> bool:
        noise = NOTABLE_SHIFT * math.hypot(self.se, self.previous_se) + _ROUNDING * abs(self.now.value)
        return abs(self.change) > noise


@dataclass(frozen=True)
class Group:
    """The rows of one of the recipe's estimates, which share a scale. `estimate` is its name in the recipe."""

    name: str
    estimate: str
    description: str
    rows: list[Row]

    @property
    def moved_notably(self) -> bool:
        return any(row.moved_notably for row in self.rows)

    @property
    def flagged(self) -> bool:
        return any(row.unreliable for row in self.rows)

    @property
    def axis(self) -> Axis:
        return Axis.around(row.plotted for row in self.rows)


def estimate_groups(table: pd.DataFrame, history: Sequence[Earlier], limit: int) -> list[Group]:
    if table.empty:
        return []
    named = titled(table)
    chosen = first_of_each(named, limit)
    shown, records = table.iloc[chosen], named.iloc[chosen].to_dict("records")
    crossings: dict[str, dict[tuple[str, ...], None]] = {}
    for record in records:
        crossings.setdefault(record["name"], {})[tuple(_domain(record))] = None
    rows = [_row(record, len(crossings[record["name"]]) > 1) for record in records]
    if history:
        _add_history(rows, shown, history)
    groups = dict[str, Group]()
    for record, row, estimate in zip(records, rows, shown["name"], strict=True):
        if row.name not in groups:
            groups[row.name] = Group(row.name, estimate, _description(record, crossings[row.name]), [])
        groups[row.name].rows.append(row)
    for group in groups.values():
        _choose_places(group.rows)
    return list(groups.values())


def leading(groups: Sequence[Group], limit: int) -> list[Row]:
    """The first rows of each group, taken in turns, in their own order."""
    turns = sorted((place, at) for at, group in enumerate(groups) for place in range(len(group.rows)))
    return [groups[at].rows[place] for place, at in sorted(turns[:limit], key=lambda turn: turn[::-1])]


def confidence_of(report: Report) -> str:
    return f"{100 * (report.record.recipe.get('variance') or {}).get('confidence', 0.95):g}%"


def _domain(record: dict[str, Any]) -> dict[str, str]:
    return {key[3:]: value for key, value in record.items() if key.startswith("by_") and not pd.isna(value)}


def _row(record: dict[str, Any], in_banner: bool) -> Row:
    parts = [f"{column}: {value}" if in_banner else value for column, value in _domain(record).items()]
    if not pd.isna(record["category"]):
        parts.append(f"p = {record['category']}" if record["statistic"] == "quantile" else record["category"])
    label = ", ".join(parts)
    now = Interval("", record["estimate"], record["lower"], record["upper"])
    flag = "" if pd.isna(record.get("unreliable")) else record["unreliable"]
    # A difference may be next to 0 and yet well measured.
    cv = record.get("cv", math.nan) if pd.isna(record.get("versus")) else math.nan
    figures = record["se"], cv, record["n"], record.get("p_value", math.nan)
    return Row(record["name"], label, now, *figures, flag)


def _description(record: dict[str, Any], crossings: Iterable[tuple[str, ...]]) -> str:
    columns = ", ".join(dict.fromkeys(column for crossing in crossings for column in crossing))
    less = "" if pd.isna(record.get("versus")) else f", less {record['versus']}"
    return (
        f"{record['statistic'].replace('_', ' ')} of {record['variable']}"
        + (f", by {columns}" if columns else "")
        + less
    )


def _choose_places(rows: list[Row]) -> None:
    """The same places down a column, enough for two digits of a typical error, but never hiding a small figure."""

    def wanted(row: Row) -> int:
        has_error = row.se > _ROUNDING * abs(row.now.value)
        return decimals(row.se, 2) if has_error else decimals(row.now.value, 4)

    shared = median_low([wanted(row) for row in rows if known(row.now.value) and row.now.value] or [0])
    for row in rows:
        row.places = max(shared, decimals(row.now.value, 2))


def _add_history(rows: list[Row], shown: pd.DataFrame, history: Sequence[Earlier]) -> None:
    """All versions are paired in one pass, and only their rows that can match, to keep a long history quick."""
    before = pd.concat([earlier.estimates for earlier in history], ignore_index=True)
    before[_VERSION] = np.repeat(np.arange(len(history)), [len(earlier.estimates) for earlier in history])
    for key in key_columns(shown):
        if key in before:
            before = before[before[key].isin(shown[key].dropna().unique()) | before[key].isna()]
    after = shown.iloc[np.tile(np.arange(len(shown)), len(history))]
    after = after.assign(**{_VERSION: np.repeat(np.arange(len(history)), len(shown))})
    # Pairing carries two figures over, so here they are the earlier row's position and its standard error.
    paired = pair_estimates(before.assign(estimate=np.arange(len(before))), after)
    positions = paired["estimate_before"].to_numpy()[: len(after)].reshape(len(history), len(shown))
    figures = before[["estimate", "lower", "upper", "se"]].to_numpy(float).tolist()
    for row, found in zip(rows, positions.T.tolist(), strict=True):
        for earlier, position in zip(history, found, strict=True):
            value, lower, upper, se = figures[int(position)] if known(position) else [math.nan] * 4
            row.history.append(Interval(earlier.label, value, lower, upper))
        row.is_new = not known(position)
        row.previous, row.previous_se = None if row.is_new else value, se
