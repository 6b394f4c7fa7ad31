"""The data that a recipe reads, checked together so that all its faults are reported at once."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from calib_tasks.errors import CalibError, Problems
from calib_tasks.expressions import parse_expression
from calib_tasks.preparation import kept_rows
from calib_tasks.recipe import Recipe
from calib_tasks.statistics.design import Design, Stage
from calib_tasks.survey.design import read_design
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.replicate_weights import with_replicates
from calib_tasks.survey.response import STATUSES, Statuses, read_statuses
from calib_tasks.survey.sample import Sample
from calib_tasks.survey.totals.given import Totals
from calib_tasks.survey.totals.layouts import read_totals


@dataclass(frozen=True, repr=False)
class Survey:
    """`totals` is keyed by the step's number. It lacks a step whose totals were refused."""

    inputs: Inputs
    sample: Sample
    statuses: Statuses
    design: Design
    totals: dict[int, Totals | None]

    @property
    def recipe(self) -> Recipe:
        return self.inputs.recipe

    @property
    def notices(self) -> list[str]:
        recipe, sample, statuses = self.recipe, self.sample, self.statuses
        of_steps = dict.fromkeys(name for step in recipe.steps if step.propensity for name in step.spec.columns)
        answers = [name for name in recipe.columns if name not in (*of_steps, *recipe.design.columns)]
        answers = [name for name in answers if recipe.response is None or name != recipe.response.column]
        return [
            *recipe.source.notices,
            *sample.table.notices,
            *sample.notices,
            *sample.codes_as_amounts(),
            *sample.words_as_categories(of_steps, statuses.eligible.units),
            *sample.words_as_categories(answers, statuses.respondents.units),
        ]

    @property
    def units(self) -> dict[str, np.ndarray]:
        design, status = self.design, self.statuses.status
        return {"design_weight": design.weights, "status": status, "stratum": design.strata, "psu": design.psus}

    def by_unit(self, table: pd.DataFrame) -> pd.DataFrame:
        """Adds the ids, and the caller's own index, which `frame["w"] = weights["weight"]` needs."""
        if self.sample.ids is not None:
            table.insert(0, self.recipe.sample.id, self.sample.ids)
        if (frame := self.inputs.frame) is not None:
            # A name that is both a level's and a column's cannot be merged on.
            index = frame.index.set_names([None if name in table else name for name in frame.index.names])
            table.index = index if (kept := kept_rows(self.sample.table)) is None else index[kept]
        return table


def read_survey(inputs: Inputs, problems: Problems) -> Survey:
    """Adds its faults to `problems`, and raises them only if nothing more could be checked."""
    recipe, totals = inputs.recipe, dict[int, Totals | None]()
    for number, step in enumerate(recipe.steps, 1):
        with problems.collecting():
            spec = step.calibrate
            totals[number] = read_totals(spec, inputs, f"step {number}") if spec and spec.known_terms else None
    sample = statuses = design = None
    with problems.collecting():
        sample = _read_sample(inputs, list(filter(None, totals.values())))
    if sample is not None:
        for column in recipe.columns:
            if sample.table.find(column) is None:
                with problems.collecting():
                    sample.table.codes(column)
        with problems.collecting():
            sample.check_ids()
        with problems.collecting():
            design = read_design(sample, recipe.design, inputs)
        design = design or _one_cluster(sample, recipe.design.weight)
        with problems.collecting():
            statuses = read_statuses(sample, recipe.response, design.weights > 0)
    if statuses is None:
        problems.raise_if_any()
    assert sample is not None and statuses is not None and design is not None
    return Survey(inputs, sample, statuses, design, totals)


def _read_sample(inputs: Inputs, totals: list[Totals]) -> Sample:
    recipe = inputs.recipe
    declared: dict[str, list[str]] = defaultdict(list)
    for given in totals:
        for name, spellings in given.spellings().items():
            declared[name] += spellings
    for step in recipe.steps:
        for name, codes in ((step.calibrate and step.calibrate.free) or {}).items():
            declared[name] += filter(None, codes)
    if recipe.response is not None:
        declared[recipe.response.column] += [
            code for status in STATUSES for code in getattr(recipe.response, status) if code
        ]
    if recipe.sample.id is not None and (
        recipe.sample.id in ("weight", "design_weight") or recipe.sample.id.startswith("after_")
    ):
        raise CalibError(
            f"The id column cannot be named {recipe.sample.id!r}, as a column of weights is.", advice="Rename it."
        )
    named = {name: list(codes) for name, codes in declared.items()}
    for text in filter(None, [recipe.design.certainty, *(spec.where for spec in recipe.estimates)]):
        for name, spelt in parse_expression(text).named.items():
            named.setdefault(name, []).extend(spelt)
    for spec in (spec for spec in recipe.estimates if spec.versus):
        named.setdefault(spec.by[0], []).append(str(spec.versus))
    table = with_replicates(partial(inputs.sample, named=named), [*recipe.columns, *declared], recipe.design)
    return Sample(table, recipe.sample.id, declared, inputs.edition)


def _one_cluster(sample: Sample, weight: str | None) -> Design:
    """Stands in for a refused design, so that the steps' own faults are reported with it."""
    weights = np.ones(sample.size)
    with suppress(CalibError):
        if weight is not None and sample.numbers(weight).any():
            weights[sample.numbers(weight) == 0] = 0
    return Design(weights, (Stage(np.zeros(sample.size, np.intp), np.zeros(1, np.intp), np.full(1, np.inf)),))
