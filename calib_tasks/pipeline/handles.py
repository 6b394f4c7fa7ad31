"""What the stages hand to users, and take back from them."""

from functools import cached_property
from typing import Any

import pandas as pd

from calib_tasks import contracts
from calib_tasks.estimation.agenda import Agenda
from calib_tasks.estimation.estimated import Estimated
from calib_tasks.estimation.linearization import Derivatives
from calib_tasks.handles import Handle
from calib_tasks.notices import WarningNotice, warnings_in
from calib_tasks.recipe import Recipe
from calib_tasks.weighting.diagnostics import step_diagnostics, survey_diagnostics


class Weighting(Handle[Agenda]):
    """A weighting under way: the checked inputs, and the steps done so far."""

    @property
    def recipe(self) -> Recipe:
        return self._record.weighted.survey.recipe

    @property
    def notices(self) -> list[str]:
        return self._record.weighted.notices

    @property
    def warnings(self) -> list[WarningNotice]:
        return warnings_in(self.notices, self.recipe.accept)

    @property
    def weights(self) -> pd.DataFrame:
        """A copy of the weights table so far. Changing it does not change the weighting."""
        return self._record.weighted.table()


class Linearized(Handle[tuple[Agenda, Derivatives | None]]):
    """A finished weighting, with its estimates and each unit's linearized contribution to them."""


class Result(Handle[Estimated]):
    """Weights and estimates, with what is needed to judge them. docs/python.md describes each member."""

    def __init__(self, record: Estimated) -> None:
        super().__init__(record)
        # The tables are copies, so that publishing can tell whether the caller altered them.
        self.recipe: Recipe = record.survey.recipe
        self.weights: pd.DataFrame = record.weighted.table()
        self.estimates: pd.DataFrame = record.estimates.copy()
        self.covariance: pd.DataFrame | None = None if record.covariance is None else record.covariance.copy()
        self.notices: list[str] = list(dict.fromkeys(record.notices))

    def __repr__(self) -> str:
        return f"<Result {self.recipe.name!r}: {len(self.weights):,} units, {len(self.estimates):,} estimates>"

    @property
    def warnings(self) -> list[WarningNotice]:
        """The notices that may mean a wrong figure, without those whose code the recipe accepts."""
        return warnings_in(dict.fromkeys(self._record.notices), self.recipe.accept)

    @cached_property
    def steps(self) -> list[dict[str, Any]]:
        """Each step's terms as used, range of factors, design effect and effective sample size."""
        return step_diagnostics(self._record.weighted)

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        """Response rates, the R-indicator, and indicators of the final weights."""
        return survey_diagnostics(self._record.weighted)

    @cached_property
    def margins(self) -> pd.DataFrame:
        """Each calibration total, and what the weights gave for it before its step, after it, and at the end."""
        return self._record.weighted.margins(self._record.weighted.chain.state.weights)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Each step's fitted rates, coefficients or multipliers."""
        return self._record.weighted.parameters()

    @cached_property
    def replicate_weights(self) -> pd.DataFrame | None:
        """The id and a column of final weights for each replicate."""
        found = self._record.replicates
        return found and self._record.survey.by_unit(pd.DataFrame(found.weights.T, columns=found.names, copy=False))

    @cached_property
    def replicate_scales(self) -> pd.DataFrame | None:
        """The variance is Σ scale × (replicate's estimate - estimate)²."""
        found = self._record.replicates
        return found and pd.DataFrame({"replicate": found.names, "scale": found.scales, "failed": found.failed})


def check_result(result: Result, where: str) -> Result:
    contracts.check(contracts.WEIGHTS, result.weights, where)
    contracts.check(contracts.ESTIMATES, result.estimates, where)
    return result
