"""How an estimator did over repeated samples, each figure with its simulation error."""

import numpy as np

from calib_tasks.statistics.arrays import Mask, Matrix, Vector, divide

# An estimate that is exact by construction still differs from the true value by the solver's tolerance.
_EXACT = 1e-7


def performance(truth: Vector, estimate: Matrix, se: Matrix, lower: Matrix, upper: Matrix) -> dict[str, Vector]:
    """The matrices are samples × estimates, with NaN where a sample gave none. A missing interval does not cover."""
    valued = ~np.isnan(estimate)
    with_se = valued & ~np.isnan(se)
    runs, slack = valued.sum(axis=0), _EXACT * np.abs(truth)
    error = estimate - truth
    bias = _mean(error, valued)
    squares = (error - bias) ** 2
    variance = _mean(squares, valued) * divide(runs * 1.0, runs - 1.0, np.nan)
    spread = np.sqrt(variance)
    # A ratio of two rounding errors would say nothing.
    divisor = np.where(spread > slack, variance, np.nan)
    mean_se, mean_variance = _mean(se, with_se), _mean(se**2, with_se)
    se_ratio, variance_ratio = mean_se / np.sqrt(divisor), mean_variance / divisor
    coverage = _mean(1.0 * ((lower - slack <= truth) & (truth <= upper + slack)), valued)
    return {
        "mean": truth + bias,
        "bias": bias,
        "bias_error": _error_of_mean(error, valued),
        "relative_bias": divide(bias, np.abs(truth), np.nan),
        "se": spread,
        "rmse": np.sqrt(_mean(error**2, valued)),
        "mean_se": mean_se,
        "se_relative_bias": se_ratio - 1,
        "se_relative_bias_error": _error_of_mean(se / np.sqrt(divisor) - se_ratio * squares / (2 * divisor), with_se),
        "variance_relative_bias": variance_ratio - 1,
        "variance_relative_bias_error": _error_of_mean((se**2 - variance_ratio * squares) / divisor, with_se),
        "coverage": coverage,
        "coverage_error": np.sqrt(divide(coverage * (1 - coverage), runs * 1.0, np.nan)),
    }


def _mean(values: Matrix, among: Mask) -> Vector:
    return divide(np.where(among, values, 0.0).sum(axis=0), among.sum(axis=0) * 1.0, np.nan)


def _error_of_mean(values: Matrix, among: Mask) -> Vector:
    return np.sqrt(divide(_mean((values - _mean(values, among)) ** 2, among), among.sum(axis=0) - 1.0, np.nan))
