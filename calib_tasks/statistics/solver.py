"""Newton's method for Σ m(z'λ) x + ridge·λ = totals: every calibration, and every response model's score."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib_tasks.statistics.arrays import Index, Matrix, Sparse, Vector, divide
from calib_tasks.statistics.linear import Inverse, Singular
from calib_tasks.statistics.model import Model

# Gaps are shares of a total's size. The solver aims at the first, and settles for the second when rounding stops it.
AIM = 1e-11
ACCEPTED = 1e-8
ITERATIONS = 400
PATIENCE = 60


@dataclass(frozen=True)
class Instruments:
    """z = table @ mix, on the cells of x. `mix` keeps a sparse matrix less a dense rank-one part sparse."""

    table: Sparse
    mix: Matrix | None = None

    @property
    def width(self) -> int:
        return int((self.table if self.mix is None else self.mix).shape[1])

    def times(self, multipliers: Vector) -> Vector:
        return self.table @ (multipliers if self.mix is None else self.mix @ multipliers)

    def mixed(self, by_table_column: Matrix) -> Matrix:
        return by_table_column if self.mix is None else by_table_column @ self.mix


@dataclass(frozen=True)
class Equations:
    """`mass` is m for each cell and `slope` its derivative. `convex` says that the gap is a convex function's slope."""

    x: Model
    z: Instruments
    mass: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    totals: Vector
    sizes: Vector
    rows: Index
    columns: Index
    ridge: Vector | float = 0.0
    convex: bool = True

    def gap(self, multipliers: Vector) -> Vector:
        gap = self.totals - self.x.by_column @ self.mass(self.z.times(multipliers))
        return gap - self.ridge * multipliers if np.ndim(self.ridge) else gap

    def jacobian(self, slopes: Vector) -> Matrix:
        matrix = self.z.mixed(self.x.gram(slopes, self.z.table))
        return matrix + np.diag(self.ridge) if np.ndim(self.ridge) else matrix

    def inverse_at(self, multipliers: Vector) -> Inverse:
        return Inverse(self.jacobian(self.slope(self.z.times(multipliers))), self.rows, self.columns)


@dataclass(frozen=True)
class Solution:
    multipliers: Vector
    inverse: Inverse
    iterations: int


class NotSolved(ArithmeticError):
    """`gap` is what was still missing of each total at the best point found."""

    def __init__(self, gap: Vector) -> None:
        super().__init__(gap)
        self.gap = gap


@np.errstate(all="ignore")
def solve(equations: Equations, multipliers: Vector, inverse: Inverse | None = None) -> Solution:
    """Starts from `multipliers`, and from `inverse` if that of a nearby Jacobian is at hand.

    A factorization is kept, with Broyden's updates, for as long as each step halves the gap.
    """
    per_size = divide(1.0, equations.sizes)
    gap = best = equations.gap(multipliers)
    steps: list[Vector] = []
    fresh, idle = False, 0

    def length(gap: Vector) -> float:
        return float(np.nan_to_num(np.linalg.norm(gap * per_size), nan=np.inf))

    try:
        for iteration in range(ITERATIONS):
            if inverse is None:
                inverse, steps, fresh = equations.inverse_at(multipliers), [], True
            worst = np.abs(gap * per_size).max(initial=0)
            if worst <= AIM:
                return Solution(multipliers, inverse, iteration)
            step = _updated(inverse.solve(gap), steps, equations.sizes if equations.convex else 1.0)
            trial = equations.gap(multipliers + step)
            if length(trial) <= length(gap) / 2:
                multipliers, gap, fresh = multipliers + step, trial, False
                steps.append(step)
            elif not fresh:
                inverse = None
            elif worst <= ACCEPTED:
                return Solution(multipliers, inverse, iteration)
            else:
                search = _descend if equations.convex else _backtrack
                multipliers = multipliers + search(equations, multipliers, step, gap, length) * step
                gap, inverse = equations.gap(multipliers), None
            idle = 0 if length(gap) < 0.99 * length(best) else idle + 1
            best = gap if idle == 0 else best
            if idle > PATIENCE:
                break
    except Singular:
        pass
    raise NotSolved(best)


def _updated(step: Vector, earlier: list[Vector], metric: Vector | float) -> Vector:
    """Broyden's step, from the first Jacobian's step and the steps taken since."""
    for taken, following in zip(earlier, [*earlier[1:], None], strict=False):
        weighted = taken * metric
        share = (weighted @ step) / (weighted @ taken)
        step = step / (1 - share) if following is None else step + share * following
    return step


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
