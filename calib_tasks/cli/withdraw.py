"""calib withdraw."""

from typing import TYPE_CHECKING

import click

from calib_tasks.cli.decide import tell_server
from calib_tasks.cli.options import period_option, reason_option, reporting, store_option, version_number
from calib_tasks.cli.output import Output

if TYPE_CHECKING:
    from calib_tasks.store import Event, Store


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
    from calib_tasks.store.periods import same_figures

    opened, number = Store(store), version_number(name, number, period, store)
    event = opened.withdraw(name, number, reason)
    ledger = opened.ledger(name)
    current = manifest.version if (manifest := ledger.current()) else None
    out.say(f"{name} version {number}", "bold")
    out.event(event)
    gone = opened.manifest(name, number)
    if (period := gone.period) is not None:
        left = ledger.periods.current.get(period)
        out.say(
            f"The figures of {period} are now those of version {left.version}."
            if left
            else f"{period} has no figures now."
        )
    out.say(f"The current version is {current}." if current else "No version is current now.")
    for other in ledger.standing:
        if same_figures(other, gone):
            out.say(f"Version {other.version} has the same figures, and is not withdrawn.", "yellow")
    if gone.run.scheduled_for:
        out.say("Correct its inputs, or the schedule may publish the same figures again.", "yellow")
    out.say("Copies that were exported are not marked: tell those who have them.")
    out.stale_periods(ledger)
    tell_server(out, lambda: _announce(opened, event))
    out.document({"name": name, "version": number, "current": current, "event": event.model_dump(mode="json")})


def _announce(store: "Store", event: "Event") -> None:
    from calib_tasks.orchestration.publication import announce_withdrawal

    announce_withdrawal(store, event)
