"""What the tables for people outside need to know of the sample's columns, apart from any unit's values."""

import numpy as np

from calib_tasks.survey.survey import Survey


def described_columns(survey: Survey) -> dict[str, dict[str, str | bool]]:
    """For the columns of the steps and estimates: any `label`, and `is_indicator` for an averaged one of 0s and 1s."""
    recipe, sample, found = survey.recipe, survey.sample, dict[str, dict[str, str | bool]]()
    named = [name for spec in recipe.estimates for name in (*spec.variables, *spec.by, *spec.banner)]
    for name in dict.fromkeys(named + [name for step in recipe.steps for name in step.spec.columns]):
        if sample.table.find(name) and (label := sample.table.label(name)):
            found[name] = {"label": label}
    for name in dict.fromkeys(name for spec in recipe.estimates if spec.mean or spec.ratio for name in spec.variables):
        values, answers = sample.numbers(name), survey.statuses.respondents.units
        parts = (values[:end][answers[:end]] for end in (100, None))  # Most quantities show at once what they are.
        if all(((part == 0) | (part == 1) | np.isnan(part)).all() for part in parts):
            found.setdefault(name, {})["is_indicator"] = True
    return found
