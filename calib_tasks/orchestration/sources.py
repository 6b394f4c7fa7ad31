"""From a flow's parameters to its store and its inputs, with the variables that a schedule supplies."""

import os
from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from calib_tasks.blocks import CalibStore
from calib_tasks.errors import CalibError
from calib_tasks.locations import scheme
from calib_tasks.orchestration.origin import origin
from calib_tasks.pipeline import Inputs
from calib_tasks.recipe import load_recipe
from calib_tasks.recipe.document import RecipeSource
from calib_tasks.recipe.paths import calendar_variables
from calib_tasks.store import Store

StoreSource = str | PathLike[str] | Store | CalibStore | None
BLOCK_PREFIX = "block://"


def block_name(store: StoreSource) -> str | None:
    """NAME, if the store is given as block://NAME, here or in CALIB_STORE."""
    location = store or os.environ.get("CALIB_STORE")
    named = isinstance(location, str) and location.startswith(BLOCK_PREFIX)
    return str(location).removeprefix(BLOCK_PREFIX) if named else None


def open_store(store: StoreSource) -> tuple[Store, dict[str, Any] | None]:
    """The store, and a block's storage options for the inputs."""
    if (name := block_name(store)) is not None:
        store = _load_block(name)
    if isinstance(store, CalibStore):
        return Store(store.location, store.storage_options), store.storage_options
    if isinstance(store, Store):
        return store, None
    if not isinstance(store, str | PathLike | None):
        raise CalibError(f"A store is a folder, an s3:// URL or block://NAME, not a {type(store).__name__}.")
    return Store(None if store is None else os.fspath(store)), None


def store_parameter(given: StoreSource, opened: Store) -> str:
    """The store as another run is to be given it, in any working folder."""
    return opened.location if (name := block_name(given)) is None else BLOCK_PREFIX + name


def _load_block(name: str) -> CalibStore:
    try:
        return CalibStore.load(name, _sync=True)  # type: ignore[call-arg,return-value]
    except (ValueError, RuntimeError):
        raise CalibError(
            f"The Prefect server has no valid Calib Store block named {name!r}.",
            advice="Make or correct it under Blocks in Prefect's UI, or with `CalibStore(location=…).save(name)`.",
        ) from None


def inputs_for_run(
    recipe: RecipeSource,
    sample: pd.DataFrame | None = None,
    variables: Mapping[str, Any] | None = None,
    s3_options: Mapping[str, Any] | None = None,
) -> Inputs:
    """Values that are given win over the calendar's, and a run by hand has no calendar."""
    on_s3 = isinstance(recipe, str) and scheme(recipe) == "s3"
    loaded = load_recipe(recipe, s3_options if on_s3 else None)
    time = origin().scheduled_for
    calendar = {} if time is None else calendar_variables(time)
    defaults = {name: calendar[name] for name in loaded.variables if name in calendar}
    return Inputs.of(loaded, sample, {**defaults, **(variables or {})}, s3_options)
