"""What a stored version gives on request: its weighting run again, new estimates, and its PSUs' linearized totals."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.estimation.factors import factors_from
from calib_tasks.estimation.table import linearized_as_share, row_names
from calib_tasks.pipeline import (
    Inputs,
    Weighting,
    calibrate,
    compute_variance,
    fit_propensity,
    linearize,
    validate_frame,
)
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.document import validated
from calib_tasks.tables.frame_bytes import stored_frame
from calib_tasks.versions.agreement import compare_table
from calib_tasks.versions.stored import FRAME_INPUT, Stored


def stored_inputs(version: Stored, **sections: Any) -> Inputs:
    """Sealed, so that no path or URL of the recipe is opened. `sections` replace the recipe's own."""
    version.require_microdata("it cannot be run again")
    manifest = version.manifest
    recipe = validated(Recipe, version.manifest.recipe | sections, version.title)
    files = {name: version.store.read(ref) for name, ref in manifest.inputs.items()}
    frame = stored_frame(files[FRAME_INPUT]) if FRAME_INPUT in files else None
    return Inputs(recipe, frame, manifest.variables, files=files, sealed=True, edition=manifest.edition)


def weighted(inputs: Inputs) -> Weighting:
    return calibrate(fit_propensity(validate_frame(inputs)))


def weighted_again(version: Stored, **sections: Any) -> Weighting:
    weighting = weighted(stored_inputs(version, **sections))
    if problem := compare_table("weights", version.table("weights"), weighting.weights).problem:
        raise CalibError(
            f"{version.title}, run again, does not give its stored weights: {problem}.",
            advice="`calib reproduce` names the packages that differ. Install the versions that it was made with.",
        )
    return weighting


def new_estimates(version: Stored, estimates: Sequence[Mapping[str, Any] | str]) -> pd.DataFrame:
    if not estimates:
        raise CalibError("No estimates were asked for.", advice="Write one as {'name': 'pay', 'mean': 'income'}.")
    if any(isinstance(spec, Mapping) and spec.get("change") for spec in estimates):
        advice = "Add it to the recipe, and run the periods again."
        raise CalibError("A new estimate cannot have a `change`, since no earlier period has it.", advice=advice)
    variance = version.manifest.recipe.get("variance", {}) | {"covariance": False}
    result = compute_variance(linearize(weighted_again(version, estimates=estimates, variance=variance)))
    for notice in result.notices:
        if notice not in version.manifest.notices:
            warnings.warn(notice, stacklevel=3)
    return result.estimates


def linearized_totals(version: Stored, names: Collection[str]) -> pd.DataFrame:
    estimates = version.table("estimates")
    known = list(estimates["name"].unique())
    if unknown := [name for name in names if name not in known]:
        raise CalibError(
            f"{version.title} has no estimate {unknown[0]!r}.",
            advice=f"Its estimates: {', '.join(known) or 'none'}.",
        )
    chosen = np.flatnonzero(estimates["name"].isin(names or known))
    psus = version.table("units")[["stratum", "psu"]].drop_duplicates().sort_values("psu")
    limits.require(len(psus) * len(chosen), limits.DERIVATIVE_VALUES, "PSUs × estimates", "Name fewer estimates.")

    factors = version.table("linearized_totals"), version.table("linearized_loadings")
    totals = factors_from(*factors, len(psus), len(estimates)).of(chosen)
    rows = estimates.iloc[chosen]
    # What is linearized for a quantile is the share at or below it, which must not pass for the quantile itself.
    titles = [
        f"{title} (share)" if share else title
        for title, share in zip(row_names(rows), linearized_as_share(rows), strict=True)
    ]
    return pd.DataFrame(totals.written(), pd.MultiIndex.from_frame(psus), titles)
