"""What the commands share: their common options, and how they end on a refusal."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from typing import Any

import click

from calib_tasks.cli.output import Output
from calib_tasks.errors import CalibError

Command = Callable[..., Any]


def _variables(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    if malformed := [pair for pair in pairs if "=" not in pair]:
        raise click.BadParameter(f"{malformed[0]!r} is not NAME=VALUE")
    return dict(pair.split("=", 1) for pair in pairs)


store_option = click.option(
    "--store", metavar="LOCATION", help="A folder or s3:// URL. [default: $CALIB_STORE, or ./calib-store]"
)
period_option = click.option("--period", metavar="PERIOD", help="In place of VERSION: this period's current one.")
notices_option = click.option("--notices", "all_notices", is_flag=True, help="List the routine notices too.")
set_option = click.option(
    "--set",
    "variables",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_variables,
    help="Fills {NAME} in the recipe.",
)


def version_number(name: str, number: int | None, period: str | None, store: str | None) -> int:
    """For a command that has no default version."""
    if (number is None) == (period is None):
        raise click.UsageError("Give either VERSION or --period.")
    from calib_tasks.store import Store

    return Store(store).manifest(name, period=period).version if number is None else number


def reporting(command: Command) -> Command:
    """Adds --json and passes `out`. The command may return an exit status; a refusal ends it without a traceback."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON document; all else goes to standard error.")
    @wraps(command)
    def run(*, as_json: bool, **arguments: Any) -> None:
        out = Output(as_json, sys.stdout)
        try:
            with redirect_stdout(sys.stderr if as_json else sys.stdout):
                status = command(out=out, **arguments)
        except CalibError as error:
            status = error.exit_status
            out.refusal(error)
        sys.exit(status or 0)

    return run


dask_option = click.option("--dask", metavar="ADDRESS", help="Spread the batches over this Dask scheduler's workers.")
export_option = click.option(
    "--export",
    type=click.Path(file_okay=False),
    metavar="DIR",
    help="Also copy the tables and the report to a folder or s3:// URL.",
)
format_option = click.option(
    "--format",
    "file_format",
    type=click.Choice(["csv", "xlsx", "parquet", "sav", "dta"]),
    help="Of the exported tables. [default: csv]",
)
with_sample_option = click.option(
    "--with-sample",
    is_flag=True,
    help="Also export the sample's file with the weights added, by default in its format.",
)
reason_option = click.option("--reason", required=True, metavar="TEXT", help="Kept in the history. Quote no ids.")
verbose_option = click.option("--verbose", is_flag=True, help="Show Prefect's log.")
