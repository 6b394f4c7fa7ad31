"""calib run."""

from functools import partial
from typing import TYPE_CHECKING, Any, cast

import click

from calib_tasks.calendars import periods_in
from calib_tasks.cli.flow_options import flow_options, flow_parameters, require_export
from calib_tasks.cli.options import (
    export_option,
    format_option,
    notices_option,
    reporting,
    set_option,
    store_option,
    verbose_option,
    with_sample_option,
)
from calib_tasks.cli.output import Output, records
from calib_tasks.handles import record_of

if TYPE_CHECKING:
    from calib_tasks.orchestration.drafts import DraftLeft
    from calib_tasks.store import Entry, Store
    from calib_tasks.versions.version import Version


@click.command()
@click.argument("recipe")
@store_option
@set_option
@click.option(
    "--periods",
    metavar="FROM..TO",
    help="Run once for each month, quarter or year, in order, as {period}. Also takes a list with commas.",
)
@export_option
@format_option
@with_sample_option
@flow_options
@verbose_option
@notices_option
@reporting
def run(
    out: Output,
    recipe: str,
    store: str | None,
    variables: dict[str, str],
    periods: str | None,
    export: str | None,
    file_format: str | None,
    with_sample: bool,
    verbose: bool,
    all_notices: bool,
    **options: Any,
) -> int | None:
    """Run the flow, print the estimates and publish a version.

    It uses the server at PREFECT_API_URL, or else an embedded one. --store also takes block://NAME.
    A run that needs approval leaves a draft, and exits with 3.
    """
    from calib_tasks.orchestration.session import session

    if periods is not None and (export is not None or "period" in variables):
        raise click.UsageError("--periods goes with neither --set period nor --export; `calib export` takes --period.")
    require_export(export, file_format, with_sample)
    parameters = flow_parameters(**options)
    runs = [variables] if periods is None else [variables | {"period": period} for period in periods_in(periods)]
    documents = []
    with session(partial(_prepare, recipe, store, export, parameters), verbose):
        from calib_tasks.cli.export import conclude
        from calib_tasks.flow import weighting_flow
        from calib_tasks.orchestration.drafts import DraftLeft

        for given in runs:
            try:
                version = cast("Version", weighting_flow(recipe, store, given, **parameters))
            except DraftLeft as awaited:
                _show_draft(out, awaited, store, all_notices)
                if export is not None:
                    out.notices(["Nothing is exported yet. Give --export to `calib approve` as well."])
                if later := [each["period"] for each in runs[runs.index(given) + 1 :]]:
                    rest = ",".join(later)
                    out.notices([f"Later changes will rest on this period. Approve it, then run --periods {rest}"])
                return awaited.exit_status
            stored = record_of(version)
            summary = _summarize(out, stored.store, stored.manifest, all_notices)
            documents.append(summary | conclude(out, version, export, file_format, with_sample))
    if version.period is not None:
        out.stale_periods(stored.store.ledger(version.name))
    out.document(documents[0] if periods is None else documents)
    return None


def _prepare(recipe: str, store: str | None, export: str | None, parameters: dict[str, Any]) -> None:
    """Finds the faults that need no server, and makes the slow imports, while the server starts."""
    from calib_tasks.cli.export import prepare_folder
    from calib_tasks.locations import scheme
    from calib_tasks.recipe import load_recipe

    # A remote recipe may need a block's credentials, or a retry.
    loaded = None if scheme(recipe) else load_recipe(recipe)
    if export is not None:
        prepare_folder(export)

    from calib_tasks import flow  # noqa: F401
    from calib_tasks.orchestration import cluster, sign_off, sources, warming

    if sources.block_name(store) is None:
        sources.open_store(store)
    if parameters["sign_off"]:
        sign_off.require_reachable_server()
    if parameters["dask"]:
        if loaded is not None:
            cluster.require_replicates(loaded)
        cluster.require_cluster(parameters["dask"])
    warming.warm_up(loaded)


def _summarize(out: Output, store: "Store", entry: "Entry", all_notices: bool) -> dict[str, Any]:
    """Returns the same for the JSON document."""
    estimates = store.table(entry, "estimates.parquet")
    changes = store.table(entry, "changes.parquet") if entry.rests_on else None
    out.weighting(entry)
    out.estimates(estimates)
    out.changes(changes)
    out.routine(entry.routine_notices, all_notices)
    for check in entry.gates:
        if check["outcome"] != "passed":
            out.say(f"Warning from the {check['gate']} gate: {check['name']}: {check['observed']}", "yellow")
    if entry.approval is not None:
        out.say(f"Approved by {entry.approval.name}")
    fields = {"name", "version", "steps", "diagnostics", "gates", "notices", "warnings", "variables", "approval"}
    tables = {"estimates": records(estimates), "changes": None if changes is None else records(changes)}
    return entry.model_dump(mode="json", include={*fields, "period"}) | tables


def _show_draft(out: Output, awaited: "DraftLeft", store: str | None, all_notices: bool) -> None:
    from calib_tasks.orchestration.sources import open_store
    from calib_tasks.versions.approval import load_draft

    opened = open_store(store)[0]
    entry = load_draft(opened, awaited.name, awaited.draft).entry
    summary = _summarize(out, opened, entry, all_notices)
    out.say(f"The draft's report: {awaited.report}")
    out.say(awaited.details, "bold")
    places = {"store": opened.location, "report": awaited.report}
    out.document(summary | places | {"draft": entry.id, "digest": entry.digest, "exit_status": awaited.exit_status})
