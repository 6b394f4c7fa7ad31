import runpy

import pandas as pd
import pytest

import calib_tasks
from tests.conftest import ROOT

FLOWS = ROOT / "flows"


def test_the_examples_data_are_what_their_generator_writes(tmp_path):
    runpy.run_path(str(FLOWS / "make_examples.py"))["main"](tmp_path)
    written = sorted(tmp_path.glob("*/*.csv"))
    assert len(written) == 13
    for path in written:
        assert path.read_text() == (FLOWS / path.relative_to(tmp_path)).read_text()
    pd.testing.assert_frame_equal(*(pd.read_spss(folder / "poll" / "poll.sav") for folder in (tmp_path, FLOWS)))


@pytest.mark.parametrize("name", ["labour_force", "business", "household", "poll"])
def test_an_example_draws_no_warning(name):
    assert calib_tasks.weigh(FLOWS / name / "recipe.yaml").warnings == []


def test_the_poll_is_raked_to_the_adults_of_the_published_table():
    result = calib_tasks.weigh(FLOWS / "poll" / "recipe.yaml")
    sample, weights = pd.read_spss(FLOWS / "poll" / "poll.sav", convert_categoricals=False), result.weights
    table = pd.read_csv(FLOWS / "poll" / "population.csv", skiprows=3, nrows=18, thousands=",").iloc[5:]
    raked = weights["after_1_calibrate"][sample["age"] != 99]
    share = table["Women"].iloc[:3].sum() / table["Both sexes"].sum()
    assert raked[(sample["sex"] == 2) & (sample["age"] < 35)].sum() / raked.sum() == pytest.approx(share)
    assert weights["weight"].mean() == pytest.approx(1) and weights["weight"].between(0.5, 2).all()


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
