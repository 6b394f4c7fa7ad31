"""calib withdraw."""

import click

from calib_tasks.cli.options import reason_option, reporting, store_option
from calib_tasks.cli.output import Output


@click.command()
@click.argument("name")
@click.argument("number", metavar="VERSION", type=int)
@reason_option
@store_option
@reporting
def withdraw(out: Output, name: str, number: int, reason: str, store: str | None) -> None:
    """Take a version back. It stays in the history, and is no longer current or a baseline."""
    from calib_tasks.store import Store

    opened = Store(store)
    event = opened.withdraw(name, number, reason)
    current = next((manifest.version for manifest in reversed(opened.ledger(name).standing)), None)
    out.say(f"{name} version {number}", "bold")
    out.event(event)
    out.say(f"The current version is {current}." if current else "No version is current now.")
    out.document({"name": name, "version": number, "current": current, "event": event.model_dump(mode="json")})
