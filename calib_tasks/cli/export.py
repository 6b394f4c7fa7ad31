"""Copies of a version's files for people and other programs."""

import os
import tempfile
from pathlib import Path

from calib_tasks.cli.output import Output
from calib_tasks.errors import CalibError
from calib_tasks.handles import record_of
from calib_tasks.locations import translated_faults
from calib_tasks.tables import write_table
from calib_tasks.versions.version import Version

_TABLES = ("weights", "estimates", "covariance", "replicate_weights", "replicate_scales", "results", "remarks")


def prepare_folder(folder: Path) -> None:
    """Finds an unwritable folder before anything is published."""
    with translated_faults(f"Cannot export to {folder}"):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()


def conclude(out: Output, version: Version, folder: Path | None, file_format: str) -> dict[str, object]:
    """Says where the version is, exports it if asked, and returns those places for the JSON document."""
    store = record_of(version).store
    report, exported = store.locate(record_of(version).manifest.outputs["report.html"]), []
    out.say(f"Published {version.name} version {version.version} in {store.location}", "bold green")
    out.say(f"Report: {report}")
    if folder is not None:
        exported = export_version(version, folder, file_format)
        out.say(f"Exported {', '.join(path.name for path in exported)} to {folder}")
        # Replicate weights of another run, beside these weights, would give wrong standard errors.
        others = (folder / f"{name}.{file_format}" for name in _TABLES)
        if stale := [path.name for path in others if path.exists() and path not in exported]:
            out.notices([f"Not of this version, and left as they were in {folder}: {', '.join(stale)}."])
    return {"store": store.location, "report": report, "exported": exported}


def export_version(version: Version, folder: Path, file_format: str) -> list[Path]:
    store, manifest = record_of(version).store, record_of(version).manifest
    try:
        files = {
            f"{name}.{file_format}": write_table(store.table(manifest, f"{name}.parquet"), file_format)
            for name in _TABLES
            if f"{name}.parquet" in manifest.outputs
        }
        files["report.html"] = store.read(manifest.outputs["report.html"])
        with translated_faults(f"Cannot export to {folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            for name, data in files.items():
                _write_whole(folder / name, data)
    except CalibError as error:
        raise error.within(f"Version {version.version} is published, but was not exported.") from None
    return [folder / name for name in files]


def _write_whole(path: Path, data: bytes) -> None:
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
        Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)
