"""The recipe and its sections."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from calib_tasks import limits
from calib_tasks.notices import CODES
from calib_tasks.recipe.design import Design
from calib_tasks.recipe.estimates import Estimate
from calib_tasks.recipe.fields import (
    NUMERAL,
    Code,
    Codes,
    Document,
    Name,
    Positive,
    Section,
    Seed,
    Share,
    as_list,
)
from calib_tasks.recipe.files import File, Sample
from calib_tasks.recipe.gates import Gates
from calib_tasks.recipe.paths import variables_in
from calib_tasks.recipe.periods import IF_INDEPENDENT, obstacle_to_linking
from calib_tasks.recipe.steps import Calibrate, Step

if TYPE_CHECKING:
    WarningCode = str
else:
    WarningCode = Literal[*CODES]


class Response(Section):
    column: Name
    respondent: Annotated[Codes, Field(min_length=1)]
    nonrespondent: Codes = ()
    ineligible: Codes = ()
    unknown: Codes = ()
    """Not known to be eligible. Needs an eligibility step."""

    @model_validator(mode="after")
    def _listed_once(self) -> Self:
        lists = (self.respondent, self.nonrespondent, self.ineligible, self.unknown)
        if twice := [
            code for code, times in Counter(code for codes in lists for code in set(codes)).items() if times > 1
        ]:
            raise ValueError(f"the code {twice[0]!r} is listed under two statuses")
        return self


class Within(Section):
    within: Name


Correction = Annotated[
    Annotated[Literal["none", "overall"], Tag("<word>")] | Annotated[Within, Tag("<within>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<within>"),
]


class Variance(Section):
    method: Literal["linearization", "lundstrom-sarndal", "jackknife", "bootstrap"] = "linearization"
    residuals: Literal["w", "d"] = "w"
    coefficients: Literal["df", "d", "w"] | None = None
    """`df` by default, and `d` under `bounds: tightest`."""
    df_correction: Correction = "none"
    """Lundström and Särndal's factors f."""
    small_sample: bool = False
    """Corrects for leverage, few PSUs, small domains, tied quantiles and clustered response."""
    covariance: bool = False
    replicates: Annotated[int, Field(ge=2, le=limits.REPLICATES)] = 500
    seed: Seed = 0
    confidence: Share = 0.95

    @model_validator(mode="after")
    def _fits_the_method(self) -> Self:
        owned = {
            "linearization": ("residuals", "coefficients", "small_sample"),
            "lundstrom-sarndal": ("df_correction",),
            "bootstrap": ("replicates", "seed"),
        }
        for method, keys in owned.items():
            if method != self.method:
                self.refuse(*keys, because=f"it belongs to `method: {method}`")
        return self

    @property
    def replicated(self) -> bool:
        return self.method in ("jackknife", "bootstrap")


class Reliability(Section):
    """Beyond these an estimate is flagged as unreliable."""

    min_respondents: Annotated[int, Field(ge=0)] = 30
    max_margin: Positive = 0.6
    """Half the interval, as a share of the estimate."""
    max_margin_of_share: Positive = 0.15
    """Half the interval of a proportion or a rate, in its own units."""
    min_df: Annotated[float, Field(ge=0), NUMERAL] = 8
    suppress_below: Annotated[int, Field(ge=0)] = 10
    """The tables for people outside leave out a cell with fewer respondents."""


class Tables(Section):
    """The head of the tables for people outside."""

    title: Name | None = None
    note: Name | None = None
    """Such as who was surveyed, when, how and for whom."""


