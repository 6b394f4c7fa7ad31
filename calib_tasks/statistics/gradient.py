"""Derivatives of many estimates for every unit, as a sum of sparse and low-rank parts that is never written out."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from calib_tasks.statistics.arrays import Mask, Matrix, Vector
from calib_tasks.statistics.factored import Coefficients, Factored, factored, product, written
from calib_tasks.statistics.model import Model


@dataclass(frozen=True, eq=False)
class Part:
    """diag(scale) @ rows @ coefficients. Without coefficients, `rows` has a column for each estimate.

    `absent` is the scale that a unit would have as a nonrespondent, where that is not 0.
    """

    scale: Vector
    rows: Model
    coefficients: Coefficients | None = None
    absent: Vector | None = None

    def scaled(self, by: Vector) -> "Part":
        scale = self.scale * by
        absent = None if self.absent is None else scale if self.absent is self.scale else self.absent * by
        return Part(scale, self.rows, self.coefficients, absent)

    def joined(self, twin: "Part") -> "Part":
        absent = [part.absent for part in (self, twin) if part.absent is not None]
        return replace(self, scale=self.scale + twin.scale, absent=np.sum(absent, axis=0) if absent else None)


@dataclass(frozen=True)
class Gradient:
    """A units × estimates matrix."""

    parts: tuple[Part, ...] = ()

    @staticmethod
    def of(
        scale: Vector, rows: Model, coefficients: Coefficients | None = None, absent: Vector | None = None
    ) -> "Gradient":
        return Gradient((Part(scale, rows, coefficients, absent),))

    @staticmethod
    def outer(by_unit: Vector, by_estimate: Vector) -> "Gradient":
        return Gradient.of(by_unit, Model.of_groups(np.zeros(len(by_unit), np.intp), 1), by_estimate[None, :])

    @property
    def width(self) -> int:
        first = self.parts[0]
        return first.rows.width if first.coefficients is None else first.coefficients.shape[1]

    def __add__(self, other: "Gradient") -> "Gradient":
        parts: dict[tuple[int, int], Part] = {}
        for part in self.parts + other.parts:
            key = id(part.rows), id(part.coefficients)
            parts[key] = parts[key].joined(part) if key in parts else part
        return Gradient(tuple(parts.values()))

    def __mul__(self, by_unit: Vector) -> "Gradient":
        return Gradient(tuple(part.scaled(by_unit) for part in self.parts))

    def moments(self, model: Model, weights: Vector) -> Coefficients:
        """Σ w x u': model columns × estimates, written out only if that is small."""
        crosses = (product(model.cross(part.rows, weights * part.scale), part.coefficients) for part in self.parts)
        return reduce(add, crosses)

    def project(self, model: Model, weights: Vector) -> Matrix:
        """The `moments`, written out."""
        return written(self.moments(model, weights))

    def by_group(self, groups: Model) -> Factored:
        """Groups × estimates: the groups' totals."""
        return reduce(add, (factored(groups.cross(part.rows, part.scale), part.coefficients) for part in self.parts))

    def total(self, weights: Vector) -> Vector:
        """Σ w u, for each estimate."""
        total = np.zeros(self.width)
        for part in self.parts:
            columns = part.rows.totals(weights * part.scale)
            total += columns if part.coefficients is None else columns @ part.coefficients
        return total

    def column(self, estimate: int) -> Vector:
        total = np.zeros(len(self.parts[0].scale))
        for part in self.parts:
            if part.coefficients is None:
                total += part.scale * part.rows.by_unit[[estimate]].toarray()[0]
            else:
                total += part.scale * part.rows.predict(written(part.coefficients, slice(estimate, estimate + 1))[:, 0])
        return total

    def totals_by(self, groups: Model | None, estimates: slice) -> Matrix:
        """Groups × some estimates, written out. Without `groups`, each unit is one."""
        height = len(self.parts[0].scale) if groups is None else groups.width
        total = np.zeros((height, len(range(self.width)[estimates])))
        for part in self.parts:
            rows = part.rows.table if groups is None else groups.cross(part.rows, part.scale)
            found = (
                rows[:, estimates].toarray()
                if part.coefficients is None
                else rows @ written(part.coefficients, estimates)
            )
            total += part.scale[:, None] * part.rows.to_units(found) if groups is None else found
        return total

    def regardless_of_response(self) -> "Gradient":
        """Marks a derivative that is the same whether or not the unit responds."""
        return Gradient(tuple(replace(part, absent=part.scale) for part in self.parts))

    def added_by_responding(self, respondents: Mask) -> "Gradient":
        """b in t = t₀ + r b."""
        return Gradient(
            tuple(
                Part(
                    respondents * (part.scale - (0 if part.absent is None else part.absent)),
                    part.rows,
                    part.coefficients,
                )
                for part in self.parts
                if part.absent is not part.scale
            )
        )
