"""A run's files. Each is read once, so the bytes that are hashed and stored are the bytes that were used."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from calib_tasks import editions
from calib_tasks.errors import CalibError
from calib_tasks.locations import read_location, scheme, shown_location, without_credentials
from calib_tasks.recipe import Recipe, load_recipe
from calib_tasks.recipe.document import RecipeSource
from calib_tasks.recipe.fields import as_text
from calib_tasks.recipe.files import File
from calib_tasks.recipe.paths import filled, located, variables_in
from calib_tasks.tables import FileOptions, Table, read_tables, table_from_frame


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
        sample: pd.DataFrame | None = None,
        variables: Mapping[str, object] | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Inputs":
        loaded = load_recipe(recipe, storage_options)
        if sample is not None and not isinstance(sample, pd.DataFrame):
            raise CalibError(f"`sample` must be a pandas DataFrame, not a {type(sample).__name__}.")
        given = {name: str(as_text(value)) for name, value in (variables or {}).items()}
        used = set(loaded.variables)
        if unused := sorted(given.keys() - used):
            raise CalibError(
                f"The variable `{unused[0]}` is given, but no path of the recipe holds {{{unused[0]}}}.",
                advice=f"The recipe's variables are {', '.join(sorted(used))}." if used else "Leave it out.",
            )
        # A shallow copy, so that the caller's later changes do not reach what is published.
        return Inputs(loaded, None if sample is None else sample.copy(deep=False), given, storage_options)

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
        name = self.name(path)
        if name not in self.files:
            if self.sealed:
                raise CalibError(f"{name} is not among the stored inputs.")
            location = located(self.recipe.source.folder, filled(path, self.variables))
            self.files[name] = read_location(location, self.storage_options if scheme(location) == "s3" else None)
        return self.files[name]

    def tables(
        self, file: File, wanted: Collection[str], named: Mapping[str, Collection[str]] | None = None, **how: bool
    ) -> list[Table]:
        options = FileOptions(
            file.sheet, file.encoding, file.separator, file.decimal, file.missing_codes, self.edition, named or {}
        )
        return read_tables(self.name(file.path), self.read(file.path), options, wanted, **how)

    def sample(
        self, wanted: Collection[str], all_columns: bool = False, named: Mapping[str, Collection[str]] | None = None
    ) -> Table:
        """`named` has, for each column, the codes that the recipe or its totals name."""
        file = self.recipe.sample
        if self.frame is not None:
            table = table_from_frame(
                "The sample",
                self.frame,
                FileOptions(decimal=file.decimal, missing_codes=file.missing_codes, edition=self.edition),
            )
        elif file.path is None:
            raise CalibError(
                "The recipe has no `sample`.", advice="Name its file: `sample: {path: sample.csv, id: id}`."
            )
        else:
            (table,) = self.tables(file, wanted, named, all_columns=all_columns or not wanted)
        if not table.rows:
            raise CalibError(f"{table.name} has no rows.", advice="It needs a row for each sampled unit.")
        return table
