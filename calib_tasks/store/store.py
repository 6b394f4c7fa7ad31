"""The store as its users see it."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib_tasks.errors import CalibError
from calib_tasks.locations import local_path, scheme, shown_location, without_credentials
from calib_tasks.store import commit, decisions
from calib_tasks.store.checkpoint import Checkpoint
from calib_tasks.store.claims import claiming
from calib_tasks.store.commit import Cargo
from calib_tasks.store.disk import DiskFiles
from calib_tasks.store.erasure import Erasure, erase
from calib_tasks.store.files import Files
from calib_tasks.store.holdings import FIGURES, all_ledgers
from calib_tasks.store.layout import CLAIMS, OBJECTS, object_path
from calib_tasks.store.ledger import Ledger
from calib_tasks.store.log import KINDS, VERSIONS, Log, Place, names_by_folder
from calib_tasks.store.models import Approval, Attempt, DraftEntry, Entry, Event, FileRef, Manifest, Outcome, Record
from calib_tasks.store.objects import Contents, parquet_frame, read_object
from calib_tasks.store.s3 import S3Files
from calib_tasks.store.verify import find_faults

if TYPE_CHECKING:
    from pandas import DataFrame

DEFAULT_LOCATION = "calib-store"
NAMES_SHOWN = 12
REPORT = "report.html"
DRAFT_REPORT = "draft-report.html"


class Store:
    """A folder or an s3:// URL: `location`, else CALIB_STORE, else ./calib-store. Reading never creates anything.

    `options` are s3fs's storage options. A fault that can pass raises StoreUnavailable, and any other CalibError.
    """

    def __init__(self, location: str | Path | None = None, options: Mapping[str, Any] | None = None) -> None:
        self._files = _open(location or os.environ.get("CALIB_STORE") or DEFAULT_LOCATION, options or {})
        self._checkpoints: dict[str, Checkpoint] = {}

    @property
    def location(self) -> str:
        """The absolute path or the URL. It holds no credentials."""
        return self._files.location

    def __repr__(self) -> str:
        return f"Store({self.location!r})"

    def require_writable(self, name: str | None = None) -> None:
        """Refuses a store in which publishing, under `name` if given, would fail or be unsafe. Creates nothing."""
        for folder in (CLAIMS, OBJECTS, *([] if name is None else [f"{Log(self._files, name).folder}/versions"])):
            self._files.probe(folder)

    def publish(
        self,
        record: Record,
        inputs: Mapping[str, bytes],
        outputs: Mapping[str, bytes],
        *,
        finish: commit.Finish | None = None,
        key: str | None = None,
    ) -> Manifest:
        """Publishes the next version of `record.name`, whole or not at all.

        `finish(version, earlier)` is called before each try at a number, with the versions that stand. It returns
        further outputs, may amend `record`, and may raise to publish nothing.
        If a version already has `key`, that version is returned instead.
        Damage met on the way, such as a lost version, is added to `record.notices`.
        """
        with self._cargo(record, inputs, outputs) as cargo:
            return commit.publish(cargo, finish, key)

    def record_failure(
        self,
        record: Record,
        reason: str,
        inputs: Contents,
        outputs: Contents,
        outcome: Outcome = "gate_failed",
        draft: DraftEntry | None = None,
    ) -> Attempt:
        """Keeps a run that published nothing. It takes no version number."""
        with self._cargo(record, inputs, outputs, draft) as cargo:
            return commit.record_failure(cargo, reason, outcome)

    def submit(
        self, record: Record, inputs: Contents, outputs: Contents, finish: decisions.FinishDraft, key: str | None = None
    ) -> DraftEntry:
        """Keeps a run as a pending draft. `finish(id)` returns further outputs.

        A draft of the same fingerprint and variables is returned instead if it is open and not stale, or was
        published under `key`.
        """
        with self._cargo(record, inputs, outputs) as cargo:
            return decisions.submit(cargo, finish, key)

    def approve(
        self, draft: DraftEntry, record: Record, approval: Approval, finish: commit.Finish
    ) -> tuple[Manifest, bool]:
        """Publishes the draft's own files, once. Gives the version, and whether this call published it.

        `record` starts as the draft's, and gets the approval before `finish` is called as by `publish`.
        """
        outputs = {DRAFT_REPORT if name == REPORT else name: ref for name, ref in draft.outputs.items()}
        with self._cargo(record, draft.inputs, outputs, draft) as cargo:
            return decisions.approve(cargo, approval, finish)

    def reject(self, draft: DraftEntry, decision: Approval) -> Event:
        """Refuses a draft that is not pending."""
        return decisions.reject(self._log(draft.name), draft, decision)

    def withdraw(self, name: str, version: int, reason: str) -> Event:
        """For a version that is withdrawn already, gives the event that did it."""
        self.manifest(name, version)
        return decisions.withdraw(self._log(name), version, _stated(reason))

    def erase(self, entries: Collection[Entry], reason: str) -> Erasure:
        """Records these entries, of any names, as erased, and removes all that no other entry needs."""
        return erase(self._files, entries, _stated(reason))

    def ledger(self, name: str) -> Ledger:
        """The state of a name as it is now."""
        return Ledger(self._log(name))

    def ledgers(self) -> list[Ledger]:
        return all_ledgers(self._files)

    def history(self, name: str) -> list[Manifest]:
        """The versions that exist, withdrawn or not, oldest first."""
        ledger = self.ledger(name)
        return ledger.all_detailed(ledger.versions)

    def published_with(self, name: str, key: str | None) -> Manifest | None:
        """The version that has this idempotency key."""
        ledger = self.ledger(name)
        return (manifest := ledger.version_with(key)) and ledger.detailed(manifest)

    def attempts(self, name: str) -> list[Attempt]:
        """The failed attempts, oldest first."""
        ledger = self.ledger(name)
        return ledger.all_detailed(ledger.attempts)

    def manifest(self, name: str, version: int | None = None, period: str | None = None) -> Manifest:
        """By default the current version, or that of the `period`."""
        ledger = self.ledger(name)
        newest = ledger.numbers.newest
        if not newest:
            raise self.unknown(name, "has no published version")
        if period is not None:
            return ledger.detailed(self._of_period(ledger, version, period))
        existing = "Its only version is 1." if newest == 1 else f"Its versions are 1 to {newest}."
        if version is not None and not 1 <= version <= newest:
            raise CalibError(f"{name!r} has no version {version} in the store {self.location}.", advice=existing)
        manifest = ledger.log.load(Place(VERSIONS, version)) if version else ledger.current()
        if manifest is None:
            raise CalibError(
                f"{name!r} has no current version in the store {self.location}: all are withdrawn.",
                advice=f"Publish a new one, or name one by its number. {existing}",
            )
        return ledger.detailed(manifest)

    def _of_period(self, ledger: Ledger, version: int | None, period: str) -> Manifest:
        if version is not None:
            raise CalibError("Both a version and a period are given.", advice="Give one of them.")
        if found := ledger.periods.current.get(period):
            return found
        name, known = ledger.log.name, list(ledger.periods.current)
        if gone := [str(manifest.version) for manifest in ledger.versions if manifest.period == period]:
            advice = f"Name one by its number: {', '.join(gone)}."
            raise CalibError(f"All versions of {name!r} for {period} are withdrawn.", advice=advice)
        listed = ", ".join(known if len(known) <= NAMES_SHOWN else [known[0], "…", *known[-3:]])
        raise CalibError(
            f"{name!r} has no period {period} in the store {self.location}.",
            advice=f"Its periods are {listed}." if known else "Its recipe names no `period`.",
        )

    def names(self) -> list[str]:
        """Every name with a version, a failed attempt or a draft."""
        return sorted(name for name in names_by_folder(self._files).values() if name is not None)

    def read(self, ref: FileRef) -> bytes:
        """A stored file's bytes, checked against its hash."""
        return read_object(self._files, ref)

    def locate(self, ref: FileRef) -> str:
        """A path or URL that a person can open."""
        return self._files.locate(object_path(ref))

    def link(self, ref: FileRef) -> str | None:
        """The file's web address, if CALIB_REPORT_URL tells where the store's root is served."""
        base = without_credentials(os.environ.get("CALIB_REPORT_URL", "").strip())
        return f"{base.rstrip('/')}/{object_path(ref)}" if base else None

    def table(self, manifest: Entry, output: str) -> "DataFrame":
        """A Parquet output, such as weights.parquet."""
        tables = [name for name, ref in manifest.outputs.items() if ref.suffix == ".parquet"]
        if output not in tables:
            raise CalibError(
                f"This run of {manifest.name!r} stored no table {output}.",
                advice=f"Its tables: {', '.join(tables) or 'none'}.",
            )
        if output not in FIGURES:
            self.ledger(manifest.name).require_microdata(manifest, f"it has no table {output} any more")
        return parquet_frame(self.read(manifest.outputs[output]))

    def earlier_figures(self, manifest: Manifest, output: str = "estimates.parquet") -> "DataFrame":
        """As `table`, for a version that a run is compared with. The checkpoint keeps it for the next run."""
        if output not in FIGURES or output not in manifest.outputs:
            return self.table(manifest, output)
        return parquet_frame(self._checkpoint(manifest.name).figures(manifest.outputs[output]))

    def verify(self, name: str, digests: Collection[str] = ()) -> list[str]:
        """One line for each file of this name that was altered or removed, and for each digest that no record has."""
        log = Log(self._files, name)
        if not digests and not any(log.listed(kind) or log.receipted(kind) for kind in KINDS):
            raise self.unknown(name, "has nothing")
        return find_faults(log, digests)

    def unknown(self, name: str, lack: str) -> CalibError:
        """The refusal of a name, with the names that the store does hold."""
        others = [repr(other) for other in self.names() if other != name]
        listed = ", ".join(others[:NAMES_SHOWN]) + (", …" if len(others) > NAMES_SHOWN else "")
        return CalibError(
            f"{name!r} {lack} in the store {self.location}.",
            advice=f"The store holds {listed}." if others else "Publish with `calib run`, or name another --store.",
        )

    def _checkpoint(self, name: str) -> Checkpoint:
        return self._checkpoints.setdefault(name, Checkpoint(self._files, name))

    def _log(self, name: str) -> Log:
        return Log(self._files, name, self._checkpoint(name))

    @contextmanager
    def _cargo(
        self, record: Record, inputs: Contents, outputs: Contents, draft: DraftEntry | None = None
    ) -> Iterator[Cargo]:
        log = self._log(record.name)
        with claiming(self._files) as claims:
            yield Cargo(log, claims, record, inputs, outputs, draft)
        with suppress(CalibError):  # The commit has happened. Without this the next run only reads more.
            log.save_checkpoint()


def _stated(reason: str) -> str:
    if not reason.strip():
        raise CalibError("The reason is empty.", advice="Say why: the history keeps it.")
    return reason.strip()


def _open(location: str | Path, options: Mapping[str, Any]) -> Files:
    if (folder := local_path(location)) is not None:
        return DiskFiles(folder)
    if str(location).lower().startswith("s3://"):
        return S3Files(str(location), options)
    if scheme(location) == "block":
        raise CalibError(
            f"{location} is kept on a Prefect server, which only a flow asks.", advice="Give the block's location."
        )
    raise CalibError(
        f"{shown_location(location)} cannot be a store: {scheme(location)}:// has no known safe way to create a file "
        "only if it is absent, so two runs could take one version number.",
        advice="Use a folder or an s3:// URL.",
    )
