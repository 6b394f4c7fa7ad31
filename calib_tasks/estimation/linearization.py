"""The estimates, and each unit's linearized contribution to them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_tasks import contracts
from calib_tasks.batches import one_blas_thread
from calib_tasks.estimation.agenda import Agenda
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.chain import Variant
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.expansions import stacked
from calib_tasks.statistics.factored import Coefficients
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.quantiles import Distributions
from calib_tasks.weighting.weighted import Weighted


@dataclass(frozen=True)
class Point:
    """The estimates before their variances. For a quantile they are the shares at or below it.

    `derivative` is in the final weights.
    """

    ratios: Ratios
    weights: Vector
    estimate: Vector
    derivative: Gradient
    distributions: Sequence[Distributions | None]


@dataclass(frozen=True)
class Derivatives:
    """`values` is the derivative in the units' copies, t, and `by_totals` has that in each step's totals."""

    point: Point
    values: Gradient
    by_totals: list[Coefficients | None]
    variant: Variant

    @property
    def rounding(self) -> Vector:
        """The variance that rounding alone can give an estimate which the totals fix."""
        return (1e-9 * self.point.estimate) ** 2

    def check(self, where: str) -> None:
        table = {
            "estimate": self.point.estimate,
            "n": self.point.ratios.respondents.astype(np.int64),
            "linearized_total": self.values.total(np.ones(len(self.point.weights))),
        }
        contracts.check(contracts.LINEARIZED, table, where)


@one_blas_thread()
def differentiate(agenda: Agenda) -> Derivatives | None:
    """None for a recipe without estimates."""
    agenda.weighted.require_ready("linearize")
    if not agenda.estimands:
        return None
    weights = agenda.weighted.chain.weights
    parts, distributions = zip(*(estimand.ratios(weights) for estimand in agenda.estimands), strict=True)
    found = derivatives_of(agenda.weighted, stacked(parts), distributions)
    found.check("linearize")
    return found


def derivatives_of(
    weighted: Weighted, ratios: Ratios, distributions: Sequence[Distributions | None] = ()
) -> Derivatives:
    chain, spec = weighted.chain, weighted.survey.recipe.variance
    weights, variant = chain.weights, Variant(spec.residuals, spec.coefficients)
    point = Point(ratios, weights, ratios.estimate(weights), ratios.gradient(weights), distributions)
    return Derivatives(point, *chain.backward(point.derivative, variant), variant)
