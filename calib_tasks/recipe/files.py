"""The recipe's files."""

from os import PathLike
from typing import Any

from pydantic import GetJsonSchemaHandler, model_validator

from calib_tasks.recipe.fields import Codes, Name, Section


class File(Section):
    """A table on disk or at a URL. A bare path will do unless the file is ambiguous."""

    path: Name
    """Relative to the recipe. May hold variables such as {period}."""
    sheet: Name | None = None
    encoding: Name | None = None
    separator: Name | None = None
    decimal: Name | None = None
    missing_codes: Codes = ()
    """Further codes that mean missing."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str | PathLike) else given

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core_schema)
        handler.resolve_ref_schema(schema)["type"] = ["object", "string"]
        return schema

    @property
    def paths(self) -> list[str]:
        """Of every file that this mapping names."""
        return [self.path] if self.path else []

    @property
    def templates(self) -> list[str]:
        """The texts that may hold variables."""
        return self.paths


class Sample(File):
    """Every sampled unit, responding or not."""

    path: Name | None = None  # type: ignore[assignment]
    """Relative to the recipe. Not needed when a DataFrame is passed instead."""
    id: Name | None = None
    """A column that tells the units apart."""
