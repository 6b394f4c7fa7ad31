import numpy as np
import pandas as pd

from calib_tasks.report import Earlier
from calib_tasks.report.estimates import estimate_groups
from calib_tasks.store.models import now


def table(values, se=1.0, **domains):
    values = np.array(values, float)
    labels = pd.DataFrame({"name": "y", "statistic": "mean", "variable": "y", "category": None, **domains})
    figures = {"estimate": values, "se": se, "lower": values - 2 * se, "upper": values + 2 * se, "cv": 0.1, "n": 9}
    return labels.astype("str").assign(**figures)


def rows_of(current, *earlier, limit=100):
    history = [Earlier(version, now(), estimates) for version, estimates in enumerate(earlier, 1)]
    return [row for group in estimate_groups(current, history, limit) for row in group.rows]


def test_history_is_matched_by_label_and_keeps_its_gaps():
    first, second = table([1, 2], by_area=["b", "a"]), table([3, 4], by_area=["c", "b"])
    a, b = rows_of(table([10, 20], by_area=["a", "b"]), first, second)
    np.testing.assert_array_equal([point.value for point in a.history], [2, np.nan])
    assert [(point.label, point.value, point.upper) for point in b.history] == [("v1", 1, 3), ("v2", 4, 6)]
    assert (a.change_text, b.change_text) == ("new", "+16.0")


def test_other_domains_are_not_mistaken_for_the_same():
    (row,) = rows_of(table([10], by_area=["a"]), table([1], by_area=["a"], by_sex=["F"]), table([1], by_sex=["a"]))
    assert np.isnan([point.value for point in row.history]).all()


def test_a_version_without_estimates_makes_all_new():
    current = table([10], by_area=["a"])
    assert [row.change_text for row in rows_of(current, current[:0].drop(columns="by_area"))] == ["new"]


def test_codes_that_share_a_label_are_paired_in_order():
    rows = rows_of(table([10, 20, 30], by_area=list("aaa")), table([1, 2, 3], by_area=list("aaa")), limit=2)
    assert [row.change for row in rows] == [9, 18]


def test_only_a_change_beyond_noise_is_notable():
    areas = list("abc")
    before = table([10, 10, 10], np.array([1, 1, 0]), by_area=areas)
    current = table([12.8, 12.9, 10 + 1e-10], np.array([1, 1, 0]), by_area=areas)
    assert [row.moved_notably for row in rows_of(current, before)] == [False, True, False]


def test_places_follow_the_error_without_hiding_a_small_figure():
    rows = rows_of(table([1234.567, 2345.678, 0.0123], 40.0, by_area=list("abc")))
    assert [row.value_text for row in rows] == ["1,235", "2,346", "0.012"]
