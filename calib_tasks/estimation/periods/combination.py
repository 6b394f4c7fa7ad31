"""A linear combination of waves' estimates, with its standard errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import stdtr

from calib_tasks.batches import one_blas_thread
from calib_tasks.errors import CalibError, counted
from calib_tasks.estimation.periods.matching import Pair
from calib_tasks.estimation.periods.rows import Rows
from calib_tasks.estimation.periods.wave import Wave
from calib_tasks.statistics.arrays import Matrix, Vector, divide
from calib_tasks.statistics.overlap import repaired
from calib_tasks.statistics.variance import critical_value, logit_interval, unseen_share

FIGURES = ("estimate", "se", "lower", "upper", "p_value", "df", "n", "correlation", "overlap")
# A figure that the totals fix moves by as much as the solver leaves over.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Combination:
    table: pd.DataFrame
    notices: list[str]


@one_blas_thread()
def combined(
    waves: Sequence[Wave], coefficients: Sequence[float], independent: bool = False, linked: bool = True
) -> Combination:
    """The waves are distinct, and no coefficient is 0. Unless `linked`, only their estimates are read."""
    for wave in waves:
        if wave.estimates.empty:
            raise CalibError(f"{wave.title} has no estimates.", advice="Add `estimates` to its recipe.")
    rows, weights = Rows.of(waves), np.array(coefficients, float)
    values, errors = rows.figure("estimate"), rows.figure("se")
    correlations, overlaps, notices = _correlations(rows, independent, linked)
    errors[errors <= _ROUNDING * np.abs(values)] = 0
    terms = errors * weights
    estimate, se = values @ weights, np.sqrt(np.maximum(_between(terms, correlations, terms), 0))
    df, confidence = rows.figure("df", np.inf).min(axis=1), waves[-1].recipe.variance.confidence
    t = critical_value(np.nan_to_num(df), confidence)
    margin = np.where(se == 0, 0.0, t * se)
    down, up = (np.hypot(margin, reach) for reach in _unseen(rows, values, errors, weights, confidence))
    lower, upper = estimate - down, estimate + up
    if (weights > 0).all() and np.isclose(weights.sum(), 1):
        shares = rows.are("proportion", "poverty_rate") & (values >= 0).all(axis=1)
        plain = shares & (down == up)
        lower[plain], upper[plain] = logit_interval(estimate[plain], margin[plain])
        # No wider than if the periods' errors were all alike, which a rare share's logit can be.
        least, most = rows.figure("lower") @ weights, rows.figure("upper", np.nan) @ weights
        lower[shares], upper[shares] = np.maximum(lower, least)[shares], np.fmin(upper.clip(max=1), most)[shares]
    moved = np.abs(estimate) > _ROUNDING * np.abs(values) @ np.abs(weights)
    p_value = 2 * stdtr(df, -divide(np.abs(estimate) * t, np.where(estimate > 0, down, up), np.inf))
    figures = {
        "estimate": estimate,
        "se": se,
        "lower": lower,
        "upper": upper,
        "p_value": np.where(moved | np.isnan(lower), p_value, 1.0),
        "df": df,
        "n": np.fmin.reduce(rows.figure("n", np.nan), axis=1).astype(np.int64),
        **_likeness(terms, weights, correlations, overlaps),
    }
    if (lacking := ((rows.places < 0) & ~rows.empty).any(axis=1)).any():
        names = ", ".join(rows.labels["name"][lacking].unique()[:5])
        notices.append(
            f"{counted(int(lacking.sum()), 'estimate')} of {names}: left blank, since a period lacks the domain or "
            "defines the estimate otherwise."
        )
    return Combination(rows.labels.assign(**figures), notices)


def _correlations(rows: Rows, independent: bool, linked: bool) -> tuple[Matrix, Matrix, list[str]]:
    """Rows × waves × waves; and each pair's overlap."""
    waves, count, notices = rows.waves, len(rows.waves), dict[str, str]()
    found, overlaps = np.tile(np.eye(count), (len(rows.labels), 1, 1)), np.eye(count)
    for one, other in combinations(range(count if linked else 0), 2):
        declared = waves[one].recipe.independent_periods or waves[other].recipe.independent_periods
        pair = Pair(waves[one], waves[other], independent or declared)
        overlaps[one, other] = pair.overlap
        if (both := (rows.places[:, [one, other]] >= 0).all(axis=1)).any():
            correlation = pair.correlation(rows.places[both, one], rows.places[both, other])
            found[both, one, other] = found[both, other, one] = np.nan_to_num(correlation)
        for warning in pair.warnings if other == one + 1 else ():
            notices.setdefault(warning.code, warning)
    return repaired(found), overlaps, list(notices.values())


def _between(one: Matrix, correlations: Matrix, other: Matrix) -> Vector:
    return np.einsum("ei,eij,ej->e", one, correlations, other)


def _unseen(rows: Rows, values: Matrix, errors: Matrix, weights: Vector, confidence: float) -> list[Vector]:
    """How far down and up the shares of 0 or 1 reach, which have an interval but no standard error."""
    below: Matrix = values - rows.figure("lower")
    above: Matrix = rows.figure("upper") - values
    if (nobody := rows.empty & rows.are("proportion")[:, None]).any():
        domain = [rows.labels[name] for name in rows.labels if name != "category"]
        n = pd.DataFrame(rows.figure("n", np.nan)).groupby(domain, dropna=False).transform("max").to_numpy()
        above = np.where(nobody, unseen_share(n, confidence), above)
    below, above = (np.where(errors < 1e-12, np.nan_to_num(reach), 0) * weights for reach in (below, above))
    sides = np.where(weights > 0, below, above), np.where(weights > 0, above, below)
    return [np.linalg.norm(side, axis=1) for side in sides]


def _likeness(terms: Matrix, weights: Vector, correlations: Matrix, overlaps: Matrix) -> dict[str, Vector | float]:
    """Between what is added and what is taken away; for an average, between neighbours."""
    added = weights > 0
    if len(weights) == 1:
        return {"correlation": np.nan, "overlap": np.nan}
    if added.all() or not added.any():
        neighbours = np.diagonal(correlations, 1, axis1=1, axis2=2).mean(axis=1)
        return {"correlation": neighbours, "overlap": float(overlaps.diagonal(1).mean())}
    plus, minus = terms * added, -terms * ~added
    spreads = np.sqrt(np.abs(_between(plus, correlations, plus) * _between(minus, correlations, minus)))
    overlap = float(overlaps[np.triu(added != added[:, None])].mean())
    return {"correlation": divide(_between(plus, correlations, minus), spreads, np.nan), "overlap": overlap}
