"""calib approve and calib reject."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from calib_tasks.cli.export import export_published, prepare_folder
from calib_tasks.cli.flow_options import require_export
from calib_tasks.cli.options import Command, export_option, format_option, reporting, store_option, with_sample_option
from calib_tasks.cli.output import Output
from calib_tasks.errors import CalibError
from calib_tasks.handles import record_of

if TYPE_CHECKING:
    from calib_tasks.store import Approval
    from calib_tasks.versions.approval import StoredDraft
    from calib_tasks.versions.version import Version


def _deciding(command: Command) -> Command:
    options = (
        click.argument("name"),
        click.option("--as", "who", metavar="NAME", help="Who decides. [default: the system's name for the user]"),
        click.option("--comment", default="", metavar="TEXT", help="Kept with the decision. Quote no ids."),
        click.option("--draft", metavar="ID", help="The draft's id or digest. [default: the only pending one]"),
        store_option,
    )
    command = reporting(command)
    for option in reversed(options):
        command = option(command)
    return command


@click.command()
@export_option
@format_option
@with_sample_option
@_deciding
def approve(out: Output, export: str | None, file_format: str | None, with_sample: bool, **given: Any) -> None:
    """Publish a pending draft of NAME, as it was stored."""
    require_export(export, file_format, with_sample)
    draft, approval = _opened(out, **given)
    if export is not None:
        prepare_folder(export)
    version = draft.approve(approval)
    manifest = record_of(version).manifest
    report = draft.store.locate(manifest.outputs["report.html"])
    assert manifest.approval is not None
    done = "Published" if version.new else "Already published as"
    out.say(f"{done} {manifest.title} version {version.version}, approved by {manifest.approval.name}", "bold green")
    out.say(f"Report: {report}")
    out.warnings(warning for warning in manifest.open_warnings if warning not in draft.entry.warnings)
    ledger = draft.store.ledger(version.name)
    earlier = [other.version for other in ledger.standing_before(manifest) if other.period == manifest.period]
    if version.new and earlier and earlier[-1] > (draft.entry.after_version or 0):
        out.notices([f"The draft is older than version {earlier[-1]}, and now follows it."])
    if withdrawal := ledger.withdrawal(version.version):
        out.event(withdrawal)
    out.stale_periods(ledger)
    tell_server(out, lambda: _announce_approved(version))
    exported = export_published(out, version, export, file_format, with_sample)
    shown = manifest.model_dump(
        mode="json", include={"name", "period", "version", "approval", "gates", "warnings", "digest"}
    )
    places = {"store": draft.store.location, "report": report, "exported": exported}
    out.document(shown | {"draft": draft.id, "new": version.new} | places)


@click.command()
@_deciding
def reject(out: Output, **given: Any) -> None:
    """Turn down a pending draft of NAME. The same inputs then need a new approval."""
    draft, decision = _opened(out, **given)
    report = draft.store.locate(draft.reject(decision).outputs["report.html"])
    out.say(f"Rejected by {decision.name}. These inputs are not published without a new approval.", "bold")
    tell_server(out, lambda: _announce_rejection(draft))
    out.document(
        {"name": draft.name, "draft": draft.id, "rejection": decision.model_dump(mode="json"), "report": report}
    )


def tell_server(out: Output, tell: Callable[[], object]) -> None:
    """Automations wait for the event. `tell` imports the flows late, since only a server needs them."""
    from calib_tasks.orchestration.session import tell_own_server

    try:
        tell_own_server(tell)
    except CalibError as error:
        out.notices([f"The decision holds, but Prefect has no event of it. {error.summary.splitlines()[0]}"])


def _announce_approved(version: "Version") -> None:
    from calib_tasks.orchestration.publication import announce_approved

    announce_approved(version)


def _announce_rejection(draft: "StoredDraft") -> None:
    from calib_tasks.orchestration.drafts import announce_rejection

    announce_rejection(draft)


def _opened(
    out: Output, name: str, who: str | None, comment: str, draft: str | None, store: str | None
) -> tuple["StoredDraft", "Approval"]:
    """Shows what is being decided."""
    from calib_tasks.store import Approval, Run, Store
    from calib_tasks.versions.approval import load_draft

    found = load_draft(Store(store), name, draft)
    out.draft(found.entry, found.report_location)
    return found, Approval(name=Run.here().user if who is None else who, comment=comment)
