"""From linearized values to a variance, split into its sampling and nonresponse parts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, stdtrit

from calib_tasks.statistics.arrays import Mask, Matrix, Sparse, Vector, divide
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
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


def linearization_variance(design: Design, linearized: Gradient, nonresponse: Nonresponse, full: bool) -> Variances:
    total = evaluate(design.forms, linearized, full)
    if design.without_replacement:
        # The finite population correction took this share of the nonresponse variance away.
        total += nonresponse.variance(linearized, design.fraction, full)
    return Variances.of(total, nonresponse.variance(linearized))


def degrees_of_freedom(design: Design, members: Sparse) -> Vector:
    """PSUs minus strata, over the strata in which each domain has members."""
    if design.supplied is not None:
        return np.full(members.shape[0], float(design.supplied.df))
    drawn = design.stages[0].drawn
    return Model.of_groups(design.strata, len(drawn)).summed(members).astype(bool) @ (drawn - 1)


def pooled_degrees(df: Vector, variances: Variances) -> Vector:
    """Welch and Satterthwaite's, for a variance with parts from other surveys; never more than the sample's own."""
    own = variances.total - sum(part for part, _ in variances.of_totals)
    spread = divide(own**2, df) + sum(part**2 / max(degrees, 1) for part, degrees in variances.of_totals)
    return np.fmin(df, np.maximum(np.floor(divide(variances.total**2, spread, np.inf) + 1e-9), 1))


def within_one_psu(design: Design, members: Sparse) -> Mask:
    """The domains whose members share a PSU that was not sure to be drawn: their spread between PSUs is unknown."""
    first, found = design.stages[0], np.zeros(members.shape[0], bool)
    occupied = np.flatnonzero(np.diff(members.indptr))
    psus, starts = design.psus.take(members.indices), members.indptr[occupied]
    lowest = np.minimum.reduceat(psus, starts)
    found[occupied] = (lowest == np.maximum.reduceat(psus, starts)) & (first.fraction[first.parent[lowest]] < 1)
    return found


def critical_value(df: Vector, confidence: float) -> Vector:
    distinct, which = np.unique(df, return_inverse=True)
    return np.where(distinct > 0, stdtrit(np.maximum(distinct, 1), (1 + confidence) / 2), np.nan)[which]


def logit_interval(share: Vector, margin: Vector) -> tuple[Vector, Vector]:
    """An interval for a proportion, made on the logit scale. A share of 0 or 1 has no such scale, and is cut there."""
    inside = (share > 0) & (share < 1)
    safe = np.where(inside, share, 0.5)
    centre, reach = logit(safe), margin / (safe * (1 - safe))
    lower, upper = (
        np.where(inside, expit(centre + sign * reach), np.clip(share + sign * margin, 0, 1)) for sign in (-1, 1)
    )
    return lower, upper
