"""calib withdraw."""

import click

from calib_tasks.cli.options import period_option, reason_option, reporting, store_option, version_number
from calib_tasks.cli.output import Output


@click.command()
@click.argument("name")
@click.argument("number", metavar="[VERSION]", type=int, required=False)
@reason_option
@period_option
@store_option
@reporting
def withdraw(out: Output, name: str, number: int | None, period: str | None, reason: str, store: str | None) -> None:
    """Take a version back. It stays in the history, and is no longer current or a baseline."""
    from calib_tasks.store import Store

    opened, number = Store(store), version_number(name, number, period, store)
    event = opened.withdraw(name, number, reason)
    ledger = opened.ledger(name)
    current = manifest.version if (manifest := ledger.current()) else None
    out.say(f"{name} version {number}", "bold")
    out.event(event)
    out.say(f"The current version is {current}." if current else "No version is current now.")
    out.stale_periods(ledger)
    out.document({"name": name, "version": number, "current": current, "event": event.model_dump(mode="json")})
