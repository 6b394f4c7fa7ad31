"""The job that workers run: draw samples by number, and weight each by every recipe."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calib_tasks import contracts
from calib_tasks.batches import Workers, in_turn, one_blas_thread
from calib_tasks.errors import CalibError
from calib_tasks.estimation.lundstrom_sarndal import read_two_phase
from calib_tasks.handles import record_of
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
from calib_tasks.simulation.recipes import RESPONDED
from calib_tasks.simulation.sampler import WEIGHT
from calib_tasks.simulation.truth import FIGURES, Truth
from calib_tasks.statistics.arrays import Index, Vector
from calib_tasks.statistics.sampling import Sampler

# D'Arrigo and Skinner's very large weights are above this many times the design weight.
LARGE = 10
COUNTS = ("failed", "negative_weights", "large_weights", "thin_samples")
Case = tuple[str, str]
"""The names of a response mechanism and a recipe."""
_NUMBERS = re.compile(r"(?<!Step )(?<![\w.])-?\d[\d,.]*(e[-+]?\d+)?( \w+)?")


@dataclass(frozen=True)
class Fit:
    """A weighting, and by name the recipes that share it. `cells` gives each unit's cell in each of its terms."""

    recipe: Recipe
    variants: dict[str, Recipe]
    truth: Truth
    cells: list[Index]


@dataclass
class Remark:
    """A refusal or a notice as it was first worded, and the number of samples that drew one like it."""

    kind: str
    message: str
    details: str
    first_sample: int
    samples: int = 1


@dataclass
class Tally:
    """What some samples gave for one case. `figures` has for each sample a matrix of FIGURES × estimates."""

    figures: list[np.ndarray] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTS, 0))
    remarks: dict[tuple[str, str], Remark] = field(default_factory=dict)

    def note(self, remark: Remark) -> None:
        """Remarks that differ only in their numbers are counted together."""
        kept = self.remarks.setdefault((remark.kind, _NUMBERS.sub("#", remark.message)), remark)
        if kept is not remark:
            kept.samples += remark.samples

    def extend(self, later: "Tally") -> None:
        self.figures += later.figures
        self.counts = {name: count + later.counts[name] for name, count in self.counts.items()}
        for remark in later.remarks.values():
            self.note(remark)


@dataclass(frozen=True, repr=False)
class Trials:
    """Holds all its data and can be pickled, so a mapper may call it anywhere."""

    frame: pd.DataFrame
    sampler: Sampler
    responses: dict[str, Vector]
    fits: list[Fit]
    seed: int
    thin_below: int

    def __call__(self, batch: range) -> dict[Case, Tally]:
        tallies = {
            (response, name): Tally() for response in self.responses for fit in self.fits for name in fit.variants
        }
        with one_blas_thread(), contracts.suspended():
            for number in batch:
                for response, sample in self.samples(number):
                    for fit in self.fits:
                        self._try(fit, sample, number, {name: tallies[response, name] for name in fit.variants})
        return tallies

    def samples(self, number: int) -> Iterator[tuple[str, pd.DataFrame]]:
        """Sample `number` under each response mechanism. It depends on the seed and that number alone."""
        random = np.random.default_rng([self.seed, number])
        units = self.sampler.draw(random)
        sample, luck = self.frame.take(units), random.random(len(units))
        for response, probabilities in self.responses.items():
            yield response, sample.assign(**{RESPONDED: (luck < probabilities[units]).astype(np.int8)})

    def _try(self, fit: Fit, sample: pd.DataFrame, number: int, tallies: dict[str, Tally]) -> None:
        respondents = sample.index.to_numpy()[sample[RESPONDED].to_numpy() == 1]
        thin = any(
            np.bincount(cells[respondents], minlength=cells.max() + 1).min() < self.thin_below for cells in fit.cells
        )
        for tally in tallies.values():
            tally.counts["thin_samples"] += thin
        try:
            weighting = calibrate(fit_propensity(validate_frame(Inputs(fit.recipe, sample.reset_index(drop=True)))))
            weights = weighting.weights["weight"].to_numpy()
            if not np.isfinite(weights).all():
                raise CalibError("Some weights are not finite.")
        except CalibError as error:
            for tally in tallies.values():
                _fail(tally, fit, number, error)
            return
        for name, tally in tallies.items():
            try:
                result = compute_variance(linearize(_under(fit.variants[name], weighting)), Workers(in_turn))
                figures = fit.truth.aligned(result.estimates)
                if np.isinf(figures).any():
                    raise CalibError("Some estimates or standard errors are not finite.")
            except CalibError as error:
                _fail(tally, fit, number, error)
                continue
            tally.figures.append(figures)
            tally.counts["negative_weights"] += int((weights < 0).sum())
            tally.counts["large_weights"] += int((weights > LARGE * sample[WEIGHT].to_numpy()).sum())
            for notice in {_NUMBERS.sub("#", notice): notice for notice in result.notices}.values():
                tally.note(Remark("notice", notice, notice, number + 1))


def _fail(tally: Tally, fit: Fit, number: int, error: CalibError) -> None:
    tally.figures.append(np.full((len(FIGURES), len(fit.truth.values)), np.nan))
    tally.counts["failed"] += 1
    tally.note(Remark("failure", error.summary, error.details, number + 1))


def _under(recipe: Recipe, weighting: Weighting) -> Weighting:
    """A finished weighting as that of a recipe which differs only in `variance`."""
    agenda, two_phase = record_of(weighting), None
    survey = agenda.weighted.survey
    if recipe.variance.method == "lundstrom-sarndal":
        two_phase = read_two_phase(agenda.weighted.plans[-1], recipe.variance)
    survey = replace(survey, inputs=replace(survey.inputs, recipe=recipe))
    return Weighting(replace(agenda, weighted=replace(agenda.weighted, survey=survey), two_phase=two_phase))
