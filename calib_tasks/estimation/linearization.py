"""The estimates, and each unit's linearized contribution to them."""

from dataclasses import dataclass

import numpy as np

from calib_tasks import contracts
from calib_tasks.batches import one_blas_thread
from calib_tasks.estimation.agenda import Agenda
from calib_tasks.estimation.table import Point
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.chain import Variant
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.factored import Coefficients
from calib_tasks.statistics.gradient import Gradient


@dataclass(frozen=True)
class Derivatives:
    """`final` is the derivative in the final weights, and `values` that in the units' copies: t.

    `by_totals` has that in each step's totals.
    """

    point: Point
    final: Gradient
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
    chain, spec = agenda.weighted.chain, agenda.weighted.survey.recipe.variance
    weights, variant = chain.weights, Variant(spec.residuals, spec.coefficients)
    parts, distributions = zip(*(estimand.ratios(weights) for estimand in agenda.estimands), strict=True)
    ratios = Ratios.stacked(parts)
    point = Point(ratios, weights, ratios.estimate(weights), ratios.gradient(weights), distributions)
    found = Derivatives(point, point.derivative, *chain.backward(point.derivative, variant), variant)
    found.check("linearize")
    return found
