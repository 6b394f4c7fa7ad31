"""A plan for each kind of step: its statistics, and the words for what it finds."""

from calib_tasks.errors import Problems
from calib_tasks.statistics.failures import Failure
from calib_tasks.survey.survey import Survey
from calib_tasks.weighting.plan import Plan, Setting
from calib_tasks.weighting.steps.calibration.plan import CalibrationPlan
from calib_tasks.weighting.steps.eligibility import EligibilityPlan
from calib_tasks.weighting.steps.propensity import PropensityPlan
from calib_tasks.weighting.steps.trim import TrimPlan

PLANS: dict[str, type[Plan]] = {
    "eligibility": EligibilityPlan,
    "propensity": PropensityPlan,
    "calibrate": CalibrationPlan,
    "trim": TrimPlan,
}


def plan_steps(survey: Survey, problems: Problems, thorough: bool) -> list[Plan]:
    """`thorough` also looks for the faults that fitting would find without solving anything."""
    plans = []
    for number, totals in survey.totals.items():
        step = survey.recipe.steps[number - 1]
        setting = Setting(
            number, step.kind, survey.sample, survey.statuses, survey.design, totals, survey.inputs.edition
        )
        with problems.collecting():
            plans.append(PLANS[step.kind](setting, step.spec))
            try:
                if thorough:
                    plans[-1].precheck()
            except Failure as failure:
                raise plans[-1].explain(failure) from None
    return plans
