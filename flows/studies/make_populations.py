"""Writes the studies' populations. Each is built from what its paper states, with one seed for all.

python flows/studies/make_populations.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri

SEED = 1


def income_survey(random: np.random.Generator) -> pd.DataFrame:
    """64,326 households with D'Arrigo and Skinner's categories (section 5.2). Shares and incomes are invented."""
    size = 64_326
    # Each category's share, and its effect on the logarithm of income.
    types = {
        "single parent, 1 child": (0.04, -0.10),
        "single parent, 2+ children": (0.025, 0.0),
        "couple, 1 child, spouse employed": (0.06, 0.45),
        "couple, 1 child, spouse not employed": (0.04, 0.25),
        "couple, 2+ children, spouse employed": (0.065, 0.50),
        "couple, 2+ children, spouse not employed": (0.06, 0.35),
        "other": (0.71, 0.0),
    }
    statuses = {
        "self-employed": (0.06, 0.45),
        "civil servant": (0.06, 0.40),
        "employee": (0.28, 0.20),
        "worker": (0.17, 0.0),
        "not employed": (0.43, -0.25),
    }

    def draw(categories: dict[str, tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
        shares, effects = np.array(list(categories.values())).T
        index = random.choice(len(categories), size, p=shares)
        return np.array(list(categories))[index], effects[index]

    (household_type, by_type), (status, by_status) = draw(types), draw(statuses)
    income = np.minimum(4300 * np.exp(by_type + by_status + random.normal(0, 0.45, size)), 34_999).round()
    expenditure = (3700 * (income / 4300) ** 0.8 * np.exp(random.normal(0, 0.25, size))).round()
    unemployed = (status == "not employed") & (random.random(size) < 0.2)
    activity = np.select(
        [status == "self-employed", unemployed, status == "not employed"],
        ["self-employed", "unemployed", "inactive"],
        "employed",
    )
    return pd.DataFrame(
        {
            "household_type": household_type,
            "status": status,
            "income_class": np.array(["under 5000", "5000 to 7000", "over 7000"])[np.digitize(income, [5000, 7000])],
            "activity": activity,
            "children": np.where((household_type != "other") | (random.random(size) < 0.05), "yes", "no"),
            "income": income.astype(int),
            "expenditure": expenditure.astype(int),
        }
    )


def selection_model(random: np.random.Generator) -> pd.DataFrame:
    """Laitila's model 5.1 with normal errors. Whether a unit responds is fixed, with a column for each ρ."""
    size = 20_000
    x, u = random.uniform(0, 2 * np.sqrt(3), (2, size))
    error, noise = random.normal(size=(2, size))
    y = 5 + x + error
    frame = pd.DataFrame({"x": x, "u": u, "y": y}).round(4)
    for rho in (0, 0.1, 0.3):
        slope = rho / np.sqrt(1 - rho**2)
        # The constant that makes the expected response rate 60%.
        index, spread = slope * (5 + x) + u, np.hypot(slope, 1)
        constant = brentq(
            lambda constant, at, scale: ndtr((constant + at) / scale).mean() - 0.6, -20, 20, (index, spread)
        )
        frame[f"responds_{rho}"] = (constant + slope * y + u + noise > 0).astype(int)
    return frame


def municipalities(random: np.random.Generator) -> pd.DataFrame:
    """832 units with the sizes, means, variances and correlations of Lundström and Särndal's Table 1."""
    table = [(218, 609, 228e3, 0.87), (272, 889, 566e3, 0.90), (290, 1184, 1683e3, 0.84), (52, 5923, 20_369e3, 0.91)]
    frame = pd.concat(
        [_group(random, *row).assign(type=number) for number, row in enumerate(table, 1)], ignore_index=True
    )
    # x is in the unit for which their constant 0.318 gives 86% response.
    scale = brentq(lambda scale: (1 - np.exp(-0.318 * scale * frame["x"])).mean() - 0.86, 1e-6, 1)
    x = frame["x"] * scale
    # They do not give the logit's coefficients. Here the smallest unit responds with a probability near one half.
    slope = brentq(lambda slope: expit(slope * x**2).mean() - 0.86, 0, 10)
    return pd.DataFrame(
        {
            "type": frame["type"],
            "size_class": pd.qcut(x.rank(method="first"), 4, labels=False) + 1,
            "x": x.round(4),
            "y": frame["y"].round(1),
            "logit": expit(slope * x**2).round(5),
            "exponential": (1 - np.exp(-0.318 * x)).round(5),
        }
    )


def _group(random: np.random.Generator, size: int, mean: float, variance: float, correlation: float) -> pd.DataFrame:
    """y is a lognormal's quantiles, and x is y times a lognormal error, both fitted to the group's figures."""
    scores = ndtri((np.arange(size) + 0.5) / size)

    def lognormal(spread: float) -> np.ndarray:
        values = np.exp(spread * scores)
        return values * mean / values.mean()

    y = lognormal(brentq(lambda spread: lognormal(spread).var(ddof=1) - variance, 0.01, 3))
    noise = random.permutation(scores)
    spread = brentq(lambda spread: np.corrcoef(y, y * np.exp(spread * noise))[0, 1] - correlation, 0, 1.5)
    x = y * np.exp(spread * noise)
    return pd.DataFrame({"x": x * mean / x.mean(), "y": y})


POPULATIONS = {"households": income_survey, "selection": selection_model, "municipalities": municipalities}

if __name__ == "__main__":
    for name, make in POPULATIONS.items():
        make(np.random.default_rng(SEED)).to_parquet(Path(__file__).parent / f"{name}.parquet", compression="zstd")
