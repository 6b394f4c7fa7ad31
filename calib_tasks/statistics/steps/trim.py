"""Trimming: w' = min(cap, k w), with k set in each class so that its weights keep their sum."""

from dataclasses import dataclass

import numpy as np

from calib_tasks.statistics.arrays import Mask, Vector, divide
from calib_tasks.statistics.chain import Fit, Sensitivity, State, Step, Variant
from calib_tasks.statistics.failures import CapTooLow
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model


@dataclass(frozen=True)
class Trim(Step):
    """`classes` covers the respondents. The cap holds for each copy of a unit."""

    cap: float
    classes: Model

    def fit(self, state: State, start: object = None) -> "TrimFit":
        classes, weights, caps = self.classes, state.weights, self.cap * state.copies
        whole, room = classes.to_cells(weights), classes.to_cells(caps)
        if (crowded := whole > room * (1 + 1e-12)).any():
            raise CapTooLow(np.flatnonzero(crowded), (self.cap * divide(whole, room))[crowded])
        capped = np.zeros(len(weights), bool)
        while True:
            free = classes.to_cells(weights * ~capped)
            factors = divide(whole - classes.to_cells(caps * capped), free)
            over = (weights * classes.to_units(factors) > caps * (1 + 1e-12)) & ~capped
            if not over.any():
                return TrimFit(self, state, capped, factors, free)
            capped |= over


class TrimFit(Fit):
    def __init__(self, step: Trim, state: State, capped: Mask, factors: Vector, free: Vector) -> None:
        self.step, self.capped, self.factors = step, capped, factors
        self._incoming, self._factor, self._free = state.weights, step.classes.to_units(factors), free
        caps = step.cap * state.copies
        self.weights = np.where(capped, caps, np.minimum(state.weights * self._factor, caps))

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        classes, ones = self.step.classes, np.ones(len(self.weights))
        means = outgoing.project(classes, self._incoming * ~self.capped) * divide(1.0, self._free)[:, None]
        residual = outgoing + Gradient.of(-ones, classes, means)
        return Sensitivity(
            weights=residual * (self._factor * ~self.capped) + Gradient.of(ones, classes, means),
            copies=residual * (self.step.cap * self.capped),
        )
