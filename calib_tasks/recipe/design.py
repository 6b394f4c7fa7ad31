"""The recipe's sampling design."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from calib_tasks.expressions import parse_expression
from calib_tasks.recipe.fields import ExpressionText, Name, Names, Positive, Section
from calib_tasks.recipe.files import File


def _one_or_many(value: object) -> str:
    return "<many>" if isinstance(value, list | tuple) else "<one>"


# A single name stays one, since it is stored, and compared, as it was declared.
NameOrNames = Annotated[
    Annotated[Name, Tag("<one>")] | Annotated[Names, Field(min_length=1), Tag("<many>")], Discriminator(_one_or_many)
]
Scales = Annotated[
    Annotated[Positive, Tag("<one>")] | Annotated[tuple[Positive, ...], Tag("<many>")], Discriminator(_one_or_many)
]


def listed(names: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names or ()


class ReplicateWeights(Section):
    """Replicate weights that come with the file."""

    prefix: Name | None = None
    """The columns are named by this and digits."""
    columns: Names = ()
    scale: Scales
    """The variance is Σ scale × (replicate's estimate - estimate)²: one number, or one for each replicate."""
    df: Annotated[int, Field(ge=1)] | None = None
    """By default the number of replicates less 1."""

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        if len(self.given("prefix", "columns")) != 1:
            raise ValueError("needs either `prefix` or `columns`")
        return self


class Design(Section):
    weight: Name | None = None
    """A unit of weight 0 stays in the design, and takes no part in any step."""
    probability: Name | None = None
    strata: NameOrNames | None = None
    clusters: Names = ()
    """One column for each stage, outermost first."""
    population_size: Names = ()
    """One column for each stage: sampling without replacement."""
    sampling_fraction: Names = ()
    """In place of `population_size`."""
    certainty: ExpressionText | None = None
    """Holds for the PSUs that were taken with certainty."""
    replicate_weights: ReplicateWeights | None = None
    joint_probabilities: File | None = None
    """A table of id_a, id_b, probability."""
    joint_form: Literal["sen-yates-grundy", "horvitz-thompson"] = "sen-yates-grundy"
    lonely: Literal["fail", "certainty", "average", "adjust"] = "fail"
    """What a stratum with one PSU adds to the variance."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        stages = ("clusters", "population_size", "sampling_fraction", "certainty", "lonely")
        if self.weight is not None:
            self.refuse("probability", because="give either `weight` or `probability`")
        if self.population_size:
            self.refuse("sampling_fraction", because="give either `population_size` or `sampling_fraction`")
        if self.replicate_weights is not None:
            self.refuse("strata", *stages, "joint_probabilities", because="the replicate weights describe the design")
            if self.weight is None:
                raise ValueError("`replicate_weights` needs the full sample's `weight`")
        if self.joint_probabilities is None:
            self.refuse("joint_form", because="it goes with `joint_probabilities`")
        else:
            self.refuse(*stages, because="the joint probabilities describe the design")
            if self.weight is None and self.probability is None:
                raise ValueError("`joint_probabilities` needs the units' own `probability`")
        if self.corrections and len(self.corrections) - len(self.clusters) not in (0, 1):
            raise ValueError(
                f"`{self.correction_key}` needs one column for each column of `clusters`, "
                "and one more if units were sampled within the last clusters"
            )
        return self

    @property
    def stratum_columns(self) -> tuple[str, ...]:
        return listed(self.strata)

    @property
    def corrections(self) -> tuple[str, ...]:
        """The columns of the finite population corrections, under `correction_key`."""
        return self.population_size or self.sampling_fraction

    @property
    def correction_key(self) -> str:
        return "sampling_fraction" if self.sampling_fraction else "population_size"

    @property
    def columns(self) -> list[str]:
        """Without the replicate weights that only a prefix names."""
        names = [self.weight, self.probability, *self.stratum_columns, *self.clusters, *self.corrections]
        names += parse_expression(self.certainty).columns if self.certainty else ()
        names += self.replicate_weights.columns if self.replicate_weights else ()
        return list(filter(None, names))
