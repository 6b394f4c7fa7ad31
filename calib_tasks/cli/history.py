"""calib history."""

from typing import TYPE_CHECKING, Any

import click

from calib_tasks.cli.options import reporting, store_option
from calib_tasks.cli.output import Output

if TYPE_CHECKING:
    from calib_tasks.store import Attempt, Manifest, Store


@click.command()
@click.argument("name")
@store_option
@click.option("--all", "with_attempts", is_flag=True, help="Also list the attempts that published nothing.")
@reporting
def history(out: Output, name: str, store: str | None, with_attempts: bool) -> None:
    """List the versions of NAME, oldest first."""
    from calib_tasks.store import Store

    opened = Store(store)
    entries: list[Manifest | Attempt] = [*opened.history(name), *(opened.attempts(name) if with_attempts else ())]
    rows = [_described(opened, entry) for entry in sorted(entries, key=_place)]
    out.document(rows)
    shown = ("version", "outcome", "created", "user", "units", "response_rate", "design_effect", "warnings")
    out.table(
        [{key: row[key][:19].replace("T", " ") if key == "created" else row[key] for key in shown} for row in rows],
        None,
    )
    for row in rows:
        if row["reason"]:
            out.say(f"{row['created'][:19]} {row['outcome']}: {row['reason'].splitlines()[0]}\n  {row['report']}")
    if not rows:
        out.say(
            f"{name!r} has no versions in {opened.location}, which holds: {', '.join(opened.names()) or 'nothing'}."
        )


def _place(entry: "Manifest | Attempt") -> tuple[int, str]:
    """An attempt follows the version that was the newest at the time."""
    return getattr(entry, "version", None) or getattr(entry, "after_version", None) or 0, getattr(entry, "id", "")


def _described(store: "Store", entry: "Manifest | Attempt") -> dict[str, Any]:
    report = entry.outputs.get("report.html")
    return {
        "name": entry.name,
        "version": getattr(entry, "version", None),
        "outcome": getattr(entry, "outcome", "published"),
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
    }
