"""The study file and its sections."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from calib_tasks.errors import CalibError
from calib_tasks.recipe.document import load_file, validated
from calib_tasks.recipe.fields import Code, Document, Name, Number, Positive, Section, Seed, as_list
from calib_tasks.recipe.files import File
from calib_tasks.recipe.model import Estimate, Variance
from calib_tasks.recipe.steps import Step

MOST_REPETITIONS = 1_000_000
FRAME = "<population>"
"""Stands for the study's frame where a calibration names the source of its totals."""
SOURCES_OF_TOTALS = ("totals", "population", "shares_of", "shares_within", "rescale_to")

Count = Annotated[int, Field(ge=1, le=10**9)]
Size = Annotated[
    Annotated[Count, Tag("<all>")] | Annotated[dict[Code, Count], Tag("<each>")],
    Discriminator(lambda value: "<each>" if isinstance(value, dict) else "<all>"),
]


class Sampling(Section):
    """How each sample is drawn, always without replacement."""

    size: Size
    """The number of units, or of clusters, to draw; or that number for each stratum."""
    strata: Name | None = None
    neyman: Name | None = None
    """Allocate by the strata's spread in this column, and not in proportion to their size."""
    cluster: Name | None = None
    within: Annotated[Count, Field(ge=2)] | None = None
    """The number of units to draw in each cluster. All, by default."""
    proportional_to: Name | None = None
    """Draw with probability proportional to this column, summed over a cluster's units."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.strata is None:
            self.refuse("neyman", because="it allocates the sample to `strata`")
        if isinstance(self.size, dict):
            self.refuse("neyman", because="`size` gives the allocation already")
            if self.strata is None:
                raise ValueError("a `size` for each stratum needs the `strata` column")
        if self.cluster is None:
            self.refuse("within", because="it goes with `cluster`")
        if self.proportional_to is not None:
            self.refuse("neyman", because="it is for equal probabilities; give a `size` for each stratum")
        return self

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.strata, self.neyman, self.cluster, self.proportional_to) if name]


class Mechanism(Section):
    """Each unit's probability of responding: a column, or a model of its inverse."""

    name: Name | None = None
    column: Name | None = None
    model: Literal["multiplicative", "additive"] | None = None
    base: Positive | None = None
    """1 ÷ probability, for a unit to which no effect applies."""
    effects: dict[Name, dict[Code, Number]] | None = None
    """For each column, the codes that multiply the base, or add to it."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.column is not None:
            self.refuse("model", "base", "effects", because="the `column` gives the probabilities")
        elif self.model is None or self.base is None:
            raise ValueError("needs a `column` of probabilities, or a `model` with its `base`")
        return self

    @property
    def title(self) -> str:
        return self.name or self.column or str(self.model)

    @property
    def columns(self) -> list[str]:
        return [self.column] if self.column else list(self.effects or ())


def _with_totals_from_frame(step: Any) -> Any:
    spec = step.get("calibrate") if isinstance(step, dict) else None
    if not isinstance(spec, dict):
        return step
    if given := [key for key in SOURCES_OF_TOTALS if spec.get(key) is not None]:
        raise ValueError(f"`{given[0]}` cannot be used here: a study sums its totals from its `population`")
    has_totals = any(spec.get(key) is not None for key in ("terms", "household_terms"))
    return step | {"calibrate": spec | {"population": FRAME}} if has_totals else step


class Candidate(Section):
    """A recipe to try: its steps, or the path of a recipe file."""

    name: Name
    path: Name | None = None
    steps: tuple[Annotated[Step, BeforeValidator(_with_totals_from_frame)], ...] = ()
    variance: Variance | None = None
    """Replaces that of a recipe file."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.path is not None:
            self.refuse("steps", because="the file at `path` has the steps")
        return self


class Study(Document):
    """Recipes to compare over repeated samples from a known population."""

    name: Annotated[Name, Field(max_length=200)]
    """Names the version history and the Prefect artifacts."""
    population: File
    design: Sampling
    response: Annotated[tuple[Mechanism, ...], BeforeValidator(as_list)] = ()
    """One mechanism or several, each tried on every sample. Without any, everyone responds."""
    recipes: Annotated[tuple[Candidate, ...], Field(min_length=1, max_length=1000)]
    estimates: tuple[Estimate, ...] = ()
    """For every recipe. A recipe file's own are used if there are none here."""
    repetitions: Annotated[int, Field(ge=2, le=MOST_REPETITIONS)] = 1000
    seed: Seed = 0
    thin_below: Count = 4
    """A sample counts as thin if a weighting cell has fewer respondents than this."""

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        named = {
            "recipes": [candidate.name for candidate in self.recipes],
            "response mechanisms": [mechanism.title for mechanism in self.response],
            "estimates": [estimate.name for estimate in self.estimates],
        }
        for what, names in named.items():
            if twice := [name for name, times in Counter(names).items() if times > 1]:
                raise ValueError(f"two {what} are named {twice[0]!r}; give each its own `name`")
        if not self.estimates and any(candidate.path is None for candidate in self.recipes):
            raise ValueError("`estimates` is required, unless every recipe is a file with its own")
        return self

    @property
    def paths(self) -> list[str]:
        return [*self.population.paths, *(candidate.path for candidate in self.recipes if candidate.path)]

    def declared(self) -> dict[str, Any]:
        declared = super().declared()
        for step in (step for candidate in declared["recipes"] for step in candidate.get("steps", ())):
            (step.get("calibrate") or {}).pop("population", None)
        return declared


StudySource = Study | Mapping[str, Any] | str | PathLike[str]


def load_study(
    source: StudySource,
    repetitions: int | None = None,
    seed: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Study:
    """Paths in a file are relative to that file, and those in a dict to the current folder."""
    if isinstance(source, Study):
        study = source
    elif isinstance(source, Mapping):
        study = validated(Study, dict(source), "study")
    elif isinstance(source, str | PathLike):
        study = load_file(Study, fspath(source), storage_options)
    else:
        raise CalibError(f"A study is a path, a dict or a Study, not a {type(source).__name__}.")
    given = {"repetitions": repetitions, "seed": seed}
    changes = {key: value for key, value in given.items() if value not in (None, getattr(study, key))}
    if not changes:
        return study
    return validated(Study, study.declared() | changes | {"population": study.population}, "study").read_from(
        replace(study.source, text=None)
    )
