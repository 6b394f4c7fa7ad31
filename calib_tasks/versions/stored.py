"""A version as its store holds it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from calib_tasks.errors import CalibError
from calib_tasks.store import Manifest, Store

if TYPE_CHECKING:
    import pandas as pd

FRAME_INPUT = "<DataFrame>.parquet"
"""The name under which a sample that was passed as a DataFrame is stored."""


@dataclass(frozen=True)
class Stored:
    store: Store
    manifest: Manifest

    @property
    def title(self) -> str:
        return f"Version {self.manifest.version} of {self.manifest.name!r}"

    def table(self, name: str) -> "pd.DataFrame":
        return self.store.table(self.manifest, f"{name.removesuffix('.parquet')}.parquet")

    def require_microdata(self, otherwise: str) -> None:
        """Refuses an erased version, saying what therefore cannot be done."""
        self.store.ledger(self.manifest.name).require_microdata(self.manifest, otherwise)

    def weighting(self, otherwise: str) -> "Stored":
        """Refuses a simulation, saying what it therefore cannot do."""
        if (kind := self.manifest.kind) != "weighting":
            raise CalibError(f"{self.title} is a {kind}, so it {otherwise}.", advice="`calib show` prints its results.")
        return self
