"""A study's frame, read once: its columns as the recipes use them, and its totals."""

from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from calib_tasks.errors import Problems
from calib_tasks.pipeline import Inputs
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.files import File
from calib_tasks.recipe.steps import Calibrate, Propensity, Step
from calib_tasks.recipe.terms import Term, parse_terms
from calib_tasks.survey.quantities import estimated_quantities, step_quantities
from calib_tasks.survey.sample import Sample
from calib_tasks.survey.totals.layouts import read_totals
from calib_tasks.tables import Table, table_from_frame
from calib_tasks.tables.cells import TEXT


class FrameInputs(Inputs):
    """Inputs whose sample and whose population are both `frame`, under the name of its file."""

    title = "The population"

    def tables(self, file: File, wanted: Collection[str], named: Any = None, **how: Any) -> list[Table]:
        return [self.sample(wanted)]

    def sample(self, wanted: Collection[str], all_columns: bool = False, named: Any = None) -> Table:
        assert self.frame is not None
        return table_from_frame(self.title, self.frame)

    @staticmethod
    def named(title: str, recipe: Recipe, frame: pd.DataFrame) -> "FrameInputs":
        inputs = FrameInputs(recipe, frame)
        inputs.title = title
        return inputs


def typed_columns(frame: Sample, recipes: Iterable[Recipe]) -> pd.DataFrame:
    """Numbers are parsed and spellings merged here, so that no sample reads them in a way of its own."""
    recipes = list(recipes)
    numeric = {name for recipe in recipes for step in recipe.steps for name in step_quantities(step)}
    numeric |= {name for recipe in recipes for spec in recipe.estimates for name in estimated_quantities(spec)}
    columns, problems = {}, Problems()
    for name in dict.fromkeys(name for recipe in recipes for name in frame_columns(recipe)):
        with problems.collecting():
            columns[name] = frame.numbers(name) if name in numeric else _categories(frame, name, recipes)
    problems.raise_if_any()
    return pd.DataFrame(columns)


def frame_columns(recipe: Recipe) -> list[str]:
    """The recipe's columns, without those that the study adds to each sample."""
    added = {*recipe.design.columns, recipe.response and recipe.response.column}
    return [name for name in recipe.columns if name not in added]


def terms_of(step: Step) -> list[Term]:
    """Of the step's margins or its response model; for a step with classes, their crossing."""
    spec = step.spec
    if isinstance(spec, Calibrate):
        return _parsed(spec.terms, spec.household_terms, spec.sample_terms)
    if not isinstance(spec, Propensity):
        return [Term(tuple(spec.columns))]
    return [Term(tuple(dict.fromkeys(spec.columns)))] if spec.model == "groups" else _parsed(spec.terms)


def with_frame_totals(step: Step, inputs: FrameInputs) -> Step:
    """The step with the frame's sums written in, as a recipe gives totals inline."""
    if step.calibrate is None or step.calibrate.population is None:
        return step
    inline: dict[str, Any] = {}
    for term, entries in read_totals(step.calibrate, inputs, "the study").margins.items():
        for entry in entries:
            *outer, last = (str(term), *entry.codes)
            level = inline
            for key in outer:
                level = level.setdefault(key, {})
            level[last] = entry.total
    spec = step.calibrate.model_copy(update={"population": None, "totals": inline})
    return step.model_copy(update={"calibrate": spec})


def _parsed(*texts: str | None) -> list[Term]:
    return [term for text in texts if text for term in parse_terms(text)]


def _categories(frame: Sample, name: str, recipes: list[Recipe]) -> Any:
    if any(step.calibrate and name in step.calibrate.household_columns for recipe in recipes for step in recipe.steps):
        # The spellings of ids are never merged.
        ids = frame.labels(name, frame.everyone)
        return pd.array(list(ids.values), dtype=TEXT).take(ids.index)
    codes = frame.codes(name)
    shown = [codes.shown(at) for at in range(len(codes.values))]
    return pd.Categorical.from_codes(codes.index, shown if len(set(shown)) == len(shown) else list(codes.values))
