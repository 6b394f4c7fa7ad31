"""The recipe's steps."""

from typing import Any, Self

from pydantic import model_validator

from calib_tasks.recipe.fields import Section
from calib_tasks.recipe.steps.calibrate import Calibrate, EstimatedInstruments, Population
from calib_tasks.recipe.steps.nonresponse import Eligibility, Propensity
from calib_tasks.recipe.steps.spec import StepSpec
from calib_tasks.recipe.steps.trim import RelativeLimit, Trim


class Step(Section):
    """Exactly one of the keys."""

    eligibility: Eligibility | None = None
    propensity: Propensity | None = None
    calibrate: Calibrate | None = None
    trim: Trim | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_empty_keys(cls, given: Any) -> Any:
        given = {given: None} if isinstance(given, str) else given
        if isinstance(given, dict) and len(given) == 1:
            return {key: {} if value is None else value for key, value in given.items()}
        return given

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.given(*type(self).model_fields)) != 1:
            *kinds, last = type(self).model_fields
            raise ValueError(f"a step is one of {', '.join(kinds)} or {last}; start each with its own dash")
        return self

    @property
    def kind(self) -> str:
        return self.given(*type(self).model_fields)[0]

    @property
    def title(self) -> str:
        return getattr(self.spec, "method", None) or getattr(self.spec, "model", self.kind)

    @property
    def spec(self) -> StepSpec:
        return getattr(self, self.kind)
