"""Sampling designs, as the quadratic forms that turn linearized values into a variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from calib_tasks.statistics.arrays import Index, Mask, Matrix, Vector, divide, sums
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.squares import Contrasts, Form, Pairs, Squares

Lonely = Literal["fail", "certainty", "average", "adjust"]


@dataclass(frozen=True)
class Stage:
    """Clusters drawn within parents: PSUs within strata, then SSUs within PSUs, and so on.

    `clusters` gives each unit's cluster (None: the unit itself) and `parent` each cluster's parent. `population` is
    the number of clusters that each parent holds, infinite for draws with replacement.
    """

    clusters: Index | None
    parent: Index
    population: Vector

    @cached_property
    def drawn(self) -> Vector:
        return sums(self.parent, None, len(self.population))

    @cached_property
    def fraction(self) -> Vector:
        return self.drawn / self.population

    @cached_property
    def lonely(self) -> Mask:
        return (self.drawn == 1) & (self.fraction < 1)

    def to_units(self, by_cluster: np.ndarray) -> np.ndarray:
        return by_cluster if self.clusters is None else by_cluster.take(self.clusters, axis=0)


@dataclass(frozen=True)
class Supplied:
    """Replicates that came with the sample. `copies` is replicates × units: their weights over the design weights."""

    copies: Matrix
    scales: Vector
    df: int


@dataclass(frozen=True)
class Design:
    """`joint` holds the joint inclusion probabilities, with the units' own on the diagonal."""

    weights: Vector
    stages: tuple[Stage, ...]
    lonely: Lonely = "fail"
    joint: Matrix | None = None
    sen_yates_grundy: bool = True
    supplied: Supplied | None = None

    @cached_property
    def strata(self) -> Index:
        return self.stages[0].to_units(self.stages[0].parent)

    @cached_property
    def psus(self) -> Index:
        first = self.stages[0]
        return np.arange(len(self.weights)) if first.clusters is None else first.clusters

    @cached_property
    def without_replacement(self) -> bool:
        return self.joint is not None or bool(np.isfinite(self.stages[0].population).any())

    @cached_property
    def fraction(self) -> Vector:
        """Each unit's π: the product of its stages' sampling fractions, 0 with replacement."""
        if self.joint is not None:
            return self.joint.diagonal()
        return np.prod([stage.to_units(stage.fraction[stage.parent]) for stage in self.stages], axis=0)

    @cached_property
    def reached(self) -> list[Vector]:
        """For each stage and parent, the product of the sampling fractions above it."""
        reached: list[Vector] = [np.ones(len(self.stages[0].population))]
        for stage in self.stages[:-1]:
            reached.append((reached[-1] * stage.fraction)[stage.parent])
        return reached

    @cached_property
    def shares(self) -> list[Vector]:
        """For each stage and parent, how much of the with-replacement variance within it counts."""
        shares: list[Vector] = []
        for stage, reached in zip(self.stages, self.reached, strict=True):
            share, lonely = reached * (1 - stage.fraction), stage.lonely[reached > 0]
            shares.append(share / (1 - lonely.mean()) if self.lonely == "average" and not lonely.all() else share)
        return shares

    @cached_property
    def forms(self) -> list[Form]:
        if self.joint is not None:
            return [Pairs(self._joint_form(self.joint))]
        if self.supplied is not None:
            return [Contrasts((self.supplied.copies - 1) * np.sqrt(self.supplied.scales)[:, None])]
        forms: list[Form] = []
        for stage, share in zip(self.stages, self.shares, strict=True):
            count = len(stage.parent)
            clusters = None if stage.clusters is None else Model.of_groups(stage.clusters, count)
            weights = (share * divide(stage.drawn, stage.drawn - 1))[stage.parent]
            if weights.any():
                forms.append(Squares(weights, clusters, Model.of_groups(stage.parent, len(share))))
            if self.lonely == "adjust" and stage.lonely.any():
                everyone = Model.of_groups(np.zeros(count, np.intp), 1)
                forms.append(Squares((share * stage.lonely)[stage.parent], clusters, everyone))
        return forms

    def _joint_form(self, joint: Matrix) -> Matrix:
        matrix = 1 - np.outer(joint.diagonal(), joint.diagonal()) / joint
        if self.sen_yates_grundy:
            matrix[np.diag_indices_from(matrix)] -= matrix.sum(axis=1)
        return matrix
