"""The recipe's steps."""

import math
from os import PathLike
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, WithJsonSchema, model_validator

from calib_tasks.recipe.fields import (
    Name,
    Names,
    Number,
    Positive,
    Section,
    Seed,
    Share,
    TermsText,
    as_list,
    as_number,
    as_text,
)
from calib_tasks.recipe.files import File
from calib_tasks.recipe.terms import Term, Terms, parse_terms


def _terms(text: str | None) -> Terms:
    return () if text is None else parse_terms(text)


class StepSpec(Section):
    """`stage` names the task that runs a step. Those of fit_propensity come once each, in the order of their `rank`."""

    stage: ClassVar[str] = "calibrate"
    rank: ClassVar[int] = 2

    @property
    def columns(self) -> list[str]:
        """The sample's columns that the step reads."""
        return list(getattr(self, "by", ()))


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
        if self.model == "groups" and any(term.numbers for term in _terms(self.terms)):
            raise ValueError("response groups are categories, so num() cannot be used; choose `model: logit`")
        return self

    @property
    def columns(self) -> list[str]:
        return _columns(self.terms) + ([self.column] if self.column else [])


class EstimatedInstruments(Section):
    """Laitila's instruments, made from a response model that is fitted to the whole sample."""

    kind: Literal["propensity", "heckman"]
    model: Literal["logit", "probit"] = "probit"
    terms: TermsText


def _open_side(value: Any) -> Any:
    """YAML's words for nothing and for infinity leave a side open."""
    word = value.lower().lstrip("+-.") if isinstance(value, str) else None
    return None if word in ("null", "~", "", "inf") or (isinstance(value, float) and math.isinf(value)) else value


def _number_or_column(value: Any) -> Any:
    try:
        return as_number(_open_side(value))
    except ValueError:
        return value


def _totals_layout(value: Any) -> str:
    is_file = not isinstance(value, dict) or isinstance(value.get("path"), str | PathLike)
    return "<files>" if is_file else "<inline>"


def _with_text_keys(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {as_text(key): _with_text_keys(inner) for key, inner in value.items()}


Bound = Annotated[Number | None, BeforeValidator(_open_side)]
UnitBound = Annotated[float | str | None, BeforeValidator(_number_or_column)]
Totals = Annotated[
    Annotated[
        tuple[File, ...],
        Field(min_length=1),
        BeforeValidator(as_list, json_schema_input_type=File | list[File]),
        Tag("<files>"),
    ]
    | Annotated[
        dict[TermsText, Any],
        BeforeValidator(_with_text_keys),
        WithJsonSchema({"type": "object", "not": {"required": ["path"]}}),
        Tag("<inline>"),
    ],
    Discriminator(_totals_layout),
]
Bounds = Annotated[
    Annotated[tuple[Bound, Bound], Tag("<pair>")] | Annotated[Literal["tightest"], Tag("<word>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<pair>"),
]
Instruments = Annotated[
    Annotated[TermsText, Tag("<terms>")] | Annotated[EstimatedInstruments, Tag("<estimated>")],
    Discriminator(lambda value: "<estimated>" if isinstance(value, dict | EstimatedInstruments) else "<terms>"),
]


class Calibrate(StepSpec):
    """Moves respondents' weights as little as possible to meet totals."""

    method: Literal["greg", "raking", "ml", "logit", "laitila"]
    terms: TermsText | None = None
    """Margins whose totals are known for the population."""
    totals: Totals | None = None
    population: File | None = None
    """A frame from which the totals are summed."""
    sample_terms: TermsText | None = None
    """Margins whose totals are estimated from the whole eligible sample."""
    q: Name | None = None
    """The column of factors q in F(q x'λ)."""
    bounds: Bounds | None = None
    """On new weight ÷ incoming weight."""
    weight_bounds: tuple[UnitBound, UnitBound] | None = None
    """On the new weight: numbers or columns."""
    instruments: Instruments | None = None
    same_weight_within: Name | None = None
    """The column of households whose members share one weight."""
    min_respondents: Annotated[int, Field(ge=1)] | None = None
    """A crossed term with a smaller cell gives way to its terms of one order lower."""
    soft: dict[TermsText, Positive] | None = None
    """Terms whose totals may be missed, each with the cost of missing them."""
    shares_of: Positive | None = None
    """The totals are shares or percentages of this population size."""
    rescale_to: TermsText | None = None
    """Scale the count margins to the sum of this one."""

    @model_validator(mode="after")
    def _has_totals(self) -> Self:
        if self.terms is None:
            if self.sample_terms is None:
                raise ValueError("needs `terms` or `sample_terms`")
            self.refuse("totals", "population", "soft", "shares_of", "rescale_to", because="it goes with `terms`")
        elif (self.totals is None) == (self.population is None):
            raise ValueError("`terms` needs either `totals` or `population`")
        if self.population is not None:
            self.refuse("shares_of", "rescale_to", because="a population frame gives counts that agree")
        if self.rescale_to is not None and [term.numbers for term in _terms(self.rescale_to)] != [()]:
            raise ValueError("`rescale_to` names one margin of counts")
        if strangers := [term for term in self.costs if term not in _terms(self.terms)]:
            raise ValueError(f"`soft` names {strangers[0]}, which is not among the `terms`")
        return self

    @model_validator(mode="after")
    def _fits_the_method(self) -> Self:
        if self.method == "laitila":
            self.refuse("bounds", "weight_bounds", "soft", because="Laitila's estimator is a closed formula")
        if self.method == "logit" and (self.bounds is None or None in tuple(self.bounds)):
            raise ValueError("`method: logit` needs both `bounds`, as in `bounds: [0.5, 2]`")
        for key, pair in (("bounds", self.bounds), ("weight_bounds", self.weight_bounds)):
            low, high = pair if isinstance(pair, tuple) else (None, None)
            if isinstance(low, float) and isinstance(high, float) and low >= high:
                raise ValueError(f"`{key}` is [low, high], but {low:g} is not below {high:g}")
            if isinstance(high, float) and high <= 0:
                raise ValueError(f"the upper end of `{key}` must be positive")
        if self.instruments is not None:
            self.refuse("soft", "min_respondents", because="there must be one instrument for each hard total")
            if self.bounds == "tightest":
                raise ValueError("`bounds: tightest` cannot be used with `instruments`, which need not reach them")
        if isinstance(self.instruments, EstimatedInstruments):
            self.refuse("same_weight_within", because="estimated instruments differ between a household's members")
        return self

    @property
    def costs(self) -> dict[Term, float]:
        return {term: cost for text, cost in (self.soft or {}).items() for term in parse_terms(text)}

    @property
    def columns(self) -> list[str]:
        instruments = self.instruments.terms if isinstance(self.instruments, EstimatedInstruments) else self.instruments
        named = [self.q, self.same_weight_within, *(self.weight_bounds or ())]
        return _columns(self.terms, self.sample_terms, instruments) + [name for name in named if isinstance(name, str)]


class Trim(StepSpec):
    """Caps weights, and spreads the excess over the uncapped of the same class."""

    max: Positive
    by: Names = ()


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


def _columns(*texts: str | None) -> list[str]:
    return [name for text in texts for term in _terms(text) for name in term.factors + term.numbers]
