"""calib verify."""

import click

from calib_tasks.cli.options import reporting, store_option
from calib_tasks.cli.output import Output
from calib_tasks.errors import counted


@click.command()
@click.argument("name")
@store_option
@reporting
def verify(out: Output, name: str, store: str | None) -> int:
    """Check that nothing stored under NAME was altered or removed."""
    from calib_tasks.store import Store

    opened = Store(store)
    faults = opened.verify(name)
    document = {"name": name, "store": opened.location, "verified": not faults, "faults": faults}
    if faults:
        for fault in faults:
            out.say(fault, "red")
        out.say(
            f"{name} does not verify: {counted(len(faults), 'fault')}. Restore the files from a backup.", "bold red"
        )
        out.document(document | dict.fromkeys(("versions", "attempts", "digest")))
        return 1
    versions, attempts = opened.history(name), opened.attempts(name)
    out.say(
        f"{name} verifies: {counted(len(versions), 'version')} and {counted(len(attempts), 'failed attempt')}, "
        "with all their files.",
        "bold green",
    )
    digest = versions[-1].digest if versions else None
    if digest:
        out.say(f"Digest of version {versions[-1].version}: {digest}")
    out.document(document | {"versions": len(versions), "attempts": len(attempts), "digest": digest})
    return 0
