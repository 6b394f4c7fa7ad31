"""Calibration distances, each given by its factor F(u) = w'/w at u = z'λ and that factor's slope."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from calib_tasks.statistics.arrays import Vector


class Distance(ABC):
    lowest = -np.inf
    """No factor lies below this."""
    domain_end = np.inf

    @abstractmethod
    def factor(self, u: Vector) -> Vector: ...

    @abstractmethod
    def slope(self, u: Vector) -> Vector: ...


class Linear(Distance):
    """F(u) = 1 + u: the generalized regression estimator."""

    def factor(self, u: Vector) -> Vector:
        return 1 + u

    def slope(self, u: Vector) -> Vector:
        return np.ones_like(u)


class Modified(Linear):
    """F(u) = u: Laitila (2012), estimator 4.1."""

    def factor(self, u: Vector) -> Vector:
        return u


class Raking(Distance):
    """F(u) = exp(u)."""

    lowest = 0.0

    def factor(self, u: Vector) -> Vector:
        return np.exp(u)

    def slope(self, u: Vector) -> Vector:
        return np.exp(u)


class MaximumLikelihood(Distance):
    """F(u) = 1 / (1 - u) below u = 1, and infinite from there on, which turns the solver back."""

    lowest = 0.0
    domain_end = 1.0

    def factor(self, u: Vector) -> Vector:
        return 1 / np.maximum(1 - u, 0.0)

    def slope(self, u: Vector) -> Vector:
        return self.factor(u) ** 2


@dataclass(frozen=True)
class Logit(Distance):
    """A logistic curve from `low` to `high`, with slope 1 at u = 0. There it is 1, or midway if 1 is out of bounds."""

    low: float
    high: float

    def factor(self, u: Vector) -> Vector:
        return self.low + (self.high - self.low) * expit(self._argument(u))

    def slope(self, u: Vector) -> Vector:
        argument = self._argument(u)
        return (self.high - self.low) * self._rate * expit(argument) * expit(-argument)

    @property
    def _centre(self) -> float:
        return 1.0 if self.low < 1 < self.high else (self.low + self.high) / 2

    @property
    def _rate(self) -> float:
        return (self.high - self.low) / ((self._centre - self.low) * (self.high - self._centre))

    def _argument(self, u: Vector) -> Vector:
        return self._rate * u + np.log((self._centre - self.low) / (self.high - self._centre))


@dataclass(frozen=True)
class Truncated(Distance):
    """Another distance's factor, multiplied by `level` and held between limits that may differ by cell."""

    inner: Distance
    level: Vector | float = 1.0
    low: Vector | float = -np.inf
    high: Vector | float = np.inf

    @cached_property
    def limited(self) -> bool:
        return bool(np.ndim(self.low) or np.isfinite(self.low) or np.isfinite(self.high))

    def factor(self, u: Vector) -> Vector:
        factor = self.level * self.inner.factor(u)
        return np.clip(factor, self.low, self.high) if self.limited else factor

    def slope(self, u: Vector) -> Vector:
        slope = self.level * self.inner.slope(u)
        if not self.limited:
            return slope
        factor = self.level * self.inner.factor(u)
        return np.where((self.low <= factor) & (factor <= self.high), slope, 0.0)

    def weighted(self, weights: Vector) -> Callable[[Vector], Vector]:
        """u ↦ w F(u), with as little as possible left to do for each u."""
        factor, scale = (self.factor, weights) if self.limited else (self.inner.factor, self.level * weights)
        if np.isinf(self.inner.domain_end):
            return lambda u: scale * factor(u)
        # A cell that a replicate left out may lie beyond the domain, and must not stop the solver.
        return lambda u: scale * factor(u * (weights != 0))
