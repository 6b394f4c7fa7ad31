"""calib history."""

from typing import TYPE_CHECKING, Any

import click

from calib_tasks.cli.options import reporting, store_option
from calib_tasks.cli.output import Output

if TYPE_CHECKING:
    from calib_tasks.store import Entry, Event, Ledger, Store

_COLUMNS = ("version", "outcome", "created", "user", "units", "response_rate", "design_effect", "warnings")
_COLUMNS_IF_USED = ("approved_by", "draft", "microdata", "changes")


@click.command()
@click.argument("name")
@store_option
@click.option(
    "--all", "everything", is_flag=True, help="Also list pending drafts, and attempts that published nothing."
)
@reporting
def history(out: Output, name: str, store: str | None, everything: bool) -> None:
    """List the versions of NAME, oldest first."""
    from calib_tasks.store import Store

    opened = Store(store)
    ledger = opened.ledger(name)
    entries = ledger.all_detailed([*ledger.versions, *(_unpublished(ledger) if everything else ())])
    rows = [_described(opened, ledger, entry) for entry in sorted(entries, key=_place)]
    out.document(rows)
    cells = [
        row
        | {"created": row["created"][:19].replace("T", " "), "microdata": row["erased"] and "erased"}
        | {"changes": "stale" if row["stale"] else None}
        for row in rows
    ]
    shown = [*_COLUMNS, *(key for key in _COLUMNS_IF_USED if any(row[key] for row in cells))]
    shown[1:1] = ["period"] * any(row["period"] for row in rows)
    out.table([{key: row[key] for key in shown} for row in cells], None)
    for row in rows:
        remark = f"draft {row['draft']} awaits approval" if row["outcome"] == "pending" else row["reason"]
        if row["outcome"] == "pending" and row["stale"]:
            remark = f"draft {row['draft']} is stale, so run its period again"
        if remark and row["report"]:
            out.say(f"{row['created'][:19]} {row['outcome']}: {remark.splitlines()[0]}\n  {row['report']}")
    for event in ledger.events:
        if event.action in ("withdrawn", "erased") and (everything or event.versions):
            out.event(event)
    out.stale_periods(ledger)
    if not everything and (pending := [draft.id for draft in ledger.open_drafts]):
        out.say(f"Awaiting approval: draft {', '.join(pending)}; --all gives the reports.", "yellow")
    elif not rows:
        out.say(
            f"{name!r} has no versions in {opened.location}, which holds: {', '.join(opened.names()) or 'nothing'}."
        )


def _unpublished(ledger: "Ledger") -> list["Entry"]:
    """A draft that became a version or an attempt is listed as that."""
    followed = {entry.draft.id for entry in ledger.versions if entry.draft}
    followed |= {entry.draft.id for entry in ledger.attempts if entry.draft}
    return [*ledger.attempts, *(draft for draft in ledger.drafts if draft.id not in followed)]


def _place(entry: "Entry") -> tuple[int, bool, Any]:
    """An attempt or a draft follows the version that was the newest at the time."""
    version = getattr(entry, "version", None)
    return version or getattr(entry, "after_version", None) or 0, version is None, entry.created


def _described(store: "Store", ledger: "Ledger", entry: "Entry") -> dict[str, Any]:
    from calib_tasks.store import DraftEntry

    version, erasure = getattr(entry, "version", None), ledger.erasure(entry)
    withdrawal = ledger.withdrawal(version) if version else None
    report = None if erasure else entry.outputs.get("report.html")
    draft, outcome = (
        getattr(entry, "draft", None),
        getattr(entry, "outcome", "withdrawn" if withdrawal else "published"),
    )
    if isinstance(entry, DraftEntry):
        draft, outcome = entry.ref, ledger.state(entry)
    return {
        "name": entry.name,
        "version": version,
        "period": entry.period,
        "outcome": outcome,
        "kind": entry.kind,
        "created": entry.created.isoformat(),
        "user": entry.run.user,
        "flow_run_id": entry.run.flow_run_id,
        "variables": entry.variables,
        "units": entry.diagnostics.get("units"),
        "response_rate": entry.response_rate,
        "design_effect": entry.diagnostics.get("design_effect"),
        "warnings": len(entry.open_warnings) + sum(check["outcome"] == "warning" for check in entry.gates),
        "reason": getattr(entry, "reason", None),
        "report": report and store.locate(report),
        "draft": draft and draft.id,
        "approved_by": entry.approval.name if entry.approval and version else None,
        "withdrawn": event_summary(withdrawal),
        "erased": event_summary(erasure),
        "stale": ledger.staleness(entry) if outcome in ("published", "pending") else [],
        "digest": entry.digest,
    }


def event_summary(event: "Event | None") -> dict[str, str] | None:
    return {"time": event.created.isoformat(), "user": event.run.user, "reason": event.reason} if event else None
