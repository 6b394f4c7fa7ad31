"""Linear programs on what any weights could do: which totals are out of reach, and what bounds would do."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from calib_tasks.statistics.arrays import Sparse, Vector, divide, scale_columns, scale_rows
from calib_tasks.statistics.interior import Program
from calib_tasks.statistics.linear import Basis

# A range of factors narrower than this is taken to be this wide, so that bounds built on it leave room to move.
NARROWEST = 1e-4
# Up to this many cells, the simplex method is quick.
_FEW_CELLS = 5000


@dataclass(frozen=True)
class Reach:
    """The question whether factors g between `low` and `high` exist with Σ w g x = totals.

    `x` is totals × cells. `floor` and `ceiling` are the limits that remain when the bounds on the factor are lifted.
    Where several ranges are narrowest, `at_vertex` asks for the one that scipy finds, however long that takes.
    """

    x: Sparse
    weights: Vector
    totals: Vector
    sizes: Vector
    low: Vector
    high: Vector
    floor: Vector
    ceiling: Vector
    at_vertex: bool = False

    def shortfall(self) -> Vector:
        """What is missing of each total at the nearest reachable point; zeros if all can be met."""
        alone = self._shortfall_alone()
        return alone if alone.any() else self._shortfall_together()

    def narrowest(self) -> tuple[float, float] | None:
        """The narrowest range [L, U] of factors that meets the totals, if any does."""
        if len(self.weights) > _FEW_CELLS and not self.at_vertex:
            lifted = replace(self, low=self.floor, high=self.ceiling)
            if lifted._shortfall_alone().any():  # noqa: SLF001
                return None
            if (found := self._narrowest_inside()) or lifted.shortfall().any():
                return found
        return self._narrowest_at_vertex()

    def _narrowest_inside(self) -> tuple[float, float] | None:
        (matrix, totals), cells = self._scaled(), np.flatnonzero(self.weights)
        rows = Basis.of(matrix @ matrix.T).kept
        unit, floor, ceiling = self._typical_factor, self.floor[cells], self.ceiling[cells]
        matrix = matrix[:, cells] * unit
        found = Program(np.zeros(len(cells)), matrix[rows], totals[rows], floor / unit, ceiling / unit, True).solve()
        if found is None or np.abs(matrix @ found - totals).max() > 1e-6:
            return None
        factors = found * unit
        low = max(min(factors.min(), factors.max() - NARROWEST), floor.min())
        return float(low), float(max(factors.max(), low + NARROWEST))

    @property
    def _typical_factor(self) -> float:
        matrix, totals = self._scaled()
        return float(np.abs(totals).sum() / (np.abs(matrix.data).sum() or np.inf)) or 1.0

    def _narrowest_at_vertex(self) -> tuple[float, float] | None:
        """With g = L + h / s and s = 1 / (U - L), the range becomes the box 0 ≤ h ≤ 1 and the program maximizes s.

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
        count, slack, unit = len(totals), sparse.eye_array(len(totals)), self._typical_factor
        low = np.append(self.low / unit, np.zeros(2 * count))
        high = np.append(self.high / unit, np.full(2 * count, np.inf))
        cost = np.r_[np.zeros(len(self.weights)), np.ones(2 * count)]
        matrix, found = sparse.hstack([matrix * unit, slack, -slack], format="csr"), None
        if len(self.weights) > _FEW_CELLS:
            found = Program(cost, matrix, totals, low, high).solve()
        if found is None:
            found = _minimize(cost, matrix, totals, list(zip(low, high, strict=True)))
        missing = np.zeros(count) if found is None else found[-2 * count : -count] - found[-count:]
        return np.where(np.abs(missing) > 1e-7, missing * self.sizes, 0.0)


def _minimize(cost: Vector, equal: Sparse, totals: Vector, bounds: list, below: Sparse | None = None) -> Vector | None:
    from scipy.optimize import linprog

    below = below if below is not None and below.shape[0] else None
    zeros = None if below is None else np.zeros(below.shape[0])
    method = "highs-ipm" if len(cost) > _FEW_CELLS else "highs"
    result = linprog(cost, A_ub=below, b_ub=zeros, A_eq=equal, b_eq=totals, bounds=bounds, method=method)
    return result.x if result.status == 0 else None
