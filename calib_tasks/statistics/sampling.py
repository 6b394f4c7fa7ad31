"""Drawing samples without replacement: PSUs within strata, with equal or unequal probabilities, then units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_tasks.statistics.arrays import Index, Vector

# The fewest draws from which a variance can be estimated.
LEAST_DRAWS = 2


def allocate(size: int, shares: Vector, available: Index) -> Index:
    """Splits `size` in proportion to `shares`, giving each stratum at least two and at most what it has."""
    least = np.minimum(LEAST_DRAWS, available)
    # A stratum without a share is filled only once the others are full.
    shares = np.maximum(shares / (shares.max() or 1.0), 1e-12)
    low, high = 0.0, float((available / shares).max())
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (middle, high) if np.clip(middle * shares, least, available).sum() < size else (low, middle)
    exact = np.clip(high * shares, least, available)
    drawn = np.floor(exact + 1e-9).astype(np.intp)
    drawn[np.argsort(drawn - exact, kind="stable")[: size - drawn.sum()]] += 1
    return drawn


def proportional_probabilities(measure: Vector, size: int) -> Vector:
    """Inclusion probabilities that sum to `size`. Those that would pass 1 are 1, and the rest share what is left."""
    certain = np.zeros(len(measure), bool)
    while not certain.all():
        probability = np.where(certain, 1.0, measure * (size - certain.sum()) / measure[~certain].sum())
        if not (over := (probability > 1 - 1e-12) & ~certain).any():
            return probability
        certain |= over
    return np.ones(len(measure))


def members_of(index: Index, count: int) -> list[Index]:
    """The positions that hold each of the values 0 to count - 1."""
    return np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index, minlength=count))[:-1])


@dataclass(frozen=True)
class Sampler:
    """`psus` gives each unit's PSU, `strata` each PSU's stratum, and `drawn` each stratum's number of draws.

    With a `measure` for each PSU, they are drawn in proportion to it, systematically from a shuffled list. `within`
    is the number of units then drawn in each PSU; without it all are taken.
    """

    psus: Index
    strata: Index
    drawn: Index
    measure: Vector | None = None
    within: int | None = None

    @cached_property
    def psu_sizes(self) -> Index:
        return np.bincount(self.psus, minlength=len(self.strata))

    @cached_property
    def psu_probabilities(self) -> Vector:
        if self.measure is None:
            return (self.drawn / np.bincount(self.strata))[self.strata]
        probabilities = np.empty(len(self.strata))
        for psus, size in zip(self._psus_by_stratum, self.drawn, strict=True):
            probabilities[psus] = proportional_probabilities(self.measure[psus], size)
        return probabilities

    @cached_property
    def probabilities(self) -> Vector:
        """Each unit's inclusion probability."""
        second = 1.0 if self.within is None else np.minimum(self.within / self.psu_sizes, 1.0)
        return (self.psu_probabilities * second)[self.psus]

    def draw(self, random: np.random.Generator) -> Index:
        """The units of one sample, in the frame's order."""
        strata = zip(self._psus_by_stratum, self.drawn, strict=True)
        psus = np.concatenate([self._draw_psus(psus, size, random) for psus, size in strata])
        order, ends = self._units_by_psu
        if len(order) == len(ends):
            return np.sort(order[psus])
        units = [order[ends[psu] - self.psu_sizes[psu] : ends[psu]] for psu in psus]
        if self.within is not None:
            units = [random.choice(members, min(self.within, len(members)), replace=False) for members in units]
        return np.sort(np.concatenate(units))

    def _draw_psus(self, psus: Index, size: int, random: np.random.Generator) -> Index:
        if self.measure is None:
            return random.choice(psus, size, replace=False)
        certain = self.psu_probabilities[psus] == 1
        others = random.permutation(psus[~certain])
        points = random.random() + np.arange(size - certain.sum())
        # Without its last edge, so that rounding in the sum cannot put a point past the end.
        edges = np.cumsum(self.psu_probabilities[others])[:-1]
        return np.concatenate([psus[certain], others[np.searchsorted(edges, points, side="right")]])

    @cached_property
    def _psus_by_stratum(self) -> list[Index]:
        return members_of(self.strata, len(self.drawn))

    @cached_property
    def _units_by_psu(self) -> tuple[Index, Index]:
        return np.argsort(self.psus, kind="stable"), np.cumsum(self.psu_sizes)
