"""Linear programs on what any weights could do: which totals are out of reach, and what bounds would do."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calib_tasks.statistics.arrays import Sparse, Vector, divide, scale_columns, scale_rows

# A range of factors narrower than this is taken to be this wide, so that bounds built on it leave room to move.
NARROWEST = 1e-4


@dataclass(frozen=True)
class Reach:
    """The question whether factors g between `low` and `high` exist with Σ w g x = totals.

    `x` is totals × cells. `floor` and `ceiling` are the limits that remain when the bounds on the factor are lifted.
    """

    x: Sparse
    weights: Vector
    totals: Vector
    sizes: Vector
    low: Vector
    high: Vector
    floor: Vector
    ceiling: Vector

    def shortfall(self) -> Vector:
        """What is missing of each total at the nearest reachable point; zeros if all can be met."""
        alone = self._shortfall_alone()
        return alone if alone.any() else self._shortfall_together()

    def narrowest(self) -> tuple[float, float] | None:
        """The narrowest range [L, U] of factors that meets the totals, if any does.

        With g = L + h / s and s = 1 / (U - L), the range becomes the box 0 ≤ h ≤ 1 and the program maximizes s.
        The unknowns are h, s and s L.
        """
        matrix, totals = self._scaled()
        cells = len(self.weights)
        equal = sparse.hstack([matrix, -totals[:, None], matrix.sum(axis=1)[:, None]])
        uniform = np.ptp(np.nan_to_num(self.floor, neginf=-1.0)) == 0 and self.floor[0] <= 0
        limits = [self._limits(self.ceiling, 1.0), *([] if uniform else [self._limits(self.floor, -1.0)])]
        bounds = [(0, 1)] * cells + [(0, 1 / NARROWEST), (0 if uniform and self.floor[0] == 0 else None, None)]
        found = _minimize(np.r_[np.zeros(cells), -1, 0], equal, np.zeros(len(totals)), bounds, sparse.vstack(limits))
        if found is None or found[-2] < 1e-9:
            return None
        return float(found[-1] / found[-2]), float((found[-1] + 1) / found[-2])

    def _limits(self, limit: Vector, sign: float) -> Sparse:
        finite = np.flatnonzero(np.isfinite(limit) & (self.weights != 0))
        select = sparse.eye_array(len(limit), format="csr")[finite]
        return sign * sparse.hstack([select, -limit[finite, None], np.ones((len(finite), 1))])

    def _scaled(self) -> tuple[Sparse, Vector]:
        per_size = divide(1.0, self.sizes)
        return scale_rows(scale_columns(self.x, self.weights), per_size), self.totals * per_size

    def _shortfall_alone(self) -> Vector:
        matrix = scale_columns(self.x, self.weights)
        matrix = matrix.copy()
        matrix.eliminate_zeros()
        up, down = matrix.multiply(matrix > 0), matrix.multiply(matrix < 0)
        least, most = up @ self.low + down @ self.high, up @ self.high + down @ self.low
        missing = self.totals - np.clip(self.totals, least, most)
        return np.where(np.abs(missing) > 1e-9 * self.sizes, missing, 0.0)

    def _shortfall_together(self) -> Vector:
        matrix, totals = self._scaled()
        count, slack = len(totals), sparse.eye_array(len(totals))
        bounds = [*zip(self.low, self.high, strict=True), *[(0, None)] * (2 * count)]
        cost = np.r_[np.zeros(len(self.weights)), np.ones(2 * count)]
        found = _minimize(cost, sparse.hstack([matrix, slack, -slack]), totals, bounds)
        missing = np.zeros(count) if found is None else found[-2 * count : -count] - found[-count:]
        return np.where(np.abs(missing) > 1e-7, missing * self.sizes, 0.0)


def _minimize(cost: Vector, equal: Sparse, totals: Vector, bounds: list, below: Sparse | None = None) -> Vector | None:
    from scipy.optimize import linprog

    below = below if below is not None and below.shape[0] else None
    zeros = None if below is None else np.zeros(below.shape[0])
    method = "highs-ipm" if len(cost) > 5000 else "highs"
    result = linprog(cost, A_ub=below, b_ub=zeros, A_eq=equal, b_eq=totals, bounds=bounds, method=method)
    return result.x if result.status == 0 else None
