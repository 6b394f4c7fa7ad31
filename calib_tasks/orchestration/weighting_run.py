"""What surrounds a weighting's six tasks in a run: retries, unchanged inputs, failed attempts, sign-off, export."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any

from prefect.runtime import flow_run
from prefect.states import Completed

from calib_tasks.errors import CalibError
from calib_tasks.handles import record_of
from calib_tasks.locations import shown_location
from calib_tasks.orchestration import log_lines
from calib_tasks.orchestration.attempts import abandon, abandoned_on_refusal
from calib_tasks.orchestration.cluster import require_replicates
from calib_tasks.orchestration.delivery import Delivery, deliver
from calib_tasks.orchestration.drafts import store_draft
from calib_tasks.orchestration.events import announce, announce_version, announcing_refusals
from calib_tasks.orchestration.late_inputs import await_inputs
from calib_tasks.orchestration.origin import origin, this_run
from calib_tasks.orchestration.parameters import describe_run
from calib_tasks.orchestration.publication import Approved, approved_already, published
from calib_tasks.orchestration.run_log import log
from calib_tasks.orchestration.sign_off import draft_answered_meanwhile, obtain_approval, require_reachable_server
from calib_tasks.orchestration.sources import inputs_for_run, open_store, store_parameter
from calib_tasks.orchestration.stage_task import stage
from calib_tasks.pipeline import Inputs, Result, Weighting
from calib_tasks.store import Store
from calib_tasks.versions.credentials import public_variables
from calib_tasks.versions.draft import Draft
from calib_tasks.versions.fingerprints import unchanged_version
from calib_tasks.versions.version import Version


@dataclass(frozen=True)
class WeightingRun:
    """`sign_off_hours` is None where the run is not to wait."""

    inputs: Inputs
    store: Store
    store_parameter: str
    sign_off_hours: float | None
    delivery: Delivery | None

    def version_of_earlier_try(self) -> Version | None:
        """What an earlier try published, or had approved after its process had died."""
        if not origin().retried:
            return None
        if version := find_published(self.inputs, self.store):
            return version
        if self.sign_off_hours and (draft := draft_answered_meanwhile(self.store, self.inputs.recipe.name)):
            return published(Approved(draft, obtain_approval(draft, self.sign_off_hours)))
        return None

    def inputs_within(self, hours: float) -> Inputs:
        return await_inputs(self.inputs, hours) if hours else self.inputs

    def unchanged(self, weighting: Weighting) -> Any:
        """The state in which a scheduled run ends if it has nothing new to publish, or else None."""
        if origin().scheduled_for and (same := find_unchanged(weighting, self.store, bool(self.sign_off_hours))):
            return Completed(name="Unchanged", message=f"Version {same.version} is still current.", data=same)
        return None

    def cleared(self, result: Result) -> Draft | Approved:
        """Past the gates and, if one is needed, a reviewer. A run that is not to wait for one ends here."""
        draft = check_gates(result, self.store)
        if not (self.sign_off_hours or draft.needs_approval()):
            return draft
        stored = store_draft(draft)
        if not self.sign_off_hours:
            return approved_already(stored, self._for_approval_form())
        return Approved(stored, obtain_approval(stored, self.sign_off_hours))

    def delivered(self, version: Version) -> Version:
        return deliver(version, self.delivery)

    def _for_approval_form(self) -> dict[str, str]:
        export = self.delivery and {"export": self.delivery.location, "export_format": self.delivery.file_format}
        return {"store": self.store_parameter} | (export or {})


@contextmanager
def weighting_run(
    recipe: Any,
    store: Any,
    variables: Any,
    sign_off_hours: float | None,
    dask: str | None,
    export: Any,
    export_format: str,
) -> Iterator[WeightingRun]:
    """Refuses at once what the run could not finish. A later refusal is kept in the store as a failed attempt."""
    name = shown_location(fspath(recipe)) if isinstance(recipe, str | PathLike) else "recipe"
    with announcing_refusals(lambda: name):
        opened, s3_options = open_store(store)
        inputs = read_recipe(recipe, variables, s3_options)
        name, shown = inputs.recipe.name, public_variables(inputs)
        describe_run(name, shown)
        if sign_off_hours:
            require_reachable_server()
        if dask:
            require_replicates(inputs.recipe)
        delivery = check_destinations(inputs, opened, export, export_format, s3_options)
        try:
            yield WeightingRun(inputs, opened, store_parameter(store, opened), sign_off_hours, delivery)
        except CalibError as error:
            abandon(Draft(opened, inputs, this_run()), error)
            raise


def step_by_step(task: Any, weighting: Weighting) -> Weighting:
    """A task run for each of the task's steps, so that the UI shows them apart."""
    for number, step in enumerate(weighting.recipe.steps, 1):
        if step.spec.stage == task.name:
            weighting = task.with_options(task_run_name=f"{task.name} (step {number}: {step.title})")(weighting, number)
    return weighting


@stage
def read_recipe(recipe: Any, variables: dict[str, Any] | None, s3_options: dict[str, Any] | None) -> Inputs:
    inputs = inputs_for_run(recipe, None, variables, s3_options)
    log(log_lines.of_recipe(inputs))
    return inputs


@stage
def check_destinations(
    inputs: Inputs, store: Store, export: Any, export_format: str, s3_options: dict[str, Any] | None
) -> Delivery | None:
    store.require_writable(inputs.recipe.name)
    delivery = Delivery.checked(export, export_format, public_variables(inputs), s3_options)
    log(f"Can write to {store.location}{f' and to {delivery.location}' if delivery else ''}.")
    return delivery


@stage
def find_published(inputs: Inputs, store: Store) -> Version | None:
    """The version that an earlier try of this run published."""
    if manifest := store.published_with(inputs.recipe.name, _key(inputs)):
        log(f"An earlier try of this run published version {manifest.version}.")
        announce_version(store, manifest)
        return Version(store, manifest)
    log("No earlier try of this run has published.")
    return None


@stage
def find_unchanged(weighting: Weighting, store: Store, sign_off: bool) -> Version | None:
    inputs = record_of(weighting).weighted.survey.inputs
    if (same := unchanged_version(store, inputs, sign_off)) is None:
        log("No current version has this recipe and these inputs, with the approval that they need.")
        return None
    log(f"The recipe and inputs are those of version {same.version}, so nothing new is published.")
    announce("unchanged", inputs.recipe.name, version=same.version)
    return same


@stage
def check_gates(result: Result, store: Store) -> Draft:
    inputs = record_of(result).survey.inputs
    draft = Draft(store, inputs, this_run(), result, key=_key(inputs))
    with abandoned_on_refusal(draft):
        draft.review()
    log(log_lines.of_checks(draft.checks))
    return draft


def _key(inputs: Inputs) -> str | None:
    """A subflow's key also says what it weighs, in case its parent's list of waves differs on a retry."""
    source = origin()
    return (
        source.key(inputs.recipe.declared(), inputs.recipe.source.folder, inputs.variables)
        if source.calls
        else flow_run.id
    )
