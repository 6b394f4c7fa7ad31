"""A calibration's q, bounds, instruments and households, read from the sample."""

from typing import Literal

import numpy as np

from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe import steps
from calib_tasks.recipe.terms import maximal, parse_terms
from calib_tasks.statistics.arrays import Index, Vector, crossing, one_of_each
from calib_tasks.statistics.instruments import Given, Heckman, PropensityWeighted, Source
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
        self.households = self._households(spec.same_weight_within) if spec.same_weight_within else None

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

    def _households(self, column: str) -> tuple[Index, int]:
        codes, respondents = self._sample.labels(column, self._respondents), self._respondents.units
        index, count = crossing([(codes.index, len(codes.values))], respondents)
        member = np.append(one_of_each(index, count), 0)[index]
        low, high = self.weight_bounds or (None, None)
        alike = {
            "lie in more than one PSU": (
                self._setting.design.psus,
                "Number households uniquely across PSUs and strata; if they were sampled directly, set `clusters: "
                f"[{column}]`.",
            ),
            "differ in `q`": (self.q, "Give a household's members one value."),
            "differ in the lower of the `weight_bounds`": (low, "Give a household's members one value."),
            "differ in the upper of the `weight_bounds`": (high, "Give a household's members one value."),
        }
        for fault, (values, advice) in alike.items():
            if values is not None and len(mixed := np.unique(codes.index[(values != values[member]) & respondents])):
                problem = (
                    f"{self._setting.title}: the members of {counted(len(mixed), 'household')} of {column!r} {fault}."
                )
                raise CalibError(problem, (f"{column} = {codes.shown(at)}" for at in mixed), advice)
        return index, count
