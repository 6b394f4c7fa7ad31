"""From a flow's `store` parameter to a store."""

import os
from os import PathLike
from typing import Any

from calib_tasks.blocks import CalibStore
from calib_tasks.errors import CalibError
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


def _load_block(name: str) -> CalibStore:
    try:
        return CalibStore.load(name, _sync=True)  # type: ignore[call-arg,return-value]
    except (ValueError, RuntimeError):
        raise CalibError(
            f"The Prefect server has no valid Calib Store block named {name!r}.",
            advice="Make or correct it under Blocks in Prefect's UI, or with `CalibStore(location=…).save(name)`.",
        ) from None
