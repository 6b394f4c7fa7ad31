"""The table of estimates: from variances to standard errors, intervals and design effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib_tasks.errors import counted
from calib_tasks.estimation.estimands import Estimand, label_table
from calib_tasks.notices import WarningNotice
from calib_tasks.statistics.arrays import Mask, Vector, divide
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.quantiles import Distributions
from calib_tasks.statistics.variance import (
    Variances,
    critical_value,
    degrees_of_freedom,
    logit_interval,
    pooled_degrees,
    within_one_psu,
)
from calib_tasks.survey.survey import Survey

_FIGURES = ("estimate", "se", "lower", "upper", "cv", "deff", "df", "n", "var_sampling", "var_nonresponse")


@dataclass(frozen=True)
class Point:
    """The estimates before their variances. For a quantile they are the shares at or below it."""

    ratios: Ratios
    weights: Vector
    estimate: Vector
    derivative: Gradient
    distributions: Sequence[Distributions | None]


def estimates_table(
    survey: Survey, estimands: list[Estimand], point: Point | None, variances: Variances | None, notices: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The estimates, and their covariance matrix if it was asked for. Adds to `notices`."""
    labels = label_table(estimands)
    if point is None or variances is None:
        return pd.DataFrame(
            labels | {name: np.zeros(0, np.int64 if name in ("df", "n") else float) for name in _FIGURES}
        ), None
    ratios, estimate = point.ratios, point.estimate.copy()
    df = degrees_of_freedom(survey.design, ratios.members)[ratios.domain]
    df = pooled_degrees(df, variances) if variances.of_totals else df
    t = critical_value(df, survey.recipe.variance.confidence)
    se = np.sqrt(np.where(variances.total >= 0, variances.total, np.nan))
    margin = np.where(se == 0, 0.0, t * se)
    lower, upper = estimate - margin, estimate + margin
    # From the standard error of what was linearized to that of the estimate; they differ for quantiles alone.
    stretch, start = np.where(np.isnan(estimate), np.nan, 1.0), 0
    tied = np.zeros(len(estimate), bool)
    for estimand, distributions in zip(estimands, point.distributions, strict=True):
        rows = slice(start, start := start + estimand.size)
        if estimand.spec.proportion is not None:
            lower[rows], upper[rows] = logit_interval(estimate[rows], margin[rows])
        elif distributions is not None and estimand.spec.p is not None:
            tied[rows] = lower[rows] > estimand.spec.p + 1e-9
            estimate[rows] = distributions.quantile(estimand.spec.p)
            lower[rows], upper[rows] = distributions.quantile(lower[rows]), distributions.quantile(upper[rows])
            length = upper[rows] - lower[rows]
            stretch[rows] = np.where(length == 0, 0.0, divide(length / 2, margin[rows], np.nan))
    se, nonresponse = se * stretch, variances.nonresponse * stretch**2
    figures = {
        "estimate": estimate,
        "se": se,
        "lower": lower,
        "upper": upper,
        "cv": divide(se, np.abs(estimate), np.nan),
        "deff": variances.total / ratios.simple_random_variance(point.weights, point.derivative),
        "df": df.astype(np.int64),
        "n": ratios.respondents.astype(np.int64),
        "var_sampling": variances.total * stretch**2 - nonresponse,
        "var_nonresponse": nonresponse,
    }
    if variances.of_totals:
        figures["var_totals"] = sum(part for part, _ in variances.of_totals) * stretch**2
        figures["var_sampling"] = figures["var_sampling"] - figures["var_totals"]
    table = pd.DataFrame(labels | figures, copy=False)
    one_psu = within_one_psu(survey.design, ratios.members)[ratios.domain]
    notices += _notices(table, figures, variances.total, one_psu, tied)
    if variances.covariance is None:
        return table, None
    names = row_names(table)
    return table, pd.DataFrame(variances.covariance * stretch * stretch[:, None], index=names, columns=names)


def row_names(estimates: pd.DataFrame) -> list[str]:
    """`income [region=North]`: a name for each row."""
    keys = estimates[[column for column in estimates if column.startswith("by_")] + ["category"]]
    titles = [column.removeprefix("by_") for column in keys]
    names = []
    for name, row in zip(estimates["name"], keys.itertuples(index=False), strict=True):
        parts = ", ".join(f"{title}={value}" for title, value in zip(titles, row, strict=True) if not pd.isna(value))
        names.append(f"{name} [{parts}]" if parts else name)
    return names


def _notices(
    table: pd.DataFrame, figures: dict[str, np.ndarray], variance: Vector, one_psu: Mask, tied: Mask
) -> list[str]:
    estimate, se, known = figures["estimate"], figures["se"], ~np.isnan(figures["estimate"])
    rounding = (1e-8 * estimate) ** 2
    cases: dict[str, Mask] = {
        "no value, since the domain has no answers or the divisor is 0": ~known,
        "a negative variance, reported as it is, and no standard error": variance < 0,
        "a negative variance component, reported as it is": (variance >= 0)
        & (np.minimum(figures["var_sampling"], figures["var_nonresponse"]) < -rounding),
        "no interval, for want of degrees of freedom": known & (figures["df"] == 0) & np.isnan(figures["lower"]),
        "too few respondents near the quantile, or too few replicates, for a standard error": known
        & np.isnan(se)
        & ~(variance < 0)
        & (figures["df"] > 0),
        "all respondents in one PSU, so the standard error cannot be trusted": one_psu,
        "so much weight on the quantile's own value that its interval lies too high and cannot be trusted": tied,
    }
    notices: list[str] = []
    for what, rows in cases.items():
        if rows.any():
            text = f"{counted(int(rows.sum()), 'estimate')} of {', '.join(table['name'][rows].unique()[:5])}: {what}."
            # A blank misleads nobody.
            notices.append(WarningNotice("variance-unreliable", text) if what.endswith("trusted") else text)
    return notices
