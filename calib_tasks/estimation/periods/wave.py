"""One weighted sample among several, read from its tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from calib_tasks.estimation.estimated import Estimated
from calib_tasks.estimation.factors import factors_from
from calib_tasks.estimation.periods.links import SAMPLE, link_tables
from calib_tasks.recipe import Recipe
from calib_tasks.statistics.arrays import Index, Vector
from calib_tasks.statistics.overlap import Draw, Totals


@dataclass(frozen=True, eq=False)
class Stage:
    """`codes` is None where the clusters are the units."""

    draw: Draw
    codes: pd.Series | None
    totals: Totals


@dataclass(frozen=True, eq=False, repr=False)
class Wave:
    """`fetch` gives the tables of its links, and is called only if they are needed."""

    title: str
    recipe: Recipe
    estimates: pd.DataFrame
    fetch: Callable[[], Mapping[str, pd.DataFrame]]

    @staticmethod
    def of(estimated: Estimated, title: str) -> "Wave":
        def fetch() -> dict[str, pd.DataFrame]:
            return estimated.design_tables() | link_tables(estimated)

        return Wave(title, estimated.survey.recipe, estimated.estimates, fetch)

    @property
    def labels(self) -> pd.DataFrame:
        """The columns that tell its estimates apart."""
        return self.estimates.iloc[:, : self.estimates.columns.get_loc("estimate")]

    @cached_property
    def units(self) -> pd.DataFrame:
        return self._tables["link_units"]

    @cached_property
    def traits(self) -> pd.DataFrame:
        return self._tables["link_traits"]

    @cached_property
    def strata(self) -> pd.Series:
        return self._tables["link_strata"]["code"]

    @cached_property
    def linearized_se(self) -> Vector:
        return self._tables["link_errors"]["se"].to_numpy()

    @cached_property
    def samples(self) -> dict[str, list[Stage]]:
        """The stages of its own sample, and of each reference survey."""
        found: dict[str, list[Stage]] = {}
        for name in sorted(name for name in self._tables if name.rpartition("_")[2].isdigit()):
            table = self._tables[name]
            draw = Draw(*(table[column].to_numpy() for column in ("parent", "fraction", "scale", "centre")))
            totals = self._totals("linearized" if name == f"{SAMPLE}_1" else name, len(table))
            found.setdefault(name.rpartition("_")[0], []).append(Stage(draw, table.get("code"), totals))
        return found

    @cached_property
    def responses(self) -> Totals | None:
        return self._totals("link_response", len(self.units)) if "link_response_totals" in set(self._tables) else None

    def clusters_at(self, depth: int) -> Index:
        """Each unit's cluster at the stage that is so many deep."""
        cluster = self.units["cluster"].to_numpy()
        for stage in reversed(self.samples[SAMPLE][depth:]):
            cluster = stage.draw.parent[cluster]
        return cluster

    def _totals(self, name: str, height: int) -> Totals:
        factors = self._tables[f"{name}_totals"], self._tables[f"{name}_loadings"]
        return factors_from(*factors, height, len(self.estimates))

    @cached_property
    def _tables(self) -> Mapping[str, pd.DataFrame]:
        return self.fetch()
