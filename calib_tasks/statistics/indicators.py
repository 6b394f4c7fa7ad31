"""Indicators of what weighting costs, and of how even the response was."""

import numpy as np

from calib_tasks.statistics.arrays import Vector


def kish_effect(weights: Vector) -> float:
    """n Σ w² / (Σ w)²."""
    total = weights.sum()
    return float(len(weights) * (weights @ weights) / total**2) if total else np.nan


def r_indicator(probability: Vector, weights: Vector) -> float:
    """1 - 2 S(p), with the weighted standard deviation S of the response probabilities."""
    mean = np.average(probability, weights=weights)
    return float(1 - 2 * np.sqrt(np.average((probability - mean) ** 2, weights=weights)))
