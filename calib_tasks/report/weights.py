"""The respondents' final weights: their distribution, and the most extreme. For the page only, since it names units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib_tasks.report.charts import Axis, Histogram

EXTREMES_SHOWN = 5
_BINS_PER_TICK = 8


@dataclass(frozen=True)
class Unit:
    id: str
    design_weight: float
    weight: float
    factor: float


@dataclass(frozen=True)
class Spread:
    """`id_column` is None where units are known by their row, counted from 1.

    `factors` is None where they tell nothing more: all are equal, or the design weights are.
    """

    id_column: str | None
    weights: Histogram
    factors: Histogram | None
    extremes: dict[str, list[Unit]]


def spread_of(table: pd.DataFrame, statuses: pd.Series) -> Spread:
    rows = np.flatnonzero((statuses == "respondent").to_numpy())
    design, final = (table[column].to_numpy()[rows] for column in ("design_weight", "weight"))
    factors = np.divide(final, design, out=np.full(len(rows), np.nan), where=design != 0)
    id_column = None if table.columns[0] == "design_weight" else table.columns[0]

    def lowest(values: NDArray[np.float64]) -> list[Unit]:
        chosen = np.argpartition(values, min(EXTREMES_SHOWN, len(values)) - 1)[:EXTREMES_SHOWN]
        return [
            Unit(
                str(table[id_column].iloc[rows[at]] if id_column else rows[at] + 1), design[at], final[at], factors[at]
            )
            for at in chosen[np.lexsort((chosen, values[chosen]))]
        ]

    extremes = {
        "Largest weights": lowest(-final),
        "Largest factors": lowest(-factors),
        "Smallest weights": lowest(final),
        "Smallest factors": lowest(factors),
    }
    if np.ptp(design) <= 1e-9 * design.max() or np.ptp(factors) <= 1e-9 * factors.max():
        return Spread(id_column, _histogram(final), None, {key: extremes[key] for key in extremes if "weights" in key})
    return Spread(id_column, _histogram(final), _histogram(factors), extremes)


def _histogram(values: NDArray[np.float64]) -> Histogram:
    values = values[np.isfinite(values)]
    axis = Axis.over([values.min(), values.max()] if len(values) else [], steps=6)
    bins = _BINS_PER_TICK * (len(axis.ticks) - 1)
    counts, _ = np.histogram(values.clip(axis.low, axis.high), bins, (axis.low, axis.high))
    return Histogram(axis, {"respondents": counts.tolist()})
