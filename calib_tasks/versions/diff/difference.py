"""Two versions side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks.gates.pairs import pair_estimates
from calib_tasks.handles import record_of
from calib_tasks.versions.agreement import TOLERANCE
from calib_tasks.versions.diff.attribution import Attribution, attribute
from calib_tasks.versions.diff.parts import Parts
from calib_tasks.versions.diff.recipe_changes import Change, recipe_changes
from calib_tasks.versions.diff.sample_changes import Rows, SampleChanges, sample_changes
from calib_tasks.versions.reproduction import package_changes
from calib_tasks.versions.stored import Stored
from calib_tasks.versions.version import Version

# Summing the same totals in another order moves their last digits.
_TOTALS_ROUNDING = 1e-12
_QUANTILES = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}


@dataclass(frozen=True)
class Difference:
    """`estimates` has a row for each estimate of either version, and `attribution.shares` a value for each row."""

    recipe: list[Change]
    files: list[Change]
    packages: list[Change]
    totals: pd.DataFrame
    sample: SampleChanges
    weights: dict[str, Any]
    estimates: pd.DataFrame
    attribution: Attribution
    notices: list[str]


def diff(first: Version, second: Version) -> Difference:
    before, after = (
        record_of(version).weighting("has no weights or estimates to compare") for version in (first, second)
    )
    old, new = Parts(before), Parts(after)
    notices = [f"{record_of(version).title} is withdrawn." for version in (first, second) if version.withdrawn]
    sample, rows = sample_changes(old, new, notices)
    tables = before.table("estimates"), after.table("estimates")
    pairs = pair_estimates(*tables, indicator=True)
    attribution = attribute(old, new, pairs)
    if "versus" in (both := pd.concat(tables)):
        pairs["versus"] = pairs["name"].map(both.groupby("name")["versus"].last())
    return Difference(
        recipe=recipe_changes(old, new),
        files=_file_changes(before, after),
        packages=package_changes(before.manifest.packages, after.manifest.packages),
        totals=_totals_changes(before, after),
        sample=sample,
        weights=_weight_changes(before, after, rows),
        estimates=pairs.assign(move=pairs["estimate_after"] - pairs["estimate_before"]),
        attribution=attribution,
        notices=notices + attribution.notices,
    )


def _file_changes(before: Stored, after: Stored) -> list[Change]:
    """Gate suites and joint probabilities show only here, since they move no estimate."""
    old, new = ({name: ref.sha256 for name, ref in version.manifest.inputs.items()} for version in (before, after))
    gone, come = old.keys() - new.keys(), new.keys() - old.keys()
    renamed = {old[name] for name in gone} & {new[name] for name in come}
    return [
        {"file": name, "before": old.get(name), "after": new.get(name)}
        for name in old | new
        if old.get(name) != new.get(name) and (name not in gone | come or (old | new)[name] not in renamed)
    ]


def _totals_changes(before: Stored, after: Stored) -> pd.DataFrame:
    """The population totals as calibrated to, whatever layout they came in and whichever step used them."""
    keys = ["term", "category"]

    def totals(version: Stored, when: str) -> pd.DataFrame:
        margins = version.table("margins")
        used = margins.loc[margins["source"] == "population", [*keys, "total"]].drop_duplicates()
        return used.assign(repeat=used.groupby(keys, dropna=False).cumcount()).rename(columns={"total": when})

    both = totals(before, "before").merge(totals(after, "after"), how="outer", on=[*keys, "repeat"])
    same = np.isclose(both["before"], both["after"], rtol=_TOTALS_ROUNDING, atol=0)
    return both.loc[~same, [*keys, "before", "after"]].reset_index(drop=True)


def _weight_changes(before: Stored, after: Stored, rows: Rows | None) -> dict[str, Any]:
    """`ratio` is new ÷ old, among the units that have a weight in both versions."""
    old, new = (version.table("weights")["weight"].to_numpy() for version in (before, after))
    found: dict[str, Any] = {
        when: {
            "weighted_units": int(np.count_nonzero(weights)),
            **{
                key: version.manifest.diagnostics.get(key)
                for key in ("weight_sum", "weight_min", "weight_max", "design_effect")
            },
        }
        for when, version, weights in (("before", before, old), ("after", after, new))
    }
    if rows is None:
        return found | dict.fromkeys(("in_both", "moved", "from_zero", "to_zero", "ratio"))
    old, new = old[rows[0]], new[rows[1]]
    both = (old != 0) & (new != 0)
    ratios = new[both] / old[both]
    quantiles = np.quantile(ratios, list(_QUANTILES.values())).tolist() if both.any() else None
    return found | {
        "in_both": len(ratios),
        "moved": int((np.abs(ratios - 1) > TOLERANCE).sum()),
        "from_zero": int(((old == 0) & (new != 0)).sum()),
        "to_zero": int(((old != 0) & (new == 0)).sum()),
        "ratio": quantiles and dict(zip(_QUANTILES, quantiles, strict=True)),
    }
