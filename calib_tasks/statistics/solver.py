"""Newton's method for Σ m(z'λ) x + ridge·λ = totals: every calibration, and every response model's score."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse import diags_array

from calib_tasks.statistics.arrays import Index, Matrix, Sparse, Vector, along, divide
from calib_tasks.statistics.linear import Inverse, Singular
from calib_tasks.statistics.model import Model

# Gaps are shares of a total's size. The solver aims at the first, and settles for the second when rounding stops it.
AIM = 1e-11
ACCEPTED = 1e-8
# What a replicate measures is its distance from the full sample's solution, so it aims at this share of its first gap.
OF_DISTANCE = 1e-7
CONTRACTION = 0.7
ITERATIONS = 400
PATIENCE = 60
# In a block, a replicate may fall this many steps behind CONTRACTION before it is left to be solved alone.
LEEWAY = 3


@dataclass(frozen=True)
class Equations:
    """`mass` is m for each cell and `slope` its derivative. `convex` says that the gap is a convex function's slope.

    `reached` is a shorter way from λ to Σ m x, if there is one.
    """

    x: Model
    z: Model
    mass: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    totals: Vector
    sizes: Vector
    rows: Index
    columns: Index
    ridge: Vector | None = None
    convex: bool = True
    reached: Callable[[Vector], Vector] | None = None

    def gap(self, multipliers: Vector) -> Vector:
        reached = (
            self.reached(multipliers) if self.reached else self.x.cell_totals(self.mass(self.z.times(multipliers)))
        )
        gap = along(self.totals, reached) - reached
        return gap if self.ridge is None else gap - self.ridge * multipliers

    def jacobian(self, slopes: Vector) -> Matrix | Sparse:
        matrix = self.x.gram(slopes, self.z)
        return matrix if self.ridge is None else matrix + diags_array(self.ridge)

    def inverse_at(self, multipliers: Vector) -> Inverse:
        return Inverse(self.jacobian(self.slope(self.z.times(multipliers))), self.rows, self.columns)


@dataclass(frozen=True)
class Solution:
    multipliers: Vector
    iterations: int


class NotSolved(ArithmeticError):
    """`gap` is what was still missing of each total at the best point found."""

    def __init__(self, gap: Vector) -> None:
        super().__init__(gap)
        self.gap = gap


@np.errstate(all="ignore")
def solve(equations: Equations, multipliers: Vector, inverse: Inverse | None = None) -> Solution:
    """Starts from `multipliers`, and from `inverse` if that of a nearby Jacobian is at hand.

    A factorization is kept, with Broyden's updates, for as long as each step shrinks the gap well.
    """
    per_size = divide(1.0, equations.sizes)
    metric = equations.sizes if equations.convex else 1.0

    def length(gap: Vector) -> float:
        shares = gap * per_size
        found = math.sqrt(shares @ shares)
        return found if math.isfinite(found) else math.inf

    gap = best = equations.gap(multipliers)
    left = least = length(gap)
    aim = AIM if inverse is None else max(AIM, OF_DISTANCE * min(left, 1.0))
    secants, fresh, idle = _Secants(metric), False, 0
    with suppress(Singular):
        for iteration in range(ITERATIONS):
            if inverse is None:
                inverse, secants, fresh = equations.inverse_at(multipliers), _Secants(metric), True
            if left <= aim:
                return Solution(multipliers, iteration)
            step = secants.corrected(inverse.solve(gap))
            trial = equations.gap(multipliers + step)
            if (reached := length(trial)) <= left * CONTRACTION:
                multipliers, gap, left, fresh = multipliers + step, trial, reached, False
                secants.add(step)
            elif not fresh:
                inverse = None
            elif left <= ACCEPTED:
                return Solution(multipliers, iteration)
            else:
                search = _descend if equations.convex else _backtrack
                multipliers = multipliers + search(equations, multipliers, step, gap, length) * step
                gap, inverse = equations.gap(multipliers), None
                left = length(gap)
            best, least, idle = (gap, left, 0) if left < 0.99 * least else (best, least, idle + 1)
            if idle > PATIENCE:
                break
    raise NotSolved(best)


@np.errstate(all="ignore")
def solve_near(equations: Equations, start: Vector, inverse: Inverse) -> Solution:
    """For a replicate or a block of them, from the full sample's solution and factorization.

    A block's replicates take Broyden's steps side by side. One that needs a factorization of its own gets NaN.
    """
    if equations.sizes.ndim == 1:
        return solve(equations, start, inverse)
    per_size, multipliers = divide(1.0, equations.sizes), np.repeat(start[:, None], equations.sizes.shape[1], axis=1)
    gap, secants = equations.gap(multipliers), _Secants(equations.sizes if equations.convex else 1.0)
    left = first = np.linalg.norm(gap * per_size, axis=0)
    aim, iteration = np.maximum(AIM, OF_DISTANCE * np.minimum(first, 1.0)), 0
    while (going := (aim < left) & (left < first * CONTRACTION ** (iteration - LEEWAY))).any():
        step = np.where(going, secants.corrected(inverse.solve(gap)), 0.0)
        multipliers += step
        gap, iteration = equations.gap(multipliers), iteration + 1
        left = np.linalg.norm(gap * per_size, axis=0)
        secants.add(step)
    return Solution(np.where(left <= aim, multipliers, np.nan), iteration)


class _Secants:
    """Broyden's corrections to the first Jacobian's step, from the steps taken since."""

    def __init__(self, metric: Vector | float) -> None:
        self._metric = metric
        self._steps: list[Vector] = []
        self._duals: list[Vector] = []

    def add(self, step: Vector) -> None:
        weighted = step * self._metric
        self._steps.append(step)
        self._duals.append(weighted / _dot(weighted, step))

    def corrected(self, step: Vector) -> Vector:
        for dual, following in zip(self._duals, self._steps[1:], strict=False):
            step = step + _dot(dual, step) * following
        return step / (1 - _dot(self._duals[-1], step)) if self._duals else step


def _dot(one: Vector, other: Vector) -> Vector:
    return one @ other if one.ndim == 1 else np.einsum("ij,ij->j", one, other)


def _descend(equations: Equations, start: Vector, step: Vector, gap: Vector, _: object) -> float:
    """A step length at which the convex function still falls, but at most half as steeply as at the start."""
    steepness, short, long, trial = step @ gap, 0.0, 1.0, 1.0
    for _ in range(100):
        falling = step @ equations.gap(start + trial * step)
        if not 0 <= falling < np.inf:
            long = trial
        elif trial == 1 or falling <= steepness / 2:
            return trial
        else:
            short = trial
        trial = (short + long) / 2 if short else long / 4
    return short


def _backtrack(
    equations: Equations, start: Vector, step: Vector, gap: Vector, length: Callable[[Vector], float]
) -> float:
    for trial in 0.5 ** np.arange(60):
        if length(equations.gap(start + trial * step)) < (1 - 1e-4 * trial) * length(gap):
            return float(trial)
    raise Singular
