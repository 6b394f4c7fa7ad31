"""calib serve."""

import sys
from typing import Any

import click

from calib_tasks.cli.flow_options import flow_options, flow_parameters, require_export
from calib_tasks.cli.options import export_option, format_option, reporting, set_option, store_option
from calib_tasks.cli.output import Output


@click.command()
@click.argument("recipe")
@click.option("--cron", required=True, metavar="EXPRESSION", help="When to run: '0 6 1 * *' is 06:00 on each first.")
@click.option("--timezone", default="UTC", show_default=True, metavar="ZONE", help="Of the schedule and of {period}.")
@store_option
@set_option
@export_option
@format_option
@flow_options
@click.option("--name", help="Of the deployment. [default: the recipe's name]")
@reporting
def serve(
    out: Output,
    recipe: str,
    cron: str,
    timezone: str,
    store: str | None,
    variables: dict[str, str],
    export: str | None,
    file_format: str | None,
    name: str | None,
    **options: Any,
) -> None:
    """Run RECIPE on a schedule, until Ctrl-C. Needs a Prefect server, but no work pool.

    A scheduled run publishes only if the recipe or an input has changed. Its drafts are decided by the form of the
    deployment approval/NAME, which is served too. --store also takes block://NAME.
    """
    if name is not None and (not name.strip() or set(name) & set("/%&><")):
        raise click.BadParameter("it must not be blank, nor hold any of / % & > <", param_hint="--name")
    require_export(export, file_format)
    others = flow_parameters(**options) | ({"export": export, "export_format": file_format or "csv"} if export else {})

    from calib_tasks.cli.schedule import checked_parameters, cron_schedule, is_served, serve_on
    from calib_tasks.orchestration import session
    from calib_tasks.orchestration.events import slug
    from calib_tasks.orchestration.recovery import recover

    schedule = cron_schedule(cron, timezone)
    session.require_server("A schedule needs a Prefect server that keeps running.")
    with session.session(lambda: None, verbose=True):
        recipe_name, parameters = checked_parameters(recipe, store, variables, **others)
        name = name or slug(recipe_name)
        out.say(f"Serving weighting/{name} at '{cron}' ({timezone}). Ctrl-C stops it and pauses the schedule.")
        for run in recover(lambda deployment: is_served(deployment, name)):
            out.say(f"The run {run!r} was interrupted, and starts again.")
        out.document({"deployment": f"weighting/{name}", "cron": cron, "timezone": timezone, "parameters": parameters})
        sys.stdout.flush()
        serve_on(name, recipe_name, schedule, parameters)
