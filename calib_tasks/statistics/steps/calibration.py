"""Calibration: w' = w F(q z'λ), with λ such that Σ w' x meets the totals."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from calib_tasks.statistics import failures
from calib_tasks.statistics.arrays import Index, Mask, Sparse, Vector, along, divide, membership, scale_rows
from calib_tasks.statistics.chain import State, Step
from calib_tasks.statistics.distances import Distance, Linear, Logit, Raking, Truncated
from calib_tasks.statistics.feasibility import Reach
from calib_tasks.statistics.halves import Halves
from calib_tasks.statistics.instruments import Fitted, Source
from calib_tasks.statistics.linear import Basis
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.rank import consistent_totals, instrument_columns
from calib_tasks.statistics.solver import Equations, NotSolved, solve, solve_near
from calib_tasks.statistics.steps.calibration_fit import CalibrationFit, Problem
from calib_tasks.statistics.steps.free_cells import FreeCells

# The solver gives cells at a bound this slope in place of 0, so that its Jacobian keeps full rank.
SLOPE_AT_BOUND = 1e-7
WIDENING = 0.01


@dataclass(frozen=True)
class Calibration(Step):
    """`x` covers the respondents. Its first columns have the population `totals`, the rest those of `sampled`.

    `distance` None is the logit distance between the bounds. `costs` is infinite for hard totals. `population`, the
    size that the hard totals imply, lets the solver start from weights of the right size.
    """

    x: Model
    totals: Vector
    distance: Distance | None
    respondents: Mask
    counts: Mask
    sampled: Model | None = None
    population: float | None = None
    costs: Vector | None = None
    q: Vector | None = None
    instruments: Source | None = None
    bounds: tuple[float, float] | Literal["tightest"] = (-np.inf, np.inf)
    weight_bounds: tuple[Vector, Vector] | None = None
    households: tuple[Index, int] | None = None
    free: FreeCells | None = None
    bounds_at_vertex: bool = False

    @property
    def takes_blocks(self) -> bool:
        """With these options a replicate has totals, instruments or limits of its own."""
        own = (self.sampled, self.free, self.instruments, self.weight_bounds)
        return all(option is None for option in own) and self.bounds != "tightest"

    def fit(self, state: State, start: CalibrationFit | None = None) -> CalibrationFit:
        problem = self._problem(state, start)
        if start is not None:
            equations = self._equations(problem, start.equations.rows, start.equations.columns)
            # A replicate may have lost a column, or be too far away. It then starts afresh.
            with suppress(NotSolved):
                solution = solve_near(equations, start.solution.multipliers, start.inverse)
                return CalibrationFit(problem, equations, solution, start.strength)
        gram = self.cells.gram((problem.weights != 0).astype(float))
        basis = Basis.of(gram, np.flatnonzero(self.hard))
        problem = replace(problem, totals=consistent_totals(problem.totals, problem.sizes, basis))
        rows = columns = np.concatenate([basis.kept, np.flatnonzero(problem.ridge)])
        strength = None
        if self.instruments is not None:
            columns, strength = instrument_columns(self.cells, problem.z, problem.weights, rows)
        equations = self._equations(problem, rows, columns)
        try:
            solution = solve(equations, np.zeros(problem.z.width))
        except NotSolved as stalled:
            raise failures.Unreachable(self._reach(problem), stalled.gap * self.hard) from None
        return CalibrationFit(problem, equations, solution, strength)

    def check_totals(self, design_weights: Vector) -> None:
        """Raises what is wrong with the totals whatever weights come in."""
        totals = self._known(self.cells.to_cells(design_weights))
        totals = totals if self.sampled is None else np.append(totals, self.sampled.totals(design_weights))
        incoming, known = (
            self.cells.sizes(self.cells.to_cells(design_weights)),
            np.flatnonzero(self.hard[: len(self.totals)]),
        )
        self._require_contributors(totals, incoming)
        basis = Basis.of(self.cells.gram(np.ones(self.cells.height)), known)
        consistent_totals(totals, np.maximum(np.abs(totals), incoming), basis)

    @cached_property
    def hard(self) -> Mask:
        return np.ones(self.x.width, bool) if self.costs is None else np.isinf(self.costs)

    @cached_property
    def _grouping(self) -> tuple[Index, int] | None:
        """The cells to solve on, where those of x will not do: households, or single respondents."""
        if self.households is None and self.q is None and self.instruments is None and self.weight_bounds is None:
            return None
        count = int(self.respondents.sum())
        return self.households or (np.where(self.respondents, np.cumsum(self.respondents) - 1, count), count)

    @cached_property
    def _mean(self) -> Sparse:
        assert self._grouping is not None
        members = membership(*self._grouping)
        return scale_rows(members, divide(1.0, np.diff(members.indptr).astype(float)))

    @cached_property
    def cells(self) -> Model:
        return self.x if self._grouping is None else Model(self.x.summed(self._mean), self._grouping[0])

    @cached_property
    def _halves(self) -> Halves | None:
        return Halves.of(self.cells) if isinstance(self.distance, Raking) and self.q is None else None

    @cached_property
    def reconciliation(self) -> "tuple[Calibration, Sparse] | None":
        """Brings the whole sample's weights to the population totals that its own variables also measure.

        Without it, a sample margin and a population margin would ask for two population sizes at once.
        The matrix takes the population totals to those that are shared.
        """
        known = len(self.totals)
        if self.sampled is None or not known:
            return None
        gram = self.x.gram(np.ones(self.x.height))
        apart = Basis.of(gram, np.flatnonzero(self.hard[:known])), Basis.of(gram, np.arange(known, self.x.width))
        both = Basis.of(gram, np.concatenate([basis.kept for basis in apart]))
        if not len(both.dropped):
            return None
        width = self.x.width
        identities = membership(both.kept, width) @ Sparse(both.combination) - membership(both.dropped, width)
        shared = Model(self.sampled.table @ identities[known:], self.sampled.cells)
        covered = self.sampled.to_units(np.ones(self.sampled.height)) > 0
        overlap = -identities[:known]
        return Calibration(shared, self.totals @ overlap, Linear(), covered, np.zeros(shared.width, bool)), overlap

    def _problem(self, state: State, start: CalibrationFit | None) -> Problem:
        x = self.cells
        weights = x.to_cells(state.weights)
        if self.households is not None and start is None:
            self._require_equal_weights(state.weights)
        totals, reconciled = self._known(weights), None
        if self.sampled is not None:
            if self.reconciliation is not None:
                reconciled = self.reconciliation[0].fit(replace(state, weights=state.sample))
            totals = np.append(totals, self.sampled.totals(reconciled.weights if reconciled else state.sample))
        level, incoming = self._level(weights), x.sizes(weights)
        self._require_contributors(totals, incoming)
        fitted = Fitted(x)
        if self.instruments is not None:
            fitted = self.instruments.fit(x, self._mean, state, start.problem.instruments if start else None)
        q = None if self.q is None else self._mean @ self.q
        ridge = np.zeros(incoming.shape)
        if self.costs is not None:
            ridge = level * x.squares(weights if q is None else weights * along(q, weights)) / along(self.costs, ridge)
        problem = Problem(
            state=state,
            own_x=self.x,
            x=x,
            weights=weights,
            totals=totals,
            sizes=np.maximum(along(np.abs(totals), incoming), level * incoming),
            instruments=fitted,
            q=q,
            ridge=ridge,
            costs=self.costs,
            sampled=self.sampled,
            reconciled=reconciled,
            overlap=self.reconciliation[1] if self.reconciliation else None,
            given=self.totals,
            free=self.free,
            population=self.population,
            distance=Truncated(self.distance or Linear(), level, *self._unit_limits(state, weights)),
        )
        return self._bounded(problem)

    def _level(self, weights: Vector) -> Vector | float:
        if not self.population:
            return 1.0
        whole = weights.sum(axis=0)
        return self.population / np.where(whole > 0, whole, self.population)

    def _known(self, weights: Vector) -> Vector:
        if self.free is None:
            return self.totals
        return self.free.totals(self.totals, self.cells.cell_totals(weights)[: len(self.totals)])

    def _require_contributors(self, totals: Vector, incoming: Vector) -> None:
        if (zero := along(self.counts & self.hard & (totals == 0), incoming) & (incoming > 0)).any():
            raise failures.ZeroTotals(np.flatnonzero(zero))
        if (empty := along(self.hard & (totals != 0), incoming) & (incoming == 0)).any():
            columns = np.nonzero(empty)[0]
            raise failures.EmptyColumns(columns, totals[columns])

    def _require_equal_weights(self, weights: Vector) -> None:
        mean = self.cells.to_units(self._mean @ weights)
        apart = np.abs(weights - mean) * self.respondents > 1e-9 * np.abs(mean)
        if apart.any():
            raise failures.UnequalWithin(np.flatnonzero(apart))

    def _unit_limits(self, state: State, weights: Vector) -> tuple[Vector | float, Vector | float]:
        """The bounds on the weights, as bounds on the factor. They hold for each copy of a unit."""
        if self.weight_bounds is None:
            return -np.inf, np.inf
        if (weights < 0).any():
            raise failures.BoundsConflict(np.flatnonzero((state.weights < 0) & self.respondents))
        per_weight = divide(self.cells.to_cells(state.copies), weights, 1.0)
        low, high = (self._mean @ bound * per_weight for bound in self.weight_bounds)
        return np.where(weights > 0, low, -np.inf), np.where(weights > 0, high, np.inf)

    def _bounded(self, problem: Problem) -> Problem:
        if self.bounds != "tightest":
            low, high = self.bounds
        elif found := self._reach(problem).narrowest():
            margin = WIDENING * (found[1] - found[0])
            low, high = found[0] - margin, found[1] + margin
        else:
            raise failures.Unreachable(self._reach(problem), problem.totals - problem.x.cell_totals(problem.weights))
        own = problem.distance
        distance = Truncated(
            self.distance or Logit(low, high), own.level, np.maximum(own.low, low), np.minimum(own.high, high)
        )
        if np.ndim(own.low) and (no_room := np.maximum(distance.low, distance.inner.lowest) > distance.high).any():
            raise failures.BoundsConflict(np.flatnonzero(problem.x.to_units(no_room.astype(float))))
        halves = self._halves if problem.weights.ndim == 2 and not distance.limited else None
        return replace(
            problem, distance=distance, bounds=(low, high), tightest=self.bounds == "tightest", halves=halves
        )

    def _equations(self, problem: Problem, rows: Index, columns: Index) -> Equations:
        distance, weights = problem.distance, problem.weights
        least = SLOPE_AT_BOUND * distance.level * distance.limited
        sizes = problem.sizes * (along(self.hard, weights) | (problem.ridge > 0))
        return Equations(
            x=problem.x,
            z=problem.z,
            mass=distance.weighted(weights),
            slope=lambda u: weights * np.maximum(distance.slope(u * (weights != 0)), least),
            totals=problem.totals,
            sizes=sizes,
            rows=rows,
            columns=columns,
            ridge=None if self.costs is None else problem.ridge,
            convex=self.instruments is None and bool(weights.min(initial=0) >= 0),
            reached=problem.halves.raked_totals(weights, distance.level) if problem.halves else None,
        )

    def _reach(self, problem: Problem) -> Reach:
        everywhere, lowest = np.zeros(len(problem.weights)), problem.distance.inner.lowest
        floor, ceiling = self._unit_limits(problem.state, problem.weights)
        return Reach(
            x=scale_rows(problem.x.table.T.tocsr(), self.hard.astype(float)),
            weights=problem.weights,
            totals=problem.totals * self.hard,
            sizes=problem.sizes,
            low=everywhere + np.maximum(problem.distance.low, lowest),
            high=everywhere + problem.distance.high,
            floor=everywhere + np.maximum(floor, lowest),
            ceiling=everywhere + ceiling,
            at_vertex=self.bounds_at_vertex,
        )
