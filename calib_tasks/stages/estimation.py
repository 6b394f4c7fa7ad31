"""The stages that make the estimates: linearize and compute_variance."""

from dataclasses import dataclass

import numpy as np

from calib_tasks.errors import counted
from calib_tasks.stages import contracts
from calib_tasks.stages.batches import Workers, one_blas_thread
from calib_tasks.stages.estimates_table import Point, estimates_table
from calib_tasks.stages.plans.propensity import PropensityPlan
from calib_tasks.stages.replication import Replicates, replicate
from calib_tasks.stages.result import Result
from calib_tasks.stages.variance_notices import clustered_response, linearization_notices
from calib_tasks.stages.weight_notices import weight_notices
from calib_tasks.stages.weighting import Opaque, Weighting, require_done
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.chain import Variant
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.nonresponse import Nonresponse, Together
from calib_tasks.statistics.two_phase import TwoPhase
from calib_tasks.statistics.variance import Variances, linearization_variance

# Replicates that miss more than this share of a variance draw a warning.
_MISSED_VARIANCE = 0.03


@dataclass(frozen=True)
class _Derivatives:
    """`final` is the derivative in the final weights, and `values` that in the units' copies: t."""

    point: Point
    final: Gradient
    values: Gradient

    @property
    def rounding(self) -> Vector:
        """The variance that rounding alone can give an estimate which the totals fix."""
        return (1e-9 * self.point.estimate) ** 2


class Linearized(Opaque):
    """A finished weighting, with its estimates and each unit's linearized contribution to them."""

    def __init__(self, weighting: Weighting, derivatives: _Derivatives | None) -> None:
        self._weighting, self._derivatives = weighting, derivatives

    def _check(self, where: str) -> None:
        if (found := self._derivatives) is not None:
            total = found.values.total(np.ones(len(found.point.weights)))
            table = {
                "estimate": found.point.estimate,
                "n": found.point.ratios.respondents.astype(np.int64),
                "linearized_total": total,
            }
            contracts.check(contracts.LINEARIZED, table, where)


@one_blas_thread()
def linearize(weighting: Weighting) -> Linearized:
    """Computes the estimates, and runs the steps backward from them."""
    require_done(weighting, ("eligibility", "propensity", "calibrate", "trim"), "linearize")
    weighting._check("The input of linearize")
    estimands, chain = weighting._survey.estimands, weighting._chain
    if not estimands:
        return Linearized(weighting, None)
    weights = chain.weights
    parts, distributions = zip(*(estimand.ratios(weights) for estimand in estimands), strict=True)
    ratios = Ratios.stacked(parts)
    point = Point(ratios, weights, ratios.estimate(weights), ratios.derivative(weights), distributions)
    final = Gradient.of(np.ones(len(weights)), Model(point.derivative.T))
    linearized = Linearized(weighting, _Derivatives(point, final, chain.backward(final, _variant(weighting))))
    linearized._check("linearize")
    return linearized


@one_blas_thread()
def compute_variance(linearized: Linearized, workers: Workers | None = None) -> Result:
    """Turns linearized values, or replicates, into standard errors and intervals."""
    linearized._check("The input of compute_variance")
    weighting, found = linearized._weighting, linearized._derivatives
    survey, spec = weighting._survey, weighting.recipe.variance
    notices = [*weighting.notices, *weight_notices(weighting)]
    replicates = variances = None
    if spec.replicated:
        replicates = replicate(weighting, found.point.ratios if found else None, workers or Workers())
        notices += replicates.notices
    if found is not None:
        nonresponse = _nonresponse(weighting)
        if replicates is not None:
            variances = _replicate_variances(weighting, found, replicates, nonresponse, notices)
        elif survey.two_phase is not None:
            variances = _two_phase_variances(weighting, found, notices)
        else:
            variances = linearization_variance(survey.design, found.values, nonresponse, spec.covariance)
            notices += linearization_notices(weighting, _variant(weighting))
        if survey.design.without_replacement:
            notices += clustered_response(survey, nonresponse, found.values, variances.total, found.rounding)
    estimates, covariance = estimates_table(survey, found.point if found else None, variances, notices)
    result = Result(weighting, estimates, covariance, replicates, found.values if found else None, notices)
    result._check("compute_variance")
    return result


def _variant(weighting: Weighting) -> Variant:
    return Variant(weighting.recipe.variance.residuals, weighting.recipe.variance.coefficients)


def _nonresponse(weighting: Weighting) -> Nonresponse:
    survey = weighting._survey
    households = (step.calibrate.same_weight_within for step in weighting.recipe.steps if step.calibrate)
    column, together = next(filter(None, households), None), None
    if column is not None:
        codes, statuses = survey.sample.table.codes(column), survey.statuses
        index = np.where(codes.index < 0, len(codes.values), codes.index)
        together = Together.found(index, len(codes.values), statuses.respondents.units, statuses.eligible.units)
    return Nonresponse.of(weighting._chain, survey.statuses.eligible.units, together)


def _replicate_variances(
    weighting: Weighting, found: _Derivatives, replicates: Replicates, nonresponse: Nonresponse, notices: list[str]
) -> Variances:
    """The nonresponse part is the linearized one, as far as replicates carry it."""
    design = weighting._survey.design
    total = replicates.scheme.variance(
        replicates.estimates - found.point.estimate, weighting.recipe.variance.covariance
    )
    variances = Variances.of(total, nonresponse.variance(found.values, 1 - design.fraction))
    missed = nonresponse.variance(found.values, design.fraction)
    matters = (missed > _MISSED_VARIANCE * (variances.total + missed)) & (missed > found.rounding)
    if matters.any():
        notices.append(
            "The fpc also shrinks the nonresponse variance in replicates: "
            f"{counted(int(matters.sum()), 'variance')} too small "
            f"by up to {(missed[matters] / (variances.total + missed)[matters]).max():.0%}. `method: linearization` "
            "allows for that."
        )
    return variances


def _two_phase_variances(weighting: Weighting, found: _Derivatives, notices: list[str]) -> Variances:
    survey, chain = weighting._survey, weighting._chain
    given, first = survey.two_phase, survey.plans[0]
    assert given is not None
    if isinstance(first, PropensityPlan) and first.method != "known":
        notices.append("Lundström and Särndal's formulas take the estimated response probabilities as known.")
    estimator = TwoPhase(
        survey.design, given.x, given.q, chain.respondents, given.totals, chain.fits[0].probability, given.f
    )
    return estimator.variance(found.final, weighting.recipe.variance.covariance)
