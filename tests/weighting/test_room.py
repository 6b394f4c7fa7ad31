"""What is too large is refused in plain words, and what falls into blocks is not too large."""

import subprocess
import sys

import numpy as np
import pytest

from calib_tasks import limits
from calib_tasks.statistics import blocks
from tests.statistics.test_blocks import calibration, regional
from tests.surveys import refusal, weigh

FRAME = regional()
BY_HOME = [{"name": "y", "mean": "y", "by": ["home"]}]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "NARROW", 4)


def test_totals_in_blocks_pass_a_limit_that_dense_equations_do_not(monkeypatch):
    step = calibration(FRAME)
    expected = weigh(FRAME, step).weights["weight"]
    monkeypatch.setattr(limits, "SOLVER_VALUES", 1000)
    np.testing.assert_array_equal(weigh(FRAME, step).weights["weight"], expected)
    assert "is 3,969, over the limit" in refusal(FRAME, calibration(FRAME, instruments=step["calibrate"]["terms"]))


def test_a_response_model_whose_columns_are_all_linked_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "SOLVER_VALUES", 1000)
    frame = FRAME.assign(a=FRAME.index % 41, b=FRAME.index % 43)
    assert "equations of its 84 columns" in refusal(frame, {"propensity": {"model": "logit", "terms": "a + b"}})


def test_estimates_count_only_against_the_border(monkeypatch):
    estimates = len(weigh(FRAME, estimates=BY_HOME).estimates)
    monkeypatch.setattr(limits, "DERIVATIVE_VALUES", 3 * estimates)
    assert len(weigh(FRAME, calibration(FRAME), estimates=BY_HOME).estimates) == estimates
    monkeypatch.setattr(limits, "DERIVATIVE_VALUES", 3 * estimates - 1)
    assert "columns that lie in no block" in refusal(FRAME, calibration(FRAME), estimates=BY_HOME)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit on address space")
def test_running_out_of_memory_is_a_refusal():
    script = """
import resource, numpy, pandas, calib_tasks
frame = pandas.DataFrame({"d": numpy.full(45_000, 2.0), "y": 1.0})
recipe = {"name": "large", "design": {"weight": "d"}, "estimates": [{"name": "y", "total": "y"}]}
calib_tasks.weigh(recipe, sample=frame)
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**30,) * 2)
for size in 2**20, 2**31:
    try:
        calib_tasks.limits.reserve(size)
    except MemoryError:
        print(size)
calib_tasks.weigh(recipe | {"variance": {"method": "bootstrap", "replicates": 20_000}}, sample=frame)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "CalibError: Memory ran out while computing the variances." in ended.stderr
    assert ended.stdout.split() == [str(2**31)]
