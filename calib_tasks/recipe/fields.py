"""The base of all recipe sections, and the kinds of value that they share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    model_validator,
)

from calib_tasks.errors import CalibError
from calib_tasks.expressions import parse_expression
from calib_tasks.recipe.terms import parse_terms
from calib_tasks.tables import parse_number


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, serialize_by_alias=True
    )

    @model_validator(mode="before")
    @classmethod
    def _without_empty_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: value for key, value in given.items() if value is not None or key not in cls.keys_in_recipe()}

    @classmethod
    def keys_in_recipe(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    def given(self, *keys: str) -> list[str]:
        """Those of the keys that the recipe sets to something other than their default."""
        fields = type(self).model_fields
        return [key for key in keys if getattr(self, key) != fields[key].default]

    def refuse(self, *keys: str, because: str) -> None:
        if found := self.given(*keys):
            raise ValueError(f"{' and '.join(f'`{key}`' for key in found)} cannot be used here: {because}")


def as_text(value: Any) -> Any:
    """Python callers may write the code 1 as a number."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return str(int(value)) if math.isfinite(value) and value == int(value) else str(value)
    return fspath(value) if isinstance(value, PathLike) else value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def as_number(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        return parse_number(value)
    except CalibError as error:
        raise ValueError(str(error)) from None


def parsed_by(parse: Callable[[str], object]) -> AfterValidator:
    """Keeps the text, if it can be parsed."""

    def checked(text: str) -> str:
        try:
            parse(text)
        except CalibError as error:
            raise ValueError(str(error).replace("\n", " ")) from None
        return text

    return AfterValidator(checked)


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError("a name is repeated")
    return names


# The input types are for the published JSON Schema, which describes what may be typed.
AS_TEXT = BeforeValidator(as_text, json_schema_input_type=str | float | bool)
_TEXTS = BeforeValidator(as_list, json_schema_input_type=str | float | bool | list[str | float | bool | None])
NUMERAL = BeforeValidator(as_number, json_schema_input_type=float | str)

Code = Annotated[str, AS_TEXT]
Codes = Annotated[tuple[Code, ...], _TEXTS]
Name = Annotated[str, Field(min_length=1), AS_TEXT]
Names = Annotated[tuple[Name, ...], AfterValidator(_distinct), _TEXTS]
Number = Annotated[float, NUMERAL]
Positive = Annotated[float, Field(gt=0), NUMERAL]
Share = Annotated[float, Field(gt=0, lt=1), NUMERAL]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
TermsText = Annotated[str, parsed_by(parse_terms), AS_TEXT]
ExpressionText = Annotated[str, parsed_by(parse_expression), AS_TEXT]


@dataclass(frozen=True)
class Source:
    """Where a recipe or a study was read: the folder of its paths, its text, and what was guessed about its file."""

    folder: str = ""
    text: str | None = None
    notices: tuple[str, ...] = ()


class Document(Section):
    """A whole file: a recipe or a study."""

    _source: Source = PrivateAttr(Source())

    @property
    def source(self) -> Source:
        return self._source

    def read_from(self, source: Source) -> Self:
        self._source = source
        return self

    def declared(self) -> dict[str, Any]:
        """As plain data, without the defaults."""
        return self.model_dump(mode="json", exclude_unset=True, fallback=str)
