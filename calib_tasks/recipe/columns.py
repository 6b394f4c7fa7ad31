"""A file's `columns`: new ones, and changed ones."""

import re
from collections import Counter
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, GetJsonSchemaHandler, Tag, model_validator

from calib_tasks.errors import CalibError
from calib_tasks.expressions import Expression, parse_expression
from calib_tasks.recipe.fields import AS_TEXT, Code, Codes, Name, Names, Number, Section, as_list, parsed_by

_ONLY_IN_EXPRESSIONS = re.compile(r"""[`"=<>]| (if|else) """)


def expression_if_any(text: str) -> Expression | None:
    """None for what can only be a column's name, such as `Age group`."""
    try:
        return parse_expression(text)
    except CalibError:
        if _ONLY_IN_EXPRESSIONS.search(text) or not text.strip():
            raise
        return None


def list_or_mapping(value: Any) -> str:
    return "<mapping>" if isinstance(value, dict) else "<list>"


Bands = Annotated[
    Annotated[tuple[Number, ...], Field(min_length=1), BeforeValidator(as_list), Tag("<list>")]
    | Annotated[dict[Name, Number], Field(min_length=1), Tag("<mapping>")],
    Discriminator(list_or_mapping),
]


class Column(Section):
    """An expression alone will do. The keys apply in this order: from, missing_codes, bands or recode, fill."""

    source: Annotated[str, parsed_by(expression_if_any), AS_TEXT] | None = Field(None, alias="from")
    """An expression, or a column's name. By default the column itself."""
    missing_codes: Codes = ()
    bands: Bands | None = None
    """Each band's lower edge, with or without a name. A value under the first is missing."""
    recode: Annotated[dict[Name, Annotated[Codes, Field(min_length=1)]], Field(min_length=1)] | None = None
    """Each new category, with the codes or value labels that it takes in."""
    others: Literal["refuse", "keep", "missing"] = "refuse"
    """What becomes of a code that `recode` does not list."""
    fill: Name | None = None
    """Stands in for a missing value."""
    order: Names = ()
    """Every code, in the order of the estimates' rows."""
    label: Code | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_bare_expression(cls, given: Any) -> Any:
        return {"from": given} if isinstance(given, str | int | float) else given

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core_schema)
        handler.resolve_ref_schema(schema)["type"] = ["object", "string", "number", "boolean"]
        return schema

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.recode is None:
            self.refuse("others", because="it goes with `recode`")
        else:
            self.refuse("bands", because="give either `bands` or `recode`")
            listed = Counter(code for codes in self.recode.values() for code in set(codes))
            if twice := [code for code, times in listed.items() if times > 1]:
                raise ValueError(f"`recode` lists the code {twice[0]!r} under two categories")
        if any(low >= high for low, high in pairwise(self.edges)):
            raise ValueError("`bands` are the lower edges, in rising order")
        return self

    @property
    def edges(self) -> list[float]:
        return list(self.bands.values() if isinstance(self.bands, dict) else self.bands or ())

    @property
    def band_names(self) -> list[str]:
        if isinstance(self.bands, dict):
            return list(self.bands)
        *lower, last = (f"{edge:.15g}" for edge in self.edges)
        if all(edge.is_integer() and edge >= 0 for edge in self.edges):
            upper = [f"{edge - 1:.15g}" for edge in self.edges[1:]]
            names = [low if low == high else f"{low}-{high}" for low, high in zip(lower, upper, strict=True)]
        else:
            names = [f"{low} to <{high}" for low, high in pairwise([*lower, last])]
        return [*names, f"{last}+"]

    @property
    def regroups(self) -> bool:
        return self.bands is not None or self.recode is not None

    @property
    def expression(self) -> Expression | None:
        return None if self.source is None else expression_if_any(self.source)
