"""The options of the commands that run a flow."""

from pathlib import Path
from typing import Any

import click

from calib_tasks.cli.options import Command

LONGEST_SIGN_OFF_HOURS = 8760

dask_option = click.option("--dask", metavar="ADDRESS", help="Spread the batches over this Dask scheduler's workers.")
export_option = click.option(
    "--export",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Also copy out the tables and the report.",
)
verbose_option = click.option("--verbose", is_flag=True, help="Show Prefect's log.")
_sign_off = click.option("--sign-off", is_flag=True, help="Pause after the gates until a reviewer approves in the UI.")
_sign_off_hours = click.option(
    "--sign-off-hours",
    type=click.FloatRange(0, LONGEST_SIGN_OFF_HOURS, min_open=True),
    metavar="HOURS",
    help="How long to wait for the reviewer. [default: 24]",
)


def flow_options(command: Command) -> Command:
    return _sign_off(_sign_off_hours(dask_option(command)))


def flow_parameters(sign_off: bool, sign_off_hours: float | None, dask: str | None) -> dict[str, Any]:
    if sign_off_hours is None:
        return {"sign_off": sign_off, "dask": dask}
    if not sign_off or not sign_off_hours > 0:
        raise click.UsageError("--sign-off-hours takes a positive number, and goes with --sign-off.")
    return {"sign_off": sign_off, "sign_off_hours": sign_off_hours, "dask": dask}
