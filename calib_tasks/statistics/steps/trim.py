"""Trimming: w' = clip(k w, least, most), with k set in each class so that its weights keep their sum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib_tasks.statistics.arrays import Mask, Vector, divide
from calib_tasks.statistics.chain import Fit, Sensitivity, State, Step, Variant
from calib_tasks.statistics.failures import MeanOutOfLimits
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Trim(Step):
    """`classes` covers the respondents, from whose weights in the full sample `limits` finds the least and the most.

    The limits hold for each copy of a unit.
    """

    limits: Callable[[Vector], tuple[float, float]]
    classes: Model
    respondents: Mask

    def fit(self, state: State, start: "TrimFit | None" = None) -> "TrimFit":
        classes, weights, copies = self.classes, state.weights, state.copies
        least, most = limits = start.limits if start else self.limits(weights[self.respondents])
        whole = classes.to_cells(weights)
        means = divide(whole, classes.to_cells(copies), np.nan)
        if (outside := (means > most * (1 + _ROUNDING)) | (means < least * (1 - _ROUNDING))).any():
            raise MeanOutOfLimits(np.flatnonzero(outside), means[outside], limits)
        per_copy, held = divide(weights, copies), np.zeros(len(weights))
        free = self.respondents & (copies != 0)
        while True:
            factors = divide(whole - classes.to_cells(held * copies), classes.to_cells(weights * free))
            scaled = per_copy * classes.to_units(factors)
            over, under = free & (scaled > most * (1 + _ROUNDING)), free & (scaled < least * (1 - _ROUNDING))
            clipped = np.clip(scaled, least, most)
            if not (over | under).any():
                return TrimFit(self, state, limits, np.where(free, clipped, held), free, factors)
            # Only the side that is further beyond its limit is sure to be held in the end (Bitran and Hax).
            excess = classes.to_units(classes.to_cells((scaled - clipped) * copies * (over | under)))
            settled = np.where(excess >= 0, over, under) | ((over | under) & (excess == 0))
            settled = settled if settled.any() else over | under
            held, free = np.where(settled, clipped, held), free & ~settled


class TrimFit(Fit):
    """`per_copy` is the outgoing weight of one copy, and `free` marks the units that no limit holds."""

    def __init__(
        self, step: Trim, state: State, limits: tuple[float, float], per_copy: Vector, free: Mask, factors: Vector
    ) -> None:
        self.step, self.limits, self.factors, self.held = step, limits, factors, per_copy * ~free
        self._incoming, self._factor = state.weights * free, step.classes.to_units(factors) * free
        self.weights = per_copy * state.copies

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        classes, ones = self.step.classes, np.ones(len(self.weights))
        means = outgoing.moments(classes, self._incoming) * divide(1.0, classes.to_cells(self._incoming))[:, None]
        residual = outgoing + Gradient.of(-ones, classes, means)
        return Sensitivity(residual * self._factor + Gradient.of(ones, classes, means), copies=residual * self.held)
