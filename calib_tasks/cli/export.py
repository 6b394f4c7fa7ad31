"""calib export, and the --export of the commands that publish."""

from os import PathLike
from typing import TYPE_CHECKING

import click

from calib_tasks.cli.options import (
    format_option,
    period_option,
    reporting,
    store_option,
    with_sample_option,
)
from calib_tasks.cli.output import Output
from calib_tasks.errors import CalibError
from calib_tasks.handles import record_of

if TYPE_CHECKING:
    from calib_tasks.versions.export import Exported
    from calib_tasks.versions.version import Version


@click.command()
@click.argument("name")
@click.argument("place", metavar="[VERSION] DIR", nargs=-1, required=True)
@period_option
@store_option
@format_option
@with_sample_option
@click.option("--withdrawn", is_flag=True, help="Export it even if it is withdrawn. Its files are then marked.")
@reporting
def export(
    out: Output,
    name: str,
    place: tuple[str, ...],
    period: str | None,
    store: str | None,
    file_format: str | None,
    with_sample: bool,
    withdrawn: bool,
) -> None:
    """Copy a version's tables and report to a folder or s3:// URL. By default the current version."""
    *number, folder = place
    if len(number) > 1 or not all(text.isdecimal() for text in number):
        raise click.UsageError("Give NAME DIR, or NAME VERSION DIR.")
    if not number and folder.isdecimal():
        raise click.UsageError(f"Give a folder after the version, or ./{folder} if that is the folder.")
    from calib_tasks.versions.export import Destination, export_version
    from calib_tasks.versions.version import load_version

    version = load_version(name, int(number[0]) if number else None, store, period=period)
    exported = export_version(version, Destination(folder), file_format, with_sample, withdrawn)
    out.say(f"{record_of(version).manifest.title} version {version.version}", "bold")
    say_exported(out, exported)
    out.document({"name": name, "version": version.version, "exported": exported.paths, "notices": exported.notices})


def prepare_folder(folder: str | PathLike[str]) -> None:
    """Finds an unwritable folder before anything is published."""
    from calib_tasks.versions.export import Destination

    Destination(folder).require_writable()


def conclude(
    out: Output,
    version: "Version",
    folder: str | PathLike[str] | None,
    file_format: str | None,
    with_sample: bool = False,
) -> dict[str, object]:
    """Says where the version is, exports it if asked, and returns those places for the JSON document."""
    store = record_of(version).store
    report = store.locate(record_of(version).manifest.outputs["report.html"])
    out.say(
        f"Published {record_of(version).manifest.title} version {version.version} in {store.location}", "bold green"
    )
    out.say(f"Report: {report}")
    paths = export_published(out, version, folder, file_format, with_sample)
    return {"store": store.location, "report": report, "exported": paths}


def export_published(
    out: Output, version: "Version", folder: str | PathLike[str] | None, file_format: str | None, with_sample: bool
) -> list[str]:
    from calib_tasks.versions.export import Destination, export_version

    if folder is None:
        return []
    try:
        exported = export_version(version, Destination(folder), file_format, with_sample)
    except CalibError as error:
        raise error.within(f"Version {version.version} is published, but was not exported.") from None
    say_exported(out, exported)
    return exported.paths


def say_exported(out: Output, exported: "Exported") -> None:
    out.say(f"Exported {', '.join(path.rpartition('/')[2] for path in exported.paths)} to {exported.location}")
    out.notices(exported.notices)
