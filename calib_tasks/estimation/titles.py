"""What to call the rows of a table of estimates."""

import numpy as np
import pandas as pd


def titled(estimates: pd.DataFrame) -> pd.DataFrame:
    """For showing: where an estimate has several variables, its `name` says which, as in `approval: q1`."""
    if estimates.empty or "name" not in estimates:
        return estimates
    names, variables = estimates["name"], estimates["variable"]
    several = variables.groupby(names).transform("nunique") > 1
    return estimates.assign(name=names.mask(several, names + ": " + variables)) if several.any() else estimates


def first_of_each(named: pd.DataFrame, limit: int) -> np.ndarray:
    """The positions of at most `limit` titled rows: each name's first, in equal numbers as far as they go."""
    return np.sort(np.argsort(named.groupby("name", sort=False).cumcount().to_numpy(), kind="stable")[:limit])
