"""Copies of a version's files for people and other programs, in a folder or on S3: all of them, or none."""

import re
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from os import PathLike, fspath
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import fsspec
import pandas as pd

from calib_tasks.errors import CalibError
from calib_tasks.handles import record_of
from calib_tasks.locations import (
    content_type,
    local_path,
    missing_bucket,
    missing_driver,
    scheme,
    shown_location,
    translated_faults,
)
from calib_tasks.pipeline import Inputs
from calib_tasks.report import RELEASE, Report, release_files, render_page
from calib_tasks.store import REPORT
from calib_tasks.store.holdings import FIGURES
from calib_tasks.tables import write_table
from calib_tasks.tables.export import EXPORT_FORMATS
from calib_tasks.versions.release import stored_release
from calib_tasks.versions.rerun import stored_inputs
from calib_tasks.versions.version import Version
from calib_tasks.versions.weighted_sample import SUFFIXES, weighted_sample, with_numbered_ids

_TABLES = (
    "weights",
    "estimates",
    "changes",
    "covariance",
    "replicate_weights",
    "replicate_scales",
    "results",
    "remarks",
)
_STAGING = ".calib-export-"
_WITHDRAWN = "WITHDRAWN-"
_STALE = "The changes are out of date: an earlier period has since been revised, withdrawn or added"


@dataclass(frozen=True)
class Exported:
    """`paths` are the files' paths or URLs. `notices` quote no data."""

    location: str
    paths: list[str]
    notices: list[str]


