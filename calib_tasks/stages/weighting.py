"""The stages that make the weights: validate_frame, fit_propensity and calibrate."""

import numpy as np
import pandas as pd

from calib_tasks.errors import CalibError, counted
from calib_tasks.recipe import Recipe
from calib_tasks.stages import contracts
from calib_tasks.stages.batches import one_blas_thread
from calib_tasks.stages.inputs import Inputs
from calib_tasks.stages.plans.base import Plan
from calib_tasks.stages.plans.calibration import CalibrationPlan
from calib_tasks.stages.survey import Survey, read_survey
from calib_tasks.stages.totals.margins import figure
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.chain import Chain
from calib_tasks.statistics.failures import Failure
from calib_tasks.statistics.steps.calibration_fit import CalibrationFit

# A total counts as met when it is missed by less than this share of its scale.
TOTALS_MET = 1e-7


class Opaque:
    """Not a dataclass, which Prefect would take apart and copy; and with a repr that holds no data."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


class Weighting(Opaque):
    """A weighting under way: the checked inputs, and the steps done so far."""

    def __init__(self, survey: Survey, chain: Chain, notices: tuple[str, ...] = ()) -> None:
        self._survey, self._chain, self._notices = survey, chain, notices

    @property
    def recipe(self) -> Recipe:
        return self._survey.recipe

    @property
    def notices(self) -> list[str]:
        return list(dict.fromkeys([*self._survey.notices, *self._notices]))

    @property
    def weights(self) -> pd.DataFrame:
        """A copy of the weights table so far. Changing it does not change the weighting."""
        survey, chain = self._survey, self._chain
        columns = {"design_weight": chain.design_weights.copy()}
        for plan, fit in zip(survey.plans, chain.fits, strict=False):
            columns[f"after_{plan.setting.number}_{plan.setting.kind}"] = fit.weights + 0.0
        ids = {} if survey.sample.ids is None else {survey.recipe.sample.id: survey.sample.ids}
        return self._indexed(pd.DataFrame(ids | columns | {"weight": chain.weights}, copy=False))

    def _indexed(self, by_unit: pd.DataFrame) -> pd.DataFrame:
        """pandas assigns by index, so `frame["w"] = weights["weight"]` needs the caller's own."""
        if (frame := self._survey.inputs.frame) is not None:
            # A name that is both a level's and a column's cannot be merged on.
            by_unit.index = frame.index.set_names([None if name in by_unit else name for name in frame.index.names])
        return by_unit

    @property
    def _pending(self) -> list[Plan]:
        return self._survey.plans[len(self._chain.fits) :]

    def _check(self, where: str) -> None:
        contracts.check(contracts.STEP, {"weight": self._chain.state.weights}, where)

    def _calibrations(self) -> list[tuple[CalibrationPlan, CalibrationFit]]:
        return [
            (plan, fit)
            for plan, fit in zip(self._survey.plans, self._chain.fits, strict=False)
            if isinstance(plan, CalibrationPlan) and isinstance(fit, CalibrationFit)
        ]


def validate_frame(inputs: Inputs, thorough: bool = False) -> Weighting:
    """Reads and checks all that the recipe names."""
    survey = read_survey(inputs, thorough)
    design = survey.design
    units = {
        "design_weight": design.weights,
        "status": survey.statuses.status,
        "stratum": design.strata,
        "psu": design.psus,
    }
    contracts.check(contracts.SAMPLE, units, "validate_frame")
    return Weighting(survey, Chain.begin(design.weights, survey.statuses.respondents.units))


def fit_propensity(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the eligibility and propensity steps, or those up to step number `through`."""
    return _advance(weighting, ("eligibility", "propensity"), through, "fit_propensity")


def calibrate(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the calibrate and trim steps, or those up to step number `through`."""
    require_done(weighting, ("eligibility", "propensity"), "calibrate")
    return _advance(weighting, ("calibrate", "trim"), through, "calibrate")


def require_done(weighting: Weighting, kinds: tuple[str, ...], stage: str) -> None:
    for plan in weighting._pending:
        if plan.setting.kind in kinds:
            earlier = "calibrate" if plan.setting.kind in ("calibrate", "trim") else "fit_propensity"
            raise CalibError(f"{plan.setting.title} has not been run.", advice=f"Call {earlier} before {stage}.")


@one_blas_thread()
def _advance(weighting: Weighting, kinds: tuple[str, ...], through: int | None, stage: str) -> Weighting:
    weighting._check(f"The input of {stage}")
    for plan in weighting._pending:
        if plan.setting.kind not in kinds or (through is not None and plan.setting.number > through):
            break
        try:
            chain = weighting._chain.then(plan.step)
        except Failure as failure:
            raise plan.explain(failure) from None
        weighting = Weighting(weighting._survey, chain, (*weighting._notices, *plan.notices(chain.fits[-1])))
        weighting._check(plan.setting.title)
        if isinstance(plan, CalibrationPlan) or not weighting._pending:
            _require_totals_met(weighting, plan)
    return weighting


def _require_totals_met(weighting: Weighting, step: Plan) -> None:
    """Sums the totals afresh from the units' weights."""
    if not (calibrations := weighting._calibrations()):
        return
    plan, fit = calibrations[-1]
    achieved: Vector = plan.step.x.totals(weighting._chain.state.weights)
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
            "Cap the weights within the calibration, with `weight_bounds: [null, max]`, or calibrate again "
            "after the trim."
        )
    raise CalibError(
        f"{step.setting.title} misses {counted(len(missed), 'total')} of step {plan.setting.number}.", examples, advice
    )
