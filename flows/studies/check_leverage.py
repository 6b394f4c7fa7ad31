"""Why the variance of the `slopes` estimator is understated: the textbook formula, without calib-tasks or nonresponse.

python flows/studies/check_leverage.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

SAMPLES, SIZE = 10_000, 300


def separate_regression(x: np.ndarray, y: np.ndarray, sampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One type's estimate in each sample, and Σ (w f e)² with the factor f of Lundström and Särndal's Table 3."""
    count = sampled.sum(axis=1, keepdims=True)
    dx, dy = (values - (sampled @ values)[:, None] / count for values in (x, y))
    squares = (sampled * dx**2).sum(axis=1, keepdims=True)
    residuals = dy - dx * (sampled * dx * dy).sum(axis=1, keepdims=True) / squares
    weights = sampled * len(x) * (1 / count + dx.mean(axis=1, keepdims=True) * dx / squares)
    return weights @ y, ((weights * residuals) ** 2 * (count - 1) / (count - 3)).sum(axis=1)


def with_even_errors(x: np.ndarray, y: np.ndarray, random: np.random.Generator) -> np.ndarray:
    line = np.polyval(np.polyfit(x, y, 1), x)
    return line + random.permutation(y - line)


if __name__ == "__main__":
    frame, random = pd.read_parquet(Path(__file__).parent / "municipalities.parquet"), np.random.default_rng(1)
    sampled = random.permuted(np.tile(np.arange(len(frame)) < SIZE, (SAMPLES, 1)), axis=1)
    for shuffled in (False, True):
        parts = []
        for _, group in frame.groupby("type"):
            x, y = group["x"].to_numpy(), group["y"].to_numpy()
            y = with_even_errors(x, y, random) if shuffled else y
            parts.append(separate_regression(x, y, sampled[:, group.index]))
        estimates, squares = np.sum(parts, axis=0)
        bias = (1 - SIZE / len(frame)) * squares.mean() / estimates.var() - 1
        share = parts[-1][0].var() / estimates.var()
        print(f"residuals shuffled: {shuffled}; bias of the variance {bias:.1%}; type 4's share of it {share:.0%}")
