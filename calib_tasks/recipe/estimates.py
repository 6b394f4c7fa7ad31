"""An entry under `estimates`."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from calib_tasks.expressions import parse_expression
from calib_tasks.recipe.fields import Code, ExpressionText, Name, Names, Positive, Section, Share, as_list

STATISTICS = ("total", "mean", "ratio", "count", "proportion", "quantile", "gini", "poverty_rate")
WORDING = frozenset({"label", "base"})
"""The keys that bear on no figure."""

_ONE_OR_LIST = Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<one>")
Columns = Annotated[Annotated[Name, Tag("<one>")] | Annotated[Names, Field(min_length=1), Tag("<list>")], _ONE_OR_LIST]
Shares = Annotated[
    Annotated[Share, Tag("<one>")] | Annotated[tuple[Share, ...], Field(min_length=1), Tag("<list>")], _ONE_OR_LIST
]


class Estimate(Section):
    """A name and one statistic, of a column or of each in a list."""

    name: Name
    label: Name | None = None
    """The title of its table for people outside."""
    base: Name | None = None
    """Whom that table is about, in words. By default `where`."""
    total: Columns | None = None
    mean: Columns | None = None
    ratio: tuple[Name, Name] | None = None
    count: Columns | None = None
    proportion: Columns | None = None
    quantile: Columns | None = None
    p: Shares | None = None
    """The quantile's share, or a list of them: 0.5 for the median."""
    gini: Columns | None = None
    poverty_rate: Columns | None = None
    line: Positive = 0.6
    """The poverty line, as a share of the median of all respondents."""
    by: Names = ()
    banner: Names = ()
    """Rows for the whole, and by each of these columns on its own."""
    versus: Code | None = None
    """A code of the one `by` column. The rows are each other domain less that one."""
    where: ExpressionText | None = None
    """A subpopulation. The design stays whole."""
    missing: Literal["refuse", "omit", "category"] = "refuse"
    """`omit` puts a respondent without an answer outside the domain, and `category` makes a category of them."""
    change: Annotated[
        tuple[Annotated[int, Field(ge=1)], ...], BeforeValidator(as_list, json_schema_input_type=int | list[int])
    ] = ()
    """Publishes the change against these many periods back."""

    @model_validator(mode="after")
    def _one_statistic(self) -> Self:
        if len(self.given(*STATISTICS)) != 1:
            raise ValueError(f"an estimate has exactly one of {', '.join(STATISTICS)}")
        if (self.quantile is None) != (self.p is None):
            raise ValueError("`quantile` and `p` go together")
        if len(set(self.levels)) < len(self.levels):
            raise ValueError("a share in `p` is repeated")
        if self.poverty_rate is None:
            self.refuse("line", because="it belongs to `poverty_rate`")
        if self.missing == "category" and not self.categorical:
            raise ValueError("`missing: category` is for `count` and `proportion`; here `omit` leaves the missing out")
        if twice := [column for column in self.banner if column in self.by]:
            raise ValueError(f"{twice[0]!r} is in both `by` and `banner`")
        if self.versus is not None and (len(self.by) != 1 or self.banner):
            raise ValueError("`versus` needs one column in `by`, and no `banner`")
        return self

    @property
    def statistic(self) -> str:
        return self.given(*STATISTICS)[0]

    @property
    def categorical(self) -> bool:
        return self.statistic in ("count", "proportion")

    @property
    def variables(self) -> tuple[str, ...]:
        given = getattr(self, self.statistic)
        return given if isinstance(given, tuple) else (given,)

    @property
    def levels(self) -> tuple[float | None, ...]:
        return self.p if isinstance(self.p, tuple) else (self.p,)

    @property
    def crossings(self) -> list[tuple[str, ...]]:
        """The columns of each set of domains."""
        return [self.by, *((*self.by, column) for column in self.banner)]

    @property
    def parts(self) -> list["Estimate"]:
        """Each with one variable, one set of domains and one share. A share from a list stays in a list."""
        variables = [self.ratio] if self.ratio else self.variables
        return [
            self.model_copy(update={self.statistic: variable, "by": by, "banner": (), "p": p})
            for variable in variables
            for by in self.crossings
            for p in ([(level,) for level in self.p] if isinstance(self.p, tuple) else [self.p])
        ]

    @property
    def columns(self) -> list[str]:
        return [*self.variables, *self.by, *self.banner, *(parse_expression(self.where).columns if self.where else ())]
