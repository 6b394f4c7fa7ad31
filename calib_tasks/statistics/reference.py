"""Totals that come from a reference survey, whose own sampling error reaches the estimates through them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_tasks.statistics.arrays import Index, Mask, Matrix, Vector, divide
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.factored import Coefficients, written
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.squares import evaluate

# A direction in which the totals vary by less than this share of the most is rounding.
_FLAT = 1e-10
_VALUES_AT_ONCE = 2**24


@dataclass(frozen=True)
class ReferenceTerm:
    """One term on the reference's units. `columns` gives each of its classes' total among the step's, or -1.

    The `free` classes have no target, so the others are scaled up to stand for them.
    """

    classes: Model
    columns: Index
    free: Mask


@dataclass(frozen=True)
class Reference:
    """How one step's totals follow from the reference's weights. `size` is what `shares_of` scales them to."""

    design: Design
    terms: Sequence[ReferenceTerm]
    size: float | None

    def backward(self, by_totals: Matrix) -> Gradient:
        """The reference's linearized values, from the derivative in the totals and, last, in the population size."""
        weights, padded = self.design.weights, np.vstack([by_totals[:-1], np.zeros(by_totals.shape[1])])
        scale = 1.0 if self.size is None else self.size / weights.sum()
        found, by_size = Gradient(), by_totals[-1] * (self.size is None)
        for term in self.terms:
            sums, by_class = term.classes.totals(weights), scale * padded[term.columns]
            if term.free.any():
                kept, whole = sums @ ~term.free, sums.sum()
                mean = sums @ by_class / kept
                by_class = mean + (by_class - mean) * (~term.free * whole / kept)[:, None]
            found += Gradient.of(weights, term.classes, by_class)
            if self.size is not None:
                by_size = by_size - sums @ by_class / weights.sum()
        return found + Gradient.outer(weights, by_size)


def values_through(
    references: Sequence[Reference], by_totals: Sequence[Coefficients], estimates: slice = slice(None)
) -> Gradient:
    """The linearized values of the reference survey that these steps share."""
    values = Gradient()
    for reference, derivative in zip(references, by_totals, strict=True):
        values += reference.backward(written(derivative, estimates))
    return values


def variance_through(references: Sequence[Reference], by_totals: Sequence[Coefficients], full: bool) -> Matrix:
    """B′ΣB for the steps that share one reference survey, with Σ never written out, and B only a block at a time."""
    estimates, found = by_totals[0].shape[1], []
    step = estimates if full else max(_VALUES_AT_ONCE // sum(derivative.shape[0] for derivative in by_totals), 1)
    for start in range(0, estimates, step):
        values = values_through(references, by_totals, slice(start, start + step))
        found.append(evaluate(references[0].design.forms, values, full))
    return np.concatenate(found)


def disturbances(references: Sequence[Reference], widths: Sequence[int]) -> list[list[Vector]]:
    """Changes to the steps' totals and population sizes whose outer products add up to Σ."""
    ends = np.cumsum(widths)[:-1]
    covariance = variance_through(references, np.split(np.eye(sum(widths)), ends), full=True)
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
    values, vectors = np.linalg.eigh(covariance * divide(1.0, spread) * divide(1.0, spread)[:, None])
    kept = values > _FLAT * values.max(initial=0)
    return [np.split(change, ends) for change in (vectors[:, kept] * np.sqrt(values[kept])).T * spread]
