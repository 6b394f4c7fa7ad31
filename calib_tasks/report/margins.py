"""How far the weights were from each calibration total."""

import numpy as np
import pandas as pd

# A smaller share of a total's scale is the solver's rounding.
_ROUNDING = 1e-7


def as_shares(margins: pd.DataFrame, declared: bool) -> pd.DataFrame:
    """Adds `share`, and turns the figures of each margin so marked into shares of their own sum.

    Those are the margins of counts, if the step has `declared` that it takes shares or their totals add to 1.
    """
    sums = margins.groupby(["term", "source"], sort=False)[["total", "before", "after", "final"]].transform("sum")
    counts = (margins["source"] == "population") & (margins["term"] != "1") & ~margins["term"].str.contains(r"num\(")
    share = (counts & (sums > 0).all(axis=1) & (np.isclose(sums["total"], 1) | declared)).astype(bool)
    wholes = sums.where(share, 1.0, axis=0)
    figures = {when: margins[when] / wholes[when] for when in wholes}
    return margins.assign(share=share, scale=margins["scale"] / wholes["total"], **figures)


def margin_gaps(margins: pd.DataFrame, limit: int) -> pd.DataFrame:
    """Adds `label`, and `gap_before`, `gap_after` and `gap_final` as shares of the total.

    Keeps the worst `limit` rows, in their own order: those still missed, then those furthest off before.
    """
    total, scale = margins["total"].to_numpy(), margins["scale"].to_numpy()
    # A total may be zero; the size of what was summed for it stands in.
    base = np.where(np.abs(total) > _ROUNDING * scale, np.abs(total), np.where(scale > 0, scale, 1.0))
    gaps = {}
    for when in ("before", "after", "final"):
        gap = margins[when].to_numpy() - total
        gaps[f"gap_{when}"] = np.where(np.abs(gap) <= _ROUNDING * scale, 0.0, gap / base)
    worst = np.lexsort((-np.abs(gaps["gap_before"]), -np.abs(gaps["gap_after"])))[:limit]
    shown = margins.assign(**gaps).iloc[np.sort(worst)]
    whole = np.where(shown["term"] == "1", "population size", "all")
    return shown.assign(label=shown["category"].where(shown["category"].fillna("") != "", whole))
