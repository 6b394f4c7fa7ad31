"""Logit and probit models of response, fitted on cells by maximum likelihood."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_tasks.statistics.arrays import Index, Mask, Vector, along, divide, sums
from calib_tasks.statistics.failures import NobodyLeft, Separated
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.linear import Basis, Inverse, Singular
from calib_tasks.statistics.links import Link
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.solver import Equations, NotSolved, Solution, solve, solve_near

# At a true maximum one more Newton step moves nothing. Under separation it moves the linear predictor by about 1.
DRIFT = 0.01
# A replicate that moves a linear predictor this far may be separated, and is fitted afresh.
_FAR = 5


@dataclass(frozen=True)
class ResponseModel:
    """`v` covers the eligible units; `indicators` marks its columns that stand for a category."""

    v: Model
    indicators: Mask
    link: Link
    respondents: Mask

    @cached_property
    def cell_and_outcome(self) -> Index:
        assert self.v.cells is not None
        return 2 * self.v.cells + self.respondents

    def certain_cells(self, weights: Vector) -> tuple[Mask, Vector, Vector]:
        """The cells of categories in which everyone responds; and each cell's responding and other weight."""
        both = sums(self.cell_and_outcome, weights, 2 * self.v.height + 1)
        no, yes = both[:-1:2].copy(), both[1::2].copy()
        silent, indicators = self.v.cell_totals(no), along(self.indicators, no)
        # The likelihood has no maximum while such a category takes part.
        certain = (self.v.times(1.0 * (indicators & (silent == 0))) > 0) & (yes > 0)
        for answering in (yes, yes * ~certain) if certain.any() else (yes,):
            if (stranded := indicators & (self.v.cell_totals(answering) == 0) & (silent > 0)).any():
                raise NobodyLeft(np.flatnonzero(stranded))
        return certain, yes, no

    def fit(self, weights: Vector, start: "ResponseFit | None" = None) -> "ResponseFit":
        certain, yes, no = self.certain_cells(weights)
        if start is not None:
            equations = self._equations(yes * ~certain, no, start.equations.rows)
            with suppress(NotSolved):
                solution = solve_near(equations, start.solution.multipliers, start.inverse)
                moved = self.v.times(solution.multipliers - along(start.solution.multipliers, yes))
                near = np.abs(moved).max(axis=0) < _FAR
                if weights.ndim == 2 or near:
                    solution.multipliers[..., ~near] = np.nan
                    return ResponseFit(self, equations, solution, certain)
        return self._fit_afresh(yes, no, certain)

    def _fit_afresh(self, yes: Vector, no: Vector, certain: Mask) -> "ResponseFit":
        taking_part = ~certain & (yes + no > 0)
        equations = self._equations(yes * ~certain, no, Basis.of(self.v.gram(taking_part.astype(float))).kept)
        try:
            fit = ResponseFit(self, equations, solve(equations, np.zeros(self.v.width)), certain)
            drift = taking_part * self.v.times(fit.inverse.solve(equations.gap(fit.solution.multipliers)))
        except (NotSolved, Singular):
            raise Separated(np.zeros(0, np.intp)) from None
        if (hopeless := (drift < -DRIFT) & (yes == 0)).any():
            raise Separated(np.flatnonzero(self.v.to_units(hopeless.astype(float))))
        if (sure := (drift > DRIFT) & (no == 0)).any():
            return self._fit_afresh(yes, no, certain | sure)
        return fit

    def _equations(self, yes: Vector, no: Vector, basis: Index) -> Equations:
        link = self.link
        return Equations(
            x=self.v,
            z=self.v,
            mass=lambda s: link.shortfall(s, yes, no),
            slope=lambda s: no * link.information(-s) + yes * link.information(s),
            totals=np.zeros(self.v.width),
            sizes=self.v.sizes(yes + no),
            rows=basis,
            columns=basis,
        )


@dataclass(frozen=True)
class ResponseFit:
    """`certain` marks the cells with probability 1, which took no part in the fit."""

    model: ResponseModel
    equations: Equations
    solution: Solution
    certain: Mask

    @cached_property
    def inverse(self) -> Inverse:
        return self.equations.inverse_at(self.solution.multipliers)

    @cached_property
    def _predictor(self) -> Vector:
        return self.model.v.times(self.solution.multipliers)

    @cached_property
    def _of_cells(self) -> Vector:
        return np.where(self.certain, 1.0, self.model.link.probability(self._predictor))

    @cached_property
    def probability(self) -> Vector:
        return self.model.v.to_units(self._of_cells)

    @property
    def factor(self) -> Vector:
        """r / p."""
        by_outcome = np.zeros((2 * len(self.certain) + 1, *self.certain.shape[1:]))
        by_outcome[1::2] = divide(1.0, self._of_cells)
        return by_outcome.take(self.model.cell_and_outcome, axis=0)

    @cached_property
    def score(self) -> Vector:
        """The slope of each unit's log probability in its linear predictor."""
        return self.model.v.to_units(self.model.link.score(self._predictor) * ~self.certain)

    def backward(self, by_predictor: Gradient) -> Gradient:
        """From the derivative in each unit's linear predictor to that in the weights of the fit."""
        v = self.model.v
        absent = v.to_units(-self.model.link.score(-self._predictor) * ~self.certain)
        coefficients = self.inverse.solve_transposed(by_predictor.moments(v, np.ones(len(absent))))
        return Gradient.of(np.where(self.model.respondents, self.score, absent), v, coefficients, absent)
