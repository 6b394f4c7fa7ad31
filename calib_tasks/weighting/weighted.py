"""A weighting under way, and running its next steps."""

from dataclasses import dataclass, replace
from itertools import takewhile
from typing import cast

import numpy as np
import pandas as pd

from calib_tasks import contracts
from calib_tasks.batches import one_blas_thread
from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.chain import Chain, Fit
from calib_tasks.statistics.failures import Failure
from calib_tasks.statistics.steps.calibration_fit import CalibrationFit
from calib_tasks.survey.survey import Survey
from calib_tasks.survey.totals.given import figure
from calib_tasks.tables.cells import TEXT
from calib_tasks.weighting.plan import Plan
from calib_tasks.weighting.steps import plan_steps
from calib_tasks.weighting.steps.calibration.plan import CalibrationPlan

# A total counts as met when it is missed by less than this share of its scale.
TOTALS_MET = 1e-7
_STAGES = ("fit_propensity", "calibrate", "linearize")
_MARGIN_TYPES = {"step": "int64", "term": TEXT, "category": TEXT, "source": TEXT, "soft": "bool"}
_MARGIN_TYPES |= dict.fromkeys(("total", "before", "after", "final", "scale"), "float64")
_PARAMETER_TYPES = {"step": "int64", "parameter": TEXT, "value": "float64"}


@dataclass(frozen=True, repr=False)
class Weighted:
    """`chain` has the fits of the first plans, and `found` their notices."""

    survey: Survey
    plans: list[Plan]
    chain: Chain
    found: tuple[str, ...] = ()

    @property
    def notices(self) -> list[str]:
        return list(dict.fromkeys([*self.survey.notices, *self.found]))

    @property
    def fitted(self) -> list[tuple[Plan, Fit]]:
        return list(zip(self.plans, self.chain.fits, strict=False))

    @property
    def pending(self) -> list[Plan]:
        return self.plans[len(self.chain.fits) :]

    @property
    def calibrations(self) -> list[tuple[CalibrationPlan, CalibrationFit]]:
        return [(plan, cast("CalibrationFit", fit)) for plan, fit in self.fitted if isinstance(plan, CalibrationPlan)]

    @property
    def may_miss_totals(self) -> bool:
        """Whether a trim after the last calibration is allowed to miss its totals."""
        last = takewhile(lambda step: step.trim, reversed(self.survey.recipe.steps))
        return any(step.trim and step.trim.may_miss_totals for step in last)

    def table(self) -> pd.DataFrame:
        """The weights so far, copied."""
        columns = {"design_weight": self.chain.design_weights.copy()}
        columns |= {f"after_{plan.setting.number}_{plan.setting.kind}": fit.weights + 0.0 for plan, fit in self.fitted}
        return self.survey.by_unit(pd.DataFrame(columns | {"weight": self.chain.weights}, copy=False))

    def margins(self, final: Vector) -> pd.DataFrame:
        steps = [plan.margins(fit, np.asarray(final)) for plan, fit in self.calibrations]
        columns = {name: np.concatenate([step[name] for step in steps] or [np.zeros(0)]) for name in _MARGIN_TYPES}
        table = pd.DataFrame(columns).astype(_MARGIN_TYPES)
        if self.may_miss_totals:
            table["soft"] |= table["step"] == table["step"].max()
        return table

    def parameters(self) -> pd.DataFrame:
        rows = [(plan.setting.number, *item) for plan, fit in self.fitted for item in plan.parameters(fit).items()]
        return pd.DataFrame(rows, columns=list(_PARAMETER_TYPES)).astype(_PARAMETER_TYPES)

    def check(self, where: str) -> None:
        contracts.check(contracts.STEP, {"weight": self.chain.state.weights}, where)

    def stage_of(self, plan: Plan) -> str:
        return self.survey.recipe.steps[plan.setting.number - 1].spec.stage

    def require_ready(self, stage: str) -> None:
        """Refuses a stage while an earlier one has steps left."""
        for plan in self.pending[:1]:
            if _STAGES.index(earlier := self.stage_of(plan)) < _STAGES.index(stage):
                raise CalibError(f"{plan.setting.title} has not been run.", advice=f"Call {earlier} before {stage}.")
        if contracts.inputs_in_doubt():
            self.check(f"The input of {stage}")


@one_blas_thread()
def begin(survey: Survey, problems: Problems, thorough: bool) -> Weighted:
    chain = Chain.begin(survey.design.weights, survey.statuses.respondents.units)
    return Weighted(survey, plan_steps(survey, problems, thorough), chain)


@one_blas_thread()
def run_steps(weighted: Weighted, stage: str, through: int | None) -> Weighted:
    weighted.require_ready(stage)
    for plan in weighted.pending:
        if weighted.stage_of(plan) != stage or (through is not None and plan.setting.number > through):
            break
        try:
            chain = weighted.chain.then(plan.step)
        except Failure as failure:
            raise plan.explain(failure) from None
        weighted = replace(weighted, chain=chain, found=(*weighted.found, *plan.notices(chain.fits[-1])))
        weighted.check(plan.setting.title)
        if isinstance(plan, CalibrationPlan) or not (weighted.pending or weighted.may_miss_totals):
            _require_totals_met(weighted, plan)
    return weighted


def _require_totals_met(weighted: Weighted, step: Plan) -> None:
    """Sums the totals afresh from the units' weights."""
    if not (calibrations := weighted.calibrations):
        return
    plan, fit = calibrations[-1]
    achieved: Vector = plan.step.x.totals(weighted.chain.state.weights)
    missed = np.flatnonzero(plan.step.hard & ~(np.abs(achieved - fit.problem.totals) <= TOTALS_MET * fit.problem.sizes))
    if not len(missed):
        return
    missed = missed[np.argsort(-np.abs(achieved - fit.problem.totals)[missed] / fit.problem.sizes[missed])]
    columns = plan.columns
    examples = (
        f"{columns[at]}: {figure(fit.problem.totals[at])} wanted, {achieved[at]:,.10g} reached" for at in missed
    )
    advice = "Drop terms that nearly repeat each other."
    if step is not plan:
        advice = (
            "Limit the weights within the calibration, with `weight_bounds: [min, max]`, or calibrate again after the "
            "trim. To keep the trim and miss the totals, give it `may_miss_totals: true`."
        )
    raise CalibError(
        f"{step.setting.title} misses {counted(len(missed), 'total')} of step {plan.setting.number}.", examples, advice
    )
