"""A change between two stored periods of a million rows, beside the weighting of one.

python benchmarks/change.py
"""

import tempfile
from pathlib import Path

import pandas as pd
import workload
from whole_command import best

import calib_tasks
from calib_tasks.handles import record_of
from calib_tasks.store import Run, Store
from calib_tasks.versions.draft import Draft

ROWS = 1_000_000


def measure(folder: Path, by_region: bool, clustered: bool) -> str:
    """The second period has a sixth of its PSUs, and so of its units, replaced."""
    sample, store = pd.read_parquet(folder / "sample.parquet"), Store(folder / f"store-{by_region}-{clustered}")
    for period, rows in {"1": sample[sample["psu"] % 7 != 0], "2": sample[sample["psu"] % 7 != 1]}.items():
        rows.to_parquet(folder / f"sample-{period}.parquet")
    recipe = workload.recipe("chain", folder) | {"period": "{period}"}
    if not by_region:
        recipe["estimates"] = [estimate | {"by": []} for estimate in recipe["estimates"]]
    recipe["sample"] = {"path": str(folder / "sample-{period}.parquet"), "id": "id"}
    if not clustered:
        del recipe["design"]["clusters"]
    results = [calib_tasks.weigh(recipe, variables={"period": period}) for period in "12"]
    for result in results:
        Draft(store, record_of(result).survey.inputs, Run.here(), result).publish()

    def change() -> None:
        versions = [calib_tasks.load_version(recipe["name"], store=store, period=period) for period in "12"]
        calib_tasks.combine(versions, [-1, 1])

    weighing, changing = best(lambda: calib_tasks.weigh(recipe, variables={"period": "2"})), best(change)
    return (
        f"{len(results[1].estimates)} estimates, {'PSUs of 50' if clustered else 'no clusters'}: "
        f"weighting {weighing:.2f} s, change {changing:.2f} s, ratio {changing / weighing:.2f}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        workload.write(Path(scratch), ROWS * 7 // 6)
        for by_region in (False, True):
            for clustered in (True, False):
                print(measure(Path(scratch), by_region, clustered), flush=True)
