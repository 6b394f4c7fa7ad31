"""A solved calibration, and its derivative."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_tasks.statistics.arrays import Mask, Sparse, Vector, divide, scale_rows, squared
from calib_tasks.statistics.chain import Fit, Sensitivity, State, Variant
from calib_tasks.statistics.distances import Truncated
from calib_tasks.statistics.factored import Coefficients, padded, product, with_row
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.halves import Halves
from calib_tasks.statistics.instruments import Fitted
from calib_tasks.statistics.linear import Basis, Inverse
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.solver import Equations, Solution
from calib_tasks.statistics.steps.free_cells import FreeCells


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A calibration laid out on its cells for one state. `x` differs from `own_x` in holding household means."""

    state: State
    own_x: Model
    x: Model
    weights: Vector
    totals: Vector
    sizes: Vector
    distance: Truncated
    instruments: Fitted
    q: Vector | None
    ridge: Vector
    costs: Vector | None
    sampled: Model | None
    reconciled: "CalibrationFit | None"
    overlap: Sparse | None
    given: Vector
    free: FreeCells | None
    population: float | None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    tightest: bool = False
    halves: Halves | None = None

    @cached_property
    def z(self) -> Model:
        z = self.instruments.z
        return z if self.q is None else Model(scale_rows(z.packed, self.q), z.cells, z.unpack)


