"""Running a version's weighting again, from the store alone."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from calib_tasks.audit.agreement import compare_table
from calib_tasks.audit.frames import stored_frame
from calib_tasks.audit.version import FRAME_INPUT, Version
from calib_tasks.errors import CalibError
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.loading import validated
from calib_tasks.stages import Inputs, Weighting, calibrate, compute_variance, fit_propensity, linearize, validate_frame


def stored_inputs(version: Version, **sections: Any) -> Inputs:
    """Sealed, so that no path or URL of the recipe is opened. `sections` replace the recipe's own."""
    manifest = version._manifest
    recipe = validated(Recipe, version.recipe | sections, f"Version {version.version} of {version.name!r}")
    files = {name: version._store.read(ref) for name, ref in manifest.inputs.items()}
    frame = stored_frame(files[FRAME_INPUT]) if FRAME_INPUT in files else None
    return Inputs(recipe, frame, manifest.variables, files=files, sealed=True)


def weighted(inputs: Inputs) -> Weighting:
    return calibrate(fit_propensity(validate_frame(inputs)))


def new_estimates(version: Version, estimates: Sequence[Mapping[str, Any] | str]) -> pd.DataFrame:
    if not estimates:
        raise CalibError("No estimates were asked for.", advice="Write one as {'name': 'pay', 'mean': 'income'}.")
    variance = version.recipe.get("variance", {}) | {"covariance": False}
    weighting = weighted(stored_inputs(version, estimates=estimates, variance=variance))
    if problem := compare_table("weights", version.table("weights"), weighting.weights).problem:
        raise CalibError(
            f"Running version {version.version} of {version.name!r} again does not give its stored weights: {problem}.",
            advice="`calib reproduce` names the packages that differ. Install the versions that it was made with.",
        )
    result = compute_variance(linearize(weighting))
    for notice in result.notices:
        if notice not in version._manifest.notices:
            warnings.warn(notice, stacklevel=3)
    return result.estimates
