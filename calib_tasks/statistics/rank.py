"""Which of a calibration's totals and instruments are independent, and whether the rest agree with them."""

import numpy as np

from calib_tasks.statistics import failures
from calib_tasks.statistics.arrays import Index, Vector, dense
from calib_tasks.statistics.instruments import weakest_correlation
from calib_tasks.statistics.linear import Basis
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.solver import ACCEPTED

UNRELATED = 1e-6


def consistent_totals(totals: Vector, sizes: Vector, basis: Basis) -> Vector:
    """Redundant totals must agree with the others to within rounding, and are then made to agree exactly."""
    given, implied = totals[basis.dropped], totals[basis.kept] @ basis.combination
    apart = np.abs(given - implied) > ACCEPTED * sizes[basis.dropped]
    if apart.any():
        others = basis.kept[abs(basis.combination) @ apart.astype(float) > 0]
        raise failures.Contradiction(basis.dropped[apart], given[apart], implied[apart], others)
    agreed = totals.copy()
    agreed[basis.dropped] = implied
    return agreed


def instrument_columns(x: Model, z: Model, weights: Vector, rows: Index) -> tuple[Index, float]:
    """The independent instruments, one for each of x's `rows`, and their weakest correlation with x."""
    weights = np.abs(weights)
    zz = dense(z.gram(weights))
    # An instrument that is a difference may have nothing left but rounding.
    left = zz.diagonal() > UNRELATED**2 * z.squares(weights)
    zz = zz * left * left[:, None]
    columns = Basis.of(zz).kept
    if len(columns) != len(rows):
        raise failures.InstrumentCount(len(columns), len(rows))
    strength = weakest_correlation(dense(x.gram(weights)), dense(x.gram(weights, z)), zz, rows, columns)
    if strength < UNRELATED:
        raise failures.UnrelatedInstruments
    return columns, strength
