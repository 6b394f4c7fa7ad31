"""A finished weighting with its estimates, and their tables. docs/store-format.md describes those."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from calib_tasks.estimation.agenda import Agenda
from calib_tasks.estimation.replicates import Replicates
from calib_tasks.statistics.design import Design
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
            tables["linearized_totals"], tables["linearized_loadings"] = _psu_totals(self.linearized, design)
        return tables


def _psu_totals(values: Gradient, design: Design) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The PSUs × estimates matrix as two factors, since written out it can dwarf the sample."""
    psus = Model.of_groups(design.psus, len(design.stages[0].parent))
    terms = values.by_group(psus).terms
    totals = sparse.hstack([sparse.coo_array(left) for left, _ in terms], format="coo")
    factors = [sparse.eye_array(values.width) if right is None else right for _, right in terms]
    loadings = sparse.vstack([sparse.coo_array(factor) for factor in factors], format="coo")
    return _long(totals, "psu", "component"), _long(loadings, "component", "estimate")


def _long(matrix: sparse.coo_array, rows: str, columns: str) -> pd.DataFrame:
    return pd.DataFrame(
        {rows: matrix.row.astype(np.int32), columns: matrix.col.astype(np.int32), "value": matrix.data}, copy=False
    )
