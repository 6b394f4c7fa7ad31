"""From linearized values to a variance, split into its sampling and nonresponse parts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, expit, logit, ndtri, stdtr, stdtrit

from calib_tasks.statistics.arrays import Matrix, Vector, divide
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.nonresponse import Nonresponse
from calib_tasks.statistics.squares import evaluate


@dataclass(frozen=True)
class Variances:
    total: Vector
    nonresponse: Vector
    covariance: Matrix | None = None
    of_totals: Sequence[tuple[Vector, float]] = ()
    """The part of `total` that each reference survey adds, with that survey's degrees of freedom."""

    @staticmethod
    def of(total: Matrix, nonresponse: Vector) -> "Variances":
        """`total` is the variances, or the whole covariance matrix."""
        return Variances(total, nonresponse) if total.ndim == 1 else Variances(total.diagonal(), nonresponse, total)


def linearization_variance(
    design: Design, linearized: Gradient, nonresponse: Nonresponse, full: bool, by_unit: Gradient | None = None
) -> Variances:
    """`by_unit` stands in for the linearized values where units, and not PSUs, are what varies."""
    by_unit = by_unit or linearized
    total = evaluate(design.forms, linearized, full)
    if design.without_replacement:
        # The finite population correction took this share of the nonresponse variance away.
        total += nonresponse.variance(by_unit, design.fraction, full)
    return Variances.of(total, nonresponse.variance(by_unit))


def critical_value(df: Vector, confidence: float) -> Vector:
    distinct, which = np.unique(df, return_inverse=True)
    return np.where(distinct > 0, stdtrit(np.maximum(distinct, 1), (1 + confidence) / 2), np.nan)[which]


def p_value(difference: Vector, se: Vector, df: Vector) -> Vector:
    """Two-sided, by Student's t. NaN without a standard error above 0, or without degrees of freedom."""
    return 2 * stdtr(np.where(df > 0, df, np.nan), -divide(np.abs(difference), se, np.nan))


def logit_interval(share: Vector, margin: Vector) -> tuple[Vector, Vector]:
    """An interval for a proportion, made on the logit scale. A share of 0 or 1 has no such scale, and is cut there."""
    inside = (share > 0) & (share < 1)
    safe = np.where(inside, share, 0.5)
    centre, reach = logit(safe), margin / (safe * (1 - safe))
    lower, upper = (
        np.where(inside, expit(centre + sign * reach), np.clip(share + sign * margin, 0, 1)) for sign in (-1, 1)
    )
    return lower, upper


def binomial_interval(share: Vector, se: Vector, df: Vector, confidence: float) -> tuple[Vector, Vector]:
    """Korn and Graubard's: Clopper and Pearson's at the effective size. NaN for a share of 0 or 1."""
    tail, inside = (1 - confidence) / 2, np.where((share > 0) & (share < 1), share, np.nan)
    size = divide(inside * (1 - inside) * ndtri(tail) ** 2, (critical_value(df, confidence) * se) ** 2, np.nan)
    cases = size * inside
    return betaincinv(cases, size - cases + 1, tail), betaincinv(cases + 1, size - cases, 1 - tail)


def unseen_share(respondents: Vector, confidence: float) -> Vector:
    """Clopper and Pearson's upper limit for a proportion of which no case was seen."""
    return 1 - ((1 - confidence) / 2) ** divide(1.0, respondents, np.nan)
