"""The `calib` command. Its modules import pandas, Prefect and Great Expectations only inside the commands."""

import os

import click

from calib_tasks.cli.check import check
from calib_tasks.cli.compare import compare
from calib_tasks.cli.decide import approve, reject
from calib_tasks.cli.diff import diff
from calib_tasks.cli.erase import erase
from calib_tasks.cli.export import export
from calib_tasks.cli.history import history
from calib_tasks.cli.init import init
from calib_tasks.cli.periods import average, change, series
from calib_tasks.cli.preview import preview
from calib_tasks.cli.reproduce import reproduce
from calib_tasks.cli.run import run
from calib_tasks.cli.schema import schema
from calib_tasks.cli.serve import serve
from calib_tasks.cli.show import show
from calib_tasks.cli.simulate import simulate
from calib_tasks.cli.verify import verify
from calib_tasks.cli.withdraw import withdraw

__all__ = ["main"]

_QUIET = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="calib-tasks")
def main() -> None:
    """Survey weighting from a recipe: checked, published in numbered versions, and auditable.

    Exit status: 0 done; 1 a gate, verify or reproduce failed; 2 the input or recipe was refused; 3 a draft
    awaits approval.
    """
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)


for command in (init, schema, check, preview, run, serve, compare, simulate, history, show, diff, verify, reproduce):
    main.add_command(command)
for command in (approve, reject, withdraw, erase, export, series, change, average):
    main.add_command(command)
