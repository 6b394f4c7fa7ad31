"""A study made ready to run: every input read, and all faults reported together before anything is drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks import editions, limits
from calib_tasks.batches import one_blas_thread
from calib_tasks.errors import CalibError, Problems
from calib_tasks.pipeline import Inputs, validate_frame
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.model import Variance
from calib_tasks.simulation.mechanisms import response_probabilities
from calib_tasks.simulation.population import FrameInputs, frame_columns, terms_of, typed_columns, with_frame_totals
from calib_tasks.simulation.recipes import RESPONDED, answers_read_from_nonrespondents, whole_recipe
from calib_tasks.simulation.sampler import design_columns, read_sampler
from calib_tasks.simulation.study import Study
from calib_tasks.simulation.trials import Case, Fit, Trials
from calib_tasks.simulation.truth import Truth, approximate_bias
from calib_tasks.statistics.arrays import Index, Vector
from calib_tasks.statistics.sampling import Sampler
from calib_tasks.survey.sample import Sample

COMPLETE = "complete"
"""The name of the response when a study has no mechanism."""
KEPT_ESTIMATES = 50_000_000


class Experiment:
    """`files` holds the bytes that were read. Not a dataclass, which Prefect would take apart and copy."""

    def __init__(
        self, study: Study, files: dict[str, bytes], trials: Trials, biases: dict[Case, Vector], notices: list[str]
    ) -> None:
        self.study, self.files, self.trials, self.approximate_biases = study, files, trials, biases
        self.notices = list(dict.fromkeys(notices))

    def __repr__(self) -> str:
        return f"<Experiment {self.study.name!r}>"


class _StudyFiles(Recipe):
    """Stands in for a recipe, so that `Inputs` names and reads a study's files as it does a recipe's."""

    named: list[str]

    @property
    def paths(self) -> list[str]:
        return self.named


@dataclass
class _Reading:
    frame: Sample
    columns: pd.DataFrame
    sampler: Sampler
    responses: dict[str, Vector]
    recipes: dict[str, Recipe]


def prepare(
    study: Study,
    stored: dict[str, bytes] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    edition: int = editions.CURRENT,
) -> Experiment:
    """With `stored` files, no others are read."""
    holder = _StudyFiles(name=study.name, named=study.paths).read_from(study.source)
    files = Inputs(
        holder, storage_options=storage_options, files=dict(stored or {}), sealed=stored is not None, edition=edition
    )
    with one_blas_thread():
        read = _read(study, files)
        fits = _fits(read)
        kept = sum(len(fit.truth.values) * len(fit.variants) for fit in fits) * len(read.responses) * study.repetitions
        what = "Estimates × recipes × response mechanisms × repetitions"
        limits.require(kept, KEPT_ESTIMATES, what, "Ask for fewer domains, or split the study.")
        notices = [*study.source.notices, *read.frame.table.notices, *read.frame.notices, *_notices(study, read)]
        biases = _approximate_biases(read, fits, notices)
    frame = read.columns.assign(**design_columns(read.sampler))
    trials = Trials(frame, read.sampler, read.responses, fits, study.seed, study.thin_below)
    return Experiment(study, files.files, trials, biases, notices)


def _read(study: Study, files: Inputs) -> _Reading:
    problems, recipes, responses = Problems(), {}, {}
    for candidate in study.recipes:
        with problems.collecting():
            recipes[candidate.name] = whole_recipe(candidate, study, files)
    wanted = [*study.design.columns, *(name for mechanism in study.response for name in mechanism.columns)]
    wanted += [name for recipe in recipes.values() for name in frame_columns(recipe)]
    frame = None
    with problems.collecting():
        (table,) = files.tables(study.population, wanted, all_columns=not wanted)
        if not table.rows:
            raise CalibError(f"{table.name} has no rows.", advice="A population frame has a row for each member.")
        frame = Sample(table, None, {})
    if frame is not None:
        with problems.collecting():
            sampler = read_sampler(study.design, frame)
        for mechanism in study.response:
            with problems.collecting():
                responses[mechanism.title] = response_probabilities(mechanism, frame)
        with problems.collecting():
            columns = typed_columns(frame, recipes.values())
    problems.raise_if_any()
    assert frame is not None
    return _Reading(frame, columns, sampler, responses or {COMPLETE: np.ones(frame.size)}, recipes)


def _fits(read: _Reading) -> list[Fit]:
    """Each recipe must pass its checks on a census, so that only a sample's own bad luck can fail a run."""
    whole = replace(read.sampler, drawn=np.bincount(read.sampler.strata), measure=None, within=None)
    census = read.columns.assign(**design_columns(whole), **{RESPONDED: np.int8(1)})
    fits: dict[str, Fit] = {}
    truths: dict[object, Truth] = {}
    problems, title = Problems(), read.frame.name
    for name, recipe in read.recipes.items():
        with problems.collecting():
            shared = recipe.model_copy(update={"variance": Variance()})
            if (key := shared.model_dump_json()) not in fits:
                inputs = FrameInputs.named(title, shared, census)
                steps = tuple(with_frame_totals(step, inputs) for step in shared.steps)
                shared = shared.model_copy(update={"steps": steps})
                validate_frame(FrameInputs.named(title, shared, census))
                if recipe.estimates not in truths:
                    truths[recipe.estimates] = Truth.of(recipe, read.columns, title)
                fits[key] = Fit(shared, {}, truths[recipe.estimates], _cells(shared, read.columns))
            fit = fits[key]
            fit.variants[name] = fit.recipe.model_copy(update={"variance": recipe.variance})
            if recipe.variance.method == "lundstrom-sarndal" or recipe.variance.covariance:
                validate_frame(FrameInputs.named(title, fit.variants[name], census))
    problems.raise_if_any()
    return list(fits.values())


def _cells(recipe: Recipe, columns: pd.DataFrame) -> list[Index]:
    crossings = dict.fromkeys(term.factors for step in recipe.steps for term in terms_of(step) if term.factors)
    return [columns.groupby(list(factors), dropna=False, observed=True).ngroup().to_numpy() for factors in crossings]


def _approximate_biases(read: _Reading, fits: list[Fit], notices: list[str]) -> dict[Case, Vector]:
    biases: dict[Case, Vector] = {}
    for response, theta in read.responses.items():
        for fit in fits:
            try:
                bias = approximate_bias(fit.recipe, read.columns, read.frame.name, theta, fit.truth)
            except CalibError as error:
                bias = np.full(len(fit.truth.values), np.nan)
                reason = error.summary.splitlines()[0]
                notices += [f"{name}, under {response}, has no approximate bias: {reason}" for name in fit.variants]
            biases |= {(response, name): bias for name in fit.variants}
    return biases


def _notices(study: Study, read: _Reading) -> list[str]:
    notices = [
        f"{candidate.name}: the study's sample, design, response and totals replace the file's, and no gate is run."
        for candidate in study.recipes
        if candidate.path is not None
    ]
    if study.design.proportional_to is not None:
        notices.append(
            "Draws with unequal probabilities count as made with replacement, which overstates standard errors "
            "where the probabilities are large."
        )
    for name, recipe in read.recipes.items() if study.response else ():
        if answers := answers_read_from_nonrespondents(recipe):
            notices.append(
                f"{name} reads {', '.join(answers)} for nonrespondents too. If that is an answer, a real survey "
                "could not."
            )
    return notices
