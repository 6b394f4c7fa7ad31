"""Mehrotra's interior-point method, for linear programs with a variable for each of very many cells.

A general solver takes minutes on these. Here each iteration costs what one of a calibration does, blocks included.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calib_tasks.statistics.arrays import Matrix, Sparse, Vector, scale_columns
from calib_tasks.statistics.linear import Inverse, Singular

# The method aims at the first error, and settles for the second when rounding stops it.
_AIM = 1e-10
_ACCEPTED = 1e-7
_ITERATIONS = 200
_PATIENCE = 15
_TO_BOUNDARY = 0.995
# These keep the equations well conditioned as some variables reach their bounds and the others come free of them.
_LEAST_STIFFNESS = 1e-5
_DAMPING = 1e-13


@dataclass(frozen=True)
class Program:
    """Least cost'v, with `matrix` v = `totals` and v from `low` to `high`. The matrix has independent rows.

    If `ranged`, the distance from the smallest v to the largest is part of the cost. The v should be of about size 1.
    """

    cost: Vector
    matrix: Sparse
    totals: Vector
    low: Vector
    high: Vector
    ranged: bool = False

    @np.errstate(all="ignore")
    def solve(self) -> Vector | None:
        """None if no solution was found."""
        path, best, least, idle = _Path(self), None, np.inf, 0
        for _ in range(_ITERATIONS):
            error = path.measure()
            best, least, idle = (path.v, error, 0) if error < least else (best, least, idle + 1)
            if not error > _AIM or idle > (1 if least < _ACCEPTED else _PATIENCE):
                break
            try:
                path.advance()
            except Singular:
                break
        return best if least < _ACCEPTED else None


class _Path:
    """Each kind of bound is a row: sign × (v - limit) = slack ≥ 0, at a price. The first rows are the range's ends."""

    def __init__(self, program: Program) -> None:
        self.program, self.ends, count = program, 2 * program.ranged, len(program.cost)
        kinds = [(1.0, np.zeros(count)), (-1.0, np.full(count, 2.0))][: self.ends]
        kinds += [
            (sign, limit) for sign, limit in ((1.0, program.low), (-1.0, program.high)) if np.isfinite(limit).any()
        ]
        self.sign, limit = np.array([sign for sign, _ in kinds]), np.array([limit for _, limit in kinds])
        self.bounded, self.limit = 1.0 * np.isfinite(limit), np.where(np.isfinite(limit), limit, 0.0)
        self.v, self.multipliers = np.ones(count), np.zeros(len(program.totals))
        self.slack = np.maximum(self.sign[:, None] * (self.v - self.limit), 1.0)
        self.price = self.bounded * (1 / count if program.ranged else 1.0) / self.slack
        self.by_variable = program.matrix.T.tocsr()

    def measure(self) -> float:
        """What is missing of the totals, the bounds and optimality, and the largest of those."""
        program = self.program
        self.of_totals = program.totals - program.matrix @ self.v
        self.of_bounds = (self.sign[:, None] * (self.v - self.limit) - self.slack) * self.bounded
        self.of_costs = program.cost - self.by_variable @ self.multipliers - self.sign @ self.price
        self.gap = float(np.vdot(self.slack, self.price))
        return float(np.max([np.abs(left).max() for left in (self.gap, self.of_totals, self.of_bounds, self.of_costs)]))

    def advance(self) -> None:
        self._factorize()
        *_, slack, price = self._direction(0.0)
        primal, dual = _room(self.slack, slack), _room(self.price, price)
        within_reach = np.vdot(self.slack + primal * slack, self.price + dual * price) / self.gap
        target = within_reach**2 * self.gap / self.bounded.sum()
        v, multipliers, ends, slack, price = self._direction(target * self.bounded - slack * price)
        primal, dual = _TO_BOUNDARY * _room(self.slack, slack), _TO_BOUNDARY * _room(self.price, price)
        self.v = self.v + primal * v
        self.limit[: self.ends] += primal * ends[:, None]
        self.slack += primal * slack
        self.multipliers += dual * multipliers
        self.price += dual * price

    def _factorize(self) -> None:
        """With v eliminated, the unknowns are the totals' multipliers and the range's ends."""
        matrix, self.stiffness = self.program.matrix, self.price / self.slack
        self.give = 1 / (self.stiffness.sum(axis=0) + _LEAST_STIFFNESS / len(self.v))
        system = scale_columns(matrix, self.give) @ self.by_variable
        system += sparse.diags_array(_DAMPING * system.diagonal())
        if self.ends:
            shares = self.stiffness[:2] * self.give
            # Written so that nothing cancels.
            both, alone = shares[0] @ self.stiffness[1], shares @ self.stiffness[2:].sum(axis=0)
            links, corner = Sparse(matrix @ shares.T), both * (1 - 2 * np.eye(2)) - np.diag(alone)
            system = sparse.block_array([[system, links], [links.T, Sparse(corner)]], format="csr")
        self.inverse = Inverse(system, *[np.arange(system.shape[0])] * 2)

    def _direction(self, target: Matrix | float) -> tuple[Vector, Vector, Vector, Matrix, Matrix]:
        """Newton's step towards slack × price = target."""
        ends, count, of_ends = self.ends, len(self.multipliers), self.stiffness[: self.ends]
        price = target / self.slack - self.price - self.stiffness * self.of_bounds
        v = self.give * (self.sign @ price - self.of_costs)
        by_ends = self.sign[:ends] * ((self.price[:ends] + price[:ends]).sum(axis=1) - 1) - of_ends @ v
        found = self.inverse.solve(np.append(self.of_totals - self.program.matrix @ v, by_ends))
        v += self.give * (self.by_variable @ found[:count] + found[count:] @ of_ends)
        moved = self.sign[:, None] * self.bounded * (v - np.pad(found[count:], (0, len(self.sign) - ends))[:, None])
        return v, found[:count], found[count:], moved + self.of_bounds, price - self.stiffness * moved


def _room(values: Matrix, step: Matrix) -> float:
    """How much of the step keeps the values positive."""
    return 1 / max(1.0, -float(np.nanmin(step / values)))
