"""calib erase."""

from dataclasses import asdict
from datetime import UTC, datetime

import click

from calib_tasks.cli.options import period_option, reason_option, reporting, store_option, version_number
from calib_tasks.cli.output import Output
from calib_tasks.errors import counted


def _time(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    try:
        time = None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is no date such as 2025-01-31") from None
    return time and time.replace(tzinfo=time.tzinfo or UTC)


@click.command()
@click.argument("name")
@click.argument("number", metavar="[VERSION]", type=int, required=False)
@click.option("--before", metavar="DATE", callback=_time, help="In place of VERSION: all stored before this day (UTC).")
@reason_option
@period_option
@store_option
@reporting
def erase(
    out: Output,
    name: str,
    number: int | None,
    period: str | None,
    before: datetime | None,
    reason: str,
    store: str | None,
) -> None:
    """Remove a version's microdata for good. Its figures and the chain remain."""
    if [number, period, before].count(None) != 2:
        raise click.UsageError("Give either VERSION or --before DATE, or --period.")
    from calib_tasks.store import Store
    from calib_tasks.versions.erasure import erase_before, erase_version

    opened = Store(store)
    done = (
        erase_before(opened, name, before, reason)
        if before
        else erase_version(opened, name, version_number(name, number, period, store), reason)
    )
    out.say("Erased the microdata of:" if done.erased else f"Nothing of {name} was stored before then.", "bold")
    for title in done.erased:
        out.say(f"  {title}")
    out.say(f"{counted(done.removed, 'file')} removed. Exports and backups are not touched.")
    if done.left:
        out.say("Left in the store:", "bold yellow")
    for sentence in done.left:
        out.say(f"  {sentence}", "yellow")
    out.document({"name": name, "store": opened.location} | asdict(done))
