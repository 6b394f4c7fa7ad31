import resource
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from timing import FOLDER, JOB, WEIGHTS_COMPARED, best_of_three, report

import calib_tasks
from calib_tasks.pipeline import Inputs, calibrate, validate_frame

sys.path.insert(0, str(Path(__file__).parent.parent))
from workload import recipe

sample, declared = pd.read_parquet(FOLDER / "sample.parquet"), recipe(JOB.replace("calibration", "rake"), FOLDER)
if JOB == "calibration":
    # As rimpy has it: no design weights, and no reading or checking of the inputs.
    del declared["design"]
    inputs = Inputs.of(declared, sample)
    checked = [validate_frame(inputs) for _ in range(4)]
    seconds, result = best_of_three(lambda: calibrate(checked.pop()))
else:
    seconds, result = best_of_three(lambda: calib_tasks.weigh(declared, sample=sample))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
weights = result.weights["weight"][sample["responded"] == 1][:WEIGHTS_COMPARED].tolist()
figures = {} if JOB in ("rake", "calibration") else result.estimates[["estimate", "se"]].to_dict("list")
report(version("calib-tasks"), seconds, weights=weights, peak_bytes=peak, **figures)
