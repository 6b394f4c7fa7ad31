"""The calibrate step, with its totals."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, WithJsonSchema, model_validator

from calib_tasks.recipe.design import Design, NameOrNames, listed
from calib_tasks.recipe.fields import (
    Codes,
    Name,
    Number,
    Positive,
    Section,
    TermsText,
    as_list,
    as_number,
    as_text,
)
from calib_tasks.recipe.files import File, names_a_file
from calib_tasks.recipe.steps.spec import StepSpec, columns_of, terms_of
from calib_tasks.recipe.terms import Term, Terms, parse_terms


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
        if self.rescale_to is not None and [term.numbers for term in terms_of(self.rescale_to)] != [()]:
            raise ValueError("`rescale_to` names one margin of counts")
        if strangers := [term for term in self.costs if term not in terms_of(self.terms)]:
            raise ValueError(f"`soft` names {strangers[0]}, which is not among the `terms`")
        return self

    @model_validator(mode="after")
    def _terms_fit_together(self) -> Self:
        if self.same_weight_within is None:
            self.refuse("household_terms", because="`same_weight_within` must name the households")
        if both := [term for term in terms_of(self.household_terms) if term in terms_of(self.terms)]:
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
            if shared := set(columns_of(self.sample_terms)) & {factor for term in freed for factor in term.factors}:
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
        return terms_of(self.terms) + terms_of(self.household_terms)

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
        return columns_of(self.terms, self.household_terms, self.sample_terms, instruments) + [
            name for name in named if isinstance(name, str)
        ]
