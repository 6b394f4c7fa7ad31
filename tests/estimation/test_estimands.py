"""Subpopulations, blanks, and the order of categories."""

import numpy as np
import pytest

import calib_tasks
from tests.surveys import DESIGNS, calibration, refusal, survey, weigh

FRAME = survey(9)


@pytest.mark.parametrize("method", ["linearization", "jackknife"])
def test_a_subpopulation_is_a_domain_of_the_whole_design(method):
    frame = FRAME.assign(large=FRAME["x"] > 4, asked=FRAME["y"].where(FRAME["x"] > 4))
    estimates = [{"name": "a", "mean": "asked", "where": "x > 4"}, {"name": "b", "mean": "y", "by": ["large"]}]
    table = weigh(frame, calibration(frame), design=DESIGNS["clustered"], estimates=estimates, method=method).estimates
    figures = table[["estimate", "se", "n", "df"]].to_numpy()
    np.testing.assert_allclose(figures[0], figures[2])


def test_respondents_for_whom_a_subpopulation_is_unknown_are_counted_and_an_empty_one_is_refused():
    frame = FRAME.drop(columns="status").assign(x=FRAME["x"].shift(3))
    result = weigh(frame, estimates=[{"name": "a", "mean": "y", "where": "x > 0"}])
    assert result.estimates["n"][0] == 237 and "missing for 3 respondents" in result.notices[0]
    assert "holds for no respondent" in refusal(frame, estimates=[{"name": "a", "mean": "y", "where": "x < 0"}])


def test_a_tick_boxs_blanks_are_not_omitted_in_silence():
    frame = FRAME.drop(columns="status").assign(bus=np.where(FRAME["u"] > 0, 1, np.nan))
    advice = refusal(frame, estimates=[{"name": "bus", "mean": "bus"}])
    assert "{bus: {fill: 0}}" in advice and "omit" not in advice
    omitted = [weigh(frame, estimates=[{"name": "bus", kind: "bus", "missing": "omit"}]) for kind in ("mean", "total")]
    assert [[warning.code for warning in result.warnings] for result in omitted] == [["blank-may-mean-no"], []]


def test_categories_come_in_their_declared_order_also_without_respondents():
    columns = {
        "age": {"order": ["young", "teen", "mid", "old"]},
        "size": {"from": "x", "bands": {"small": 0, "large": 4}},
    }
    estimates = [{"name": "a", "count": "age"}, {"name": "b", "mean": "y", "by": ["size", "age"]}]
    table = calib_tasks.weigh({"name": "n", "sample": {"columns": columns}, "estimates": estimates}, FRAME).estimates
    counts = FRAME["age"].value_counts()
    assert list(zip(table["category"], table["estimate"], strict=True))[:4] == [
        (age, counts.get(age, 0)) for age in columns["age"]["order"]
    ]
    means = FRAME.groupby([FRAME["x"] >= 4, "age"])["y"].mean()
    expected = [means[large, age] for large in (False, True) for age in ("young", "mid", "old")]
    assert table["estimate"][4:].tolist() == pytest.approx(expected)


def test_weights_keep_the_callers_index_in_the_rows_that_are_kept():
    frame = FRAME.set_index(FRAME["id"] * 10)
    weights = calib_tasks.weigh({"name": "n", "sample": {"where": "x > 4"}, "design": {"weight": "d"}}, frame).weights
    assert weights["weight"].equals(frame["d"][frame["x"] > 4].rename("weight"))
