"""The rows of several waves' estimates, brought side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib_tasks.estimation.periods.wave import Wave
from calib_tasks.recipe.estimates import STATISTICS, WORDING, Estimate
from calib_tasks.statistics.arrays import Index, Mask, Matrix
from calib_tasks.tables.cells import TEXT

_INCIDENTAL = {"change", *WORDING}
_LABELLED = {"name", "by", "banner", *STATISTICS}


@dataclass(frozen=True)
class Rows:
    """`places` is rows × waves: the row's place in each wave's estimates, or -1. There, `empty` says that it is 0."""

    waves: Sequence[Wave]
    labels: pd.DataFrame
    places: Index
    empty: Mask

    @staticmethod
    def of(waves: Sequence[Wave]) -> "Rows":
        """In the order of the last wave, with each estimate's further rows after its own."""
        keys = pd.concat([_keys(wave) for wave in reversed(waves)], ignore_index=True)
        row = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
        labels = keys.iloc[np.unique(row, return_index=True)[1]].reset_index(drop=True)
        places, end = np.full((len(labels), len(waves)), -1), len(row)
        for number, wave in enumerate(waves):
            count = len(wave.estimates)
            places[row[end - count : end], number], end = np.arange(count), end - count
        empty = np.column_stack([_empty(labels, wave, waves, places[:, at]) for at, wave in enumerate(waves)])
        order = np.argsort(pd.factorize(labels["name"])[0], kind="stable")
        labels = labels.drop(columns=["definition", "repeat"]).iloc[order].reset_index(drop=True)
        return Rows(waves, labels.astype(TEXT), places[order], empty[order])

    def figure(self, column: str, if_empty: float = 0.0) -> Matrix:
        """Rows × waves."""
        values = [np.append(wave.estimates[column].to_numpy(float), np.nan) for wave in self.waves]
        found = np.column_stack([own[at] for own, at in zip(values, self.places.T, strict=True)])
        return np.where(self.empty, if_empty, found)

    def are(self, *statistics: str) -> Mask:
        """Of these statistics themselves, and not of their differences."""
        found = self.labels["statistic"].isin(statistics)
        return (found & self.labels["versus"].isna() if "versus" in self.labels else found).to_numpy()


def _keys(wave: Wave) -> pd.DataFrame:
    keys, specs = wave.labels.astype(TEXT), wave.recipe.estimates
    defined = {spec.name: _definition(spec) for spec in specs}
    repeat = keys.groupby(list(keys), dropna=False, sort=False).cumcount()
    return keys.assign(definition=keys["name"].map(defined), repeat=repeat)


def _definition(spec: Estimate) -> str:
    """What its rows' labels do not tell. A share from a list of them is in `category`."""
    told = _LABELLED | ({"p"} if isinstance(spec.p, tuple) else set())
    return spec.model_dump_json(exclude=told | _INCIDENTAL, exclude_defaults=True)


def _empty(labels: pd.DataFrame, wave: Wave, waves: Sequence[Wave], places: Index) -> Mask:
    """A domain without respondents has a total of 0, and a category that nobody chose a share of 0."""
    own, *all_specs = (
        {spec.name: spec.model_dump(exclude=_INCIDENTAL) for spec in each.recipe.estimates} for each in (wave, *waves)
    )
    alike = [
        name
        for name, spec in own.items()
        if not spec.get("versus") and all(specs.get(name, spec) == spec for specs in all_specs)
    ]
    domain = [labels[name] for name in labels if name not in ("category", "repeat")]
    answered = pd.Series(np.append(wave.estimates["estimate"].notna(), False)[places])
    has_domain = answered.groupby(domain, dropna=False).transform("any")
    zero = labels["statistic"].isin(["total", "count"]) | (labels["statistic"].isin(["proportion"]) & has_domain)
    return (places < 0) & (labels["name"].isin(alike) & zero).to_numpy(bool)
