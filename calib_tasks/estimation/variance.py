"""From linearized values, or replicates, to standard errors and intervals."""

from dataclasses import replace

import numpy as np

from calib_tasks import contracts
from calib_tasks.batches import Workers, one_blas_thread
from calib_tasks.errors import counted
from calib_tasks.estimation.agenda import Agenda
from calib_tasks.estimation.estimated import Estimated
from calib_tasks.estimation.linearization import Derivatives
from calib_tasks.estimation.lundstrom_sarndal import TwoPhaseInputs
from calib_tasks.estimation.notices import clustered_response, linearization_notices
from calib_tasks.estimation.precision import precision_of
from calib_tasks.estimation.replicates import Replicates, replicate
from calib_tasks.estimation.small_samples import SmallSample
from calib_tasks.estimation.table import empty_table, estimates_table
from calib_tasks.notices import WarningNotice
from calib_tasks.statistics.degrees import Footprint
from calib_tasks.statistics.nonresponse import Nonresponse, Together
from calib_tasks.statistics.two_phase import TwoPhase
from calib_tasks.statistics.variance import Variances, linearization_variance
from calib_tasks.weighting.notices import weight_notices
from calib_tasks.weighting.steps.propensity import PropensityPlan
from calib_tasks.weighting.weighted import Weighted

# Replicates that miss more than this share of a variance draw a warning.
_MISSED_VARIANCE = 0.03


@one_blas_thread()
def estimate(agenda: Agenda, found: Derivatives | None, workers: Workers) -> Estimated:
    if found is not None and contracts.inputs_in_doubt():
        found.check("The input of compute_variance")
    weighted = agenda.weighted
    survey, spec = weighted.survey, weighted.survey.recipe.variance
    notices, replicates = [*weighted.notices, *weight_notices(weighted)], None
    if survey.recipe.replicated:
        replicates = replicate(agenda, found.point.ratios if found else None, workers)
        notices += replicates.notices
    if found is None:
        return Estimated(agenda, empty_table(), None, replicates, None, notices)
    nonresponse, footprint = (
        response_of(weighted, spec.small_sample),
        Footprint(survey.design, found.point.ratios.members),
    )
    small = SmallSample(weighted, found, nonresponse)
    if replicates is not None:
        variances = _replicate_variances(weighted, found, replicates, nonresponse, notices)
    elif agenda.two_phase is not None:
        variances = _two_phase_variances(weighted, agenda.two_phase, found, notices)
    elif spec.small_sample:
        variances = small.variances(spec.covariance)
    else:
        variances = linearization_variance(survey.design, found.values, nonresponse, spec.covariance)
        notices += small.warnings(footprint)
    if replicates is None and agenda.two_phase is None:
        notices += linearization_notices(weighted, found.variant)
    if survey.design.without_replacement and not spec.small_sample:
        notices += clustered_response(survey, nonresponse, found.values, variances.total, found.rounding)
    if agenda.references:
        variances = _with_references(agenda, found, replicates, variances)
    precision = precision_of(agenda, found, variances, small if spec.small_sample else None, footprint)
    estimates, covariance = estimates_table(agenda, found.point, precision, notices)
    values = small.values if spec.small_sample else found.values
    linearized = variances.total if replicates is None and agenda.two_phase is None else None
    by_unit = small.by_unit if spec.small_sample else None
    return Estimated(agenda, estimates, covariance, replicates, values, notices, found.by_totals, linearized, by_unit)


def response_of(weighted: Weighted, with_clusters: bool) -> Nonresponse:
    """Households may respond together; and `with_clusters`, under an fpc, so may the outermost clusters."""
    survey, statuses = weighted.survey, weighted.survey.statuses
    groups = []
    if with_clusters and survey.design.without_replacement and not statuses.all_responded:
        groups = [(stage.clusters, len(stage.parent)) for stage in survey.design.stages if stage.clusters is not None]
    named = (step.calibrate.household_columns for step in survey.recipe.steps if step.calibrate)
    if columns := next(filter(None, named), None):
        households = survey.sample.groups(columns, statuses.eligible, blanks=True)
        groups.append((households.index, households.count))
    found = (Together.found(*group, statuses.respondents.units, statuses.eligible.units) for group in groups)
    return Nonresponse.of(weighted.chain, statuses.eligible.units, next(filter(None, found), None))


def _replicate_variances(
    weighted: Weighted, found: Derivatives, replicates: Replicates, nonresponse: Nonresponse, notices: list[str]
) -> Variances:
    """The nonresponse part is the linearized one, as far as replicates carry it."""
    design = weighted.survey.design
    total = replicates.scheme.variance(
        replicates.estimates - found.point.estimate, weighted.survey.recipe.variance.covariance
    )
    variances = Variances.of(total, nonresponse.variance(found.values, 1 - design.fraction))
    missed = nonresponse.variance(found.values, design.fraction)
    matters = (missed > _MISSED_VARIANCE * (variances.total + missed)) & (missed > found.rounding)
    if matters.any():
        notices.append(
            WarningNotice(
                "variance-understated",
                "The fpc also shrinks the nonresponse variance in replicates: "
                f"{counted(int(matters.sum()), 'variance')} too small "
                f"by up to {(missed[matters] / (variances.total + missed)[matters]).max():.0%}. "
                "`method: linearization` allows for that.",
            )
        )
    return variances


def _with_references(agenda: Agenda, found: Derivatives, replicates: Replicates | None, own: Variances) -> Variances:
    """Replicates have the reference surveys' parts in them already."""
    if replicates is not None:
        squares = np.nan_to_num(replicates.estimates - found.point.estimate) ** 2 * replicates.scales[:, None]
        parts = [squares[rows].sum(axis=0) for rows in replicates.of_references]
    else:
        parts = [reference.variance(found.by_totals, own.covariance is not None) for reference in agenda.references]
        own = Variances.of(sum(parts, own.total if own.covariance is None else own.covariance), own.nonresponse)
        parts = [part if part.ndim == 1 else part.diagonal() for part in parts]
    return replace(own, of_totals=[(part, survey.df) for part, survey in zip(parts, agenda.references, strict=True)])


def _two_phase_variances(
    weighted: Weighted, given: TwoPhaseInputs, found: Derivatives, notices: list[str]
) -> Variances:
    survey, chain = weighted.survey, weighted.chain
    first = weighted.plans[0]
    if isinstance(first, PropensityPlan) and first.method != "known":
        notices.append("Lundström and Särndal's formulas take the estimated response probabilities as known.")
    estimator = TwoPhase(
        survey.design, given.x, given.q, chain.respondents, given.totals, chain.fits[0].probability, given.f
    )
    return estimator.variance(found.point.derivative, weighted.survey.recipe.variance.covariance)
