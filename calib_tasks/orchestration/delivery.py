"""A flow's export of the version that it published."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any, Self

from calib_tasks.errors import CalibError, counted
from calib_tasks.handles import record_of
from calib_tasks.locations import local_path, shown_location
from calib_tasks.orchestration.run_log import log
from calib_tasks.orchestration.stage_task import stage
from calib_tasks.recipe.paths import filled, variables_in
from calib_tasks.store import REPORT
from calib_tasks.versions.export import Destination, export_version
from calib_tasks.versions.version import Version


@dataclass(frozen=True)
class Delivery:
    """`location` means the same in any working folder."""

    location: str
    file_format: str
    destination: Destination

    @classmethod
    def checked(
        cls, export: Any, file_format: str, variables: Mapping[str, str], s3_options: Mapping[str, Any] | None
    ) -> Self | None:
        """None without `export`. Refuses a place that cannot be written."""
        if not export:
            return None
        if not isinstance(export, str | PathLike):
            raise CalibError(f"`export` is a folder or an s3:// URL, not a {type(export).__name__}.")
        if unknown := sorted(set(variables_in(fspath(export))) - variables.keys()):
            raise CalibError(
                f"Cannot export to {shown_location(fspath(export))}: the recipe has no variable {{{unknown[0]}}}.",
                advice="Use a variable that the recipe uses, or none.",
            )
        location = filled(fspath(export), variables)
        destination, folder = Destination(location, s3_options), local_path(location)
        destination.require_writable()
        return cls(location if folder is None else str(folder.absolute()), file_format, destination)


def deliver(version: Version, delivery: Delivery | None) -> Version:
    if delivery is not None:
        try:
            export(version, delivery)
        except CalibError as error:
            stored = record_of(version)
            error.report = stored.store.locate(stored.manifest.outputs[REPORT])  # It is no failed attempt.
            raise
    return version


@stage
def export(version: Version, delivery: Delivery) -> None:
    try:
        exported = export_version(version, delivery.destination, delivery.file_format)
    except CalibError as error:
        # Of the same kind, so that a fault that can pass is tried again.
        raise type(error)(f"Version {version.version} is published, but was not exported.\n{error.summary}") from None
    log(" ".join([f"Exported {counted(len(exported.paths), 'file')} to {exported.location}.", *exported.notices]))
