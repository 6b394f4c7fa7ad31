"""The six Prefect tasks, for use in anyone's flow. They wrap the functions that `calib_tasks.weigh` calls."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import pandas as pd

from calib_tasks import pipeline
from calib_tasks.batches import Workers
from calib_tasks.gates import require_passed
from calib_tasks.handles import record_of
from calib_tasks.orchestration import log_lines
from calib_tasks.orchestration.attempts import abandoned_on_refusal
from calib_tasks.orchestration.cluster import dask_mapper, require_replicates
from calib_tasks.orchestration.drafts import store_draft
from calib_tasks.orchestration.events import ProgressArtifact, announcing_refusals
from calib_tasks.orchestration.origin import origin, this_run
from calib_tasks.orchestration.publication import Approved, approved_already, published
from calib_tasks.orchestration.run_log import log
from calib_tasks.orchestration.sources import StoreSource, inputs_for_run, open_store, store_parameter
from calib_tasks.orchestration.stage_task import stage
from calib_tasks.pipeline import Inputs, Linearized, Result, Weighting
from calib_tasks.recipe.document import RecipeSource
from calib_tasks.versions.draft import Draft
from calib_tasks.versions.review import review_sample
from calib_tasks.versions.version import Version

__all__ = ["Weighting", "calibrate", "compute_variance", "fit_propensity", "linearize", "publish", "validate_frame"]

T = TypeVar("T")


@stage
def validate_frame(
    recipe: RecipeSource | Inputs,
    sample: pd.DataFrame | None = None,
    variables: Mapping[str, Any] | None = None,
    store: StoreSource = None,
) -> Weighting:
    """Reads and checks all that the recipe names, and runs its sample gate. A block as `store` opens s3:// inputs."""
    inputs = recipe if isinstance(recipe, Inputs) else inputs_for_run(recipe, sample, variables, open_store(store)[1])
    with announcing_refusals(lambda: inputs.recipe.name):
        weighting = pipeline.validate_frame(inputs)
        require_passed(review_sample(weighting))
    return _logged(weighting, log_lines.of_sample)


@stage
def fit_propensity(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the eligibility and propensity steps, or those up to step number `through`."""
    return _logged(pipeline.fit_propensity(weighting, through), log_lines.of_weights)


@stage
def calibrate(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the calibrate and trim steps, or those up to step number `through`."""
    return _logged(pipeline.calibrate(weighting, through), log_lines.of_weights)


@stage
def linearize(weighting: Weighting) -> Linearized:
    """Computes the estimates, and runs every step backward from them."""
    return _logged(pipeline.linearize(weighting), log_lines.of_linearized)


@stage
def compute_variance(linearized: Linearized, dask: str | None = None) -> Result:
    """Gives the estimates their standard errors and intervals. `dask` is a scheduler's address, for replicates."""
    if dask:
        require_replicates(record_of(linearized)[0].weighted.survey.recipe)
    with dask_mapper(dask) as mapper:
        result = pipeline.compute_variance(linearized, Workers(mapper, ProgressArtifact("Replicates")))
    return _logged(result, log_lines.of_result)


@stage
def publish(result: Result | Draft | Approved, store: StoreSource = None) -> Version:
    """Runs the gates and, if they pass, stores the next version and posts its artifacts.

    A flow run publishes the same recipe and inputs once, however often it is retried. A result that needs approval is
    stored as a draft, and raises AwaitingApproval.
    """
    if not isinstance(result, Result):
        return published(result)
    with announcing_refusals(lambda: result.recipe.name):
        draft = Draft(open_store(store)[0], record_of(result).survey.inputs, this_run(), result)
        with abandoned_on_refusal(draft):
            draft.review()
        draft.key = origin().key(draft.record.fingerprint)
        if not draft.needs_approval():
            return published(draft)
        return published(approved_already(store_draft.fn(draft), {"store": store_parameter(store, draft.store)}))


def _logged(found: T, line: Callable[[T], str]) -> T:
    log(line(found))
    return found
