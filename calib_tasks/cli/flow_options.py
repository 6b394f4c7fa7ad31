"""The options that `calib run` and `calib serve` pass on to the weighting flow."""

from typing import Any

import click

from calib_tasks.cli.options import Command, dask_option

LONGEST_WAIT_HOURS = 8760

_sign_off = click.option("--sign-off", is_flag=True, help="Store a draft, and wait until a reviewer decides on it.")
_sign_off_hours = click.option(
    "--sign-off-hours",
    type=click.FloatRange(0, LONGEST_WAIT_HOURS, min_open=True),
    metavar="HOURS",
    help="How long to wait for the reviewer. [default: 24]",
)
_wait_hours = click.option(
    "--wait-hours",
    type=click.FloatRange(0, LONGEST_WAIT_HOURS),
    metavar="HOURS",
    help="How long to wait for input files that are not there yet. [default: 0]",
)


def flow_options(command: Command) -> Command:
    return _sign_off(_sign_off_hours(_wait_hours(dask_option(command))))


def flow_parameters(
    sign_off: bool, sign_off_hours: float | None, wait_hours: float | None, dask: str | None
) -> dict[str, Any]:
    if sign_off_hours is not None and not (sign_off and sign_off_hours > 0):
        raise click.UsageError("--sign-off-hours takes a positive number, and goes with --sign-off.")
    if wait_hours is not None and not wait_hours >= 0:
        raise click.UsageError("--wait-hours takes a number.")
    hours = {"sign_off_hours": sign_off_hours, "wait_hours": wait_hours}
    return {"sign_off": sign_off, "dask": dask} | {name: value for name, value in hours.items() if value is not None}


def require_export(export: str | None, file_format: str | None, with_sample: bool = False) -> None:
    if (file_format or with_sample) and export is None:
        raise click.UsageError(f"{'--format' if file_format else '--with-sample'} goes with --export.")
