import runpy

import pandas as pd
import pytest

import calib_tasks
from tests.conftest import ROOT

FLOWS = ROOT / "flows"


def test_the_examples_data_are_what_their_generator_writes(tmp_path):
    runpy.run_path(str(FLOWS / "make_examples.py"))["main"](tmp_path)
    written = sorted(tmp_path.glob("*/*.csv"))
    assert len(written) == 12
    for path in written:
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(FLOWS / path.relative_to(tmp_path)))


def test_the_business_survey_meets_both_kinds_of_total_within_its_bounds():
    sample, result = (
        pd.read_csv(FLOWS / "business" / "sample.csv"),
        calib_tasks.weigh(FLOWS / "business" / "recipe.yaml"),
    )
    weights, design = result.weights["weight"], result.weights["design_weight"]
    assert weights.sum() == pytest.approx(12_000)
    assert weights @ sample["tax_turnover"] == pytest.approx(design @ sample["tax_turnover"])
    assert (weights / design)[sample["responded"] == "yes"].between(1, 2.5).all()


def test_the_household_survey_gives_each_household_one_weight():
    sample, result = (
        pd.read_csv(FLOWS / "household" / "sample.csv"),
        calib_tasks.weigh(FLOWS / "household" / "recipe.yaml"),
    )
    weights, totals = result.weights["weight"], pd.read_csv(FLOWS / "household" / "totals.csv")
    assert (weights.groupby(sample["address"]).nunique() == 1).all()
    assert ((weights > 0) == (sample["outcome"] == "interviewed")).all()
    assert weights.groupby(sample["region"]).sum().to_dict() == pytest.approx(
        totals.groupby("region")["total"].sum().to_dict()
    )
    assert result.steps[1]["factor_min"] + 1e-12 >= 1 and result.steps[1]["factor_max"] <= 2 + 1e-12
