"""calib run."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from calib_tasks.cli.options import (
    export_option,
    flow_options,
    flow_parameters,
    notices_option,
    reporting,
    set_option,
    store_option,
    verbose_option,
)
from calib_tasks.cli.output import Output, records
from calib_tasks.handles import record_of

if TYPE_CHECKING:
    from calib_tasks.versions.version import Version


@click.command()
@click.argument("recipe")
@store_option
@set_option
@export_option
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["csv", "xlsx", "parquet", "sav", "dta"]),
    help="Of the exported tables. [default: csv]",
)
@flow_options
@verbose_option
@notices_option
@reporting
def run(
    out: Output,
    recipe: str,
    store: str | None,
    variables: dict[str, str],
    export: Path | None,
    file_format: str | None,
    verbose: bool,
    all_notices: bool,
    **options: Any,
) -> None:
    """Run the flow, print the estimates and publish a version.

    It uses the server at PREFECT_API_URL, or else an embedded one. --store also takes block://NAME.
    """
    from calib_tasks.orchestration.session import session

    if file_format and export is None:
        raise click.UsageError("--format goes with --export.")
    parameters = flow_parameters(**options)
    with session(partial(_prepare, recipe, store, export, parameters), verbose):
        from calib_tasks.flow import weighting_flow

        version = cast("Version", weighting_flow(recipe, store, variables, **parameters))
    from calib_tasks.cli.export import conclude

    _summarize(out, version, all_notices)
    places = conclude(out, version, export, file_format or "csv")
    manifest = record_of(version).manifest.model_dump(
        mode="json",
        include={"name", "version", "steps", "diagnostics", "gates", "notices", "warnings", "variables", "approval"},
    )
    out.document(manifest | places | {"estimates": records(version.estimates)})


def _prepare(recipe: str, store: str | None, export: Path | None, parameters: dict[str, Any]) -> None:
    """Finds the faults that need no server, and makes the slow imports, while the server starts."""
    from calib_tasks.cli.export import prepare_folder
    from calib_tasks.locations import scheme
    from calib_tasks.recipe import load_recipe

    # A remote recipe may need a block's credentials, or a retry.
    loaded = None if scheme(recipe) else load_recipe(recipe)
    if export is not None:
        prepare_folder(export)

    from calib_tasks import flow, gates  # noqa: F401
    from calib_tasks.orchestration import cluster, sign_off, sources

    if sources.block_name(store) is None:
        sources.open_store(store)
    if parameters["sign_off"]:
        sign_off.require_reachable_server()
    if parameters["dask"]:
        if loaded is not None:
            cluster.require_replicates(loaded)
        cluster.require_cluster(parameters["dask"])
    gates.warm_up()


def _summarize(out: Output, version: "Version", all_notices: bool) -> None:
    manifest = record_of(version).manifest
    out.weighting(manifest)
    out.estimates(version.estimates)
    out.routine(manifest.routine_notices, all_notices)
    for check in manifest.gates:
        if check["outcome"] != "passed":
            out.say(f"Warning from the {check['gate']} gate: {check['name']}: {check['observed']}", "yellow")
    if manifest.approval is not None:
        out.say(f"Approved by {manifest.approval.name}")
