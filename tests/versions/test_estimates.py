"""Stored versions with lists, differences and ordered categories."""

import pandas as pd

from calib_tasks import editions
from calib_tasks.handles import record_of
from calib_tasks.pipeline import weigh_inputs
from calib_tasks.versions.diff import diff
from calib_tasks.versions.reproduction import reproduce
from calib_tasks.versions.rerun import stored_inputs
from tests.versions.publishing import OTHER_TOTALS, small_sample

ESTIMATES = [
    {"name": "work", "mean": ["income", "hours"], "banner": ["sex", "region"]},
    {"name": "spread", "quantile": "income", "p": [0.25, 0.75]},
    {"name": "gap", "quantile": "income", "p": 0.5, "by": ["sex"], "versus": "M"},
    {"name": "gini", "gini": "income"},
    {"name": "poor", "poverty_rate": "income", "by": ["age"], "versus": "old"},
]


def test_they_reproduce(survey):
    version = survey.publish(estimates=ESTIMATES, variance={"covariance": True})
    assert reproduce(version).reproduced
    assert list(version.linearized_totals("spread", "gap"))[1:] == ["spread [category=0.75] (share)", "gap [sex=F]"]


def test_a_longer_list_is_no_change_of_method(survey):
    before = survey.publish(estimates=ESTIMATES)
    survey.write("totals.csv", OTHER_TOTALS)
    longer = [ESTIMATES[0] | {"mean": ["d", "hours", "income"], "banner": ["sex"]}, ESTIMATES[1] | {"p": [0.25, 0.5]}]
    found = diff(before, survey.publish(estimates=longer + ESTIMATES[2:]))
    moves = found.estimates["move"].dropna()
    assert len(moves) == 6 + 1 + 3
    assert found.attribution.shares["totals"][moves.index].tolist() == moves.tolist()


def test_a_stored_frame_keeps_the_order_of_its_categories_which_the_first_edition_ignores(survey):
    frame = small_sample()
    frame["level"] = pd.Categorical.from_codes(frame["id"] % 3, ["low", "mid", "high"], ordered=True)
    frame["score"] = pd.Categorical.from_codes(frame["id"] % 3, [3, -1, 2], ordered=True)
    version = survey.publish(frame, estimates=[{"name": "a", "count": ["level", "score"]}])
    assert version.estimates["category"].tolist() == ["low", "mid", "high", "3", "-1", "2"]
    assert reproduce(version).reproduced
    inputs = stored_inputs(record_of(version))
    inputs.edition = editions.FIRST
    assert weigh_inputs(inputs).estimates["category"].tolist() == ["high", "low", "mid", "2", "3", "-1"]
