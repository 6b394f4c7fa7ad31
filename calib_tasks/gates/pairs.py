"""Matching the rows of two versions' estimates."""

import pandas as pd

from calib_tasks.tables.cells import TEXT

KEYS = ("name", "statistic", "variable", "category")
FIGURES = ("estimate_before", "estimate_after", "se_before", "se_after")


def key_columns(*tables: pd.DataFrame) -> list[str]:
    domains = (column for table in tables for column in table.columns if column.startswith("by_"))
    return [*KEYS, *dict.fromkeys(domains)]


def pair_estimates(before: pd.DataFrame, after: pd.DataFrame, *, indicator: bool = False) -> pd.DataFrame:
    """The key columns and FIGURES: the rows of `after` in its order, then those that only `before` has.

    A null key matches a null, and a domain column that one table lacks is null there. `indicator` adds `present`:
    "both", "before" or "after", which tells an absent row from an estimate that is NaN.
    """
    keys = key_columns(after, before)
    paired = _side(after, keys, "after").merge(_side(before, keys, "before"), how="outer", on=[*keys, "repeat"])
    paired = paired.sort_values(["row_after", "row_before"], ignore_index=True)
    paired["present"] = "both"
    paired.loc[paired["row_before"].isna(), "present"] = "after"
    paired.loc[paired["row_after"].isna(), "present"] = "before"
    return paired[[*keys, *FIGURES, *(["present"] if indicator else [])]]


def _side(estimates: pd.DataFrame, keys: list[str], when: str) -> pd.DataFrame:
    estimates = estimates.reset_index(drop=True)
    side = estimates.reindex(columns=keys).astype(TEXT)
    # Two codes may share a label. They are paired in order, and never each with each.
    side["repeat"] = side.groupby(keys, dropna=False, sort=False).cumcount()
    side[f"row_{when}"] = side.index
    side[f"estimate_{when}"] = estimates["estimate"].astype(float)
    side[f"se_{when}"] = estimates["se"].astype(float)
    return side
