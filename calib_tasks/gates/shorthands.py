"""The checks that every run gets, and the recipe's shorthands. They need no Great Expectations."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from calib_tasks.errors import counted
from calib_tasks.estimation.titles import titled
from calib_tasks.gates.checks import EXAMPLES_KEPT, Check, Outcome
from calib_tasks.gates.pairs import KEYS, key_columns, pair_estimates
from calib_tasks.gates.verdicts import row_counts, shown

TOTALS_TOLERANCE = 1e-7
# From one period to the next, an estimate that the totals fix may move by this share, as the population does.
POPULATION_DRIFT = 0.05
# A calibrated total has no variance, and moves between runs by as much as the solver leaves over.
RELATIVE_ROUNDING = 1e-8
ABSOLUTE_ROUNDING = 1e-12


def check_weights(
    weights: pd.DataFrame,
    totals: pd.DataFrame,
    *,
    response_rate: float | None,
    design_effect: float,
    min_response_rate: float | None = None,
    max_design_effect: float | None = None,
) -> list[Check]:
    """`totals` has `term, category, total, achieved, scale` for each hard total, and may be empty."""
    checks = [*_check_values(_floats(weights["weight"])), _check_totals(totals)]
    if min_response_rate is not None and response_rate is None:
        observed = "there is no response rate, since the recipe has no `response`"
        checks.append(Check(gate="weights", name="min_response_rate", outcome="warning", observed=observed))
    elif min_response_rate is not None and response_rate is not None:
        outcome = _at_most([-response_rate], -min_response_rate)
        observed = f"the response rate is {_beside(response_rate, min_response_rate)}; the minimum is "
        observed += str(min_response_rate)
        checks.append(Check(gate="weights", name="min_response_rate", outcome=outcome, observed=observed))
    if max_design_effect is not None:
        outcome = _at_most([design_effect], max_design_effect)
        observed = f"the design effect is {_beside(design_effect, max_design_effect)}; the maximum is "
        observed += str(max_design_effect)
        checks.append(Check(gate="weights", name="max_design_effect", outcome=outcome, observed=observed))
    return checks


def check_estimates(
    estimates: pd.DataFrame,
    previous: pd.DataFrame | None,
    *,
    max_cv: float | None = None,
    max_shift: float | None = None,
) -> list[Check]:
    """`previous` holds the last version's estimates, if there is one."""
    checks = []
    if max_cv is not None:
        levels = estimates[estimates["versus"].isna()] if "versus" in estimates else estimates
        checks.append(_check_each("max_cv", "cv", levels, np.abs(_floats(levels["cv"])), max_cv))
    if max_shift is not None:
        checks.append(check_shift(estimates, previous, max_shift))
    return checks


def _check_values(weights: NDArray[np.float64]) -> list[Check]:
    blank, infinite = np.isnan(weights), np.isinf(weights)
    return [
        Check(
            gate="weights",
            name=name,
            outcome="failed" if faulty.any() else "passed",
            observed=row_counts(len(weights), int(faulty.sum()), unjudged),
            examples=list(map(shown, pd.unique(weights[faulty]))),
        )
        for name, faulty, unjudged in (
            ("every unit has a weight", blank, 0),
            ("weights are finite", infinite, int(blank.sum())),
        )
    ]


def _check_totals(totals: pd.DataFrame) -> Check:
    name = "weights meet the totals"
    if totals.empty:
        return Check(gate="weights", name=name, outcome="passed", observed="there are no hard totals to meet")
    total, achieved, scale = (_floats(totals[column]) for column in ("total", "achieved", "scale"))
    with np.errstate(all="ignore"):
        excess = np.abs(achieved - total) - TOTALS_TOLERANCE * scale
    excess[~np.isfinite(excess)] = np.inf
    missed = excess > 0

    def example(row: int) -> str:
        label = " ".join(str(part) for part in totals[["term", "category"]].iloc[row].dropna())
        return f"{label}: {achieved[row]:,.10g} instead of {total[row]:,.10g}"

    count = counted(len(totals), "total")
    return Check(
        gate="weights",
        name=name,
        outcome=_at_most(excess, 0),
        observed=f"{missed.sum():,} of {count} missed" if missed.any() else f"{count} met",
        examples=_worst(excess, missed, example),
    )


def check_sample_change(units: int, previous: int | None, limit: float) -> Check:
    """`previous` is the number of units in the last version, if there is one."""
    if previous is None:
        observed = "there is no previous version to compare with"
        return Check(gate="sample", name="max_sample_change", outcome="passed", observed=observed)
    change = abs(units - previous) / previous
    observed = (
        f"{counted(units, 'unit')} after {previous:,}, a change of {_beside(change, limit)}; the maximum is {limit}"
    )
    outcome = _at_most([change], limit)
    return Check(gate="sample", name="max_sample_change", outcome=outcome, observed=observed)


