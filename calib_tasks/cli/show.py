"""calib show."""

from typing import TYPE_CHECKING

import click

from calib_tasks.cli.history import event_summary
from calib_tasks.cli.options import notices_option, period_option, reporting, store_option
from calib_tasks.cli.output import Output, records
from calib_tasks.cli.simulate import show_results
from calib_tasks.handles import record_of

if TYPE_CHECKING:
    from calib_tasks.store import Manifest


@click.command()
@click.argument("name")
@click.argument("number", metavar="[VERSION]", type=int, required=False)
@period_option
@store_option
@notices_option
@reporting
def show(out: Output, name: str, number: int | None, period: str | None, store: str | None, all_notices: bool) -> None:
    """Print a version of NAME, by default the current, and how it was made."""
    from calib_tasks.versions.version import load_version

    version = load_version(name, number, store, period=period)
    manifest, opened = record_of(version).manifest, record_of(version).store
    title = "results" if manifest.kind == "simulation" else "estimates"
    table = version.table(title)
    ledger = opened.ledger(name)
    events = {"withdrawn": ledger.withdrawal(manifest.version), "erased": ledger.erasure(manifest)}
    page = None if events["erased"] else manifest.outputs.get("report.html")
    report = opened.locate(page) if page else None

    _provenance(out, manifest)
    for event in filter(None, events.values()):
        out.event(event)
    out.stale(manifest.version, stale := ledger.staleness(manifest))
    if manifest.kind == "simulation":
        show_results(out, table)
    else:
        out.weighting(manifest)
        out.estimates(table)
        out.changes(version.changes)
    for check in manifest.gates:
        style = None if check["outcome"] == "passed" else "yellow"
        out.say(f"Gate {check['gate']}, {check['outcome']}: {check['name']}: {check['observed']}", style)
    out.routine(manifest.routine_notices, all_notices)
    for input_name, ref in manifest.inputs.items():
        out.say(f"Input {input_name}: {ref.bytes:,} bytes, SHA-256 {ref.sha256[:12]}…")
    out.say(f"Digest: {manifest.digest}")
    if report:
        out.say(f"Report: {report}")
    fate: dict[str, object] = {action: event_summary(event) for action, event in events.items()}
    fate |= {"stale": stale, "changes": None if version.changes is None else records(version.changes)}
    out.document(version.manifest | fate | {"store": opened.location, "report": report, title: records(table)})


def _provenance(out: Output, manifest: "Manifest") -> None:
    run, approval = manifest.run, manifest.approval
    out.say(f"{manifest.title} version {manifest.version} ({manifest.kind})", "bold")
    out.say(f"Published {manifest.created:%Y-%m-%d %H:%M:%S} UTC by {run.user} on {run.host}")
    if run.flow_run_id:
        out.say(f"Flow run {run.flow_run_id}")
    if approval:
        out.say(f"Signed off by {approval.name}" + (f": {approval.comment}" if approval.comment else ""))
    if manifest.variables:
        out.say("Variables: " + ", ".join(f"{key}={value}" for key, value in manifest.variables.items()))
