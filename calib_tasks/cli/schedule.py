"""A recipe on a schedule, run by this process, with no work pool."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from calib_tasks.errors import CalibError
from calib_tasks.flow import weighting_flow
from calib_tasks.locations import local_path, shown_location
from calib_tasks.orchestration.cluster import require_replicates
from calib_tasks.orchestration.events import slug
from calib_tasks.orchestration.sources import BLOCK_PREFIX, block_name, inputs_for_run, open_store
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
    """The deployment's default name and its parameters. Refuses now what every scheduled run would refuse."""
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
    path, block = local_path(recipe), block_name(store)
    return slug(loaded.name), {
        "recipe": recipe if path is None else str(path.absolute()),
        "store": opened.location if block is None else BLOCK_PREFIX + block,
        "variables": dict(variables),
        **others,
    }


def serve_on(name: str, schedule: Schedule, parameters: dict[str, Any]) -> None:
    """Runs until Ctrl-C or SIGTERM, and then pauses the schedule."""
    weighting_flow.serve(
        name,
        schedule=schedule,
        parameters=parameters,
        limit=1,
        print_starting_message=False,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
