"""What a weighting gives."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks.recipe import Recipe
from calib_tasks.stages import contracts
from calib_tasks.stages.diagnostics import step_diagnostics, survey_diagnostics
from calib_tasks.stages.replication import Replicates
from calib_tasks.stages.weighting import Weighting
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.gradient import Gradient

_MARGIN_TYPES = {"step": "int64", "term": "str", "category": "str", "source": "str", "soft": "bool"}
_MARGIN_TYPES |= dict.fromkeys(("total", "before", "after", "final", "scale"), "float64")


class Result:
    """Weights and estimates, with what is needed to judge them. docs/python.md describes each member."""

    recipe: Recipe
    weights: pd.DataFrame
    estimates: pd.DataFrame
    covariance: pd.DataFrame | None
    notices: list[str]

    def __init__(
        self,
        weighting: Weighting,
        estimates: pd.DataFrame,
        covariance: pd.DataFrame | None,
        replicates: Replicates | None,
        linearized: Gradient | None,
        notices: list[str],
    ) -> None:
        self.recipe, self.weights, self.estimates, self.covariance = (
            weighting.recipe,
            weighting.weights,
            estimates,
            covariance,
        )
        self.notices = list(dict.fromkeys(notices))
        # Kept apart from the caller's tables, so that publishing can tell whether those were altered.
        self._as_computed = {
            "estimates": estimates.copy(),
            "covariance": None if covariance is None else covariance.copy(),
        }
        self._weighting, self._replicates, self._linearized = weighting, replicates, linearized

    def __repr__(self) -> str:
        return f"<Result {self.recipe.name!r}: {len(self.weights):,} units, {len(self.estimates):,} estimates>"

    @cached_property
    def steps(self) -> list[dict[str, Any]]:
        """Each step's terms as used, range of factors, design effect and effective sample size."""
        return step_diagnostics(self._weighting)

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        """Response rates, the R-indicator, and indicators of the final weights."""
        return survey_diagnostics(self._weighting)

    @cached_property
    def margins(self) -> pd.DataFrame:
        """Each calibration total, and what the weights gave for it before its step, after it, and at the end."""
        return self._margins_for(self._weighting._chain.state.weights)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Each step's fitted rates, coefficients or multipliers."""
        pairs = zip(self._weighting._survey.plans, self._weighting._chain.fits, strict=True)
        rows = [(plan.setting.number, *item) for plan, fit in pairs for item in plan.parameters(fit).items()]
        return pd.DataFrame(rows, columns=["step", "parameter", "value"]).astype(
            {"step": "int64", "parameter": "str", "value": "float64"}
        )

    @cached_property
    def replicate_weights(self) -> pd.DataFrame | None:
        """The id and a column of final weights for each replicate."""
        if self._replicates is None:
            return None
        table = pd.DataFrame(self._replicates.weights.T, columns=self._replicate_names, copy=False)
        if (id_column := self.recipe.sample.id) is not None:
            table.insert(0, id_column, self._weighting._survey.sample.ids)
        return self._weighting._indexed(table)

    @cached_property
    def replicate_scales(self) -> pd.DataFrame | None:
        """The variance is Σ scale × (replicate's estimate - estimate)²."""
        if self._replicates is None:
            return None
        return pd.DataFrame(
            {"replicate": self._replicate_names, "scale": self._replicates.scales, "failed": self._replicates.failed}
        )

    @property
    def _replicate_names(self) -> list[str]:
        assert self._replicates is not None
        return [f"replicate_{number + 1}" for number in range(len(self._replicates.failed))]

    def _margins_for(self, final: Vector) -> pd.DataFrame:
        rows = [row for plan, fit in self._weighting._calibrations() for row in plan.margins(fit, np.asarray(final))]
        return pd.DataFrame(rows, columns=list(_MARGIN_TYPES)).astype(_MARGIN_TYPES)

    def _check(self, where: str) -> None:
        contracts.check(contracts.WEIGHTS, self.weights, where)
        contracts.check(contracts.ESTIMATES, self.estimates, where)
