"""Replicate designs. Replicate number k's copies depend on k alone, so the work can be split in any way."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import mul

import numpy as np

from calib_tasks.statistics.arrays import Index, Mask, Matrix, Vector, divide, membership, sums
from calib_tasks.statistics.design import Design, Stage, Supplied


class Scheme(ABC):
    """The variance is Σ scale (replicate's estimate - estimate)². Those of a `family` stand in for each other."""

    scales: Vector
    family: Index

    @abstractmethod
    def copies(self, replicate: int) -> Vector: ...

    def block(self, replicates: Sequence[int]) -> Matrix:
        """Units × replicates."""
        return np.column_stack([self.copies(replicate) for replicate in replicates])

    def scales_for(self, usable: Mask) -> Vector:
        """The scales with unusable replicates left out and the rest of their family scaled up; NaN if none is left."""
        families = int(self.family.max(initial=-1)) + 1
        whole, left = sums(self.family, self.scales, families), sums(self.family, self.scales * usable, families)
        return self.scales * usable * divide(whole, left, np.nan)[self.family]

    def variance(self, deviations: Matrix, full: bool) -> Matrix:
        """`deviations` is replicates × estimates, NaN where a replicate has no estimate."""
        missing = np.isnan(deviations)
        patterns, which = np.unique(np.packbits(missing, axis=0), axis=1, return_inverse=True)
        scales = [self.scales_for(~np.unpackbits(pattern, count=len(missing)).astype(bool)) for pattern in patterns.T]
        scaled = np.where(missing, 0.0, deviations) * np.sqrt(np.column_stack(scales))[:, which]
        return scaled.T @ scaled if full else (scaled**2).sum(axis=0)


class Given(Scheme):
    def __init__(self, supplied: Supplied) -> None:
        self._copies, self.scales, self.family = (
            supplied.copies,
            supplied.scales,
            np.zeros(len(supplied.scales), np.intp),
        )

    def copies(self, replicate: int) -> Vector:
        return self._copies[replicate]


class Extended(Scheme):
    """A scheme, and after it families of replicates that keep the sample as it is, each with one scale."""

    def __init__(self, scheme: Scheme, units: int, sizes: Sequence[int], scale: float) -> None:
        self._scheme, self._units = scheme, units
        added = np.repeat(np.arange(len(sizes)), sizes) + scheme.family.max(initial=-1) + 1
        self.scales, self.family = np.append(scheme.scales, np.full(len(added), scale)), np.append(scheme.family, added)

    def copies(self, replicate: int) -> Vector:
        return self._scheme.copies(replicate) if replicate < len(self._scheme.scales) else np.ones(self._units)


class Jackknife(Scheme):
    """Leaves out one cluster and scales up the others of its parent, at every stage that adds to the variance."""

    def __init__(self, design: Design) -> None:
        self._left_out: list[tuple[Stage, int]] = []
        scales, families, first = [], [], 0
        for stage, share in zip(design.stages, design.shares, strict=True):
            scale = (share * (stage.drawn - 1) / stage.drawn)[stage.parent]
            clusters = np.flatnonzero(scale > 0)
            self._left_out += [(stage, int(cluster)) for cluster in clusters]
            scales.append(scale[clusters])
            families.append(first + stage.parent[clusters])
            first += len(share)
        self.scales, self.family = np.concatenate(scales), np.concatenate(families)

    def copies(self, replicate: int) -> Vector:
        stage, cluster = self._left_out[replicate]
        drawn = stage.drawn[stage.parent[cluster]]
        copies = np.where(stage.parent == stage.parent[cluster], drawn / (drawn - 1), 1.0)
        copies[cluster] = 0
        return stage.to_units(copies)


class Bootstrap(Scheme):
    """Rao and Wu's rescaled bootstrap: n - 1 draws from each parent's n clusters, shrunk towards 1 by the fpc."""

    def __init__(self, design: Design, replicates: int, seed: int) -> None:
        # A share above 1 would make copies negative, so it goes into the scale.
        inflation = max(1.0, *(share.max() for share in design.shares))
        self._seed, self._draws, self._units = seed, [], len(design.weights)
        square = np.ones(len(design.stages[0].population))
        for stage, share in zip(design.stages, design.shares, strict=True):
            # Copies multiply across stages, so a stage's variance is divided by the earlier stages' mean square.
            variance = share * (stage.drawn > 1) / inflation / square
            if variance.any():
                self._draws.append(_Draw(stage, np.sqrt(variance)))
            square = (square * (1 + variance))[stage.parent]
        self.scales, self.family = np.full(replicates, inflation / replicates), np.zeros(replicates, np.intp)

    def copies(self, replicate: int) -> Vector:
        return self.block([replicate])[:, 0]

    def block(self, replicates: Sequence[int]) -> Matrix:
        streams = [np.random.default_rng([self._seed, replicate]) for replicate in replicates]
        stages = [draw.stage.to_units(np.column_stack([*map(draw.copies, streams)])) for draw in self._draws]
        return reduce(mul, stages) if stages else np.ones((self._units, len(streams)))


@dataclass(frozen=True)
class _Draw:
    stage: Stage
    shrink: Vector

    @cached_property
    def _urns(self) -> tuple[Index, Index, Index]:
        """The clusters in order of their parents; and for each draw, where its parent's clusters start and end."""
        members = membership(self.stage.parent, len(self.shrink))
        draws = np.diff(members.indptr) - 1
        return members.indices, np.repeat(members.indptr[:-1], draws), np.repeat(members.indptr[1:], draws)

    def copies(self, random: np.random.Generator) -> Vector:
        """For each cluster."""
        stage, (clusters, start, end) = self.stage, self._urns
        times = sums(clusters[random.integers(start, end)], None, len(clusters))
        expansion = divide(stage.drawn, stage.drawn - 1)[stage.parent]
        return 1 + self.shrink[stage.parent] * (expansion * times - 1)
