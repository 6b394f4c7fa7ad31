"""A published version, read from its store. The stages are imported only to compute something."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

from calib_tasks.errors import CalibError
from calib_tasks.handles import Handle
from calib_tasks.notices import WarningNotice
from calib_tasks.store import Manifest, Store
from calib_tasks.versions.stored import Stored

if TYPE_CHECKING:
    import pandas as pd


class Version(Handle[Stored]):
    """A published version. Each file is checked against its hash as it is read. docs/audit.md describes the members.

    `new` is true when the run that returned this published it.
    """

    def __init__(self, store: Store, manifest: Manifest, new: bool = False) -> None:
        super().__init__(Stored(store, manifest))
        self.name, self.version, self.notices, self.new = manifest.name, manifest.version, list(manifest.notices), new
        self.period = manifest.period

    def __repr__(self) -> str:
        return f"<Version {self.version} of {self.name!r}{f', period {self.period}' if self.period else ''}>"

    @property
    def warnings(self) -> list[WarningNotice]:
        """As in the result that was published."""
        return [WarningNotice(warning.code, warning.text) for warning in self._record.manifest.open_warnings]

    @property
    def withdrawn(self) -> bool:
        """As the store says now."""
        return self._record.store.ledger(self.name).withdrawal(self.version) is not None

    @property
    def stale(self) -> bool:
        """Whether a period that its changes rest on has since been revised, withdrawn or filled in."""
        return bool(self._record.store.ledger(self.name).staleness(self._record.manifest))

    @property
    def erased(self) -> bool:
        """Whether its microdata are gone, as the store says now."""
        return self._record.store.ledger(self.name).erasure(self._record.manifest) is not None

    @property
    def manifest(self) -> dict[str, Any]:
        """A copy of the manifest, in JSON's types."""
        return self._record.manifest.model_dump(mode="json")

    @property
    def recipe(self) -> dict[str, Any]:
        """A copy of the recipe as it was declared, without its defaults."""
        return self.manifest["recipe"]

    @cached_property
    def weights(self) -> "pd.DataFrame":
        return self.table("weights")

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        return self.table("estimates")

    @cached_property
    def changes(self) -> "pd.DataFrame | None":
        """None unless an estimate asks for its `change`."""
        return self.table("changes") if "changes.parquet" in self._record.manifest.outputs else None

    @cached_property
    def margins(self) -> "pd.DataFrame":
        return self.table("margins")

    def table(self, name: str) -> "pd.DataFrame":
        """Any stored table, such as `parameters` or `replicate_weights`. docs/store-format.md lists them."""
        return self._record.table(name)

    def linearized_totals(self, *names: str) -> "pd.DataFrame":
        """Each PSU's total of the linearized values: PSUs × the rows of the named estimates, or of all."""
        from calib_tasks.versions.rerun import linearized_totals

        return linearized_totals(self._record.weighting("has no linearized totals"), names)

    def estimate(self, estimates: Sequence[Mapping[str, Any]] | Mapping[str, Any]) -> "pd.DataFrame":
        """New estimates, written as in a recipe, on any column of the stored sample. Publishes nothing.

        The weighting is run again from the stored inputs, so that the standard errors allow for all its steps.
        Raises `CalibError` if that does not give the stored weights.
        """
        from calib_tasks.versions.rerun import new_estimates

        stored = self._record.weighting("has no weights to estimate with")
        return new_estimates(stored, [estimates] if isinstance(estimates, Mapping | str) else list(estimates))


def load_version(
    name: str, version: int | None = None, store: str | PathLike[str] | Store | None = None, *, period: object = None
) -> Version:
    """A published version: by default the current, or that of the `period`.

    `store` is a folder or URL, else CALIB_STORE, else ./calib-store.
    """
    if isinstance(version, bool) or not (version is None or hasattr(version, "__index__")):
        advice = "Name the store with `store=`, and a period with `period=`."
        raise CalibError(f"A version is a whole number, not {version!r}.", advice=advice)
    opened = store if isinstance(store, Store) else Store(None if store is None else fspath(store))
    number, named = None if version is None else int(version), None if period is None else str(period)
    return Version(opened, opened.manifest(name, number, named))
