"""Links of the response models. Both are symmetric: 1 - p(s) = p(-s)."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, log_ndtr, ndtr

from calib_tasks.statistics.arrays import Vector


class Link(ABC):
    @abstractmethod
    def probability(self, s: Vector) -> Vector: ...

    @abstractmethod
    def score(self, s: Vector) -> Vector:
        """The slope of log p: a respondent's score. A nonrespondent's is -score(-s)."""

    @abstractmethod
    def information(self, s: Vector) -> Vector:
        """Minus the score's slope: a respondent's observed information."""

    def shortfall(self, s: Vector, yes: Vector, no: Vector) -> Vector:
        """Minus the score of a cell with this responding and other weight."""
        return no * self.score(-s) - yes * self.score(s)


class Logistic(Link):
    def probability(self, s: Vector) -> Vector:
        return expit(s)

    def score(self, s: Vector) -> Vector:
        return expit(-s)

    def information(self, s: Vector) -> Vector:
        return expit(s) * expit(-s)

    def shortfall(self, s: Vector, yes: Vector, no: Vector) -> Vector:
        odds_against = np.exp(np.minimum(-s, 500))
        return (no - yes * odds_against) / (1 + odds_against)


class Probit(Link):
    def probability(self, s: Vector) -> Vector:
        return ndtr(s)

    def score(self, s: Vector) -> Vector:
        return np.exp(-(s**2) / 2 - log_ndtr(s)) / np.sqrt(2 * np.pi)

    def information(self, s: Vector) -> Vector:
        score = self.score(s)
        return score * (score + s)
