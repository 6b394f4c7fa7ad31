"""The six Prefect tasks, for use in anyone's flow. They wrap the functions that `calib_tasks.weigh` calls."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from prefect.logging import get_run_logger

from calib_tasks import pipeline
from calib_tasks.batches import Workers
from calib_tasks.gates import require_passed
from calib_tasks.handles import record_of
from calib_tasks.orchestration.attempts import abandoned_on_refusal
from calib_tasks.orchestration.cluster import dask_mapper, require_replicates
from calib_tasks.orchestration.events import ProgressArtifact, announce_version, announcing_failed_gates, post
from calib_tasks.orchestration.origin import origin, this_run
from calib_tasks.orchestration.sources import StoreSource, inputs_for_run, open_store
from calib_tasks.orchestration.stage_task import stage
from calib_tasks.pipeline import Inputs, Linearized, Result, Weighting
from calib_tasks.recipe.document import RecipeSource
from calib_tasks.report import artifacts
from calib_tasks.versions.draft import Draft, fingerprint
from calib_tasks.versions.review import review_sample
from calib_tasks.versions.version import Version

__all__ = ["Weighting", "calibrate", "compute_variance", "fit_propensity", "linearize", "publish", "validate_frame"]


@stage
def validate_frame(
    recipe: RecipeSource | Inputs,
    sample: pd.DataFrame | None = None,
    variables: Mapping[str, Any] | None = None,
    store: StoreSource = None,
) -> Weighting:
    """Reads and checks all that the recipe names, and runs its sample gate. A block as `store` opens s3:// inputs."""
    inputs = recipe if isinstance(recipe, Inputs) else inputs_for_run(recipe, sample, variables, open_store(store)[1])
    weighting = pipeline.validate_frame(inputs)
    with announcing_failed_gates(inputs.recipe.name):
        require_passed(review_sample(weighting))
    return weighting


@stage
def fit_propensity(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the eligibility and propensity steps, or those up to step number `through`."""
    return pipeline.fit_propensity(weighting, through)


@stage
def calibrate(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the calibrate and trim steps, or those up to step number `through`."""
    return pipeline.calibrate(weighting, through)


@stage
def linearize(weighting: Weighting) -> Linearized:
    """Computes the estimates, and runs every step backward from them."""
    return pipeline.linearize(weighting)


@stage
def compute_variance(linearized: Linearized, dask: str | None = None) -> Result:
    """Gives the estimates their standard errors and intervals. `dask` is a scheduler's address, for replicates."""
    if dask:
        require_replicates(record_of(linearized)[0].weighted.survey.recipe)
    with dask_mapper(dask) as mapper:
        return pipeline.compute_variance(linearized, Workers(mapper, ProgressArtifact("Replicates")))


@stage
def publish(result: Result | Draft, store: StoreSource = None) -> Version:
    """Runs the gates and, if they pass, stores the next version and posts its artifacts.

    A flow run publishes the same recipe and inputs once, however often it is retried.
    """
    if isinstance(result, Draft):
        draft = result
    else:
        draft = Draft(open_store(store)[0], record_of(result).survey.inputs, this_run(), result)
        with abandoned_on_refusal(draft):
            draft.review()
        draft.key = origin().key(fingerprint(draft.inputs))
    with abandoned_on_refusal(draft):
        version = draft.publish()
    if version.new and draft.report is not None:
        post(artifacts(draft.report))
    announce_version(draft.store, record_of(version).manifest)
    get_run_logger().info("Published %s version %d in %s.", version.name, version.version, draft.store.location)
    return version
