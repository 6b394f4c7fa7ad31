"""calib run."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from calib_tasks.cli.flow_options import flow_options, flow_parameters
from calib_tasks.cli.options import reporting, set_option, store_option
from calib_tasks.cli.output import Output, records

if TYPE_CHECKING:
    from calib_tasks.audit.version import Version


@click.command()
@click.argument("recipe")
@store_option
@set_option
@click.option(
    "--export",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Also copy out weights, estimates and report.",
)
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["csv", "xlsx", "parquet", "sav", "dta"]),
    help="Of the exported tables. [default: csv]",
)
@flow_options
@click.option("--verbose", is_flag=True, help="Show Prefect's log.")
@reporting
def run(
    out: Output,
    recipe: str,
    store: str | None,
    variables: dict[str, str],
    export: Path | None,
    file_format: str | None,
    verbose: bool,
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
    from calib_tasks.cli.export import export_version

    _summarize(out, version)
    exported = [] if export is None else export_version(version, export, file_format or "csv")
    if exported:
        out.say(f"Exported {', '.join(path.name for path in exported)} to {export}")
    manifest = version._manifest.model_dump(
        mode="json", include={"name", "version", "steps", "diagnostics", "gates", "notices", "variables", "approval"}
    )
    places = {"store": version._store.location, "report": _report(version), "exported": exported}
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
    from calib_tasks.orchestration import cluster, sign_off, stores

    if stores.block_name(store) is None:
        stores.open_store(store)
    if parameters["sign_off"]:
        sign_off.require_reachable_server()
    if parameters["dask"]:
        if loaded is not None:
            cluster.require_replicates(loaded)
        cluster.require_cluster(parameters["dask"])
    gates.warm_up()


def _report(version: "Version") -> str:
    return version._store.locate(version._manifest.outputs["report.html"])


def _summarize(out: Output, version: "Version") -> None:
    manifest = version._manifest
    found = manifest.diagnostics
    out.say(
        f"{found['units']:,} units, {found['statuses']['respondent']['units']:,} respondents, response rate "
        f"{found['response_rate']:.1%}, design effect of the weights {found['design_effect'] or 0:.2f}"
    )
    for step in manifest.steps:
        factors = f"factors {step['factor_min']:.3g} to {step['factor_max']:.3g}"
        out.say(f"  {step['step']}. {step['kind']} ({step['method']}): {step['terms']}; {factors}")
    out.estimates(version.estimates)
    out.notices(version.notices)
    for check in manifest.gates:
        if check["outcome"] != "passed":
            out.say(f"Warning from the {check['gate']} gate: {check['name']}: {check['observed']}", "yellow")
    if manifest.approval is not None:
        out.say(f"Approved by {manifest.approval.name}")
    out.say(f"Published {version.name} version {version.version} in {version._store.location}", "bold green")
    out.say(f"Report: {_report(version)}")
