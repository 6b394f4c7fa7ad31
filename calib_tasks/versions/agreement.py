"""Whether recomputed tables are the stored ones, but for rounding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from calib_tasks.errors import counted
from calib_tasks.estimation.table import linearized_as_share
from calib_tasks.tables.cells import as_texts

# What the solver may leave over in a total, so no two machines can be held to less.
TOLERANCE = 1e-7
_MIXES = 4

Floats = NDArray[np.float64]
Factors = tuple[pd.DataFrame, pd.DataFrame]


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
    if not figures:
        return Comparison(what, stored.size, 0.0)
    gaps = []
    for column in figures:
        size = stored[column].abs()
        gaps.append(differences(stored[column], found[column], np.fmax(size, floor * size[np.isfinite(size)].mean())))
    return _judged(what, gaps, figures)


def compare_scaled(what: str, stored: pd.DataFrame, found: pd.DataFrame, scale: ArrayLike) -> Comparison:
    """Numbers against their own size, or their row's `scale` if that is larger; all else exactly."""
    figures = [column for column in stored if stored[column].dtype.kind == "f"]
    if problem := _mismatch(stored, found, [column for column in stored if column not in figures]):
        return Comparison(what, stored.size, None, problem)
    gaps = [differences(stored[name], found[name], np.fmax(found[name].abs(), scale)) for name in figures]
    return _judged(what, gaps, figures)


def compare_estimates(stored: pd.DataFrame, found: pd.DataFrame) -> list[Comparison]:
    """What follows from a standard error is allowed what the tolerance on that implies."""
    figures = [column for column in stored if stored[column].dtype.kind == "f"]
    if problem := _mismatch(stored, found, [column for column in stored if column not in figures]):
        return [Comparison("estimates", len(stored), None, problem)]
    size = estimate_scale(found["estimate"], found["se"])
    se = np.fmax(found["se"].to_numpy(), TOLERANCE * size)
    groups = {"estimates": ["estimate"], "standard errors": ["se"], "intervals": ["lower", "upper"]}
    plain = [column for columns in groups.values() for column in columns]
    groups["measures of precision"] = [column for column in figures if column not in plain]

    def scale(column: str) -> Floats:
        own = found[column].abs().to_numpy(float, na_value=np.nan)
        with np.errstate(all="ignore"):
            if column in plain:
                return size
            if column.startswith("var_"):
                return np.asarray(2 * se * size)
            return np.fmax(own * size / (found["estimate"].abs().to_numpy() if column == "cv" else se / 2), 1)

    return [
        _judged(what, [differences(stored[column], found[column], scale(column)) for column in columns], columns)
        for what, columns in groups.items()
    ]


def compare_linearized(what: str, stored: Factors, found: Factors, estimates: pd.DataFrame) -> Comparison:
    """Each is a pair of factors, which a release may choose otherwise, and whose product can be too large to write out.

    So the products are compared by a few random sums of their columns, each column scaled by its estimate's size.
    """
    size = estimate_scale(estimates["estimate"], estimates["se"])
    size = np.where(linearized_as_share(estimates) | ~(size > 0), 1.0, size)
    psus = 1 + max(int(totals.iloc[:, 0].to_numpy().max(initial=0)) for totals, _ in (stored, found))
    if stored[1]["estimate"].to_numpy().max(initial=-1) >= len(size):
        return Comparison(what, psus, None, "more estimates are stored than were recomputed")

    def mixed(factors: Factors, mix: Floats) -> ArrayLike:
        totals, loadings = factors
        components = 1 + int(totals["component"].to_numpy().max(initial=0))
        values = np.nan_to_num(loadings["value"].to_numpy()) * mix[loadings["estimate"]]
        right = np.bincount(loadings["component"], values, components)
        return np.bincount(
            totals.iloc[:, 0], np.nan_to_num(totals["value"].to_numpy()) * right[totals["component"]], psus
        )

    mixes = np.random.default_rng(0).uniform(-1, 1, (_MIXES, len(size))) / size
    gaps = [differences(mixed(stored, mix), mixed(found, mix), 1.0) for mix in mixes]
    return _judged(what, [np.max(gaps, axis=0)], ["PSUs"])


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
