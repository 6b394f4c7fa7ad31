"""The flow that takes a recipe to a published version."""

from typing import Annotated, Any

from prefect import flow
from prefect.runtime import flow_run
from pydantic import WithJsonSchema

from calib_tasks import tasks
from calib_tasks.audit.version import Version
from calib_tasks.errors import CalibError
from calib_tasks.orchestration.announcing import this_run
from calib_tasks.orchestration.concluding import abandon, abandoned_on_refusal
from calib_tasks.orchestration.tasking import stage, summarized_refusals
from calib_tasks.publication import Draft
from calib_tasks.stages import Inputs, Result
from calib_tasks.store import Store

__all__ = ["weighting_flow"]

# A text box in Prefect's form, while Python callers may also pass a Path, a dict or a Recipe.
Location = Annotated[Any, WithJsonSchema({"type": "string"})]


@flow(name="weighting", persist_result=False)
def weighting_flow(recipe: Location, store: Location = None, variables: dict[str, str] | None = None) -> Version:
    """Weights a survey by its recipe, checks the gates and publishes a version.

    Args:
        recipe: The recipe file's path or URL.
        store: The store's folder or s3:// URL. By default CALIB_STORE, or else ./calib-store.
        variables: Values for the likes of {period} in the recipe's paths.
    """
    with summarized_refusals():
        opened = Store(None if store is None else str(store))
        inputs = read_recipe(recipe, variables)
        try:
            result = _weigh(inputs)
        except CalibError as error:
            abandon(Draft(opened, inputs, this_run()), error)
            raise
        draft = check_gates(result, opened)
        return tasks.publish(draft)


@stage
def read_recipe(recipe: Any, variables: dict[str, str] | None) -> Inputs:
    return Inputs.of(recipe, variables=variables)


@stage
def check_gates(result: Result, store: Store) -> Draft:
    draft = Draft(store, result._weighting._survey.inputs, this_run(), result, key=flow_run.id)
    with abandoned_on_refusal(draft):
        draft.review()
    return draft


def _weigh(inputs: Inputs) -> Result:
    weighting = tasks.validate_frame(inputs)
    for number, step in enumerate(inputs.recipe.steps, 1):
        task = tasks.calibrate if step.kind in ("calibrate", "trim") else tasks.fit_propensity
        weighting = task.with_options(task_run_name=f"{task.name} (step {number}: {step.title})")(weighting, number)
    return tasks.compute_variance(tasks.linearize(weighting))
