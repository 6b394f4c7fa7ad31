"""The trim step."""

from typing import Annotated, Self

from pydantic import Discriminator, Tag, model_validator

from calib_tasks.recipe.fields import (
    Names,
    Positive,
    Section,
    Share,
)
from calib_tasks.recipe.steps.spec import StepSpec


class RelativeLimit(Section):
    """A limit that follows from the respondents' incoming weights."""

    times_mean: Positive | None = None
    quantile: Share | None = None
    """The smallest weight whose unweighted share of the respondents reaches this."""

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if len(self.given("times_mean", "quantile")) != 1:
            raise ValueError("needs either `times_mean` or `quantile`")
        return self


Limit = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[RelativeLimit, Tag("<relative>")],
    Discriminator(lambda value: "<relative>" if isinstance(value, dict | RelativeLimit) else "<number>"),
]


class Trim(StepSpec):
    """Holds weights within limits, and scales the others of the same class so that it keeps its sum."""

    min: Limit | None = None
    max: Limit | None = None
    by: Names = ()
    may_miss_totals: bool = False
    """Lets it follow the last calibration, whose totals it then misses."""

    @model_validator(mode="after")
    def _has_limits(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("needs `max`, `min` or both")
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min >= self.max:
            raise ValueError("`min` must be below `max`")
        return self
