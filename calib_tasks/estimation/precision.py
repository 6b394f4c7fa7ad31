"""Each estimate's variance and degrees of freedom, by the rules for its domain."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calib_tasks import editions
from calib_tasks.estimation.agenda import Agenda
from calib_tasks.estimation.linearization import Derivatives, derivatives_of
from calib_tasks.estimation.small_samples import SmallSample
from calib_tasks.statistics.arrays import Mask, Vector, divide
from calib_tasks.statistics.degrees import Footprint, pooled_degrees
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.squares import evaluate
from calib_tasks.statistics.variance import Variances


@dataclass(frozen=True)
class Precision:
    """`factor` multiplies each variance, and is NaN where none can be estimated.

    `exact` marks the domains that were counted in full. `effective` is the size of a simple random sample that places
    a quantile as well, where its interval is made from that.
    """

    variances: Variances
    df: Vector
    factor: Vector
    in_one_psu: Mask
    exact: Mask
    effective: Vector | None = None
    df_of_design: Vector | None = None
    """Where `df` depends on the answers: what the design and the weights alone allow."""


def precision_of(
    agenda: Agenda, found: Derivatives, variances: Variances, small: SmallSample | None, footprint: Footprint
) -> Precision:
    """`footprint` is that of the respondents who answered."""
    survey, ratios = agenda.weighted.survey, found.point.ratios
    design, domain = survey.design, ratios.domain
    df, factor, one_psu = footprint.usual_degrees[domain], np.ones(len(domain)), footprint.in_one_psu[domain]
    exact = np.zeros(len(domain), bool)
    if survey.inputs.edition > editions.FIRST:
        df = np.minimum(df, _own_degrees(agenda, footprint)[domain])
        if design.lonely == "average" and design.stages[0].lonely.any():
            first = evaluate(design.forms[:1], small.values if small else found.values)
            factor += divide(first, variances.total) * (footprint.lonely_factor()[domain] - 1)
        factor[one_psu & ratios.divided] = np.nan
        if design.without_replacement and survey.statuses.all_responded:
            exact = (ratios.members @ (1.0 * (design.fraction < 1)) == 0)[domain]
    effective = of_design = None
    if small is not None:
        of_design = np.minimum(df, small.most_degrees(footprint))
        df, factor = np.minimum(of_design, small.degrees(footprint)), factor * small.domain_factor(footprint)
        effective = _effective_sizes(agenda, small, variances.total, factor)
    if variances.of_totals:
        df = pooled_degrees(df, variances)
    return Precision(variances, df, factor, one_psu, exact, effective, of_design)


def _own_degrees(agenda: Agenda, answered: Footprint) -> Vector:
    """A domain's PSUs less 1. Respondents who gave no answer count, since they show where the domain lies."""
    footprint = answered
    if any(estimand.members is not estimand.domains.members for estimand in agenda.estimands):
        footprint = Footprint(answered.design, sparse.vstack([e.reach for e in agenda.estimands], format="csr"))
    return np.where(footprint.certain & (footprint.psus > 0), np.inf, np.maximum(footprint.psus - 1, 0))


def _effective_sizes(agenda: Agenda, small: SmallSample, variances: Vector, factor: Vector) -> Vector | None:
    """From the shares at or below each quantile, and strictly below it: with ties, either may be 0 or 1."""
    point, below, rows, start = small.found.point, [], [], 0
    for estimand, distributions in zip(agenda.estimands, point.distributions, strict=True):
        if distributions is not None and estimand.p is not None:
            below.append(distributions.share_up_to(distributions.quantile(estimand.p), strictly=True))
            rows.append(np.arange(start, start + estimand.size))
        start += estimand.size
    if not below:
        return None
    at, strict = np.concatenate(rows), derivatives_of(agenda.weighted, Ratios.stacked(below))
    spread = sum(share * (1 - share) for share in (point.estimate[at], strict.point.estimate))
    variance = (variances[at] + small.variances(False, strict.values).total) * factor[at]
    effective = np.full(start, np.nan)
    effective[at] = np.where(spread > 1e-12, divide(spread, variance, np.inf), point.ratios.respondents[at])
    return effective
