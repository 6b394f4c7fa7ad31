"""A run's inputs, with the variables that its schedule supplies."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from calib_tasks.locations import scheme
from calib_tasks.orchestration.origin import origin
from calib_tasks.recipe import load_recipe
from calib_tasks.recipe.loading import RecipeSource
from calib_tasks.recipe.paths import calendar_variables, variables_in
from calib_tasks.stages import Inputs


def inputs_for_run(
    recipe: RecipeSource,
    sample: pd.DataFrame | None = None,
    variables: Mapping[str, Any] | None = None,
    s3_options: Mapping[str, Any] | None = None,
) -> Inputs:
    """Values that are given win over the calendar's, and a run by hand has no calendar."""
    on_s3 = isinstance(recipe, str) and scheme(recipe) == "s3"
    loaded = load_recipe(recipe, s3_options if on_s3 else None)
    time = origin().scheduled_for
    calendar = {} if time is None else calendar_variables(time)
    defaults = {name: calendar[name] for path in loaded.paths for name in variables_in(path) if name in calendar}
    return Inputs.of(loaded, sample, {**defaults, **(variables or {})}, s3_options)
