"""The store as its users see it."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib_tasks.errors import CalibError
from calib_tasks.locations import local_path, scheme, shown_location
from calib_tasks.store import commit
from calib_tasks.store.disk import DiskFiles
from calib_tasks.store.files import Files
from calib_tasks.store.layout import ATTEMPT_STEM, NAMES, VERSION_STEM, is_ordinary, name_folder, object_path
from calib_tasks.store.log import Log, stems
from calib_tasks.store.models import Attempt, FileRef, Manifest, Outcome, Record
from calib_tasks.store.objects import parquet_frame, read_object
from calib_tasks.store.s3 import S3Files
from calib_tasks.store.verify import find_faults

if TYPE_CHECKING:
    from pandas import DataFrame

DEFAULT_LOCATION = "calib-store"
NAMES_SHOWN = 12


class Store:
    """A folder or an s3:// URL: `location`, else CALIB_STORE, else ./calib-store. Reading never creates anything.

    `options` are s3fs's storage options. A fault that can pass raises StoreUnavailable, and any other CalibError.
    """

    def __init__(self, location: str | Path | None = None, options: Mapping[str, Any] | None = None) -> None:
        self._files = _open(location or os.environ.get("CALIB_STORE") or DEFAULT_LOCATION, options or {})

    @property
    def location(self) -> str:
        """The absolute path or the URL. It holds no credentials."""
        return self._files.location

    def __repr__(self) -> str:
        return f"Store({self.location!r})"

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

        `finish(version, earlier)` is called before each try at a number. It returns further outputs, may amend
        `record`, and may raise to publish nothing. If a version already has `key`, that version is returned instead.
        Damage met on the way, such as a lost version, is added to `record.notices`.
        """
        return commit.publish(self._files, record, inputs, outputs, finish, key)

    def record_failure(
        self,
        record: Record,
        reason: str,
        inputs: Mapping[str, bytes],
        outputs: Mapping[str, bytes],
        outcome: Outcome = "gate_failed",
    ) -> Attempt:
        """Keeps a run that published nothing. It takes no version number."""
        return commit.record_failure(self._files, record, reason, inputs, outputs, outcome)

    def history(self, name: str) -> list[Manifest]:
        """The versions that exist, oldest first."""
        log = Log(self._files, name)
        return log.manifests(log.numbers().present)

    def attempts(self, name: str) -> list[Attempt]:
        """The failed attempts, oldest first."""
        log = Log(self._files, name)
        return [log.attempt(attempt_id) for attempt_id in log.attempt_ids()]

    def manifest(self, name: str, version: int | None = None) -> Manifest:
        """The latest by default. If that one is lost, an older one does not stand in for it."""
        log = Log(self._files, name)
        newest = log.numbers().newest
        if not newest:
            raise self._unknown(name, "has no published version")
        if version is not None and not 1 <= version <= newest:
            existing = "Its only version is 1." if newest == 1 else f"Its versions are 1 to {newest}."
            raise CalibError(f"{name!r} has no version {version} in the store {self.location}.", advice=existing)
        return log.manifest(version or newest)

    def names(self) -> list[str]:
        """Every name with a version or a failed attempt."""
        folders = (child for child in self._files.children(NAMES) if is_ordinary(child) or "~" in child)
        return sorted(name for name in map(self._name_in, folders) if name is not None)

    def read(self, ref: FileRef) -> bytes:
        """A stored file's bytes, checked against its hash."""
        return read_object(self._files, ref)

    def locate(self, ref: FileRef) -> str:
        """A path or URL that a person can open."""
        return self._files.locate(object_path(ref))

    def table(self, manifest: Manifest | Attempt, output: str) -> "DataFrame":
        """A Parquet output, such as weights.parquet."""
        tables = [name for name, ref in manifest.outputs.items() if ref.suffix == ".parquet"]
        if output not in tables:
            raise CalibError(
                f"This run of {manifest.name!r} stored no table {output}.",
                advice=f"Its tables: {', '.join(tables) or 'none'}.",
            )
        return parquet_frame(self.read(manifest.outputs[output]))

    def verify(self, name: str) -> list[str]:
        """One line for each file of this name that was altered or removed; none if all is well."""
        log = Log(self._files, name)
        if not (log.numbers().newest or log.attempt_ids() or log.receipted_attempt_ids()):
            raise self._unknown(name, "has nothing")
        return find_faults(log)

    def _name_in(self, child: str) -> str | None:
        """A folder with a hash in its name does not spell the name, so the first legible file is asked."""
        folder = f"{NAMES}/{child}"
        for kind, pattern in (("versions", VERSION_STEM), ("attempts", ATTEMPT_STEM)):
            for stem in stems(self._files, f"{folder}/{kind}", pattern, ".json"):
                if is_ordinary(child):
                    return child
                with suppress(ValueError, LookupError, TypeError):
                    name: str = json.loads(self._files.read(f"{folder}/{kind}/{stem}.json") or b"")["name"]
                    if name_folder(name) == folder:
                        return name
        return None

    def _unknown(self, name: str, lack: str) -> CalibError:
        others = [repr(other) for other in self.names() if other != name]
        listed = ", ".join(others[:NAMES_SHOWN]) + (", …" if len(others) > NAMES_SHOWN else "")
        return CalibError(
            f"{name!r} {lack} in the store {self.location}.",
            advice=f"The store holds {listed}." if others else "Publish with `calib run`, or name another --store.",
        )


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
