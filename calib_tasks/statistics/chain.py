"""Steps run forward from design weights to final weights, and backward from an estimate to its derivative."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from calib_tasks.statistics.arrays import Mask, Matrix, Vector
from calib_tasks.statistics.factored import Coefficients
from calib_tasks.statistics.failures import Failure
from calib_tasks.statistics.gradient import Gradient


@dataclass(frozen=True)
class State:
    """What a step may read. `sample` is the whole sample's weights, as an eligibility step left them.

    For a block of replicates, each member has a column for each.
    """

    copies: Vector
    sample: Vector
    weights: Vector


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives of the estimates in each member of a `State`; and in a step's given totals, then its population."""

    weights: Gradient = field(default_factory=Gradient)
    sample: Gradient = field(default_factory=Gradient)
    copies: Gradient = field(default_factory=Gradient)
    totals: Coefficients | None = None


@dataclass(frozen=True)
class Variant:
    """D'Arrigo and Skinner's weights for a calibration's residuals and coefficients. The defaults are exact."""

    residuals: Literal["w", "d"] = "w"
    coefficients: Literal["df", "d", "w"] | None = None


class Fit(ABC):
    """A step's outcome for one state. `probability` is each unit's response probability, if the step gives one."""

    weights: Vector
    probability: Vector | None = None
    sets_sample = False

    @abstractmethod
    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        """From the derivative in the outgoing weights to those in what the step read."""


class Step(ABC):
    @property
    def takes_blocks(self) -> bool:
        """Whether `fit` takes a block of replicates. It gives NaN weights to one that has to be fitted alone."""
        return False

    @abstractmethod
    def fit(self, state: State, start: Any = None) -> Fit:
        """`start` is this step's fit on the full sample, when the state is a replicate's."""


@dataclass(frozen=True)
class Chain:
    """The steps fitted so far."""

    design_weights: Vector
    respondents: Mask
    state: State
    steps: tuple[Step, ...] = ()
    fits: tuple[Fit, ...] = ()

    @staticmethod
    def begin(design_weights: Vector, respondents: Mask, copies: Vector | None = None) -> "Chain":
        weights = design_weights if copies is None else design_weights * copies
        copies = np.ones(len(weights)) if copies is None else copies
        return Chain(design_weights, respondents, State(copies, weights, weights))

    def then(self, step: Step, start: Fit | None = None) -> "Chain":
        fit = step.fit(self.state, start)
        state = State(self.state.copies, fit.weights if fit.sets_sample else self.state.sample, fit.weights)
        return replace(self, state=state, steps=(*self.steps, step), fits=(*self.fits, fit))

    @property
    def weights(self) -> Vector:
        return np.where(self.respondents, self.state.weights, 0.0)

    def replicate(self, copies: Vector, steps: Sequence[Step] = ()) -> Vector:
        """The final weights of a sample in which each unit stands `copies` times. `steps` stand in for the chain's."""
        chain = Chain.begin(self.design_weights, self.respondents, copies)
        for step, fit in zip(steps or self.steps, self.fits, strict=True):
            chain = chain.then(step, fit)
        return chain.state.weights * self.respondents

    def replicate_block(self, copies: Matrix) -> Matrix:
        """`replicate` for each column of `copies` at once; NaN in a column that has to be run alone."""
        weights: Matrix = self.design_weights[:, None] * copies
        state = State(copies, weights, weights)
        for step, start in zip(self.steps, self.fits, strict=True):
            weights = _fit_block(step, state, start)
            state = State(copies, weights if start.sets_sample else state.sample, weights)
        weights[np.flatnonzero(~self.respondents)] = 0
        return weights

    def backward(self, final: Gradient, variant: Variant) -> tuple[Gradient, list[Coefficients | None]]:
        """t, and the derivative in each step's totals, from that in the final weights."""
        weights, sample, copies, totals = final, Gradient(), Gradient(), list[Coefficients | None]()
        for fit in reversed(self.fits):
            if fit.sets_sample:
                weights, sample = weights + sample, Gradient()
            found = fit.backward(weights, variant)
            weights, sample, copies = found.weights, sample + found.sample, copies + found.copies
            totals.insert(0, found.totals)
        return (weights + sample) * self.design_weights + copies, totals


def _fit_block(step: Step, state: State, start: Fit) -> Matrix:
    if step.takes_blocks:
        # A failure is one replicate's, and says nothing of the others.
        with suppress(Failure):
            return step.fit(state, start).weights
    weights = np.full(state.weights.shape, np.nan)
    for column in np.flatnonzero(~np.isnan(state.weights.sum(axis=0))):
        with suppress(Failure):
            alone = State(*(member[:, column].copy() for member in (state.copies, state.sample, state.weights)))
            weights[:, column] = step.fit(alone, start).weights
    return weights
