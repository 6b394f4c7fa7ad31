"""Weighting schemes side by side, as in Table 1 of Bethlehem and Keller (1987)."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from calib_tasks.errors import CalibError
from calib_tasks.notices import reworded
from calib_tasks.pipeline.stages import weigh_inputs
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.document import validated
from calib_tasks.recipe.fields import Source
from calib_tasks.recipe.terms import parse_terms
from calib_tasks.survey.inputs import Inputs

SCHEME_COLUMNS = ("scheme", "parameters", "design_effect", "factor_min", "factor_max", "negative_weights")


def compare_schemes(inputs: Inputs, schemes: Sequence[str]) -> tuple[pd.DataFrame, list[str], dict[str, CalibError]]:
    """A row for each scheme and estimate; the notices; and the schemes that were refused, which stop no other."""
    numbers = [number for number, step in enumerate(inputs.recipe.steps) if step.calibrate is not None]
    if not numbers:
        raise CalibError(
            "The recipe has no calibrate step whose terms could be varied.", advice="Add one, with its totals."
        )
    tables, refusals = [], {}
    notices: dict[str, list[str]] = {}
    for scheme in dict.fromkeys(schemes):
        try:
            result = weigh_inputs(replace(inputs, recipe=_with_scheme(inputs.recipe, numbers[-1], scheme)))
        except CalibError as error:
            refusals[scheme] = error
            continue
        step = {"rank": 0, "factor_min": 1.0, "factor_max": 1.0} if _is_none(scheme) else result.steps[numbers[-1]]
        found = result.diagnostics
        figures = (
            scheme,
            step["rank"],
            found["design_effect"],
            step["factor_min"],
            step["factor_max"],
            found["negative_weights"],
        )
        summary = pd.DataFrame([figures], columns=SCHEME_COLUMNS)
        tables.append(summary.merge(result.estimates, how="cross") if len(result.estimates) else summary)
        for notice in result.notices:
            notices.setdefault(notice, []).append(scheme)
    said = [
        notice if len(of) == len(tables) else reworded(notice, f"{'; '.join(of)}: {notice}")
        for notice, of in notices.items()
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(), said, refusals


def _is_none(scheme: str) -> bool:
    return scheme.strip().lower() == "none"


def _with_scheme(recipe: Recipe, number: int, scheme: str) -> Recipe:
    declared = recipe.declared()
    step = declared["steps"][number]["calibrate"]
    if _is_none(scheme):
        del declared["steps"][number]
        if recipe.variance.method == "lundstrom-sarndal":
            declared["variance"] = {"confidence": recipe.variance.confidence}
    else:
        step["terms" if "terms" in step else "sample_terms"] = scheme
        if "soft" in step:
            costs = recipe.steps[number].calibrate.costs  # type: ignore[union-attr]
            step["soft"] = {str(term): cost for term, cost in costs.items() if term in parse_terms(scheme)} or None
    return validated(Recipe, declared, "The scheme").read_from(Source(recipe.source.folder))
