"""The table of estimates: from variances to standard errors, intervals, design effects and flags."""

import numpy as np
import pandas as pd

from calib_tasks import editions
from calib_tasks.errors import counted
from calib_tasks.estimation.agenda import Agenda
from calib_tasks.estimation.estimands import label_table
from calib_tasks.estimation.linearization import Point
from calib_tasks.estimation.precision import Precision
from calib_tasks.estimation.titles import titled
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.model import Reliability
from calib_tasks.statistics.arrays import Mask, Vector, divide
from calib_tasks.statistics.variance import binomial_interval, critical_value, logit_interval, p_value, unseen_share
from calib_tasks.tables.cells import TEXT

_FIGURES = ("estimate", "se", "lower", "upper", "cv", "deff", "df", "n", "var_sampling", "var_nonresponse")
_ROUNDING = 1e-12


def empty_table() -> pd.DataFrame:
    figures = {name: np.zeros(0, np.int64 if name in ("df", "n") else float) for name in _FIGURES}
    return pd.DataFrame(label_table([]) | figures | {"unreliable": pd.array([], dtype=TEXT)})


def estimates_table(
    agenda: Agenda, point: Point, precision: Precision, notices: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The estimates, and their covariance matrix if it was asked for. Adds to `notices`."""
    survey, variances, df = agenda.weighted.survey, precision.variances, precision.df
    spec, n = survey.recipe.variance, point.ratios.respondents.astype(np.int64)
    estimate, t = point.estimate.copy(), critical_value(df, spec.confidence)
    # From the standard error of what was linearized to that of the estimate.
    linearized = np.sqrt(np.where(variances.total >= 0, variances.total, np.nan))
    stretch = np.where(np.isnan(estimate), np.nan, np.sqrt(precision.factor))
    margin = np.where(linearized * stretch == 0, 0.0, t * linearized * stretch)
    lower, upper = estimate - margin, estimate + margin
    (shares, tied, differs), start = np.zeros((3, len(estimate)), bool), 0
    for estimand, distributions in zip(agenda.estimands, point.distributions, strict=True):
        rows = slice(start, start := start + estimand.size)
        shares[rows], differs[rows] = estimand.is_share, bool(estimand.versus)
        if estimand.spec.statistic in ("proportion", "poverty_rate") and not estimand.versus:
            lower[rows], upper[rows] = logit_interval(estimate[rows], margin[rows])
            if precision.df_of_design is not None:
                # A few cases have few degrees of freedom by their rarity alone, which the logit scale counts again.
                error, most = linearized[rows] * stretch[rows], precision.df_of_design[rows]
                low, high = binomial_interval(estimate[rows], error, most, spec.confidence)
                lower[rows], upper[rows] = np.fmax(lower[rows], low), np.fmin(upper[rows], high)
        elif distributions is not None and (p := estimand.p) is not None:
            if precision.effective is None:
                tied[rows] = lower[rows] > p + 1e-9
            else:
                reach = t[rows] * np.sqrt(p * (1 - p) / precision.effective[rows]) + 0 * stretch[rows]
                lower[rows], upper[rows] = np.clip(p - reach, 0, 1), np.clip(p + reach, 0, 1)
            estimate[rows] = distributions.quantile(p)
            lower[rows], upper[rows] = distributions.quantile(lower[rows]), distributions.quantile(upper[rows])
            length = upper[rows] - lower[rows]
            stretch[rows] = np.where(length == 0, 0.0, divide(length / 2, t[rows] * linearized[rows], np.nan))
    if survey.inputs.edition > editions.FIRST:
        reach, judged = (
            unseen_share(n * 1.0, spec.confidence),
            shares & ~differs & ~np.isnan(stretch) & ~precision.exact,
        )
        none, every = judged & (np.abs(estimate) < _ROUNDING), judged & (np.abs(estimate - 1) < _ROUNDING)
        lower[none], upper[none], lower[every], upper[every] = 0, reach[none], 1 - reach[every], 1
    se, nonresponse = linearized * stretch, variances.nonresponse * stretch**2
    figures = {
        "estimate": estimate,
        "se": se,
        "lower": lower,
        "upper": upper,
        "cv": divide(se, np.abs(estimate), np.nan),
        "deff": variances.total
        * precision.factor
        / point.ratios.simple_random_variance(point.weights, point.derivative),
        "df": df if spec.small_sample else df.astype(np.int64),
        "n": n,
        "var_sampling": variances.total * stretch**2 - nonresponse,
        "var_nonresponse": nonresponse,
    }
    if variances.of_totals:
        figures["var_totals"] = sum(part for part, _ in variances.of_totals) * stretch**2
        figures["var_sampling"] = figures["var_sampling"] - figures["var_totals"]
    if differs.any():
        figures["deff"] = np.where(differs, np.nan, figures["deff"])
        figures["p_value"] = np.where(differs, p_value(estimate, se, df), np.nan)
    of_design = figures if precision.df_of_design is None else figures | {"df": precision.df_of_design}
    unreliable = flags(of_design, shares, differs, precision.exact, survey.recipe.reliability)
    table = pd.DataFrame(label_table(agenda.estimands) | figures | {"unreliable": unreliable}, copy=False)
    notices += _notices(table, figures, precision, tied)
    if variances.covariance is None:
        return table, None
    names = row_names(table)
    return table, pd.DataFrame(variances.covariance * stretch * stretch[:, None], index=names, columns=names)


def row_names(estimates: pd.DataFrame) -> list[str]:
    """`income [region=North]`: a name for each row."""
    keys = estimates[[column for column in estimates if column.startswith("by_")] + ["category"]]
    titles = [column.removeprefix("by_") for column in keys]
    names = []
    for name, row in zip(titled(estimates)["name"], keys.itertuples(index=False), strict=True):
        parts = ", ".join(f"{title}={value}" for title, value in zip(titles, row, strict=True) if not pd.isna(value))
        names.append(f"{name} [{parts}]" if parts else name)
    return names


def linearized_as_share(estimates: pd.DataFrame) -> Mask:
    """The quantiles, but not their differences."""
    quantiles = estimates["statistic"] == "quantile"
    return (quantiles & estimates["versus"].isna() if "versus" in estimates else quantiles).to_numpy()


def flags(
    figures: dict[str, np.ndarray], shares: Mask, differs: Mask, exact: Mask, limits: Reliability
) -> pd.api.extensions.ExtensionArray:
    margin, size = (figures["upper"] - figures["lower"]) / 2, np.abs(figures["estimate"])
    # A difference near 0 is a finding, however wide its interval is beside it.
    relative = np.where(differs, np.inf, limits.max_margin * size)
    reasons = {
        "few respondents": figures["n"] < limits.min_respondents,
        "wide interval": margin > np.where(shares, limits.max_margin_of_share, relative),
        "no interval": np.isnan(margin),
        "few degrees of freedom": (figures["df"] < limits.min_df) & (margin > 1e-8 * size),
    }
    which = sum(2**bit * (rows & ~exact) for bit, rows in enumerate(reasons.values()))
    texts = [
        ", ".join(reason for bit, reason in enumerate(reasons) if number >> bit & 1) or None for number in range(16)
    ]
    return pd.array(texts, dtype=TEXT).take(which)


def _notices(table: pd.DataFrame, figures: dict[str, np.ndarray], precision: Precision, tied: Mask) -> list[str]:
    estimate, se, known = figures["estimate"], figures["se"], ~np.isnan(figures["estimate"])
    variance: Vector = precision.variances.total
    one_psu, unmeasured = precision.in_one_psu & known, np.isnan(precision.factor) & known
    cases: dict[str, Mask] = {
        "no value, since the domain has no answers or the divisor is 0": ~known,
        "a negative variance, reported as it is, and no standard error": variance < 0,
        "a negative variance component, reported as it is": (variance >= 0)
        & (np.minimum(figures["var_sampling"], figures["var_nonresponse"]) < -((1e-8 * estimate) ** 2)),
        "no interval, for want of degrees of freedom": known
        & (figures["df"] == 0)
        & np.isnan(figures["lower"])
        & ~unmeasured,
        "too few respondents near the quantile, or too few replicates, for a standard error": known
        & np.isnan(se)
        & ~(variance < 0)
        & ~unmeasured
        & (figures["df"] > 0),
        "all respondents in one PSU, or in strata of one PSU, so no standard error": unmeasured,
        "all respondents in one PSU, so the standard error cannot be trusted": one_psu
        & ~unmeasured
        & (figures["df"] > 0),
        "so much weight on the quantile's own value that its interval lies too high and cannot be trusted without "
        "`variance: {small_sample: true}`": tied,
    }
    notices: list[str] = []
    for what, rows in cases.items():
        if rows.any():
            text = f"{counted(int(rows.sum()), 'estimate')} of {', '.join(table['name'][rows].unique()[:5])}: {what}."
            # A blank misleads nobody.
            notices.append(WarningNotice("variance-unreliable", text) if "trusted" in what else text)
    return notices
