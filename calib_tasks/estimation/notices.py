"""Notices on where a variance rests on an approximation, or on an assumption that the sample belies."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

import numpy as np

from calib_tasks.notices import WarningNotice
from calib_tasks.statistics.arrays import Vector, divide
from calib_tasks.statistics.chain import Variant
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.nonresponse import Nonresponse, Together
from calib_tasks.survey.survey import Survey
from calib_tasks.weighting.steps.propensity import PropensityPlan
from calib_tasks.weighting.weighted import Weighted

_SLIGHT = 0.05
_MOSTLY_BOUND = 0.75


def linearization_notices(weighted: Weighted, variant: Variant) -> Iterator[str]:
    statuses, calibrations = weighted.survey.statuses, weighted.calibrations
    for step in weighted.plans:
        if isinstance(step, PropensityPlan) and step.approximation:
            yield (
                f"{step.setting.title}: linearization {step.approximation}. `method: bootstrap` fits the step again in "
                "each replicate."
            )
    for plan, fit in calibrations:
        title, used = plan.setting.title, fit.coefficient_weights(variant)
        if used != fit.preferred_coefficients(variant):
            yield f"{title}: too few units are within bounds for the exact derivative; `coefficients: d` was used."
        elif used == "df" and fit.problem.distance.limited:
            bound = fit.problem.x.to_units(1.0 * (fit.slope == 0))[statuses.respondents.units].mean()
            if bound > _MOSTLY_BOUND:
                yield WarningNotice(
                    "variance-unreliable",
                    f"{title}: {bound:.0%} of the respondents are at a bound, which makes standard errors erratic and "
                    "often too large. Widen the bounds, or set `coefficients: d`.",
                )
    if variant.residuals == "w":
        return
    growth = prod(fit.weights.sum() / fit.problem.weights.sum() for _, fit in calibrations)
    if not statuses.all_responded:
        text = "Under nonresponse `residuals: d` understates standard errors, often badly. Use `w`."
        yield WarningNotice("variance-understated", text)
    elif abs(growth - 1) > _SLIGHT:
        yield WarningNotice(
            "variance-unreliable",
            f"Calibration scales the weights by {growth:.3g}, which `residuals: d` leaves out of the standard "
            "errors. Use `w`.",
        )


def clustered_response(
    survey: Survey, assumed: Nonresponse, values: Gradient, variances: Vector, rounding: Vector
) -> Iterator[str]:
    """What an fpc takes from the nonresponse variance is put back as if clusters did not refuse together."""
    design, eligible = survey.design, survey.statuses.eligible.units
    if survey.statuses.all_responded:
        return
    for column, stage in zip(survey.recipe.design.clusters, design.stages, strict=False):
        assert stage.clusters is not None
        if (together := Together.found(stage.clusters, len(stage.parent), assumed.respondents, eligible)) is None:
            continue
        missed = replace(assumed, together=together).variance(values, design.fraction)
        missed -= assumed.variance(values, design.fraction)
        shortfall = 1 - np.sqrt(divide(variances, variances + missed, 1.0)[(missed > rounding) & (variances >= 0)])
        if shortfall.max(initial=0) > _SLIGHT:
            yield WarningNotice(
                "variance-understated",
                f"The units of one {column!r} tend to respond or refuse together. With so large a sampling "
                f"fraction, standard errors are then too small, by up to {shortfall.max():.0%}. "
                "`variance: {small_sample: true}` allows for that.",
            )