class Recipe(Document):
    """A survey's weighting, declared."""

    name: Annotated[Name, Field(max_length=200)]
    """Names the version history and the Prefect artifacts."""
    period: Annotated[Code, Field(min_length=1, max_length=100)] | None = None
    """Such as "{period}". Versions with different values are periods of one survey, whose codes and ids are stable."""
    independent_periods: bool = False
    """Each period draws its sample afresh, so no codes or ids are matched."""
    sample: Sample = Sample()
    design: Design = Design()
    response: Response | None = None
    steps: Annotated[tuple[Step, ...], Field(max_length=100)] = ()
    estimates: tuple[Estimate, ...] = ()
    variance: Variance = Variance()
    reliability: Reliability = Reliability()
    tables: Tables = Tables()
    gates: Gates = Gates()
    accept: Annotated[
        tuple[WarningCode, ...], BeforeValidator(as_list, json_schema_input_type=WarningCode | list[WarningCode])
    ] = ()
    """The codes of warnings that the author has looked at."""

    @model_validator(mode="after")
    def _steps_in_order(self) -> Self:
        kinds = [step.kind for step in self.steps]
        for number in range(1, len(kinds)):
            spec = self.steps[number].spec
            if spec.stage == "fit_propensity" and spec.rank <= self.steps[number - 1].spec.rank:
                raise ValueError(
                    f"step {number + 1} ({kinds[number]}) cannot follow {kinds[number - 1]}, which leaves no "
                    "weight on the "
                    "units that it needs. The order is one eligibility step, one propensity step, then "
                    "calibrate and trim"
                )
        if self.response is None and (
            needy := [step.kind for step in self.steps if step.spec.stage == "fit_propensity"]
        ):
            raise ValueError(f"the {needy[0]} step needs a `response` section that says who responded")
        if self.response is not None and self.response.unknown and "eligibility" not in kinds:
            raise ValueError("`response.unknown` needs an `eligibility` step, which spreads those units' weight")
        return self

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if twice := [name for name, times in Counter(spec.name for spec in self.estimates).items() if times > 1]:
            raise ValueError(f"two estimates are named {twice[0]!r}")
        if self.design.joint_probabilities is not None and self.sample.id is None:
            raise ValueError("`design.joint_probabilities` needs `sample.id`")
        if self.design.replicate_weights is not None and (
            keys := self.variance.given("method", "residuals", "coefficients", "small_sample")
        ):
            raise ValueError(f"`variance.{keys[0]}` cannot be used here: the variance comes from `replicate_weights`")
        if self.variance.replicated and self.design.joint_probabilities is not None:
            raise ValueError("replicates cannot follow `joint_probabilities`; use `variance: {method: linearization}`")
        if self.variance.replicated and self.design.lonely == "adjust":
            raise ValueError("replicates cannot follow `lonely: adjust`; use `average`, `certainty` or linearization")
        if self.variance.method == "lundstrom-sarndal" and (reason := self._outside_lundstrom_sarndal()):
            raise ValueError(f"`method: lundstrom-sarndal` does not apply: {reason}. Use `method: linearization`")
        if not self.estimates and (gates := self.gates.given("estimates", "max_cv", "max_shift")):
            raise ValueError(f"`gates.{gates[0]}` has nothing to check, since the recipe has no `estimates`")
        return self

    @model_validator(mode="after")
    def _periods_can_be_linked(self) -> Self:
        changes = any(spec.change for spec in self.estimates)
        if self.period is None and changes:
            raise ValueError('`change` needs a `period`, such as `period: "{period}"`')
        compared = self.period is not None and (changes or self.gates.max_shift is not None)
        if compared and not self.independent_periods and (reason := self.unlinkable):
            key = "change" if changes else "max_shift"
            raise ValueError(f"`{key}` cannot link this sample to another period's: {reason}. {IF_INDEPENDENT[:-1]}")
        return self

    @property
    def unlinkable(self) -> str | None:
        """Why its sample's overlap with another cannot be told."""
        return obstacle_to_linking(self.design, self.sample.id is not None, self.response is not None)

    @property
    def keeps_links(self) -> bool:
        """Whether its versions store what links them to other periods."""
        needed = self.has_reference_survey or not (self.independent_periods or self.unlinkable)
        return self.period is not None and bool(self.estimates) and needed

    @property
    def has_reference_survey(self) -> bool:
        files = (step.calibrate.population for step in self.steps if step.calibrate)
        return any(file.design for file in files if file)

    def _outside_lundstrom_sarndal(self) -> str | None:
        if [step.kind for step in self.steps] not in (["calibrate"], ["propensity", "calibrate"]):
            return "their estimators are one calibrate step, after at most a propensity step"
        step = self.steps[-1].spec
        assert isinstance(step, Calibrate)
        if step.method != "greg":
            return f"their formulas are for `method: greg`, not {step.method}"
        if step.terms and step.sample_terms:
            return "their formulas are for `terms` (Info-U) or `sample_terms` (Info-S), not both"
        if keys := step.given("bounds", "weight_bounds", "instruments", "same_weight_within", "soft", "free"):
            return f"their formulas are for greg without `{keys[0]}`"
        if step.population is not None and step.population.design is not None:
            return "their formulas take the totals as exact, and a reference survey's are not"
        return None

    @property
    def columns(self) -> list[str]:
        """The sample's columns that the weighting and the estimates need."""
        names = [self.sample.id, *self.design.columns, self.response and self.response.column]
        names += [name for step in self.steps for name in step.spec.columns]
        names += [name for spec in self.estimates for name in spec.columns]
        names.append(getattr(self.variance.df_correction, "within", None))
        return list(dict.fromkeys(name for name in names if isinstance(name, str)))

    @property
    def variance_method(self) -> str:
        return "supplied replicates" if self.design.replicate_weights else self.variance.method

    @property
    def replicated(self) -> bool:
        return self.variance.replicated or self.design.replicate_weights is not None

    @property
    def files(self) -> list[File]:
        files = [self.sample, self.design.joint_probabilities]
        for step in filter(None, (step.calibrate for step in self.steps)):
            files += [step.population, *(step.totals if isinstance(step.totals, tuple) else ())]
        return list(filter(None, files))

    @property
    def paths(self) -> list[str]:
        """Of every file that the recipe names."""
        suites = [self.gates.sample, self.gates.weights, self.gates.estimates]
        return [path for file in self.files for path in file.paths] + list(filter(None, suites))

    @property
    def templates(self) -> list[str]:
        """The texts that may hold variables."""
        designs = [self.design, *(getattr(file, "design", None) for file in self.files)]
        expressions = [
            self.period,
            *(design.certainty for design in designs if design),
            *(spec.where for spec in self.estimates),
        ]
        return self.paths + [text for file in self.files for text in file.templates] + list(filter(None, expressions))

    @property
    def variables(self) -> list[str]:
        return sorted({name for text in self.templates for name in variables_in(text)})
