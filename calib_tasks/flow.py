"""The flow that takes a recipe to a published version."""

from typing import Annotated, Any

from prefect.logging import get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed
from pydantic import Field

from calib_tasks import tasks
from calib_tasks.audit.version import Version
from calib_tasks.errors import CalibError
from calib_tasks.orchestration.announcing import announce, announce_version
from calib_tasks.orchestration.cluster import require_replicates
from calib_tasks.orchestration.concluding import abandon, abandoned_on_refusal
from calib_tasks.orchestration.origin import origin, this_run
from calib_tasks.orchestration.parameters import Location, OptionalLocation, describe_run, discreet_flow
from calib_tasks.orchestration.reading import inputs_for_run
from calib_tasks.orchestration.scripts import script_session
from calib_tasks.orchestration.sign_off import obtain_approval, require_reachable_server
from calib_tasks.orchestration.simulating import simulation_flow
from calib_tasks.orchestration.stores import open_store
from calib_tasks.orchestration.tasking import stage, summarized_refusals
from calib_tasks.publication import Draft, fingerprint
from calib_tasks.publication.credentials import public_variables
from calib_tasks.stages import Inputs, Result, Weighting
from calib_tasks.store import Store

__all__ = ["script_session", "simulation_flow", "weighting_flow"]


@discreet_flow(name="weighting")
def weighting_flow(
    recipe: Location,
    store: OptionalLocation = None,
    variables: dict[str, str | int] | None = None,
    sign_off: bool = False,
    sign_off_hours: Annotated[float, Field(gt=0, le=8760)] = 24,
    dask: str | None = None,
) -> Version:
    """Weights a survey by its recipe, checks the gates and publishes a version.

    Args:
        recipe: The recipe file's path or URL.
        store: A folder, an s3:// URL, or block://NAME for a Calib Store block. By default CALIB_STORE, or else
            ./calib-store.
        variables: Values for the variables in the recipe's paths, such as {"period": "2026-01"}. A scheduled run
            takes those that are left out from its scheduled time.
        sign_off: Pause after the gates until a reviewer approves.
        sign_off_hours: How long to wait for the reviewer.
        dask: The address of a Dask scheduler, whose workers then compute the replicates.
    """
    with summarized_refusals():
        opened, s3_options = open_store(store)
        inputs = read_recipe(recipe, variables, s3_options)
        describe_run(inputs.recipe.name, public_variables(inputs))
        if sign_off:
            require_reachable_server()
        if dask:
            require_replicates(inputs.recipe)
        if origin().retried and (published := find_published(inputs, opened)):
            return published
        try:
            weighting = tasks.validate_frame(inputs)
            if origin().scheduled_for is not None and (same := find_unchanged(weighting, opened)):
                message = f"The recipe and inputs are those of version {same.version}, so nothing new is published."
                get_run_logger().info(message)
                return Completed(name="Unchanged", message=message, data=same)  # type: ignore[return-value]
            result = _weigh(weighting, dask)
        except CalibError as error:
            abandon(Draft(opened, inputs, this_run()), error)
            raise
        draft = check_gates(result, opened)
        if sign_off:
            obtain_approval(draft, sign_off_hours)
        return tasks.publish(draft)


@stage
def read_recipe(recipe: Any, variables: dict[str, Any] | None, s3_options: dict[str, Any] | None) -> Inputs:
    return inputs_for_run(recipe, None, variables, s3_options)


@stage
def find_published(inputs: Inputs, store: Store) -> Version | None:
    """The version that an earlier try of this run published."""
    key = _key(inputs)
    for manifest in store.history(inputs.recipe.name):
        if manifest.key == key:
            get_run_logger().info("An earlier try of this run published version %d.", manifest.version)
            announce_version(store, manifest)
            return Version(store, manifest)
    return None


@stage
def find_unchanged(weighting: Weighting, store: Store) -> Version | None:
    """The latest version for these variables, if it came from the same recipe and the same bytes."""
    inputs = weighting._survey.inputs
    variables = public_variables(inputs)
    history = [manifest for manifest in store.history(inputs.recipe.name) if manifest.variables == variables]
    if not history or history[-1].fingerprint != fingerprint(inputs):
        return None
    announce("unchanged", inputs.recipe.name, version=history[-1].version)
    return Version(store, history[-1])


@stage
def check_gates(result: Result, store: Store) -> Draft:
    inputs = result._weighting._survey.inputs
    draft = Draft(store, inputs, this_run(), result, key=_key(inputs))
    with abandoned_on_refusal(draft):
        draft.review()
    return draft


def _weigh(weighting: Weighting, dask: str | None) -> Result:
    for number, step in enumerate(weighting.recipe.steps, 1):
        task = tasks.calibrate if step.kind in ("calibrate", "trim") else tasks.fit_propensity
        weighting = task.with_options(task_run_name=f"{task.name} (step {number}: {step.title})")(weighting, number)
    return tasks.compute_variance(tasks.linearize(weighting), dask)


def _key(inputs: Inputs) -> str | None:
    """A subflow's key also says what it weighs, in case its parent's list of waves differs on a retry."""
    source = origin()
    return (
        source.key(inputs.recipe.declared(), inputs.recipe._folder, inputs.variables) if source.calls else flow_run.id
    )
