"""A published version, read from its store."""

from functools import cached_property
from typing import TYPE_CHECKING

from calib_tasks.store import Manifest, Store

if TYPE_CHECKING:
    import pandas as pd

FRAME_INPUT = "<DataFrame>.parquet"
"""The name under which a sample that was passed as a DataFrame is stored."""


class Version:
    """`new` is true when the run that returned this published it."""

    def __init__(self, store: Store, manifest: Manifest, new: bool = False) -> None:
        self._store, self._manifest = store, manifest
        self.name, self.version, self.notices, self.new = manifest.name, manifest.version, manifest.notices, new

    def __repr__(self) -> str:
        return f"<Version {self.version} of {self.name!r}>"

    @cached_property
    def weights(self) -> "pd.DataFrame":
        return self._store.table(self._manifest, "weights.parquet")

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        return self._store.table(self._manifest, "estimates.parquet")
