"""The variance estimators of Lundström and Särndal (1999): 3.8 and 3.10 after a propensity step, else 3.12 and 3.14."""

from dataclasses import dataclass

import numpy as np

from calib_tasks.statistics.arrays import Mask, Vector, divide
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.linear import Basis, Inverse
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.squares import Squares, evaluate
from calib_tasks.statistics.variance import Variances


@dataclass(frozen=True)
class TwoPhase:
    """`x` covers the eligible sample. `totals` is None at Info-S; `theta` is None without a propensity step."""

    design: Design
    x: Model
    q: Vector
    respondents: Mask
    totals: Vector | None
    theta: Vector | None
    f: Vector

    def variance(self, y: Gradient, full: bool) -> Variances:
        """`y` is each estimate's study variable, linearized for a ratio."""
        d, x, r = self.design.weights, self.x, self.respondents
        sample_totals = x.totals(d)
        g_sample: Vector = np.ones(len(d))
        if self.theta is None:
            v = r * self._g(d * r, sample_totals)
        else:
            v = r * divide(1.0, self.theta)
            g_sample = self._g(d * v, sample_totals)
        coefficients = self._inverse(d * v).solve_transposed(y.moments(x, d * v * self.q))
        residuals = (y + Gradient.of(-r.astype(float), x, coefficients)) * self.f
        sampled = y if self.totals is None else residuals * self._g(d, self.totals)
        # ΣΣ (d_k d_l - d_kl) a_k a_l is the design's own variance estimator for Σ d a, and d (d - 1) = (1 - π) d².
        missing = d**2 * v * (v - 1)
        sampling = evaluate(self.design.forms, sampled * (d * v), full)
        sampling -= evaluate([Squares((1 - self.design.fraction) * missing)], sampled, full)
        nonresponse = evaluate([Squares(missing * g_sample**2)], residuals, full)
        return Variances.of(sampling + nonresponse, nonresponse.diagonal() if full else nonresponse)

    def _g(self, weights: Vector, totals: Vector) -> Vector:
        """The regression estimator's factors that take these weights to these totals."""
        return 1 + self.q * self.x.predict(self._inverse(weights).solve(totals - self.x.totals(weights)))

    def _inverse(self, weights: Vector) -> Inverse:
        basis = Basis.of(self.x.gram(self.x.to_cells(np.abs(weights)))).kept
        return Inverse(self.x.gram(self.x.to_cells(weights * self.q)), basis, basis)


def rank_within(x: Model, groups: Model) -> Vector:
    """The model's rank among each group's members."""
    assert x.cells is not None
    members, ranks = groups.by_unit, np.zeros(groups.width)
    for group in range(groups.width):
        rows = x.table[np.unique(x.cells[members.indices[members.indptr[group] : members.indptr[group + 1]]])]
        rows = rows[:, np.unique(rows.indices)]
        ranks[group] = len(Basis.of((rows.T @ rows).toarray()).kept)
    return ranks
