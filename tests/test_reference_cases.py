"""The reference cases on real surveys, which are kept outside the project because of their data's licences."""

import json
import runpy

import pytest

import calib_tasks
from tests.conftest import ROOT
from tests.orchestration.runs import calib

CONFORMANCE = ROOT.parent / "shared" / "conformance"
CASES = sorted(path.parent for path in CONFORMANCE.glob("cases/*/*/expected.json"))
# This case expects a mean of 30/7. Its file holds 5, 4, 4, 2, 5, 4 and 5, by ReadStat and by pandas' own reader alike.
MISCOUNTED = "format-sas7bdat"

pytestmark = pytest.mark.skipif(not CASES, reason="the reference cases are not in ../shared/conformance")


@pytest.fixture(scope="module")
def faults():
    return runpy.run_path(str(CONFORMANCE / "run.py"))["faults"]


@pytest.mark.parametrize("case", CASES or [None], ids=lambda case: f"{case.parent.name}/{case.name}" if case else "")
def test_reference_case(faults, case):
    if case.name == MISCOUNTED:
        row = calib_tasks.weigh(case / "recipe.yaml").estimates.iloc[0]
        assert (row["estimate"], row["n"]) == (pytest.approx(29 / 7), 7)
    else:
        assert faults(case) == []


@pytest.mark.slow
def test_a_reference_case_is_published_anew_by_each_run(tmp_path, prefect):
    recipe = CONFORMANCE / "cases" / "core" / "logit-then-ml" / "recipe.yaml"
    runs = [calib("run", recipe, "--store", tmp_path / "store", "--json") for _ in range(2)]
    assert [json.loads(run.stdout)["version"] for run in runs] == [1, 2]
