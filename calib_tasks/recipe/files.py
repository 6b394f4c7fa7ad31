"""The recipe's files."""

import hashlib
import re
from os import PathLike
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    GetJsonSchemaHandler,
    ModelWrapValidatorHandler,
    PrivateAttr,
    Tag,
    model_validator,
)

from calib_tasks.locations import without_credentials
from calib_tasks.recipe.columns import Column, list_or_mapping
from calib_tasks.recipe.fields import Codes, ExpressionText, Name, Names, Section, as_list, as_text
from calib_tasks.tables import as_pandas, is_frame
from calib_tasks.tables.frame_bytes import frame_bytes

_STORED_FRAME = re.compile(r"<DataFrame [0-9a-f]{12}>\.parquet$")
_MOST_COLUMNS = 2_000


def names_a_file(value: Any) -> bool:
    """Tells a file's mapping from totals written inline, whose variables may be called `path` or `sql`."""
    if not isinstance(value, dict):
        return True
    is_query = isinstance(value.get("sql"), str) and not value["sql"][:1].isdigit()
    return is_query or isinstance(value.get("path"), str | PathLike) or _is_table(value.get("path"))


def _is_table(value: Any) -> bool:
    """A lazy one too, so that its refusal says what to do."""
    return is_frame(value) or hasattr(type(value), "collect")


def _open_end(value: Any) -> Any:
    return None if isinstance(value, str) and value.lower() in ("null", "~", "") else value


Line = Annotated[int, Field(ge=1)]


class Across(Section):
    """A cross-table's columns of figures, which become rows."""

    name: Name
    """The variable whose categories head the columns."""
    columns: Annotated[
        Annotated[Names, Field(min_length=1), Tag("<list>")]
        | Annotated[dict[Name, Name], Field(min_length=1), Tag("<mapping>")],
        Discriminator(list_or_mapping),
    ]
    """Each header with its code, or a list if the headers are the codes."""

    @property
    def codes(self) -> dict[str, str]:
        return self.columns if isinstance(self.columns, dict) else {header: header for header in self.columns}


class File(Section):
    """A table on disk, at a URL or in a database. A bare path will do unless the file is ambiguous."""

    path: Name = ""
    """A file, or a folder of Parquet files, relative to the recipe. May hold variables such as {period}."""
    sql: Name | None = None
    """A query, in place of `path`."""
    connection: Name | None = None
    """The name of the environment variable that holds the database's SQLAlchemy URL."""
    sheet: Name | None = None
    encoding: Name | None = None
    separator: Name | None = None
    decimal: Name | None = None
    missing_codes: Codes = ()
    """Further codes that mean missing."""
    rows: tuple[Line, Annotated[Line | None, BeforeValidator(_open_end)]] | None = None
    """The header's line and the table's last, counted from 1. null for the end."""
    across: Across | None = None
    columns: Annotated[dict[Name, Column], Field(max_length=_MOST_COLUMNS)] = {}  # noqa: RUF012 (pydantic copies it)
    """New or changed columns, in order."""
    where: ExpressionText | None = None
    """Keeps the rows for which it holds."""

    _content: bytes | None = PrivateAttr(None)

    @model_validator(mode="wrap")
    @classmethod
    def _with_a_path(cls, given: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """A query and a table passed in Python get a name, which is the path that a version stores them under."""
        if isinstance(given, str | PathLike) or _is_table(given):
            given = {"path": given}
        if not isinstance(given, dict):
            return handler(given)
        content = None
        if _is_table(given.get("path")):
            content = frame_bytes(as_pandas(given["path"], "The table"))
            given = given | {"path": f"<DataFrame {hashlib.sha256(content).hexdigest()[:12]}>.parquet"}
        elif given.get("sql") and given.get("path") is None:
            given = given | {"path": _query_name(given["sql"], given.get("connection"))}
        file = handler(given)
        file._content = content  # noqa: SLF001 (its own class)
        if file.sql:
            file.model_fields_set.discard("path")
        return file

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.sql is None:
            self.refuse("connection", because="it goes with `sql`")
            if self.path == "":
                raise ValueError("needs a `path`, or `sql` with its `connection`")
            return self
        self.refuse("sheet", "encoding", "separator", "rows", because="the rows come from `sql`")
        if not re.fullmatch(r"[A-Za-z_]\w*", self.connection or ""):
            raise ValueError("`connection` must name the environment variable that holds the database's URL")
        if self.path != _query_name(self.sql, self.connection):
            raise ValueError("give either `path` or `sql`")
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core_schema)
        handler.resolve_ref_schema(schema)["type"] = ["object", "string"]
        return schema

    @property
    def content(self) -> bytes | None:
        """Of a table that was passed in Python."""
        return self._content

    @property
    def is_frame(self) -> bool:
        return bool(_STORED_FRAME.search(self.path or ""))

    @property
    def joined(self) -> tuple["Join", ...]:
        return ()

    @property
    def is_prepared(self) -> bool:
        """Whether the table is anything but the file's rows and columns."""
        return bool(self.columns or self.where or self.across or self.joined)

    @property
    def paths(self) -> list[str]:
        """Of every file that this mapping names."""
        return [file.path for file in (self, *self.joined) if file.path and not file.sql]

    @property
    def templates(self) -> list[str]:
        """The texts that may hold variables."""
        own = [self.sql or self.path, self.where, *(column.source for column in self.columns.values())]
        own += self.across.codes if self.across else ()
        return [*filter(None, own), *(text for file in self.joined for text in file.templates)]


def _query_name(sql: Any, connection: Any) -> str:
    digest = hashlib.sha256(without_credentials(f"{connection} {as_text(sql)}").encode(errors="replace"))
    return f"<query {digest.hexdigest()[:12]}>.parquet"


class Join(File):
    """Further columns for the sample. Each row must match one of the sample's."""

    by: Annotated[Names, Field(min_length=1)]
    """The column, or columns, that both files have."""

    @model_validator(mode="after")
    def _has_units(self) -> Self:
        self.refuse("across", because="it is for a table of totals")
        return self


class Sample(File):
    """Every sampled unit, responding or not."""

    path: Name | None = None  # type: ignore[assignment]
    """Relative to the recipe. Not needed when a DataFrame is passed instead."""
    id: Name | None = None
    """A column that tells the units apart."""
    join: Annotated[tuple[Join, ...], BeforeValidator(as_list, json_schema_input_type=Join | list[Join])] = ()
    contract: Name | None = Field(None, alias="schema")
    """A file with a pandera schema in YAML, which the sample must fit as it is supplied."""

    @model_validator(mode="after")
    def _has_units(self) -> Self:
        self.refuse("across", because="it is for a table of totals")
        return self

    @property
    def joined(self) -> tuple[Join, ...]:
        return self.join

    @property
    def paths(self) -> list[str]:
        return super().paths + ([self.contract] if self.contract else [])
