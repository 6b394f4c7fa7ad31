"""Newton's method for Σ m(z'λ) x + ridge·λ = totals: every calibration, and every response model's score."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse import diags_array

from calib_tasks.statistics.arrays import Index, Matrix, Sparse, Vector, divide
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


@dataclass(frozen=True)
class Equations:
    """`mass` is m for each cell and `slope` its derivative. `convex` says that the gap is a convex function's slope."""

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

    def gap(self, multipliers: Vector) -> Vector:
        gap = self.totals - self.x.cell_totals(self.mass(self.z.times(multipliers)))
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


class _Secants:
    """Broyden's corrections to the first Jacobian's step, from the steps taken since."""

    def __init__(self, metric: Vector | float) -> None:
        self._metric = metric
        self._steps: list[Vector] = []
        self._duals: list[Vector] = []

    def add(self, step: Vector) -> None:
        weighted = step * self._metric
        self._steps.append(step)
        self._duals.append(weighted / (weighted @ step))

    def corrected(self, step: Vector) -> Vector:
        for dual, following in zip(self._duals, self._steps[1:], strict=False):
            step = step + (dual @ step) * following
        return step / (1 - self._duals[-1] @ step) if self._duals else step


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
