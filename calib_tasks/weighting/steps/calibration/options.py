"""A calibration's q, bounds, instruments and households, read from the sample."""

from typing import Literal

import numpy as np

from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe import steps
from calib_tasks.recipe.terms import maximal, parse_terms
from calib_tasks.statistics.arrays import Index, Vector
from calib_tasks.statistics.instruments import Given, Heckman, PropensityWeighted, Source
from calib_tasks.survey.households import differing
from calib_tasks.weighting.layout import Layout, lay_out
from calib_tasks.weighting.plan import Setting
from calib_tasks.weighting.steps.propensity import NamedResponseModel


class Options:
    def __init__(self, setting: Setting, spec: steps.Calibrate) -> None:
        self._setting, self._sample, self._respondents = setting, setting.sample, setting.statuses.respondents
        self.q: Vector | None = None
        self.weight_bounds: tuple[Vector, Vector] | None = None
        self.instruments: Source | None = None
        self.instrument_layout: Layout | None = None
        self.response_model: NamedResponseModel | None = None
        self.bounds: tuple[float, float] | Literal["tightest"] = "tightest"
        if spec.bounds != "tightest":
            low, high = spec.bounds or (None, None)
            self.bounds = (-np.inf if low is None else low, np.inf if high is None else high)
        problems = Problems()
        with problems.collecting():
            if spec.q is not None:
                self.q = self._sample.positive(spec.q, self._respondents, "factors q")
        with problems.collecting():
            if spec.weight_bounds is not None:
                self.weight_bounds = (
                    self._limit(spec.weight_bounds[0], -np.inf),
                    self._limit(spec.weight_bounds[1], np.inf),
                )
        with problems.collecting():
            self._read_instruments(spec.instruments)
        problems.raise_if_any()
        self.households = self._households(spec.household_columns) if spec.same_weight_within else None

    def _limit(self, given: float | str | None, open_side: float) -> Vector:
        if isinstance(given, str):
            return self._sample.numbers(given, self._respondents, "Give every respondent a bound.")
        return np.full(self._sample.size, open_side if given is None else given)

    def _read_instruments(self, given: str | steps.EstimatedInstruments | None) -> None:
        if isinstance(given, str):
            self.instrument_layout = lay_out(self._sample, maximal(parse_terms(given)), self._respondents)
            self.instruments = Given(self.instrument_layout.model)
        elif given is not None:
            self.response_model = NamedResponseModel(self._setting, given.model, given.terms)
            self.instruments = (Heckman if given.kind == "heckman" else PropensityWeighted)(self.response_model.model)

    def _households(self, columns: tuple[str, ...]) -> tuple[Index, int]:
        households, design = self._sample.groups(columns, self._respondents), self._setting.design
        low, high = self.weight_bounds or (None, None)
        alike = {
            "lie in more than one PSU": (
                None if design.supplied else design.psus,
                "If households are numbered within PSUs or strata, list those columns in `same_weight_within` too. "
                f"If they were sampled directly, set `clusters: [{columns[-1]}]`.",
            ),
            "differ in `q`": (self.q, "Give a household's members one value."),
            "differ in the lower of the `weight_bounds`": (low, "Give a household's members one value."),
            "differ in the upper of the `weight_bounds`": (high, "Give a household's members one value."),
        }
        for fault, (values, advice) in alike.items():
            if values is not None and len(mixed := differing(households, values)):
                count = f"{counted(len(mixed), 'household')} of {' × '.join(map(repr, columns))}"
                raise CalibError(
                    f"{self._setting.title}: the members of {count} {fault}.", households.names(mixed), advice
                )
        return households.index, households.count
