"""From linearized values to a variance, split into its sampling and nonresponse parts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, stdtrit

from calib_tasks.statistics.arrays import Mask, Matrix, Sparse, Vector, divide
from calib_tasks.statistics.chain import Chain
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.squares import Form, Squares, evaluate
from calib_tasks.statistics.steps.classes import HandoverFit


@dataclass(frozen=True)
class Variances:
    total: Vector
    nonresponse: Vector
    covariance: Matrix | None = None

    @staticmethod
    def of(total: Matrix, nonresponse: Vector) -> "Variances":
        """`total` is the variances, or the whole covariance matrix."""
        return Variances(total, nonresponse) if total.ndim == 1 else Variances(total.diagonal(), nonresponse, total)


@dataclass(frozen=True)
class Nonresponse:
    """`theta` is each unit's response probability. `together` groups the respondents that respond as one, if any do.

    Not learning a unit's eligibility is a phase of nonresponse too, before the other; `eligibility` is its fit.
    """

    respondents: Mask
    theta: Vector
    together: Model | None = None
    eligibility: HandoverFit | None = None

    @staticmethod
    def of(chain: Chain, eligible: Mask, together: Model | None = None) -> "Nonresponse":
        """θ is the fitted propensity or, without one, the inverse of the later steps' factor, scaled to the sample."""
        respondents, sample = chain.respondents, chain.state.sample
        eligibility = next((fit for fit in chain.fits if isinstance(fit, HandoverFit) and fit.sets_sample), None)
        if np.array_equal(respondents, eligible):
            return Nonresponse(respondents, np.ones(len(sample)), together, eligibility)
        theta = next((fit.probability for fit in chain.fits if fit.probability is not None), None)
        if theta is None:
            final = chain.weights
            theta = 1 / np.maximum(divide(final, sample) * ((sample @ eligible) / (final.sum() or 1.0)), 1.0)
        return Nonresponse(respondents, theta, together, eligibility)

    def variance(self, linearized: Gradient, share: Vector | float = 1.0, full: bool = False) -> Matrix:
        """Σ share [r κ (1 - θ) b² + k (1 - κ) c²]. Responding adds b to t; being known (k, at rate κ) adds c."""
        responding, fit = self.respondents * share * (1 - self.theta), self.eligibility
        if fit is None:
            return self._sum(responding, linearized.added_by_responding(self.respondents), full)
        kappa = fit.step.classes.to_units(fit.rates)
        return self._sum(responding * kappa, linearized.added_by_responding(self.respondents), full) + self._sum(
            fit.step.receivers * share * (1 - kappa), fit.added_by_receiving(linearized), full
        )

    def _sum(self, weights: Vector, added: Gradient, full: bool) -> Matrix:
        alone = weights if self.together is None else weights * ~self.respondents
        forms: list[Form] = [Squares(alone)] if alone.any() else []
        if self.together is not None and weights.any():
            means = self.together.to_cells(weights) / self.together.to_cells(np.ones(len(weights)))
            forms.append(Squares(means, self.together))
        return evaluate(forms, added, full) if forms else np.zeros((added.width,) * (1 + full))


def linearization_variance(design: Design, linearized: Gradient, nonresponse: Nonresponse, full: bool) -> Variances:
    total = evaluate(design.forms, linearized, full)
    if design.without_replacement:
        # The finite population correction took this share of the nonresponse variance away.
        total += nonresponse.variance(linearized, design.fraction, full)
    return Variances.of(total, nonresponse.variance(linearized))


def degrees_of_freedom(design: Design, members: Sparse) -> Vector:
    """PSUs minus strata, over the strata in which each domain has members."""
    drawn = design.stages[0].drawn
    return Model.of_groups(design.strata, len(drawn)).summed(members).astype(bool) @ (drawn - 1)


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
