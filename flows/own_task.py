"""The package's six tasks, with a task of one's own between them.

python flows/own_task.py
"""

import os
from pathlib import Path

os.environ.setdefault("DO_NOT_TRACK", "1")  # Prefect reads this as it is imported.

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from calib_tasks import CalibError, tasks
from calib_tasks.flow import script_session

RECIPE = Path(__file__).parent / "labour_force" / "recipe.yaml"


# Prefect's defaults would hash the whole sample, and might write it to result storage.
@task(task_run_name="limit_adjustment", cache_policy=NO_CACHE, persist_result=False)
def limit_adjustment(weighting: tasks.Weighting, limit: float) -> tasks.Weighting:
    """Stops the run if the nonresponse adjustment leans too hard on any respondent."""
    weights = weighting.weights
    if excessive := int((weights["weight"] > limit * weights["design_weight"]).sum()):
        # Prefect's server keeps this message, so it holds a count and no ids.
        raise CalibError(f"{excessive} weights grew more than {limit:g} times.", advice="Simplify the model.")
    return weighting


@flow
def weighting_with_limit(limit: float = 3, store: str | None = None) -> None:
    weighting = tasks.validate_frame(RECIPE)
    weighting = tasks.fit_propensity(weighting)
    weighting = limit_adjustment(weighting, limit)
    weighting = tasks.calibrate(weighting)
    result = tasks.compute_variance(tasks.linearize(weighting))
    version = tasks.publish(result, store)
    print(f"Published {version.name} version {version.version}")


if __name__ == "__main__":
    with script_session():
        weighting_with_limit()
