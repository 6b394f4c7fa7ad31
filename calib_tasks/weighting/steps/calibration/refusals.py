"""Words for a calibration that has no solution."""

import math
from collections.abc import Iterator

import numpy as np

from calib_tasks.errors import CalibError, counted
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.statistics import failures
from calib_tasks.statistics.arrays import Vector, divide
from calib_tasks.statistics.feasibility import Reach
from calib_tasks.survey.totals.given import Column, figure
from calib_tasks.weighting.plan import Setting

_MERGE = "Merge each with a neighbouring category"


def explain_calibration(
    failure: failures.Failure, setting: Setting, spec: Calibrate, columns: list[Column]
) -> CalibError:
    title, sample = setting.title, setting.sample
    match failure:
        case failures.EmptyColumns(empty, totals):
            examples = (f"{columns[at]}: {figure(total)}" for at, total in zip(empty, totals, strict=True))
            return CalibError(
                f"{title}: no respondent contributes to {counted(len(empty), 'total')}.",
                examples,
                f"{_MERGE}, or drop the term.",
            )
        case failures.ZeroTotals(zero):
            problem = f"{title}: a total of 0 for {counted(len(zero), 'category', 'categories')} with respondents."
            return CalibError(
                problem,
                (columns[at] for at in zero),
                "Correct the totals: a figure that is withheld or unknown is not 0. "
                "Units outside the population are `ineligible`.",
            )
        case failures.Contradiction():
            return _contradiction(failure, title, columns)
        case failures.Unreachable(reach, gap):
            return _unreachable(reach, gap, title, spec, columns)
        case failures.InstrumentCount(instruments, totals):
            problem = (
                f"{title}: too {'few' if instruments < totals else 'many'} instruments: {instruments} independent "
                f"for {counted(totals, 'independent total')}."
            )
            advice = "There must be one instrument for each total; remember `1` for the constant."
            if not isinstance(spec.instruments, str):
                advice = "Give the instruments' response model a variable that is not among the calibration's terms."
            return CalibError(problem, advice=advice)
        case failures.UnrelatedInstruments():
            problem = f"{title}: the instruments are too weak: part of the terms is uncorrelated with all of them."
            return CalibError(problem, advice="Choose instruments that are related to every term.")
        case failures.UnequalWithin(units):
            problem = f"{title}: members of one {spec.same_weight_within!r} come in with different weights."
            advice = "Give them one design weight, and use only household-level variables in the earlier steps."
            return CalibError(problem, map(sample.unit, units), advice)
        case failures.BoundsConflict(units):
            problem = f"{title}: no weight fits the `weight_bounds` of {counted(len(units), 'respondent')}."
            advice = (
                "The lower bound must not pass the upper, both must leave room within `bounds`, and incoming weights "
                "must be positive."
            )
            return CalibError(problem, map(sample.unit, units), advice)
    raise failure


def _contradiction(failure: failures.Contradiction, title: str, columns: list[Column]) -> CalibError:
    involved = [*failure.columns, *failure.others]
    terms = list(dict.fromkeys(columns[at].margin for at in sorted(involved)))
    examples = (
        f"{columns[at]}: {figure(given)}, but the other totals imply {implied:,.10g}"
        for at, given, implied in zip(failure.columns, failure.given, failure.implied, strict=True)
    )
    advice = (
        "Among the respondents these totals determine each other. Correct them, merge thin categories, or drop a term."
    )
    return CalibError(f"{title}: the totals of {' and '.join(terms)} contradict each other.", examples, advice)


def _unreachable(reach: Reach, gap: Vector, title: str, spec: Calibrate, columns: list[Column]) -> CalibError:
    def worst_first(missing: Vector, wording: str) -> Iterator[str]:
        share = np.abs(divide(missing, reach.sizes))
        for at in np.argsort(-share)[: int((share > 1e-8).sum())]:
            yield f"{columns[at]}: {figure(reach.totals[at])} wanted, {reach.totals[at] - missing[at]:,.7g} {wording}"

    shortfall = reach.shortfall()
    if not shortfall.any():
        advice = "Try `method: greg`, wider bounds, fewer terms" + (
            ", or other instruments." if spec.instruments else "."
        )
        return CalibError(
            f"{title}: {spec.method} did not converge. The totals missed, worst first:",
            worst_first(gap, "reached"),
            advice,
        )
    limited = " and ".join(f"`{key}`" for key in spec.given("bounds", "weight_bounds"))
    narrowest = reach.narrowest() if limited else None
    if narrowest is None and not spec.weight_bounds:
        problem = (
            f"{title}: no positive weights can meet the totals{', whatever the `bounds`' if limited else ''}. "
            "Out of reach:"
        )
        advice = (
            "Check these totals and their units, merge thin categories, or allow negative weights with `method: greg`."
        )
    elif narrowest is None:
        problem, advice = (
            f"{title}: no weights within the `weight_bounds` can meet the totals. Out of reach:",
            "Widen the `weight_bounds`, or drop a term.",
        )
    else:
        low, high = math.floor(narrowest[0] * 1e4 - 1e-3) / 1e4, math.ceil(narrowest[1] * 1e4 + 1e-3) / 1e4
        problem = f"{title}: no weights within the {limited} can meet the totals. Out of reach:"
        advice = (
            f"The narrowest bounds that would do are [{low:.10g}, {high:.10g}]. Widen them, set `bounds: tightest`, "
            "or drop a term."
        )
        if spec.bounds and not low < 1 < high:
            advice += (
                f" `bounds` limit new ÷ incoming weight, and the incoming weights add to {reach.weights.sum():,.6g}. "
                "For bounds around the mean adjustment, first calibrate with `terms: 1`."
            )
    return CalibError(problem, worst_first(shortfall, "at best"), advice)
