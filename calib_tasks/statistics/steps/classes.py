"""Steps that hand weight from some units of a class to the others: eligibility and response groups."""

from dataclasses import dataclass, replace

import numpy as np

from calib_tasks.statistics.arrays import Mask, Vector, along, crossing, divide
from calib_tasks.statistics.chain import Fit, Sensitivity, State, Step, Variant
from calib_tasks.statistics.failures import NobodyLeft
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model


@dataclass(frozen=True)
class Handover(Step):
    """Weights are divided by the `receivers`' share of their class, by weight or by count. Only the `kept` keep one."""

    classes: Model
    receivers: Mask
    kept: Mask
    weighted: bool = True
    takes_blocks = True

    def fit(self, state: State, start: object = None) -> "HandoverFit":
        basis = state.weights if self.weighted else state.copies
        whole, receiving = self.classes.to_cells(basis), self.classes.to_cells(basis * along(self.receivers, basis))
        if (stranded := (whole > 0) & (receiving == 0)).any():
            raise NobodyLeft(np.flatnonzero(stranded))
        return HandoverFit(self, state.weights, divide(receiving, whole), receiving)


class Eligibility(Handover):
    """Units of known eligibility receive, and the eligible among them are kept."""


class ResponseGroups(Handover):
    """Respondents receive and are kept."""


class HandoverFit(Fit):
    def __init__(self, step: Handover, incoming: Vector, rates: Vector, receiving: Vector) -> None:
        self.step, self.incoming, self.rates, self._receiving = step, incoming, rates, receiving
        self._raise = step.classes.to_units(divide(1.0, rates))
        self.weights = incoming * self._raise * along(step.kept, incoming)
        self.sets_sample = isinstance(step, Eligibility)
        self.probability = None if self.sets_sample else step.classes.to_units(rates)

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        step = self.step
        means = outgoing.moments(step.classes, self.incoming * step.kept) * divide(1.0, self._receiving)[:, None]
        scale = 1 - step.receivers * self._raise
        through_rate = Gradient.of(scale, step.classes, means, scale if self.sets_sample else np.ones_like(scale))
        direct = outgoing * (self._raise * step.kept)
        return Sensitivity(direct + through_rate) if step.weighted else Sensitivity(direct, copies=through_rate)

    def added_by_receiving(self, linearized: Gradient) -> Gradient:
        """For a first step: t, less the incoming weight × the class's mean, which is t for a unit that gives."""
        return Gradient(
            tuple(
                replace(part, scale=part.scale - self.incoming) if part.rows is self.step.classes else part
                for part in linearized.parts
            )
        )


@dataclass(frozen=True)
class ScoreClasses(Step):
    """Response groups of equal size, cut from another propensity step's probabilities. Ties stay together.

    The derivative holds the classes fixed; a replicate cuts them anew.
    """

    score: Step
    count: int
    eligible: Mask
    respondents: Mask
    weighted: bool = True

    def fit(self, state: State, start: "ScoreClassesFit | None" = None) -> "ScoreClassesFit":
        scored = self.score.fit(state, start.scored if start else None)
        assert scored.probability is not None
        # Scores that differ by the solver's rounding are ties.
        _, rank = np.unique(scored.probability.round(9), return_inverse=True)
        units = np.bincount(rank, state.copies * self.eligible)
        middle = (np.cumsum(units) - units / 2) / units.sum()
        number = np.minimum((middle * self.count).astype(np.intp), self.count - 1)
        classes = Model.of_groups(*crossing([(number[rank], self.count)], self.eligible))
        groups = ResponseGroups(classes, self.respondents, self.respondents, self.weighted)
        try:
            return ScoreClassesFit(scored, groups.fit(state))
        except NobodyLeft as failure:
            raise NobodyLeft(failure.classes, of_scores=True) from None


class ScoreClassesFit(Fit):
    def __init__(self, scored: Fit, grouped: HandoverFit) -> None:
        self.scored, self.grouped = scored, grouped
        self.weights, self.probability = grouped.weights, grouped.probability

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        return self.grouped.backward(outgoing, variant)
