"""The flow that takes a recipe to a published version."""

from typing import Annotated

from pydantic import Field

from calib_tasks import tasks
from calib_tasks.orchestration.approval_flow import approval_flow
from calib_tasks.orchestration.parameters import (
    ExportFormat,
    Location,
    OptionalLocation,
    discreet_flow,
)
from calib_tasks.orchestration.session import script_session
from calib_tasks.orchestration.simulation_flow import simulation_flow
from calib_tasks.orchestration.weighting_run import step_by_step, weighting_run
from calib_tasks.versions.approval import AwaitingApproval
from calib_tasks.versions.version import Version

__all__ = ["AwaitingApproval", "approval_flow", "script_session", "simulation_flow", "weighting_flow"]


@discreet_flow(name="weighting")
def weighting_flow(
    recipe: Location,
    store: OptionalLocation = None,
    variables: dict[str, str | int] | None = None,
    sign_off: bool = False,
    sign_off_hours: Annotated[float, Field(gt=0, le=8760)] = 24,
    dask: str | None = None,
    export: OptionalLocation = None,
    export_format: ExportFormat = "csv",
    wait_hours: Annotated[float, Field(ge=0, le=8760)] = 0,
) -> Version:
    """Weights a survey by its recipe, checks the gates and publishes a version, or leaves a draft for approval.

    Args:
        recipe: The recipe file's path or URL.
        store: A folder, an s3:// URL, or block://NAME for a Calib Store block. By default CALIB_STORE, or else
            ./calib-store.
        variables: Values for the variables in the recipe's paths, such as {"period": "2026-01"}. A scheduled run
            takes those that are left out from its scheduled time.
        sign_off: Pause after the gates until a reviewer approves.
        sign_off_hours: How long to wait for the reviewer.
        dask: The address of a Dask scheduler, whose workers then compute the replicates.
        export: A folder or s3:// URL that gets a copy of the version's tables and report. It may hold the recipe's
            variables.
        export_format: Of the exported tables.
        wait_hours: How long to wait for input files that are not there yet.
    """
    patience = sign_off_hours if sign_off else None
    with weighting_run(recipe, store, variables, patience, dask, export, export_format) as run:
        if version := run.version_of_earlier_try():
            return run.delivered(version)
        weighting = tasks.validate_frame(run.inputs_within(wait_hours))
        if unchanged := run.unchanged(weighting):
            return unchanged
        weighting = step_by_step(tasks.fit_propensity, weighting)
        weighting = step_by_step(tasks.calibrate, weighting)
        linearized = tasks.linearize(weighting)
        result = tasks.compute_variance(linearized, dask)
        return run.delivered(tasks.publish(run.cleared(result)))
