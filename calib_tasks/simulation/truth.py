"""What the frame itself says: each estimate's true value, and a linear calibration's approximate bias."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib_tasks.pipeline import weigh_inputs
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.model import Design
from calib_tasks.recipe.steps import Step
from calib_tasks.simulation.population import FrameInputs, with_frame_totals
from calib_tasks.simulation.recipes import on_frame
from calib_tasks.simulation.sampler import WEIGHT
from calib_tasks.statistics.arrays import Index, Matrix, Vector

FIGURES = ("estimate", "se", "lower", "upper")
_NOT_LINEAR = ("bounds", "weight_bounds", "instruments", "same_weight_within", "min_respondents", "soft", "free")
Key = tuple[str | None, ...]


@dataclass(frozen=True)
class Truth:
    """`labels` has a row for each estimate, domain and category of the population, and `units` counts its members."""

    labels: pd.DataFrame
    values: Vector
    units: Index

    @staticmethod
    def of(recipe: Recipe, frame: pd.DataFrame, title: str) -> "Truth":
        census = Recipe(name=recipe.name, estimates=recipe.estimates)
        table = weigh_inputs(FrameInputs.named(title, census, frame)).estimates
        labels = ["name", "statistic", "variable", "category"]
        labels += [name for name in table if name.startswith("by_") or name == "versus"]
        return Truth(table[labels], table["estimate"].to_numpy(), table["n"].to_numpy())

    def aligned(self, estimates: pd.DataFrame) -> Matrix:
        """A sample's figures × the population's rows.

        A sample has no row for a domain or category without respondents. Its total or count is then 0, as is a
        category's share of a domain that has respondents; to leave these out would hide bias.
        """
        found = np.array([estimates[figure].to_numpy() for figure in FIGURES])
        if len(estimates) == len(self.values):
            return found
        keys = self._keys_of(estimates)
        domains = {key[:-1] for key, n in zip(keys, estimates["n"], strict=True) if n}
        zero = [
            statistic in ("total", "count") or (statistic == "proportion" and key[:-1] in domains)
            for key, statistic in zip(self._rows, self.labels["statistic"], strict=True)
        ]
        if "versus" in self.labels:
            zero = list(self.labels["versus"].isna() & zero)
        figures = np.tile(np.where(zero, 0.0, np.nan), (len(FIGURES), 1))
        figures[:, [self._rows[key] for key in keys]] = found
        return figures

    @cached_property
    def _rows(self) -> dict[Key, int]:
        return {key: row for row, key in enumerate(self._keys_of(self.labels))}

    def _keys_of(self, table: pd.DataFrame) -> list[Key]:
        names = [*(name for name in self.labels if name != "category"), "category"]
        columns = ([cell if isinstance(cell, str) else None for cell in table[name].tolist()] for name in names)
        return list(zip(*columns, strict=True))


def approximate_bias(recipe: Recipe, frame: pd.DataFrame, title: str, theta: Vector, truth: Truth) -> Vector:
    """Lundström and Särndal's 4.1, -Σ (1 - θ)(y - x'B), or NaN unless the recipe is one linear calibration.

    That is the error of the regression estimator on the whole frame, starting from weights θ. It is the same for
    Info-S and Info-U. Other statistics than totals are taken at the same weights.
    """
    spec = recipe.steps[0].calibrate if len(recipe.steps) == 1 else None
    if spec is None or spec.method != "greg" or spec.given(*_NOT_LINEAR):
        return np.full(len(truth.values), np.nan)
    terms = " + ".join(filter(None, (spec.terms, spec.sample_terms)))
    step = on_frame(Step.model_construct(calibrate=spec.model_copy(update={"terms": terms, "sample_terms": None})))
    step = with_frame_totals(step, FrameInputs.named(title, recipe, frame))
    limit = Recipe(name=recipe.name, design=Design(weight=WEIGHT), steps=(step,), estimates=recipe.estimates)
    responding = frame.assign(**{WEIGHT: theta})[theta > 0]
    return truth.aligned(weigh_inputs(FrameInputs.named(title, limit, responding)).estimates)[0] - truth.values
