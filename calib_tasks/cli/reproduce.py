"""calib reproduce."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from calib_tasks.cli.options import period_option, reporting, store_option, version_number
from calib_tasks.cli.output import Output
from calib_tasks.errors import counted

if TYPE_CHECKING:
    from calib_tasks.simulation import Findings
    from calib_tasks.store import Manifest, Store


@click.command()
@click.argument("name")
@click.argument("number", metavar="[VERSION]", type=int, required=False)
@period_option
@store_option
@reporting
def reproduce(out: Output, name: str, number: int | None, period: str | None, store: str | None) -> int:
    """Run a version again from what it stored, and compare. Publishes nothing."""
    from calib_tasks.store.encoding import Damaged
    from calib_tasks.versions import reproduction
    from calib_tasks.versions.agreement import TOLERANCE
    from calib_tasks.versions.version import load_version

    number = version_number(name, number, period, store)
    try:
        found = reproduction.reproduce(load_version(name, number, store), _simulate)
    except Damaged as damage:
        found = reproduction.Reproduction(faults=[damage.fault])
    for comparison in found.comparisons:
        gap = f"the largest relative difference is {comparison.largest:.2g}" if comparison.largest else ""
        if comparison.problem:
            out.say(f"  {comparison.what}: {'; '.join(filter(None, [comparison.problem, gap]))}", "red")
        else:
            out.say(f"  {comparison.what}: {counted(comparison.values, 'value')}; {gap or 'identical'}")
    for fault in found.faults:
        out.say(fault, "red")
    out.notices(
        f"{change['package']} was {change['before'] or 'absent'}, and is now {change['after'] or 'absent'}."
        for change in found.packages
    )
    verdict, style = ("reproduces", "bold green") if found.reproduced else ("does not reproduce", "bold red")
    out.say(f"{name} version {number} {verdict} (relative tolerance {TOLERANCE:g}).", style)
    summary = {"name": name, "version": number, "reproduced": found.reproduced, "tolerance": TOLERANCE}
    out.document(summary | asdict(found))
    return 0 if found.reproduced else 1


def _simulate(manifest: "Manifest", store: "Store") -> "Findings":
    from calib_tasks.simulation import load_study, prepare, run_experiment

    files = {name: store.read(ref) for name, ref in manifest.inputs.items()}
    return run_experiment(prepare(load_study(manifest.recipe), files, edition=manifest.edition))