class Destination:
    """A folder or an s3:// URL. `options` are s3fs's storage options."""

    def __init__(self, location: str | PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        given = fspath(location)
        self.shown, self._folder = shown_location(given).rstrip("/") or "/", local_path(given)
        if self._folder is None and (scheme(given) != "s3" or shown_location(given) != given):
            raise CalibError(
                f"Cannot export to {self.shown}.", advice="Name a folder, or an s3:// URL without credentials."
            )
        if self._folder is None and find_spec("s3fs") is None:
            raise missing_driver(given, "s3")
        self._root = self.shown if self._folder is None else self._folder.absolute().as_posix()
        with self._faults():
            fresh = {**(options or {}), "use_listings_cache": False, "skip_instance_cache": True}
            self._files = fsspec.filesystem("file") if self._folder else fsspec.filesystem("s3", **fresh)

    def require_writable(self) -> None:
        """Finds the fault before the work is done. Leaves nothing behind."""
        with self._faults():
            if self._folder is None:
                with self._staging() as staging:
                    self._put(f"{staging}/probe", b"")
                    self._files.rm_file(f"{staging}/probe")
            else:
                TemporaryFile(
                    dir=next(path for path in (self._folder, *Path(self._root).parents) if path.exists())
                ).close()

    def names(self) -> set[str]:
        with self._faults(), suppress(FileNotFoundError):
            return {path.rpartition("/")[2] for path in self._files.ls(self._root, detail=False)}
        return set()

    def deliver(self, files: Mapping[str, bytes]) -> None:
        """All are written aside first. The files that they replace leave before any arrives, so two versions never mix.

        The last file is the first to leave and the last to arrive: while it is there, all are.
        """
        present = self.names()
        replaced = [name for name in reversed(list(files)) if name in present]
        with self._faults(), self._staging() as staging:
            if folders := [name for name in replaced if self._files.isdir(f"{self._root}/{name}")]:
                raise CalibError(f"Cannot export to {self.shown}: {folders[0]} is a folder.", advice="Move it away.")
            for name, content in files.items():
                self._put(f"{staging}/{name}", content)
            moves = [(f"{self._root}/{name}", f"{staging}/old-{name}") for name in replaced]
            moves += [(f"{staging}/{name}", f"{self._root}/{name}") for name in files]
            for done, (path, target) in enumerate(moves):
                try:
                    self._move(path, target)
                except BaseException:
                    for back, moved in reversed(moves[:done]):
                        self._move(moved, back)
                    raise

    @contextmanager
    def _staging(self) -> Iterator[str]:
        staging = f"{self._root}/{_STAGING}{secrets.token_hex(4)}"
        try:
            if self._folder:
                Path(staging).mkdir(parents=True)
            yield staging
        finally:
            with suppress(Exception):  # What matters is whether the files arrived.
                for path in self._files.find(staging):
                    self._files.rm_file(path)
                if self._folder:
                    Path(staging).rmdir()

    def _put(self, path: str, content: bytes) -> None:
        if self._folder:
            Path(path).write_bytes(content)
            return
        try:
            self._files.pipe_file(path, content, ContentType=content_type(path))
        except FileNotFoundError:
            raise missing_bucket(self.shown) from None

    def _move(self, path: str, target: str) -> None:
        if self._folder:
            Path(path).replace(target)
        else:
            self._files.cp_file(path, target)
            if _STAGING not in path:  # Those go at the end, where a fault undoes nothing.
                self._files.rm_file(path)

    def _faults(self) -> Any:
        return translated_faults(f"Cannot export to {self.shown}")


def export_version(
    version: Version,
    destination: Destination,
    file_format: str | None = None,
    with_sample: bool = False,
    even_if_withdrawn: bool = False,
) -> Exported:
    """The main tables, those for people outside, and the report; of an erased version, the figures alone."""
    if file_format not in (None, *EXPORT_FORMATS):
        raise CalibError(f"{file_format!r} is no export format.", advice=f"Choose from {', '.join(EXPORT_FORMATS)}.")
    stored = record_of(version)
    ledger = stored.store.ledger(version.name)
    withdrawal, erased = ledger.withdrawal(version.version), ledger.erasure(stored.manifest) is not None
    if withdrawal and not even_if_withdrawn:
        raise CalibError(
            f"{stored.title} was withdrawn on {withdrawal.created:%Y-%m-%d} ({withdrawal.reason}).",
            advice="Export a version that stands. `calib export --withdrawn` gives this one, with every file marked.",
        )
    if with_sample:
        stored.weighting("has no sample").require_microdata("its sample cannot be exported")
    caution = _STALE if ledger.staleness(stored.manifest) else ""
    caution = f"Withdrawn on {withdrawal.created:%Y-%m-%d}: do not use" if withdrawal else caution
    outputs = [name for name in stored.manifest.outputs if not erased or name in FIGURES]
    tables = {name: stored.table(name) for name in _TABLES if f"{name}.parquet" in outputs}
    files, on_files = _table_files(tables, cache(partial(stored_inputs, stored)), file_format, with_sample)
    files |= stored_release(stored, erased, caution)
    if REPORT in outputs:
        files[REPORT] = _headed(stored.store.read(stored.manifest.outputs[REPORT]), caution)
    if withdrawal:
        files = {_WITHDRAWN + name: content for name, content in files.items()}
    notices = {
        f"{stored.title} is withdrawn.": withdrawal,
        f"The changes of version {version.version} are stale; `calib show` tells why.": caution == _STALE,
        f"The microdata of version {version.version} were erased, so only its figures are exported.": erased,
    }
    on_version = [text for text, holds in notices.items() if holds]
    return _delivered(files, destination, file_format, "export" if withdrawal else "version", on_version + on_files)


def _headed(page: bytes, caution: str) -> bytes:
    """The stored page, of any kind and release, in the style that its own sheet has for a bad verdict."""
    banner = f'<div class="verdict bad"><p><strong>{caution}.</strong></p></div><br>'.encode()
    return re.sub(rb"<body[^>]*>", lambda tag: tag[0] + banner, page, count=1) if caution else page


def export_preview(
    report: Report, inputs: Inputs, destination: Destination, file_format: str | None, with_sample: bool
) -> Exported:
    """The files that the run's version would give."""
    tables = {name: report.tables[name] for name in _TABLES if name in report.tables}
    files, notices = _table_files(tables, lambda: inputs, file_format, with_sample)
    return _delivered(
        files | release_files(report) | {REPORT: render_page(report)}, destination, file_format, "preview", notices
    )


def _table_files(
    tables: Mapping[str, pd.DataFrame], inputs: Callable[[], Inputs], file_format: str | None, with_sample: bool
) -> tuple[dict[str, bytes], list[str]]:
    """Without a format the tables are CSV, and the sample keeps its own. The inputs are fetched only if needed."""
    files, notices, ending = dict[str, bytes](), list[str](), file_format or "csv"
    for name, table in tables.items():
        retyped = ending in ("xlsx", "sav", "dta") and name in ("weights", "replicate_weights")
        files[f"{name}.{ending}"] = write_table(with_numbered_ids(table, inputs()) if retyped else table, ending)
    if with_sample:
        sample, notices = weighted_sample(inputs(), tables["weights"], tables.get("replicate_weights"), file_format)
        files |= sample
    return files, notices


def _delivered(
    files: dict[str, bytes], destination: Destination, file_format: str | None, what: str, notices: list[str]
) -> Exported:
    # Replicate weights of another run, beside these weights, would give wrong standard errors.
    others = destination.names() - files.keys()
    stale = [
        name for name in (*(f"{table}.{file_format or 'csv'}" for table in _TABLES), *RELEASE, REPORT) if name in others
    ]
    samples = tuple(f"{suffix}.{kind}" for suffix in SUFFIXES for kind in EXPORT_FORMATS)
    stale += sorted(name for name in others if name.endswith(samples))
    destination.deliver(files)
    if stale:
        notices = [*notices, f"Not of this {what}, and left as they were in {destination.shown}: {', '.join(stale)}."]
    return Exported(destination.shown, [f"{destination.shown}/{name}" for name in files], notices)
