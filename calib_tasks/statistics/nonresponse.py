"""The part of a variance that comes from who happened to respond."""

from dataclasses import dataclass

import numpy as np

from calib_tasks.statistics.arrays import Index, Mask, Matrix, Sparse, Vector, divide, scale_columns, sums
from calib_tasks.statistics.chain import Chain
from calib_tasks.statistics.factored import Factored, factored, written
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.squares import Squares, evaluate
from calib_tasks.statistics.steps.classes import HandoverFit

_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Together:
    """Respondents by group. `cohesion` runs from 0, for members who respond independently, to 1: all or none."""

    respondents: Model
    cohesion: float

    @staticmethod
    def found(index: Index, count: int, respondents: Mask, eligible: Mask) -> "Together | None":
        """None unless a respondent's peers respond clearly more often than others. Index `count` is no group."""
        answered, members = sums(index, 1.0 * respondents, count), sums(index, 1.0 * eligible, count)
        if not (pairs := answered @ (members - 1)):
            return None
        of_peers, rate = answered @ (answered - 1) / pairs, respondents.sum() / eligible.sum()
        error = np.sqrt(rate * (1 - rate) / answered[members > 1].sum())
        if of_peers < 1 and of_peers - rate <= _STANDARD_ERRORS * error:
            return None
        cohesion = 1.0 if of_peers == 1 else (1 - rate / of_peers) / (1 - rate)
        return Together(Model.of_groups(np.where(respondents, index, count), count), cohesion)

    def mixed(self, added: Factored) -> Factored:
        """α b + β B, with B the group's total of b, whose squares add up to (1 - cohesion) Σ b² + cohesion Σ B²."""
        members, own = self.respondents.by_unit, np.sqrt(1 - self.cohesion)
        sizes = members.sum(axis=1)
        spread = scale_columns(Sparse(members.T), divide(np.sqrt(own**2 + sizes * self.cohesion) - own, sizes))
        totals = members @ added
        repeated = sum(sizes @ np.diff(Sparse(left).indptr) for left, _ in totals.terms)
        shared = spread @ totals if repeated < np.prod(totals.shape) else factored(spread, written(totals))
        return Factored((added * np.full((added.shape[0], 1), own)).terms + shared.terms)


@dataclass(frozen=True)
class Nonresponse:
    """`theta` is each unit's response probability. `together` is for groups whose members respond alike.

    Not learning a unit's eligibility is a phase of nonresponse too, before the other; `eligibility` is its fit.
    """

    respondents: Mask
    theta: Vector
    together: Together | None = None
    eligibility: HandoverFit | None = None

    @staticmethod
    def of(chain: Chain, eligible: Mask, together: Together | None = None) -> "Nonresponse":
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

    @property
    def chances(self) -> Vector:
        """Of an eligible unit's becoming known and responding."""
        fit = self.eligibility
        return self.theta if fit is None else self.theta * fit.step.classes.to_units(fit.rates)

    def variance(self, linearized: Gradient, share: Vector | float = 1.0, full: bool = False) -> Matrix:
        found = np.zeros((linearized.width,) * (1 + full))
        for form, added in self.terms(linearized, share):
            found += evaluate([form], added, full)
        return found

    def terms(self, linearized: Gradient, share: Vector | float) -> list[tuple[Squares, Gradient]]:
        """Σ share [r κ (1 - θ) b² + k (1 - κ) c²]. Responding adds b to t; being known (k, at rate κ) adds c."""
        responding, fit = self.respondents * share * (1 - self.theta), self.eligibility
        added = linearized.added_by_responding(self.respondents)
        if fit is None:
            return self._terms(responding, added)
        kappa = fit.step.classes.to_units(fit.rates)
        known = self._terms(fit.step.receivers * share * (1 - kappa), fit.added_by_receiving(linearized))
        return self._terms(responding * kappa, added) + known

    def _terms(self, weights: Vector, added: Gradient) -> list[tuple[Squares, Gradient]]:
        together, forms = self.together, []
        alone = weights if together is None else weights * (1 - together.cohesion * self.respondents)
        if alone.any():
            forms.append(Squares(alone))
        if together is not None and weights.any():
            groups = together.respondents
            means = divide(groups.to_cells(weights), groups.to_cells(np.ones(len(weights))))
            forms.append(Squares(together.cohesion * means, groups))
        return [(form, added) for form in forms]
