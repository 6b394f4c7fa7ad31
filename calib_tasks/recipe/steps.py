"""The recipe's steps."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, WithJsonSchema, model_validator

from calib_tasks.recipe.design import Design, NameOrNames, listed
from calib_tasks.recipe.fields import (
    Codes,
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
from calib_tasks.recipe.files import File, names_a_file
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
    return "<files>" if names_a_file(value) else "<inline>"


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


Size = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[Literal["respondents"], Tag("<word>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) and value[:1].isalpha() else "<number>"),
]


class Population(File):
    """A frame with a row for each member, weighted rows or cells, or a reference survey."""

    weight: Name | None = None
    """What each row counts for. The sums are taken as exact."""
    design: Design | None = None
    """Makes it a reference survey, whose sampling error joins the variance."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.design is not None:
            self.refuse("weight", because="a reference survey's weight goes in its `design`")
            self.design.refuse("joint_probabilities", because="a reference survey has no ids to pair")
            if not self.design.given("weight", "probability", "population_size", "sampling_fraction"):
                raise ValueError("a reference survey's `design` needs its `weight`")
        return self


class Calibrate(StepSpec):
    """Moves respondents' weights as little as possible to meet totals."""

    method: Literal["greg", "raking", "ml", "logit", "laitila"]
    terms: TermsText | None = None
    """Margins whose totals are known for the population."""
    household_terms: TermsText | None = None
    """Margins whose totals count the households of `same_weight_within`, each once."""
    totals: Totals | None = None
    population: Population | None = None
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
    same_weight_within: NameOrNames | None = None
    """The columns that name the households whose members share one weight."""
    min_respondents: Annotated[int, Field(ge=1)] | None = None
    """A crossed term with a smaller cell gives way to its terms of one order lower."""
    soft: dict[TermsText, Positive] | None = None
    """Terms whose totals may be missed, each with the cost of missing them."""
    shares_of: Size | None = None
    """The totals are shares or percentages of this population size. With `respondents` the weights average 1."""
    shares_within: Name | None = None
    """Margins crossed with this variable hold shares or percentages within each of its categories."""
    free: dict[Name, Annotated[Codes, Field(min_length=1)]] | None = None
    """For each variable, the codes without a target. Their respondents keep their share of the weight."""
    rescale_to: TermsText | None = None
    """Scale the count margins to the sum of this one."""

    @model_validator(mode="after")
    def _has_totals(self) -> Self:
        if self.terms is None:
            self.refuse("soft", "shares_of", "shares_within", "rescale_to", because="it goes with `terms`")
        if not self.known_terms:
            if self.sample_terms is None:
                raise ValueError("needs `terms` or `sample_terms`")
            self.refuse("totals", "population", "free", because="it goes with `terms`")
        elif (self.totals is None) == (self.population is None):
            raise ValueError("`terms` needs either `totals` or `population`")
        if self.population is not None:
            self.refuse("shares_within", "rescale_to", because="a population frame gives counts that agree")
        if self.rescale_to is not None and [term.numbers for term in _terms(self.rescale_to)] != [()]:
            raise ValueError("`rescale_to` names one margin of counts")
        if strangers := [term for term in self.costs if term not in _terms(self.terms)]:
            raise ValueError(f"`soft` names {strangers[0]}, which is not among the `terms`")
        return self

    @model_validator(mode="after")
    def _terms_fit_together(self) -> Self:
        if self.same_weight_within is None:
            self.refuse("household_terms", because="`same_weight_within` must name the households")
        if both := [term for term in _terms(self.household_terms) if term in _terms(self.terms)]:
            raise ValueError(
                f"{both[0]} is among both `terms` and `household_terms`, so its totals could be of either. "
                "Cross it with another variable for the persons, or give it a second name under `sample.columns`"
            )
        for name in self.free or ():
            freed = [term for term in self.known_terms if name in term.factors]
            if not freed:
                raise ValueError(f"`free` names {name}, which is no categorical variable of the `terms`")
            if quantities := [term for term in freed if term.numbers]:
                raise ValueError(f"`free` keeps a share of a count, and {quantities[0]} is a quantity")
            if shared := set(_columns(self.sample_terms)) & {factor for term in freed for factor in term.factors}:
                raise ValueError(f"{min(shared)} cannot be in `sample_terms` and in a term with `free` codes at once")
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
    def known_terms(self) -> Terms:
        """Those whose totals the population gives, of persons and of households."""
        return _terms(self.terms) + _terms(self.household_terms)

    @property
    def household_columns(self) -> tuple[str, ...]:
        return listed(self.same_weight_within)

    @property
    def costs(self) -> dict[Term, float]:
        return {term: cost for text, cost in (self.soft or {}).items() for term in parse_terms(text)}

    @property
    def columns(self) -> list[str]:
        instruments = self.instruments.terms if isinstance(self.instruments, EstimatedInstruments) else self.instruments
        named = [self.q, *self.household_columns, *(self.weight_bounds or ())]
        return _columns(self.terms, self.household_terms, self.sample_terms, instruments) + [
            name for name in named if isinstance(name, str)
        ]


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
