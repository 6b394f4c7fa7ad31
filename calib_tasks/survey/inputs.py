"""A run's files. Each is read once, so the bytes that are hashed and stored are the bytes that were used."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from calib_tasks import editions
from calib_tasks.errors import CalibError
from calib_tasks.locations import read_location, scheme, shown_location, without_credentials
from calib_tasks.preparation import Needs, Preparation, Strata
from calib_tasks.recipe import Recipe, load_recipe
from calib_tasks.recipe.document import RecipeSource
from calib_tasks.recipe.fields import as_text
from calib_tasks.recipe.files import File
from calib_tasks.recipe.paths import filled, located, variables_in
from calib_tasks.survey.parquet_folder import read_file_or_folder
from calib_tasks.tables import FileOptions, Table, as_pandas, read_tables, table_from_frame
from calib_tasks.tables.frame_bytes import stored_frame


@dataclass(eq=False)
class Inputs:
    """`files` is keyed by the recipe's paths, with variables filled in. When `sealed`, no other file is read."""

    recipe: Recipe
    frame: pd.DataFrame | None = field(default=None, repr=False)
    variables: Mapping[str, str] = field(default_factory=dict)
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    sealed: bool = False
    edition: int = editions.CURRENT
    sample_checks: list[Any] | None = field(default=None, repr=False)
    """The sample gate's results, kept here from before the fitting until publication."""

    @staticmethod
    def of(
        recipe: RecipeSource,
        sample: object = None,
        variables: Mapping[str, object] | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Inputs":
        loaded = load_recipe(recipe, storage_options)
        # A shallow copy, so that the caller's later changes do not reach what is published.
        frame = None if sample is None else as_pandas(sample, "`sample`").copy(deep=False)
        given = {name: str(as_text(value)) for name, value in (variables or {}).items()}
        used = set(loaded.variables)
        if unused := sorted(given.keys() - used):
            raise CalibError(
                f"The variable `{unused[0]}` is given, but nothing in the recipe holds {{{unused[0]}}}.",
                advice=f"The recipe's variables are {', '.join(sorted(used))}." if used else "Leave it out.",
            )
        return Inputs(loaded, frame, given, storage_options)

    @property
    def period(self) -> str | None:
        """None also while a variable in it has no value, since only a publication needs one."""
        period = self.recipe.period or ""
        return (
            (filled(period, self.variables).strip() or None)
            if set(variables_in(period)) <= set(self.variables)
            else None
        )

    def name(self, path: str) -> str:
        """URLs are named without their queries, so those that differ in nothing else are numbered."""
        location = filled(path, self.variables)
        name = shown_location(location)
        known = (other for other in (*self.recipe.paths, path) if set(variables_in(other)) <= set(self.variables))
        twins = {other for other in (filled(other, self.variables) for other in known) if shown_location(other) == name}
        public = sorted(set(map(without_credentials, twins)))
        if len(public) < len(twins):
            raise CalibError(
                f"{name} is named twice, by URLs that differ only in what looks like a credential.",
                advice="For one file use one URL. For two, add a parameter that tells them apart, such as &part=2.",
            )
        return name if len(public) == 1 else f"{name}?{public.index(without_credentials(location)) + 1}"

    def read(self, path: str) -> bytes:
        return self._once(path, lambda: read_location(*self._located(path)))

    def content(self, file: File) -> bytes:
        """A table's bytes. A query's rows, a folder's files and a DataFrame are each one Parquet file."""

        def fetch() -> bytes:
            if file.sql and file.connection:
                from calib_tasks.survey.sql import query_bytes

                return query_bytes(file.sql, file.connection, self.variables)
            return file.content or read_file_or_folder(*self._located(file.path))

        return self._once(file.path, fetch)

    def tables(
        self,
        file: File,
        wanted: Collection[str],
        named: Mapping[str, Collection[str]] | None = None,
        *,
        all_columns: bool = False,
        strata: Strata | None = None,
    ) -> list[Table]:
        """Of units, prepared as the file's keys say."""
        needs = Needs.of(file, Needs(list(wanted), named or {}), self.variables)
        preparation = Preparation(file, self.variables, wanted)
        return [preparation.units(table, strata=strata) for table in self._as_supplied(file, needs, False, all_columns)]

    def totals(self, file: File, wanted: Collection[str], sizes_of: str | None = None) -> list[Table]:
        """Every sheet, with all its columns."""
        sheets = self._as_supplied(file, Needs.of(file, Needs(list(wanted), {}), self.variables), True, True)
        return Preparation(file, self.variables, wanted).totals(sheets, sizes_of)

    def sample(
        self, wanted: Collection[str], all_columns: bool = False, named: Mapping[str, Collection[str]] | None = None
    ) -> Table:
        """`named` has, for each column, the codes that the recipe or its totals name."""
        file, all_columns = self.recipe.sample, all_columns or not wanted
        strata = Strata(self.recipe.design)
        needs = Needs.of(file, Needs([*wanted, *(strata.needs if file.where else ())], named or {}), self.variables)
        table = self.sample_as_supplied(needs, all_columns)
        others = [self.tables(join, needs.columns, needs.named, all_columns=all_columns)[0] for join in file.join]
        return Preparation(file, self.variables, wanted).units(table, others, strata)

    def sample_as_supplied(self, needs: Needs, all_columns: bool) -> Table:
        """Before `join`, `columns` and `where`."""
        file = self.recipe.sample
        if self.frame is not None:
            if file.rows and not file.path:
                raise CalibError("`rows` has no meaning for a DataFrame.", advice="Remove it.")
            table = table_from_frame("The sample", self.frame, self._options(file, needs))
        elif file.path is None:
            raise CalibError(
                "The recipe has no `sample`.", advice="Name its file: `sample: {path: sample.csv, id: id}`."
            )
        else:
            (table,) = self._as_supplied(file, needs, False, all_columns)
        if not table.rows:
            raise CalibError(f"{table.name} has no rows.", advice="It needs a row for each sampled unit.")
        return table

    def _once(self, path: str, fetch: Callable[[], bytes]) -> bytes:
        name = self.name(path)
        if name not in self.files:
            if self.sealed:
                raise CalibError(f"{name} is not among the stored inputs.")
            self.files[name] = fetch()
        return self.files[name]

    def _located(self, path: str) -> tuple[str, Mapping[str, Any] | None]:
        location = located(self.recipe.source.folder, filled(path, self.variables))
        return location, self.storage_options if scheme(location) == "s3" else None

    def _options(self, file: File, needs: Needs) -> FileOptions:
        return FileOptions(
            file.sheet,
            file.encoding,
            file.separator,
            file.decimal,
            file.missing_codes,
            self.edition,
            needs.named,
            file.rows,
        )

    def _as_supplied(self, file: File, needs: Needs, all_sheets: bool, all_columns: bool) -> list[Table]:
        data, options = self.content(file), self._options(file, needs)
        if file.is_frame:
            file_only = file.given("sheet", "encoding", "separator", "rows")
            if file_only:
                raise CalibError(f"`{file_only[0]}` has no meaning for a DataFrame.", advice="Remove it.")
            return [table_from_frame("The DataFrame", stored_frame(data), options)]
        name = f"The query on {file.connection}" if file.sql else self.name(file.path)
        return read_tables(name, data, options, needs.columns, all_sheets=all_sheets, all_columns=all_columns)
