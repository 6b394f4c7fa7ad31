"""What Lundström and Särndal's variance estimators need beyond the calibration: x and q for the whole sample, and f."""

from dataclasses import dataclass

import numpy as np

from calib_tasks.errors import CalibError, counted
from calib_tasks.recipe.model import Variance, Within
from calib_tasks.statistics.arrays import Vector, sums
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.two_phase import rank_within
from calib_tasks.weighting.layout import lay_out
from calib_tasks.weighting.plan import Plan
from calib_tasks.weighting.steps.calibration.plan import CalibrationPlan


@dataclass(frozen=True)
class TwoPhaseInputs:
    x: Model
    q: Vector
    totals: Vector | None
    f: Vector


def read_two_phase(plan: Plan, variance: Variance) -> TwoPhaseInputs:
    assert isinstance(plan, CalibrationPlan)
    sample, eligible, (layout,) = plan.setting.sample, plan.setting.statuses.eligible, plan.layouts
    try:
        whole = lay_out(sample, tuple(layout.cells), eligible)
        q = np.nan_to_num(sample.positive(plan.spec.q, eligible, "factors q")) if plan.spec.q else np.ones(sample.size)
        if whole.cells != layout.cells:
            raise CalibError("Some category has nonrespondents but neither a respondent nor a total.")
    except CalibError as error:
        reason = (
            "`method: lundstrom-sarndal` needs the calibration's variables for nonrespondents too; "
            "linearization does not."
        )
        raise error.within(reason) from None
    return TwoPhaseInputs(whole.model, q, plan.step.totals if plan.known else None, _correction(plan, variance))


def _correction(plan: CalibrationPlan, variance: Variance) -> Vector:
    sample, correction = plan.setting.sample, variance.df_correction
    if correction == "none":
        return np.ones(sample.size)
    within = [correction.within] if isinstance(correction, Within) else []
    classes = sample.classes(within, plan.setting.statuses.respondents)
    groups = Model.of_groups(classes.index, classes.count)
    respondents = sums(classes.index, None, classes.count)
    left = respondents - len(within) - rank_within(plan.step.x, groups)
    if (too_few := np.flatnonzero(left <= 0)).size:
        raise CalibError(
            f"`df_correction` leaves no degrees of freedom in {counted(len(too_few), 'group')}.",
            (
                f"{name}: {counted(int(respondents[at]), 'respondent')}"
                for name, at in zip(classes.names(too_few), too_few, strict=True)
            ),
            "Merge each with a neighbouring group, or use fewer terms.",
        )
    return groups.to_units(np.sqrt((respondents - 1) / left))
