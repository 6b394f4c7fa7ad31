"""calib simulate."""

from functools import partial
from typing import TYPE_CHECKING

import click

from calib_tasks.cli.options import dask_option, export_option, reporting, store_option, verbose_option
from calib_tasks.cli.output import ROWS_SHOWN, Output, records
from calib_tasks.errors import counted
from calib_tasks.handles import record_of

if TYPE_CHECKING:
    import pandas as pd

_COUNTS = {"negative_weights": "w < 0", "large_weights": "w > 10 d", "thin_samples": "thin", "failed": "failed"}


@click.command()
@click.argument("study")
@store_option
@click.option("--repetitions", type=click.IntRange(min=2), metavar="N", help="Samples to draw. [default: the study's]")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), metavar="N", help="[default: the study's]")
@export_option
@dask_option
@verbose_option
@reporting
def simulate(
    out: Output,
    study: str,
    store: str | None,
    repetitions: int | None,
    seed: int | None,
    export: str | None,
    dask: str | None,
    verbose: bool,
) -> None:
    """Try recipes on repeated samples from a known population.

    Prints each recipe's bias, error and coverage, and publishes them as a version.
    """
    from calib_tasks.orchestration.session import session

    with session(partial(_prepare, study, store, export, dask), verbose):
        from calib_tasks.flow import simulation_flow

        version = simulation_flow(study, store, repetitions, seed, dask)
    from calib_tasks.cli.export import conclude

    manifest, results = record_of(version).manifest, version.table("results")
    found = manifest.diagnostics
    out.say(
        f"{counted(found['repetitions'], 'sample')} of {found['expected_sample']:,.0f} from "
        f"{counted(found['population'], 'unit')}, seed {found['seed']}; {counted(found['failed_runs'], 'run')} failed"
    )
    show_results(out, results)
    out.notices(version.notices)
    places = conclude(out, version, export, "csv")
    out.document(
        manifest.model_dump(mode="json", include={"name", "version", "diagnostics", "notices"})
        | places
        | {"results": records(results), "remarks": records(version.table("remarks"))}
    )


def show_results(out: Output, results: "pd.DataFrame") -> None:
    """A table for each estimate and response mechanism. Counts that are 0 throughout are left out."""
    from calib_tasks.report.formats import number
    from calib_tasks.report.simulation import comparisons, shown_row

    if out.as_json:
        return
    counts = {name: heading for name, heading in _COUNTS.items() if results[name].any()}
    shown = comparisons(results, ROWS_SHOWN)
    for comparison in shown:
        places, rows = comparison.places, comparison.rows
        truth = number(rows[0]["true_value"], places)
        out.say(f"\n{comparison.estimate}: true value {truth}; response {comparison.response}", "bold")
        out.table([shown_row(row, places) | {word: row[name] for name, word in counts.items()} for row in rows], None)
    if more := len(results) - sum(len(comparison.rows) for comparison in shown):
        out.say(f"… and {counted(more, 'more row')}; --json has them all.")


def _prepare(study: str, store: str | None, export: str | None, dask: str | None) -> None:
    """These faults need no server to be found."""
    from calib_tasks.cli.export import prepare_folder
    from calib_tasks.locations import scheme
    from calib_tasks.simulation import load_study

    if not scheme(study):
        load_study(study)
    if export is not None:
        prepare_folder(export)

    from calib_tasks import flow  # noqa: F401
    from calib_tasks.orchestration import cluster, sources

    if sources.block_name(store) is None:
        sources.open_store(store)
    if dask:
        cluster.require_cluster(dask)
