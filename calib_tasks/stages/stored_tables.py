"""A result as the tables that a version stores. docs/store-format.md describes them."""

import numpy as np
import pandas as pd
from scipy import sparse

from calib_tasks.stages.response import STATUSES
from calib_tasks.stages.result import Result
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model


def stored_tables(result: Result) -> dict[str, pd.DataFrame]:
    survey = result._weighting._survey
    design, status = survey.design, pd.Categorical.from_codes(survey.statuses.status, list(STATUSES))
    covariance = None if result.covariance is None else result.covariance.reset_index(drop=True)
    tables = {
        "weights": result.weights,
        "estimates": result.estimates,
        "margins": result.margins,
        "parameters": result.parameters,
        "units": pd.DataFrame({"status": status, "stratum": design.strata, "psu": design.psus}, copy=False),
        "covariance": covariance,
        "replicate_weights": result.replicate_weights,
        "replicate_scales": result.replicate_scales,
    }
    if result._linearized is not None:
        tables["linearized_totals"], tables["linearized_loadings"] = _psu_totals(result._linearized, design)
    return {name: table for name, table in tables.items() if table is not None}


def _psu_totals(values: Gradient, design: Design) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The PSUs × estimates matrix as two factors, since written out it can dwarf the sample."""
    psus = Model.of_groups(design.psus, len(design.stages[0].parent))
    totals = sparse.hstack([psus.cross(part.rows, part.scale) for part in values.parts], format="coo")
    factors = [
        sparse.eye_array(values.width) if part.coefficients is None else part.coefficients for part in values.parts
    ]
    loadings = sparse.vstack([sparse.coo_array(factor) for factor in factors], format="coo")
    return _long(totals, "psu", "component"), _long(loadings, "component", "estimate")


def _long(matrix: sparse.coo_array, rows: str, columns: str) -> pd.DataFrame:
    return pd.DataFrame(
        {rows: matrix.row.astype(np.int32), columns: matrix.col.astype(np.int32), "value": matrix.data}, copy=False
    )