class CalibrationFit(Fit):
    """`strength` is the instruments' weakest correlation with x, where there are instruments."""

    def __init__(self, problem: Problem, equations: Equations, solution: Solution, strength: float | None) -> None:
        self.problem, self.equations, self.solution, self.strength = problem, equations, solution, strength
        with np.errstate(all="ignore"):
            if problem.halves is None:
                self.factor = problem.distance.factor(self._argument)
            else:
                self.factor = problem.halves.factors(solution.multipliers, problem.distance.level)
            self.weights = problem.x.to_units(self.factor) * problem.state.weights

    @cached_property
    def _argument(self) -> Vector:
        return self.problem.z.times(self.solution.multipliers) * (self.problem.weights != 0)

    @cached_property
    def inverse(self) -> Inverse:
        with np.errstate(all="ignore"):
            return self.equations.inverse_at(self.solution.multipliers)

    @cached_property
    def slope(self) -> Vector:
        with np.errstate(all="ignore"):
            return self.problem.distance.slope(self._argument)

    @cached_property
    def too_few_free(self) -> bool:
        """Whether so many cells are at a bound that the rest do not determine λ."""
        problem, rows = self.problem, self.equations.rows
        if not problem.distance.limited:
            return False
        hard = rows[problem.ridge[rows] == 0]
        free = (self.slope > 1e-9 * problem.distance.level) & (problem.weights != 0)
        return len(Basis.of(problem.x.gram(free.astype(float)), hard).kept) < len(hard)

    def preferred_coefficients(self, variant: Variant) -> str:
        return variant.coefficients or ("d" if self.problem.tightest else "df")

    def coefficient_weights(self, variant: Variant) -> str:
        chosen = self.preferred_coefficients(variant)
        return "d" if chosen == "df" and self.too_few_free else chosen

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        problem = self.problem
        x, incoming = problem.x, problem.state.weights
        inverse, slope = self.regression(variant)
        coefficients = inverse.solve_transposed(outgoing.moments(problem.z, incoming * x.to_units(slope)))
        # A household's total of x'B is the same from its members' own x as from their mean.
        residual = outgoing + Gradient.of(np.full(len(incoming), -1.0), problem.own_x, coefficients)
        factor = self.factor if variant.residuals == "w" else np.ones_like(self.factor)
        weights, copies = residual * x.to_units(factor), Gradient()
        if variant.residuals == "w" and (pinned := self._at_weight_bound).any():
            weights = residual * x.to_units(factor * ~pinned)
            copies = residual * (x.to_units(factor * pinned) * divide(incoming, problem.state.copies))
        found = Sensitivity()
        if problem.instruments.response is not None:
            by_argument = residual * (incoming * x.to_units(slope if problem.q is None else slope * problem.q))
            found = problem.instruments.backward(by_argument, self.solution.multipliers)
        through_ridge, by_population = self._through_ridge(residual, coefficients)
        through_shares, by_given = self._through_free_cells(coefficients[: len(problem.given)])
        through_sample, by_given = self._through_sample_totals(coefficients, by_given)
        return Sensitivity(
            weights=weights + found.weights + through_ridge + through_shares,
            sample=found.sample + through_sample,
            copies=copies,
            totals=with_row(by_given, by_population),
        )

    def regression(self, variant: Variant) -> tuple[Inverse, Vector]:
        """The inverse in B = (Σ w k z x' + ridge)⁻¹ Σ w k z u', and the k that was chosen."""
        problem, equations, choice = self.problem, self.equations, self.coefficient_weights(variant)
        k = {"df": self.slope, "w": self.factor, "d": np.full(len(self.factor), problem.distance.level)}[choice]
        if choice == "df" and not problem.distance.limited:
            return self.inverse, k
        return Inverse(equations.jacobian(problem.weights * k), equations.rows, equations.columns), k

    @property
    def _at_weight_bound(self) -> Mask:
        """Cells held by a bound on the weight itself, which does not follow the incoming weight."""
        distance, (low, high) = self.problem.distance, self.problem.bounds
        return (
            ((self.factor == distance.low) | (self.factor == distance.high))
            & (low < self.factor)
            & (self.factor < high)
        )

    def _through_free_cells(self, by_totals: Coefficients) -> tuple[Gradient, Coefficients]:
        problem, known = self.problem, by_totals.shape[0]
        if problem.free is None:
            return Gradient(), by_totals
        incoming = problem.x.cell_totals(problem.weights)[:known]
        by_given, by_incoming = problem.free.backward(by_totals, problem.given, incoming)
        by_incoming = padded(by_incoming, problem.x.width)
        return Gradient.of(np.ones(len(self.weights)), problem.own_x, by_incoming), by_given

    def _through_sample_totals(
        self, coefficients: Coefficients, by_given: Coefficients
    ) -> tuple[Gradient, Coefficients]:
        """Also adds to `by_given` what the population totals do by way of the reconciliation."""
        sampled, reconciled = self.problem.sampled, self.problem.reconciled
        if sampled is None:
            return Gradient(), by_given
        through = Gradient.of(np.ones(len(self.weights)), sampled, coefficients[-sampled.width :])
        if reconciled is None:
            return through.regardless_of_response(), by_given
        found = reconciled.backward(through, Variant())
        assert found.totals is not None and self.problem.overlap is not None
        return found.weights.regardless_of_response(), by_given + product(self.problem.overlap, found.totals[:-1])

    def _through_ridge(self, residual: Gradient, coefficients: Coefficients) -> tuple[Gradient, Vector]:
        """The penalty on soft totals, level × Σ w q x² / cost, is itself made from the incoming weights."""
        problem, nothing = self.problem, np.zeros(coefficients.shape[1])
        if problem.costs is None:
            return Gradient(), nothing
        x, level, multipliers = problem.x, problem.distance.level, self.solution.multipliers
        scale = x.to_units(-level * (np.ones(x.height) if problem.q is None else problem.q))
        through = Gradient.of(
            scale, Model(squared(x.packed), x.cells, x.unpack), coefficients * (multipliers / problem.costs)[:, None]
        )
        if not problem.population:
            return through, nothing
        by_log_level = (
            residual.total(self.weights * x.to_units(np.sign(self.slope)))
            - (problem.ridge * multipliers) @ coefficients
        )
        through += Gradient.outer(x.to_units(np.full(x.height, -1 / problem.weights.sum())), by_log_level)
        return through, by_log_level / problem.population
