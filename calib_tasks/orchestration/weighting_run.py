"""What surrounds a weighting's six tasks in a flow run: retries, unchanged inputs, failed attempts and sign-off."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect.logging import get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed

from calib_tasks.errors import CalibError
from calib_tasks.handles import record_of
from calib_tasks.orchestration.attempts import abandon, abandoned_on_refusal
from calib_tasks.orchestration.cluster import require_replicates
from calib_tasks.orchestration.events import announce, announce_version
from calib_tasks.orchestration.origin import origin, this_run
from calib_tasks.orchestration.parameters import describe_run
from calib_tasks.orchestration.sign_off import obtain_approval, require_reachable_server
from calib_tasks.orchestration.sources import inputs_for_run, open_store
from calib_tasks.orchestration.stage_task import stage
from calib_tasks.pipeline import Inputs, Result, Weighting
from calib_tasks.store import Store
from calib_tasks.versions.credentials import public_variables
from calib_tasks.versions.draft import Draft, fingerprint
from calib_tasks.versions.version import Version


class WeightingRun:
    """Refuses at once what the run could not finish. `sign_off_hours` is None where nobody is to be asked."""

    def __init__(self, recipe: Any, store: Any, variables: Any, sign_off_hours: float | None, dask: str | None) -> None:
        self.store, s3_options = open_store(store)
        self.inputs, self.sign_off_hours = read_recipe(recipe, variables, s3_options), sign_off_hours
        describe_run(self.inputs.recipe.name, public_variables(self.inputs))
        if sign_off_hours:
            require_reachable_server()
        if dask:
            require_replicates(self.inputs.recipe)

    def published_by_earlier_try(self) -> Version | None:
        return find_published(self.inputs, self.store) if origin().retried else None

    def unchanged(self, weighting: Weighting) -> Any:
        """The state in which a scheduled run ends if it has nothing new to publish, or else None."""
        if origin().scheduled_for is None or not (same := find_unchanged(weighting, self.store)):
            return None
        message = f"The recipe and inputs are those of version {same.version}, so nothing new is published."
        get_run_logger().info(message)
        return Completed(name="Unchanged", message=message, data=same)

    @contextmanager
    def keeping_refusals(self) -> Iterator[None]:
        try:
            yield
        except CalibError as error:
            abandon(Draft(self.store, self.inputs, this_run()), error)
            raise

    def cleared(self, result: Result) -> Draft:
        """Past the gates and, if one is asked for, a reviewer."""
        draft = check_gates(result, self.store)
        if self.sign_off_hours:
            obtain_approval(draft, self.sign_off_hours)
        return draft


def step_by_step(task: Any, weighting: Weighting) -> Weighting:
    """A task run for each of the task's steps, so that the UI shows them apart."""
    for number, step in enumerate(weighting.recipe.steps, 1):
        if step.spec.stage == task.name:
            weighting = task.with_options(task_run_name=f"{task.name} (step {number}: {step.title})")(weighting, number)
    return weighting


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
    inputs = record_of(weighting).weighted.survey.inputs
    variables = public_variables(inputs)
    history = [manifest for manifest in store.history(inputs.recipe.name) if manifest.variables == variables]
    if not history or history[-1].fingerprint != fingerprint(inputs):
        return None
    announce("unchanged", inputs.recipe.name, version=history[-1].version)
    return Version(store, history[-1])


@stage
def check_gates(result: Result, store: Store) -> Draft:
    inputs = record_of(result).survey.inputs
    draft = Draft(store, inputs, this_run(), result, key=_key(inputs))
    with abandoned_on_refusal(draft):
        draft.review()
    return draft


def _key(inputs: Inputs) -> str | None:
    """A subflow's key also says what it weighs, in case its parent's list of waves differs on a retry."""
    source = origin()
    return (
        source.key(inputs.recipe.declared(), inputs.recipe.source.folder, inputs.variables)
        if source.calls
        else flow_run.id
    )
