"""Notices on finished weights that follow the recipe, but seldom its author's intent."""

from collections.abc import Iterator

import numpy as np

from calib_tasks.errors import counted
from calib_tasks.notices import WarningNotice
from calib_tasks.statistics.arrays import Index, divide, one_of_each
from calib_tasks.statistics.steps.calibration_fit import CalibrationFit
from calib_tasks.survey.response import INELIGIBLE
from calib_tasks.weighting.steps.calibration.plan import CalibrationPlan
from calib_tasks.weighting.weighted import TOTALS_MET, Weighted

_MISSED = 0.01


def weight_notices(weighted: Weighted) -> Iterator[str]:
    statuses, kinds = weighted.survey.statuses, {step.kind for step in weighted.survey.recipe.steps}
    if negative := int((weighted.chain.state.weights < 0).sum()):
        text = f"{counted(negative, 'weight')} came out negative. Raking, or a lower bound, prevents that."
        # Laitila's factors are a regression's fitted values, and negative ones belong to his estimator.
        by_design = any(plan.method == "laitila" for plan in weighted.plans)
        yield text if by_design else WarningNotice("extreme-weights", text)
    if not kinds & {"propensity", "calibrate"} and not statuses.all_responded:
        text = "No step adjusts for nonresponse, so totals and counts cover the respondents alone."
        yield WarningNotice("nonresponse-unadjusted", text)
    calibrations = weighted.calibrations
    for plan, fit in calibrations[:-1]:
        yield from _undone(weighted, plan, fit, _MISSED, "To keep them, repeat their terms in the last calibration.")
    if calibrations and weighted.may_miss_totals:
        yield from _undone(
            weighted, *calibrations[-1], TOTALS_MET, "The trim may miss them; the margins table has each."
        )
    if calibrations and (households := calibrations[-1][0].options.households):
        yield from _on_households(weighted, *households)
    if calibrations and (size := calibrations[-1][0].population):
        yield from _on_size(weighted, calibrations[-1][0].setting.title, size)


def _undone(weighted: Weighted, plan: CalibrationPlan, fit: CalibrationFit, least: float, advice: str) -> Iterator[str]:
    """Later steps are meant to improve on the sample's own totals, so only the population's count."""
    gap = np.abs(plan.step.x.totals(weighted.chain.state.weights) - fit.problem.totals)
    missed = (divide(gap, fit.problem.sizes) * plan.step.hard)[: len(plan.step.totals)]
    if count := int((missed > least).sum()):
        yield (
            f"The final weights miss {counted(count, 'total')} of step {plan.setting.number}, by up to "
            f"{100 * missed.max():.3g}%. {advice}"
        )


def _on_households(weighted: Weighted, index: Index, count: int) -> Iterator[str]:
    inside, weights = index < count, weighted.chain.state.weights
    member = weights[one_of_each(index, count)][index[inside]]
    if len(split := np.unique(index[inside][~np.isclose(weights[inside], member, rtol=TOTALS_MET)])):
        yield (
            f"After the trim, the members of {counted(len(split), 'household')} no longer share one weight. "
            "Trim `by` variables of households only."
        )


def _on_size(weighted: Weighted, title: str, size: float) -> Iterator[str]:
    survey = weighted.survey
    if abs((reached := weighted.chain.state.weights.sum()) / size - 1) > _MISSED:
        yield WarningNotice(
            "totals-missed",
            f"{title}: no hard total fixes the population size, so the weights add to {reached:,.6g} for "
            f"{size:,.6g}. Adding `1` to the terms fixes it.",
        )
    everyone, ineligible = survey.design.weights.sum(), survey.design.weights @ (survey.statuses.status == INELIGIBLE)
    if abs(size - everyone) < ineligible / 2:
        text = (
            f"{title}: the totals count {size:,.6g}, about as many as the sample stands for with its ineligible units "
            f"({ineligible / everyone:.1%}). If they include such units, estimated totals are too large by that share."
        )
        yield WarningNotice("totals-include-ineligible", text) if ineligible > _MISSED * everyone else text
