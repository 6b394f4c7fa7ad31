"""Weighted quantiles by domain, and Woodruff's intervals for them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from calib_tasks.statistics.arrays import Sparse, Vector, divide, scale_rows, with_values
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.expansions import Expansion


class Distributions:
    """Each domain's distinct values, with the highest weighted share reached at or below each."""

    def __init__(self, members: Sparse, y: Vector, weights: Vector) -> None:
        self._members, self._y = members, y
        self._steps: list[tuple[Vector, Vector]] = []
        for start, end in pairwise(members.indptr):
            units = members.indices[start:end]
            values, rank = np.unique(y[units], return_inverse=True)
            below = np.cumsum(np.bincount(rank, weights[units]))
            usable = len(below) and below[-1] > 0
            # Negative weights can make the share fall back.
            self._steps.append((values, np.maximum.accumulate(below / below[-1]) if usable else np.zeros(0)))

    def quantile(self, p: Vector | float) -> Vector:
        """The smallest value whose share reaches p; NaN for p outside 0 to 1."""
        found = np.full(len(self._steps), np.nan)
        for domain, ((values, shares), share) in enumerate(
            zip(self._steps, np.broadcast_to(p, found.shape), strict=True)
        ):
            if len(shares) and -1e-12 <= share <= 1 + 1e-12:
                found[domain] = values[np.searchsorted(shares, share - 1e-12)]
        return found

    def expansion(self, p: float, weights: Vector) -> Expansion:
        """The quantile moves against the share at or below it, by its slope over that share's rough 95% interval."""
        reach = 2 * np.sqrt(p * (1 - p) * divide(self._members @ weights**2, (self._members @ weights) ** 2))
        low, high, values = np.maximum(p - reach, 0), np.minimum(p + reach, 1), self.quantile(p)
        slope = np.nan_to_num(divide(self.quantile(high) - self.quantile(low), high - low))
        shares = self.share_up_to(values)
        return Expansion.around(replace(shares, top=scale_rows(shares.top, -slope)), weights, values)

    def share_up_to(self, limits: Vector, strictly: bool = False) -> Ratios:
        """The statistic whose interval Woodruff's method turns into the quantile's."""
        members = self._members
        below = (np.less if strictly else np.less_equal)(
            self._y[members.indices], np.repeat(limits, np.diff(members.indptr))
        )
        count = len(limits)
        return Ratios(
            with_values(members, below.astype(float)), members, members, np.arange(count), np.ones(count, bool)
        )
