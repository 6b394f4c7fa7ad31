"""A recipe on a schedule, run by this process, with no work pool."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from prefect import serve
from prefect.client.schemas.responses import DeploymentResponse
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from calib_tasks.errors import CalibError
from calib_tasks.flow import approval_flow, weighting_flow
from calib_tasks.locations import local_path, shown_location
from calib_tasks.orchestration.cluster import require_replicates
from calib_tasks.orchestration.delivery import Delivery
from calib_tasks.orchestration.sources import inputs_for_run, open_store, store_parameter
from calib_tasks.recipe.paths import calendar_variables, filled
from calib_tasks.versions.credentials import public_variables


def cron_schedule(cron: str, timezone: str) -> Schedule:
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise CalibError(f"{timezone!r} is no time zone.", advice="Name one like Europe/London or UTC.") from None
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise CalibError(
            f"{cron!r} is no cron expression.",
            advice="Give minute, hour, day, month and weekday: '0 6 1 * *' is 06:00 on the first of each month.",
        ) from None


def checked_parameters(
    recipe: str, store: str | None, variables: Mapping[str, str], **others: Any
) -> tuple[str, dict[str, Any]]:
    """The recipe's name and the deployment's parameters. Refuses now what every scheduled run would refuse."""
    opened, s3_options = open_store(store)
    inputs = inputs_for_run(recipe, None, variables, s3_options)
    loaded = inputs.recipe
    if shown_location(recipe) != recipe or public_variables(inputs) != variables:
        raise CalibError(
            "The recipe's URL or a variable holds credentials, which the server would keep with the deployment.",
            advice="Give credentials in the environment or in a Calib Store block.",
        )
    known = {**calendar_variables(datetime.now(UTC)), **variables}
    for named in loaded.templates:
        filled(named, known)
    if others.get("dask"):
        require_replicates(loaded)
    opened.require_writable(loaded.name)
    if export := others.get("export"):
        Delivery.checked(export, others["export_format"], {name: known[name] for name in loaded.variables}, s3_options)
        others["export"] = _from_anywhere(export)
    return loaded.name, {
        "recipe": _from_anywhere(recipe),
        "store": store_parameter(store, opened),
        "variables": dict(variables),
        # Left out, a parameter shows its box in the form.
        **{name: value for name, value in others.items() if value is not None},
    }


def _from_anywhere(location: str) -> str:
    return location if (path := local_path(location)) is None else str(path.absolute())


def is_served(deployment: DeploymentResponse, name: str) -> bool:
    return (
        deployment.name == name
        and (deployment.entrypoint or "").startswith("calib_tasks.")
        and not deployment.work_pool_name
    )


def serve_on(name: str, recipe_name: str, schedule: Schedule, parameters: dict[str, Any]) -> None:
    """One run at a time, until Ctrl-C or SIGTERM, which pause the schedule."""
    by_module = EntrypointType.MODULE_PATH
    for_approval = {"name": recipe_name, "store": parameters["store"]}
    for_approval |= {key: parameters[key] for key in ("export", "export_format") if key in parameters}
    deployments: list[Any] = [
        weighting_flow.to_deployment(name, schedule=schedule, parameters=parameters, entrypoint_type=by_module),
        approval_flow.to_deployment(name, parameters=for_approval, entrypoint_type=by_module),
    ]
    serve(*deployments, limit=1, print_starting_message=False)
