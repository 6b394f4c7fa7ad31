"""Every statistic as a weighted total, or a ratio of two, so that one derivative serves them all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calib_tasks.statistics.arrays import Index, Mask, Sparse, Vector, along, divide, scale_columns, scale_rows
from calib_tasks.statistics.factored import Factored
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.squares import Squares, evaluate

# A category is small if its domain has over this many times its members.
_SMALL_CATEGORY = 8


@dataclass(frozen=True)
class Ratios:
    """Estimates top @ w, each divided, where `divided`, by its domain's row of bottom @ w.

    `members` and `bottom` are domains × units, `top` is estimates × units, and `domain` gives each estimate's domain.
    """

    top: Sparse
    bottom: Sparse
    members: Sparse
    domain: Index
    divided: Mask

    @staticmethod
    def of(members: Sparse, y: Vector, x: Vector | None = None) -> "Ratios":
        """Σ w y in each domain, over Σ w x if x is given."""
        count = members.shape[0]
        bottom = Sparse(members.shape) if x is None else scale_columns(members, x)
        return Ratios(scale_columns(members, y), bottom, members, np.arange(count), np.full(count, x is not None))

    @staticmethod
    def of_means(members: Sparse, y: Vector) -> "Ratios":
        count = members.shape[0]
        return Ratios(scale_columns(members, y), members, members, np.arange(count), np.ones(count, bool))

    @staticmethod
    def of_categories(members: Sparse, in_category: Sparse, shares: bool) -> "Ratios":
        """Counts or shares. `in_category` has a row for each category of the first domain, then of the second, …"""
        domain = np.repeat(np.arange(members.shape[0]), in_category.shape[0] // max(members.shape[0], 1))
        bottom = members if shares else Sparse(members.shape)
        return Ratios(in_category, bottom, members, domain, np.full(len(domain), shares))

    @staticmethod
    def stacked(parts: Sequence["Ratios"]) -> "Ratios":
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(part.members.shape[0] for part in parts)])
        return Ratios(
            sparse.vstack([part.top for part in parts], format="csr"),
            sparse.vstack([part.bottom for part in parts], format="csr"),
            sparse.vstack([part.members for part in parts], format="csr"),
            np.concatenate([part.domain + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.divided for part in parts]),
        )

    @property
    def respondents(self) -> Index:
        return np.diff(self.members.indptr)[self.domain]

    def estimate(self, weights: Vector) -> Vector:
        """NaN where the divisor is 0."""
        return divide(self.top @ weights, self._divisor(weights), np.nan)

    def gradient(self, weights: Vector) -> Gradient:
        """The derivative in the final weights. The small categories of a domain share one copy of its divisor's row."""
        ones, lengths = np.ones(len(weights)), np.diff(self.bottom.indptr)[self.domain]
        sharing = self.divided & (_SMALL_CATEGORY * np.diff(self.top.indptr) < lengths)
        sharing &= lengths @ sharing > _SMALL_CATEGORY * len(weights)
        own = Gradient.of(ones, Model(self.derivative(weights, self.divided & ~sharing).T))
        if not sharing.any():
            return own
        slopes = -divide(np.nan_to_num(self.estimate(weights)), self._divisor(weights))
        domains, domain = np.unique(self.domain[sharing], return_inverse=True)
        by_domain = Sparse((slopes[sharing], (domain, np.flatnonzero(sharing))), (len(domains), len(sharing)))
        identity = sparse.eye_array(len(domains), format="csr")
        return own + Gradient.of(ones, Model(self.bottom[domains].T), Factored(((identity, by_domain),)))

    def derivative(self, weights: Vector, with_divisor: Mask) -> Sparse:
        """Estimates × units. Only the estimates `with_divisor` get the term that comes from it."""
        if not self.divided.any():
            return self.top
        rows = self.bottom[self.domain[with_divisor]]
        ends = rows.indptr[np.append(0, np.cumsum(with_divisor))]
        bottom = scale_rows(
            Sparse((rows.data, rows.indices, ends), self.top.shape), np.nan_to_num(self.estimate(weights))
        )
        return scale_rows(self.top - bottom, divide(1.0, self._divisor(weights)))

    def simple_random_variance(self, weights: Vector, derivative: Gradient) -> Vector:
        """What the variance would be if each domain's respondents were a simple random sample, with replacement."""
        squares = (self.members @ weights)[self.domain] * evaluate([Squares(weights)], derivative)
        spread = squares - derivative.total(weights) ** 2
        return divide(np.where(spread > 1e-12 * squares, spread, np.nan), self.respondents - 1.0, np.nan)

    def _divisor(self, weights: Vector) -> Vector:
        return np.where(along(self.divided, weights), (self.bottom @ weights)[self.domain], 1.0)
