"""The stages in a row."""

from collections.abc import Mapping

import pandas as pd

from calib_tasks.recipe.loading import RecipeSource
from calib_tasks.stages.estimation import compute_variance, linearize
from calib_tasks.stages.inputs import Inputs
from calib_tasks.stages.result import Result
from calib_tasks.stages.weighting import calibrate, fit_propensity, validate_frame


def weigh(
    recipe: RecipeSource, sample: pd.DataFrame | None = None, *, variables: Mapping[str, object] | None = None
) -> Result:
    """Computes and checks a recipe's weights and estimates, without Prefect and without writing anything.

    `recipe` is a path, a dict or a `Recipe`. `sample` stands in for the recipe's `sample.path`, and `variables` fill
    the likes of {period} in its paths. Raises `CalibError` for any input that it refuses.
    """
    return weigh_inputs(Inputs.of(recipe, sample, variables))


def weigh_inputs(inputs: Inputs) -> Result:
    return compute_variance(linearize(calibrate(fit_propensity(validate_frame(inputs)))))
