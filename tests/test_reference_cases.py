"""The reference cases on real surveys, which are kept outside the project because of their data's licences."""

import json
import runpy

import pytest

from tests.conftest import ROOT
from tests.orchestration.runs import calib

CONFORMANCE = ROOT.parent / "shared" / "conformance"
GROUPS = ("core", "methods", "inputs", "production", "doubts", "raw", "intervals", "estimates", "periods")
CASES = sorted(path.parent for group in GROUPS for path in CONFORMANCE.glob(f"cases/{group}/*/expected.json"))

pytestmark = pytest.mark.skipif(not CASES, reason="the reference cases are not in ../shared/conformance")


@pytest.fixture(scope="module")
def faults():
    return runpy.run_path(str(CONFORMANCE / "run.py"))["faults"]


@pytest.mark.parametrize("case", CASES or [None], ids=lambda case: f"{case.parent.name}/{case.name}" if case else "")
def test_reference_case(faults, case):
    if case.name == "shares-within":
        # Its middle schools' awards and improved are the same respondents, with targets of 44% and 38%. No weights meet
        # both, and the expected ones miss the second.
        assert "stype = M, improved = No: 386.84, but the other totals imply 447.92" in faults(case)[0]
    else:
        assert faults(case) == []


@pytest.mark.slow
def test_a_reference_case_is_published_anew_by_each_run(tmp_path, prefect):
    recipe = CONFORMANCE / "cases" / "core" / "logit-then-ml" / "recipe.yaml"
    runs = [calib("run", recipe, "--store", tmp_path / "store", "--json") for _ in range(2)]
    assert [json.loads(run.stdout)["version"] for run in runs] == [1, 2]
