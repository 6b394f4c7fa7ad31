"""What is to be estimated, read and checked before any step is fitted."""

from dataclasses import dataclass

from calib_tasks import limits
from calib_tasks.errors import Problems
from calib_tasks.estimation.estimands import Estimand, read_estimands
from calib_tasks.estimation.lundstrom_sarndal import TwoPhaseInputs, read_two_phase
from calib_tasks.estimation.references import ReferenceSurvey, reference_surveys
from calib_tasks.recipe import Recipe
from calib_tasks.weighting.plan import Plan
from calib_tasks.weighting.weighted import Weighted


@dataclass(frozen=True, repr=False)
class Agenda:
    """A weighting, and the estimates that it is for."""

    weighted: Weighted
    estimands: list[Estimand]
    two_phase: TwoPhaseInputs | None
    references: list[ReferenceSurvey]


def read_agenda(weighted: Weighted, problems: Problems) -> Agenda:
    survey, plans, recipe = weighted.survey, weighted.plans, weighted.survey.recipe
    estimands, two_phase, references = list[Estimand](), None, []
    with problems.collecting():
        references = reference_surveys(plans)
    with problems.collecting():
        estimands = read_estimands(survey)
        _require_room(recipe, estimands, plans)
    if recipe.variance.method == "lundstrom-sarndal" and len(plans) == len(recipe.steps):
        with problems.collecting():
            two_phase = read_two_phase(plans[-1], recipe.variance)
    return Agenda(weighted, estimands, two_phase, references)


def _require_room(recipe: Recipe, estimands: list[Estimand], plans: list[Plan]) -> None:
    estimates = sum(estimand.size for estimand in estimands)
    if recipe.variance.covariance:
        limits.require(estimates, limits.COVARIANCE_ESTIMATES, "The number of estimates in a covariance matrix")
    # The borders are parts of the widths, and take a pass over the cells to find.
    if estimates * sum(plan.width for plan in plans) > limits.DERIVATIVE_VALUES:
        limits.require(
            estimates * sum(plan.border for plan in plans),
            limits.DERIVATIVE_VALUES,
            "Estimates × the steps' columns that lie in no block",
            "Ask for fewer estimates at a time.",
        )
