import sys

import pandas as pd
import pytest
from numpy import inf, nan

from calib_tasks.gates import Suite, check_estimates, check_weights, pair_estimates, run_suite
from calib_tasks.gates.expectation import Expectation
from calib_tasks.gates.shorthands import check_sample_change


def failures(weights=(0.0, -1.0, 2.0), totals=(), response_rate=0.5, design_effect=2.0, **shorthands):
    checks = check_weights(
        pd.DataFrame({"weight": weights}),
        pd.DataFrame(
            [("sex", "F", *row) for row in totals], columns=["term", "category", "total", "achieved", "scale"]
        ),
        response_rate=response_rate,
        design_effect=design_effect,
        **shorthands,
    )
    return {check.name: check for check in checks if check.outcome != "passed"}


def estimates(estimate, se=1.0, **columns):
    keys = {"name": "jobs", "statistic": "total", "variable": "job", "category": None}
    return pd.DataFrame(keys | {"estimate": estimate, "se": se} | columns)


def test_weights_must_be_finite():
    assert failures() == {}
    assert list(failures([1, nan])) == ["every unit has a weight"]
    assert list(failures([1, inf])) == list(failures([-inf])) == ["weights are finite"]


def test_totals_are_met_within_their_scale():
    assert failures(totals=[(100, 100 + 9e-6, 100), (0, 1e-8, 1), (0, 0, 0)]) == {}
    for missed in [(100, 100 + 2e-5, 100), (100, nan, 100), (100, 100, nan), (100, 1, inf), (0, 1e-9, 0)]:
        (check,) = failures(totals=[(1, 1, 1), missed]).values()
        assert (check.outcome, check.observed) == ("failed", "1 of 2 totals missed")
        assert check.examples[0].startswith("sex F: ")


def test_shorthands_of_the_weights():
    shorthands = {"min_response_rate": 0.5, "max_design_effect": 2}
    assert failures(**shorthands) == {}
    assert list(failures(response_rate=nan, design_effect=nan, **shorthands)) == list(shorthands)
    failed = failures(response_rate=0.49999, design_effect=2.1, **shorthands)
    assert list(failed) == list(shorthands) and "0.49999" in failed["min_response_rate"].observed


@pytest.mark.parametrize(
    ("cvs", "outcome"),
    [
        ([0.1, 0], "passed"),
        ([-0.2, 0], "failed"),
        ([inf, nan], "failed"),
        ([0, nan], "warning"),
        ([nan] * 2, "warning"),
    ],
)
def test_max_cv(cvs, outcome):
    (check,) = check_estimates(estimates([1, 2], cv=cvs, by_region=["N", "S"]), None, max_cv=0.1, max_shift=None)
    assert check.outcome == outcome
    assert outcome != "failed" or check.examples[0].startswith("jobs, region = N: cv ")


@pytest.mark.parametrize(
    ("before", "after", "outcome"),
    [
        ((100, 3), (110, 4), "passed"),
        ((100, 3), (89.9, 4), "failed"),
        ((1e6, 0), (1e6 + 1e-4, 1e-9), "passed"),
        ((0, 0), (0, 0), "passed"),
        ((1e6, 0), (1e6 + 1, 0), "failed"),
        ((100, nan), (100, 1), "warning"),
        ((100, 1), (nan, 1), "warning"),
    ],
)
def test_max_shift(before, after, outcome):
    (check,) = check_estimates(estimates([after[0]], after[1]), estimates([before[0]], before[1]), max_shift=2)
    assert check.outcome == outcome


@pytest.mark.parametrize(
    ("units", "previous", "outcome"),
    [
        (2700, 3000, "failed"),
        (2849, 3000, "failed"),
        (2850, 3000, "passed"),
        (3151, 3000, "failed"),
        (1, None, "passed"),
    ],
)
def test_max_sample_change(units, previous, outcome):
    assert check_sample_change(units, previous, 0.05).outcome == outcome


def test_max_shift_names_a_move_without_a_variance():
    (check,) = check_estimates(estimates([0.490001], 1e-16), estimates([0.49], 1e-16), max_shift=2)
    assert check.outcome == "failed" and "is infinite" in check.observed and "the totals fix" in check.observed


def test_max_shift_says_what_it_could_not_compare():
    (first,) = check_estimates(estimates([1]), None, max_shift=2)
    assert first.outcome == "passed" and "no previous version" in first.observed
    (some,) = check_estimates(estimates([1, 99], by_sex=[None, "F"]), estimates([1]), max_shift=2)
    assert some.outcome == "passed" and "1 new" in some.observed
    (fewer,) = check_estimates(estimates([1]), estimates([1, 99], by_sex=[None, "F"]), max_shift=2)
    assert fewer.outcome == "warning"
    (none,) = check_estimates(estimates([1], name="renamed"), estimates([99]), max_shift=2)
    assert none.outcome == "warning" and "1 no longer estimated" in none.observed
    assert check_estimates(estimates([1]), None, max_cv=None, max_shift=None) == []


def test_pairing_follows_the_later_order_across_different_domains():
    before = estimates([1, 2, 3, 4], by_region=["N", "S", None, None], by_age=[None, None, None, "old"])
    after = estimates([30, 20, 50, 10], 2, by_region=[None, "S", None, "N"], by_sex=[None, None, "None", None])
    paired = pair_estimates(before, after.set_axis([5, 5, 1, 0]))
    assert list(paired.columns) == [
        *("name", "statistic", "variable", "category", "by_region", "by_sex", "by_age"),
        *("estimate_before", "estimate_after", "se_before", "se_after"),
    ]
    figures = paired[["estimate_before", "estimate_after"]].fillna(0).to_numpy().tolist()
    assert figures == [[3, 30], [2, 20], [0, 50], [1, 10], [4, 0]]


def test_rows_with_one_label_are_paired_in_order():
    table = estimates([1, 2], by_region="Other")
    assert pair_estimates(table, table)["estimate_before"].tolist() == [1, 2]
    assert pair_estimates(table.iloc[:0], table, indicator=True)["present"].tolist() == ["after", "after"]


@pytest.mark.parametrize("values", [[1.0, 0.0], [1, nan, nan], [inf, 1, -inf, inf, nan], [nan]])
def test_the_checks_of_the_weights_say_what_great_expectations_says(values):
    """Stored versions hold its words, and a reproduction compares them."""
    finite = {"column": "weight", "min_value": -sys.float_info.max, "max_value": sys.float_info.max}
    expectations = (
        Expectation("expect_column_values_to_not_be_null", {"column": "weight"}, description="every unit has a weight"),
        Expectation("expect_column_values_to_be_between", finite, description="weights are finite"),
    )
    weights = pd.DataFrame({"weight": values})
    own = check_weights(weights, pd.DataFrame(), response_rate=None, design_effect=1)
    assert own[:2] == run_suite("weights", Suite("weights", expectations), weights)
