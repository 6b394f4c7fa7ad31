"""A finished weighting with its estimates, and their tables. docs/store-format.md describes those."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from calib_tasks.estimation.agenda import Agenda
from calib_tasks.estimation.factors import factor_tables
from calib_tasks.estimation.replicates import Replicates
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.factored import Coefficients
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
from calib_tasks.survey.response import STATUSES
from calib_tasks.survey.survey import Survey
from calib_tasks.weighting.weighted import Weighted


@dataclass(frozen=True, repr=False)
class Estimated:
    agenda: Agenda
    estimates: pd.DataFrame
    covariance: pd.DataFrame | None
    replicates: Replicates | None
    linearized: Gradient | None
    notices: list[str]
    by_totals: Sequence[Coefficients | None] = ()
    linearized_variance: Vector | None = None
    """The variance of `linearized`, where the standard errors were made from it."""
    by_unit: Gradient | None = None
    """What stands in for `linearized` in the variance of response, where that differs."""

    @property
    def weighted(self) -> Weighted:
        return self.agenda.weighted

    @property
    def survey(self) -> Survey:
        return self.weighted.survey

    def design_tables(self) -> dict[str, pd.DataFrame]:
        """Each unit's place in the design, and the PSUs' linearized totals."""
        design, statuses = self.survey.design, self.survey.statuses
        names = STATUSES if statuses.weighted.units.all() else (*STATUSES, "zero weight")
        status = pd.Categorical.from_codes(statuses.status, list(names))
        tables = {"units": pd.DataFrame({"status": status, "stratum": design.strata, "psu": design.psus}, copy=False)}
        if self.linearized is not None:
            psus = Model.of_groups(design.psus, len(design.stages[0].parent))
            tables |= factor_tables("linearized", self.linearized.by_group(psus), "psu")
        return tables
