"""calib verify."""

import re

import click

from calib_tasks.cli.options import reporting, store_option
from calib_tasks.cli.output import Output
from calib_tasks.errors import counted


def _digests(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    digests = [digest for text in texts for digest in text.lower().split() or [""]]
    if not all(re.fullmatch("[0-9a-f]{64}", digest) for digest in digests):
        raise click.BadParameter("a digest has 64 hexadecimal digits")
    return digests


@click.command()
@click.argument("name")
@click.option(
    "--digest", "digests", multiple=True, metavar="HEX", callback=_digests, help="A digest that you kept. Repeat it."
)
@store_option
@reporting
def verify(out: Output, name: str, digests: list[str], store: str | None) -> int:
    """Check that nothing stored under NAME was altered or removed."""
    from calib_tasks.store import Store
    from calib_tasks.store.log import place_of

    opened = Store(store)
    faults = opened.verify(name, digests)
    document = {"name": name, "store": opened.location, "verified": not faults, "faults": faults}
    if faults:
        for fault in faults:
            out.say(fault, "red")
        advice = "Restore what is missing or altered from a backup."
        out.say(f"{name} does not verify: {counted(len(faults), 'fault')}. {advice}", "bold red")
        out.document(document | dict.fromkeys(("versions", "attempts", "drafts", "events", "digest", "event_digest")))
        return 1
    ledger = opened.ledger(name)
    versions, events = ledger.versions, ledger.events
    counts = {"versions": len(versions), "attempts": len(ledger.attempts)}
    counts |= {"drafts": len(ledger.drafts), "events": len(events)}
    parts = [counted(len(versions), "version"), counted(counts["attempts"], "failed attempt")]
    parts += [counted(counts[f"{noun}s"], noun) for noun in ("draft", "event") if counts[f"{noun}s"]]
    erased = " that were not erased" if any(event.action == "erased" for event in events) else ""
    out.say(f"{name} verifies: {', '.join(parts[:-1])} and {parts[-1]}, with all their files{erased}.", "bold green")
    places = {entry.digest: place_of(entry) for entry in ledger.entries}
    places |= {event.digest: place_of(event) for event in events}
    for digest in digests:
        out.say(f"The digest {digest[:12]}… is that of {places[digest]}.")
    # An event since the newest version is covered by no version's digest.
    last = events[-1] if events and not (versions and versions[-1].after_event == events[-1].ref) else None
    if versions:
        out.say(f"Digest of version {versions[-1].version}: {versions[-1].digest}")
    if last:
        out.say(f"Digest of event {last.number}, which came later: {last.digest}")
    newest = {"digest": versions[-1].digest if versions else None, "event_digest": last.digest if last else None}
    out.document(document | counts | newest)
    return 0
