"""The steps that spread the weight of units that did not respond."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from calib_tasks.recipe.fields import (
    Name,
    Names,
    Seed,
    Share,
    TermsText,
)
from calib_tasks.recipe.steps.spec import StepSpec, columns_of, terms_of


class Eligibility(StepSpec):
    """Spreads the weight of units of unknown eligibility over the other units of their class."""

    stage, rank = "fit_propensity", 0

    by: Names = ()


class Propensity(StepSpec):
    """Divides respondents' weights by their response probability."""

    stage, rank = "fit_propensity", 1

    model: Literal["groups", "logit", "probit", "boosted", "known"] = "logit"
    terms: TermsText | None = None
    column: Name | None = None
    """The probabilities, for `model: known`."""
    weighted: bool = True
    """Fit with the incoming weights, or with counts."""
    classes: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Use the response rates in this many equal-count classes of the score."""
    floor: Share = 0.05
    """The least probability that `model: boosted` may give."""
    seed: Seed = 0
    """Deals the PSUs into folds for `model: boosted`."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.model == "known":
            self.refuse("terms", *(() if self.classes else ("weighted",)), because="known probabilities are not fitted")
            if self.column is None:
                raise ValueError("`model: known` needs the `column` of probabilities")
        else:
            self.refuse("column", because="it belongs to `model: known`")
            if self.terms is None:
                raise ValueError(f"`model: {self.model}` needs `terms`; write `terms: 1` for one rate for all")
        if self.model != "boosted":
            self.refuse("floor", "seed", because="it belongs to `model: boosted`")
        if self.model == "groups" and any(term.numbers for term in terms_of(self.terms)):
            raise ValueError("response groups are categories, so num() cannot be used; choose `model: logit`")
        return self

    @property
    def columns(self) -> list[str]:
        return columns_of(self.terms) + ([self.column] if self.column else [])