def check_shift(
    estimates: pd.DataFrame, previous: pd.DataFrame | None, limit: float, change: pd.DataFrame | None = None
) -> Check:
    """`change` has the standard errors of a new period's changes. Without one, the two count as independent."""
    if previous is None:
        observed = "there is no previous version to compare with"
        return Check(gate="estimates", name="max_shift", outcome="passed", observed=observed)
    everything = pair_estimates(previous, estimates, indicator=True)
    pairs = everything[everything["present"] == "both"]
    before, after = _floats(pairs["estimate_before"]), _floats(pairs["estimate_after"])
    spread = np.hypot(_floats(pairs["se_before"]), _floats(pairs["se_after"]))
    if change is not None:
        linked = _floats(pair_estimates(change, estimates)["se_before"])[pairs.index]
        spread = np.where(np.isnan(linked), spread, linked)
    with np.errstate(all="ignore"):
        move = np.abs(after - before)
        rounding = RELATIVE_ROUNDING * np.minimum(np.abs(before), np.abs(after)) + ABSOLUTE_ROUNDING
        if change is not None:
            rounding = np.where(spread <= rounding, POPULATION_DRIFT * np.abs(before) + rounding, rounding)
        shifts = np.where(move <= rounding, 0, move / spread)
    shifts[~np.isfinite(spread)] = np.nan
    fixed = (spread <= rounding) & (shifts > limit)

    check = _check_each("max_shift", "shift", pairs, np.where(fixed, np.inf, shifts), limit)
    if fixed.any():
        check.observed += f"; {fixed.sum():,} moved without having a variance, as when the totals fix an estimate"
    for side, words in (("after", "new since the previous version"), ("before", "no longer estimated")):
        if count := (everything["present"] == side).sum():
            check.observed += f"; {count:,} {words}"
    unmatched = (everything["present"] == "before").any() or (pairs.empty and not everything.empty)
    if unmatched and check.outcome == "passed":
        check.outcome = "warning"
    return check


def _check_each(name: str, what: str, rows: pd.DataFrame, figures: NDArray[np.float64], limit: float) -> Check:
    """`figures` has one for each row of estimates. A NaN cannot be judged, and draws a warning."""
    unjudged, over = np.isnan(figures), figures > limit
    judged = figures[~unjudged]
    outcome, observed = _at_most(judged, limit), "no estimates to judge"
    if len(judged):
        observed = f"the largest {what} is {_beside(judged.max(), limit)}; the maximum is {limit}"
    if over.any():
        observed += f", exceeded by {over.sum():,} of {counted(len(judged), 'estimate')}"
    if unjudged.any():
        observed += f"; {counted(int(unjudged.sum()), 'estimate')} could not be judged, having no {what}"
        outcome = "warning" if outcome == "passed" else outcome

    def example(row: int) -> str:
        figure = f"no {what}" if unjudged[row] else f"{what} {_beside(figures[row], limit)}"
        return f"{_label(rows, row)}: {figure}"

    examples = _worst(figures, over | unjudged, example)
    return Check(gate="estimates", name=name, outcome=outcome, observed=observed, examples=examples)


def _at_most(figures: ArrayLike, limit: float) -> Outcome:
    """A NaN fails."""
    return "passed" if (np.asarray(figures, dtype=float) <= limit).all() else "failed"


def _worst(figures: NDArray[np.float64], chosen: NDArray[np.bool_], example: Callable[[int], str]) -> list[str]:
    rows = np.flatnonzero(chosen)
    return [example(row) for row in rows[np.argsort(-figures[rows], kind="stable")][:EXAMPLES_KEPT]]


def _label(estimates: pd.DataFrame, row: int) -> str:
    keys = titled(estimates).iloc[row].reindex(key_columns(estimates)).dropna()
    parts = [keys["name"], keys.get("category")]
    parts += [f"{key.removeprefix('by_')} = {value}" for key, value in keys.items() if key not in KEYS]
    return ", ".join(str(part) for part in parts if part)


def _beside(figure: float, limit: float) -> str:
    """Three digits, or as many as tell the figure from its limit."""
    if not np.isfinite(figure):
        return "unknown" if np.isnan(figure) else "infinite"
    digits = next((count for count in range(3, 17) if f"{figure:.{count}g}" != f"{limit:.{count}g}"), 3)
    return f"{figure:.{digits}g}"


def _floats(column: pd.Series) -> NDArray[np.float64]:
    return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
