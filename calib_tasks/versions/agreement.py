"""Whether recomputed tables are the stored ones, but for rounding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from calib_tasks.errors import counted
from calib_tasks.gates.pairs import key_columns
from calib_tasks.tables.cells import as_texts

# What the solver may leave over in a total, so no two machines can be held to less.
TOLERANCE = 1e-7

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Comparison:
    """`largest` is the largest difference as a share of its scale. `problem` is empty if the two agree."""

    what: str
    values: int
    largest: float | None
    problem: str = ""


def differences(stored: ArrayLike, found: ArrayLike, scale: ArrayLike) -> Floats:
    """0 where both are missing, and infinite where one is."""
    one, two = np.asarray(stored, float), np.asarray(found, float)
    with np.errstate(all="ignore"):
        relative = np.abs(one - two) / np.asarray(scale, float)
    return np.where((one == two) | (np.isnan(one) & np.isnan(two)), 0.0, np.where(np.isnan(relative), np.inf, relative))


def estimate_scale(estimate: ArrayLike, se: ArrayLike) -> Floats:
    """The standard error of a calibrated total is all rounding, and so may be an estimate near 0."""
    return np.fmax(np.abs(np.asarray(estimate, float)), np.asarray(se, float))


def compare_table(what: str, stored: pd.DataFrame, found: pd.DataFrame, floor: float = 1.0) -> Comparison:
    """Numbers against their own size, or `floor` times their column's mean size if that is larger; all else exactly."""
    figures = [column for column in stored if stored[column].dtype.kind == "f"]
    if problem := _mismatch(stored, found, [column for column in stored if column not in figures]):
        return Comparison(what, stored.size, None, problem)
    gaps = []
    for column in figures:
        size = stored[column].abs()
        gaps.append(differences(stored[column], found[column], np.fmax(size, floor * size[np.isfinite(size)].mean())))
    return _judged(what, gaps, figures)


def compare_estimates(stored: pd.DataFrame, found: pd.DataFrame) -> list[Comparison]:
    if problem := _mismatch(stored, found, [*key_columns(stored), "n"]):
        return [Comparison("estimates", len(stored), None, problem)]
    scale = estimate_scale(stored["estimate"], stored["se"])
    groups = {"estimates": ["estimate"], "standard errors": ["se"], "intervals": ["lower", "upper"]}
    return [
        _judged(what, [differences(stored[column], found[column], scale) for column in columns], columns)
        for what, columns in groups.items()
    ]


def compare_covariance(stored: pd.DataFrame, found: pd.DataFrame, estimates: pd.DataFrame) -> Comparison:
    """Allows each entry what the tolerance on its two standard errors implies."""
    if problem := _mismatch(stored, found, []):
        return Comparison("covariance", stored.size, None, problem)
    size = estimate_scale(estimates["estimate"], estimates["se"])
    scale = np.outer(np.fmax(estimates["se"].to_numpy(), TOLERANCE * size), size)
    gaps = differences(stored, found[stored.columns], scale + scale.T)
    return _judged("covariance", list(gaps.T), list(stored.columns))


def _mismatch(stored: pd.DataFrame, found: pd.DataFrame, labels: Sequence[str]) -> str:
    """A later release may add columns."""
    if len(stored) != len(found):
        return f"{counted(len(stored), 'row')} stored, {len(found):,} recomputed"
    if absent := [column for column in stored if column not in found]:
        return f"the column {absent[0]!r} was not recomputed"
    for column in labels:
        one, two = (table[column].reset_index(drop=True) for table in (stored, found))
        if not one.equals(two) and not as_texts(one).fill_null("").equals(as_texts(two).fill_null("")):
            return f"the column {column!r} differs"
    return ""


def _judged(what: str, gaps: Sequence[Floats], columns: Sequence[str]) -> Comparison:
    largest = [float(column.max(initial=0)) for column in gaps]
    values, beyond = sum(map(len, gaps)), sum(int((column > TOLERANCE).sum()) for column in gaps)
    if not beyond:
        return Comparison(what, values, max(largest, default=0.0))
    worst = int(np.argmax(largest))
    where = f"row {int(gaps[worst].argmax()) + 1} of {columns[worst]!r}"
    return Comparison(what, values, largest[worst], f"{beyond:,} of {values:,} differ, most in {where}")
