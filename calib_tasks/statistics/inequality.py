"""The Gini coefficient and the poverty rate, by domain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from calib_tasks.statistics.arrays import Index, Sparse, Vector, divide, with_values
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.expansions import Expansion
from calib_tasks.statistics.quantiles import Distributions


@dataclass(frozen=True)
class Gini:
    """Σ Σ w w' |y - y'| / (2 Σ w Σ w y). NaN where either sum is not positive."""

    members: Sparse
    y: Vector
    smooth = True

    def estimate(self, weights: Vector) -> Vector:
        return np.array([gini for _, gini, _ in self._by_domain(weights)])

    def expansion(self, weights: Vector) -> Expansion:
        """As the mean of each unit's influence."""
        influence = np.zeros(len(weights))
        for units, _, values in self._by_domain(weights):
            influence[units] = values
        found = Expansion.around(Ratios.of_means(self.members, influence), weights, self.estimate(weights))
        return replace(found, exact=((0, self),))

    def _by_domain(self, weights: Vector) -> Iterator[tuple[Index, float, Vector]]:
        for units in self._ascending:
            w, y = weights[units], self.y[units]
            size, total = w.sum(), w @ y
            if size <= 0 or total <= 0:
                yield units, np.nan, np.zeros(len(units))
                continue
            above = y - y[0]  # So that equal values give exactly 0.
            distances = above * (2 * np.cumsum(w) - size) + w @ above - 2 * np.cumsum(w * above)
            gini = float(w @ distances / (2 * size * total))
            yield units, gini, (distances - gini * (total + size * y)) / total

    @cached_property
    def _ascending(self) -> list[Index]:
        domains = (self.members.indices[start:end] for start, end in pairwise(self.members.indptr))
        return [units[np.argsort(self.y[units], kind="stable")] for units in domains]


@dataclass(frozen=True)
class PovertyRate:
    """Each domain's share below `line` times the median of `everyone`, a matrix of one row."""

    members: Sparse
    everyone: Sparse
    y: Vector
    line: float
    smooth = False

    def estimate(self, weights: Vector) -> Vector:
        (median,) = Distributions(self.everyone, self.y, weights).quantile(0.5)
        return self._below(median).estimate(weights) + 0 * median

    def expansion(self, weights: Vector) -> Expansion:
        """Osier's (2009): the median moves against the share at or below it, by the densities at it and at the line."""
        whole = Distributions(self.everyone, self.y, weights)
        (median,), bandwidth = whole.quantile(0.5), self._bandwidth(whole, weights)
        slopes = np.zeros(self.members.shape[0])
        if bandwidth > 0 and (at_median := self._density(self.everyone, weights, median, bandwidth)[0]) > 0:
            slopes = -self.line * self._density(self.members, weights, self.line * median, bandwidth) / at_median
        shared = whole.share_up_to(np.array([median]))
        found = Expansion.around(self._below(median), weights, self.estimate(weights), shared, Sparse(slopes[:, None]))
        return replace(found, exact=((0, self),))

    def _below(self, median: float) -> Ratios:
        line = self.line * median
        # 0.6 × 35 must not lie above 21 by rounding.
        return Ratios.of_means(self.members, 1.0 * (self.y < line - 1e-12 * abs(line)))

    def _bandwidth(self, whole: Distributions, weights: Vector) -> float:
        """Silverman's rule, with Kish's effective sample size."""
        w, y = weights[self.everyone.indices], self.y[self.everyone.indices]
        deviation = np.sqrt(max(w @ (y - w @ y / w.sum()) ** 2 / w.sum(), 0))
        quartiles = (whole.quantile(0.75)[0] - whole.quantile(0.25)[0]) / 1.34
        return float(0.9 * (min(deviation, quartiles) or deviation) * (w.sum() ** 2 / (w @ w)) ** -0.2)

    def _density(self, members: Sparse, weights: Vector, at: float, bandwidth: float) -> Vector:
        """With a normal kernel, and but for a constant factor."""
        kernel = np.exp(-0.5 * ((self.y[members.indices] - at) / bandwidth) ** 2)
        return divide(with_values(members, kernel) @ weights, members @ weights)
