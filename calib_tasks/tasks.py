"""The six Prefect tasks, for use in anyone's flow. They wrap the functions that `calib_tasks.weigh` calls."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd
from prefect.runtime import task_run

from calib_tasks import stages
from calib_tasks.audit.version import Version
from calib_tasks.gates import require_passed
from calib_tasks.orchestration.announcing import ProgressArtifact, announce, post, this_run
from calib_tasks.orchestration.concluding import abandoned_on_refusal
from calib_tasks.orchestration.tasking import stage
from calib_tasks.publication import Draft, review_sample
from calib_tasks.recipe.loading import RecipeSource
from calib_tasks.report import artifacts
from calib_tasks.stages import Inputs, Linearized, Result, Weighting
from calib_tasks.stages.batches import Workers
from calib_tasks.store import Store

__all__ = ["calibrate", "compute_variance", "fit_propensity", "linearize", "publish", "validate_frame"]


@stage
def validate_frame(
    recipe: RecipeSource | Inputs, sample: pd.DataFrame | None = None, variables: Mapping[str, Any] | None = None
) -> Weighting:
    """Reads and checks everything that the recipe names, and runs its sample gate."""
    weighting = stages.validate_frame(recipe if isinstance(recipe, Inputs) else Inputs.of(recipe, sample, variables))
    require_passed(review_sample(weighting))
    return weighting


@stage
def fit_propensity(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the eligibility and propensity steps, or those up to step number `through`."""
    return stages.fit_propensity(weighting, through)


@stage
def calibrate(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the calibrate and trim steps, or those up to step number `through`."""
    return stages.calibrate(weighting, through)


@stage
def linearize(weighting: Weighting) -> Linearized:
    """Computes the estimates, and runs every step backward from them."""
    return stages.linearize(weighting)


@stage
def compute_variance(linearized: Linearized) -> Result:
    """Gives the estimates their standard errors and intervals."""
    return stages.compute_variance(linearized, Workers(progress=ProgressArtifact("Replicates")))


@stage
def publish(result: Result | Draft, store: str | PathLike[str] | Store | None = None) -> Version:
    """Runs the gates and, if they pass, stores the next version and posts its artifacts."""
    if isinstance(result, Draft):
        draft = result
    else:
        opened = store if isinstance(store, Store) else Store(None if store is None else str(store))
        draft = Draft(opened, result._weighting._survey.inputs, this_run(), result, key=task_run.id)
    with abandoned_on_refusal(draft):
        version = draft.publish()
    if draft.report is not None:
        post(artifacts(draft.report))
    announce("published", version.name, version=version.version, store=draft.store.location)
    return version
