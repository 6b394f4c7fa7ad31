"""Everything that a recipe reads, checked together so that all its faults are reported at once."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from calib_tasks import limits
from calib_tasks.errors import CalibError, Problems
from calib_tasks.recipe import Recipe, steps
from calib_tasks.stages.design import read_design
from calib_tasks.stages.estimands import Estimand, read_estimands
from calib_tasks.stages.inputs import Inputs
from calib_tasks.stages.lundstrom_sarndal import TwoPhaseInputs, read_two_phase
from calib_tasks.stages.plans.base import Plan, Setting
from calib_tasks.stages.plans.calibration import CalibrationPlan
from calib_tasks.stages.plans.classes import EligibilityPlan, TrimPlan
from calib_tasks.stages.plans.propensity import PropensityPlan
from calib_tasks.stages.response import STATUSES, Statuses, read_statuses
from calib_tasks.stages.sample import Sample
from calib_tasks.stages.totals.margins import Totals
from calib_tasks.stages.totals.reading import read_totals
from calib_tasks.statistics.design import Design, Stage
from calib_tasks.statistics.failures import Failure


@dataclass(frozen=True, repr=False)
class Survey:
    inputs: Inputs
    sample: Sample
    statuses: Statuses
    design: Design
    plans: list[Plan]
    estimands: list[Estimand]
    two_phase: TwoPhaseInputs | None

    @property
    def recipe(self) -> Recipe:
        return self.inputs.recipe

    @property
    def notices(self) -> list[str]:
        return [*self.recipe._notices, *self.sample.table.notices, *self.sample.notices]


def read_survey(inputs: Inputs, thorough: bool = False) -> Survey:
    """`thorough` also looks for the faults that fitting would find without solving anything."""
    recipe, problems = inputs.recipe, Problems()
    totals: dict[int, Totals | None] = {}
    for number, step in enumerate(recipe.steps, 1):
        with problems.collecting():
            totals[number] = (
                read_totals(step.calibrate, inputs, f"step {number}")
                if step.calibrate and step.calibrate.terms
                else None
            )
    sample = statuses = design = two_phase = None
    with problems.collecting():
        sample = _read_sample(inputs, list(filter(None, totals.values())))
    if sample is not None:
        for column in recipe.columns:
            if sample.table.find(column) is None:
                with problems.collecting():
                    sample.table.codes(column)
        with problems.collecting():
            sample.check_ids()
        with problems.collecting():
            statuses = read_statuses(sample, recipe.response)
        with problems.collecting():
            design = read_design(sample, inputs)
    plans: list[Plan] = []
    estimands: list[Estimand] = []
    if sample is not None and statuses is not None:
        for number, given in totals.items():
            step = recipe.steps[number - 1]
            with problems.collecting():
                plans.append(
                    _plan(
                        Setting(number, step.kind, sample, statuses, design or _one_cluster(sample)), step.spec, given
                    )
                )
                if thorough:
                    _precheck(plans[-1])
        with problems.collecting():
            estimands = read_estimands(sample, recipe.estimates, statuses.respondents)
            _require_room(recipe, estimands, plans)
        if recipe.variance.method == "lundstrom-sarndal" and len(plans) == len(recipe.steps):
            with problems.collecting():
                two_phase = read_two_phase(plans[-1], recipe.variance)
    problems.raise_if_any()
    assert sample is not None and statuses is not None and design is not None
    return Survey(inputs, sample, statuses, design, plans, estimands, two_phase)


def _read_sample(inputs: Inputs, totals: list[Totals]) -> Sample:
    recipe = inputs.recipe
    declared: dict[str, list[str]] = defaultdict(list)
    for given in totals:
        for name, spellings in given.spellings().items():
            declared[name] += spellings
    if recipe.response is not None:
        declared[recipe.response.column] += [
            code for status in STATUSES for code in getattr(recipe.response, status) if code
        ]
    if recipe.sample.id is not None and (
        recipe.sample.id in ("weight", "design_weight") or recipe.sample.id.startswith("after_")
    ):
        raise CalibError(
            f"The id column cannot be named {recipe.sample.id!r}, as a column of weights is.", advice="Rename it."
        )
    return Sample(inputs.sample([*recipe.columns, *declared]), recipe.sample.id, declared)


def _one_cluster(sample: Sample) -> Design:
    """Stands in for a refused design, so that the steps' own faults are reported with it."""
    return Design(
        np.ones(sample.size), (Stage(np.zeros(sample.size, np.intp), np.zeros(1, np.intp), np.full(1, np.inf)),)
    )


def _plan(setting: Setting, spec: steps.StepSpec, totals: Totals | None) -> Plan:
    match spec:
        case steps.Eligibility():
            return EligibilityPlan(setting, spec)
        case steps.Propensity():
            return PropensityPlan(setting, spec)
        case steps.Calibrate():
            return CalibrationPlan(setting, spec, totals)
        case steps.Trim():
            return TrimPlan(setting, spec)


def _precheck(plan: Plan) -> None:
    try:
        plan.precheck()
    except Failure as failure:
        raise plan.explain(failure) from None


def _require_room(recipe: Recipe, estimands: list[Estimand], plans: list[Plan]) -> None:
    estimates = sum(estimand.size for estimand in estimands)
    if recipe.variance.covariance:
        limits.require(estimates, limits.COVARIANCE_ESTIMATES, "The number of estimates in a covariance matrix")
    columns = sum(plan.width for plan in plans)
    limits.require(
        estimates * columns,
        limits.DERIVATIVE_VALUES,
        "Estimates × the steps' totals and classes",
        "Ask for fewer estimates at a time.",
    )
