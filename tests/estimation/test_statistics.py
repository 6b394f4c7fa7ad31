"""Lists, banners, the missing as a category, differences, the Gini coefficient and the poverty rate."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import stats

import calib_tasks
from tests.surveys import DESIGNS, calibration, linearized_values, refusal, survey, weigh

FRAME = survey(3)
FULL = FRAME.drop(columns="status")
FIGURES = ["estimate", "se", "lower", "upper", "df", "n"]
METHODS = [{}, {"small_sample": True}, {"method": "jackknife"}, {"method": "bootstrap", "replicates": 30}]


def weighed(*estimates, frame=FRAME, design="clustered", **variance):
    named = [{"name": f"e{number}", **spec} for number, spec in enumerate(estimates)]
    return weigh(frame, calibration(frame), design=DESIGNS[design], estimates=named, **variance)


def gini(y, w):
    return w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y))


def median(y, w):
    order = np.argsort(y)
    return y[order][np.searchsorted(np.cumsum(w[order]), w.sum() / 2 - 1e-9)]


def poverty(y, w, inside, line):
    return np.average((y < line * median(y[w > 0], w[w > 0]))[inside], weights=w[inside])


@pytest.mark.parametrize("variance", METHODS)
@pytest.mark.parametrize(
    ("statistic", "columns"), [("proportion", ["age", "region"]), ("mean", ["y", "x"]), ("gini", ["y", "x"])]
)
def test_lists_and_a_banner_are_the_entries_written_out(statistic, columns, variance):
    short = weighed({statistic: columns, "banner": ["sex", "stratum"]}, **variance).estimates
    entries = ({statistic: column, "by": by} for column in columns for by in ([], ["sex"], ["stratum"]))
    pd.testing.assert_frame_equal(
        short.drop(columns="name"), weighed(*entries, **variance).estimates.drop(columns="name")
    )


def test_a_banner_lies_within_by_and_omits_a_blank_only_where_it_is_needed():
    frame = FULL.assign(side=FULL["sex"].where(FULL["id"] > 40))
    table = weighed({"total": "y", "by": ["stratum"], "banner": ["side"], "missing": "omit"}, frame=frame).estimates
    assert table["n"].groupby(table["by_side"].notna()).sum().tolist() == [240, 200]
    assert table["by_stratum"].tolist() == list("abcaabbcc")


@pytest.mark.parametrize("variance", METHODS)
def test_a_list_of_shares_is_in_category(variance):
    listed = weighed({"quantile": "y", "p": [0.25, 0.5], "by": ["sex"]}, **variance).estimates
    each = weighed(*({"quantile": "y", "p": p, "by": ["sex"]} for p in (0.25, 0.5)), **variance).estimates
    assert listed["category"].tolist() == ["0.25", "0.25", "0.5", "0.5"] and each["category"].isna().all()
    np.testing.assert_allclose(listed[FIGURES], each[FIGURES])


def test_rows_of_a_list_have_distinct_names():
    names = weighed({"mean": ["y", "x"], "banner": ["sex"]}, covariance=True).covariance.columns
    assert names.is_unique and names[1] == "e0: y [sex=F]"


def test_the_missing_are_the_last_category_and_the_last_domain():
    frame = FRAME.assign(q=FRAME["age"].where(FRAME["u"] > -1), side=FRAME["sex"].where(FRAME["x"] > 2))
    spec = {"proportion": "q", "banner": ["side"]}
    table = weighed(spec | {"missing": "category"}, frame=frame).estimates
    filled = weighed(spec, frame=frame.fillna({"q": "zz", "side": "zz"})).estimates
    pd.testing.assert_frame_equal(table, filled.replace("zz", "(missing)"))


@pytest.mark.parametrize("variance", METHODS)
@pytest.mark.parametrize(
    "spec",
    [
        {"mean": "y"},
        {"total": "y"},
        {"ratio": ["y", "x"]},
        {"proportion": "region"},
        {"count": "region"},
        {"gini": "y"},
        {"poverty_rate": "x"},
    ],
)
def test_a_difference_is_the_contrast_of_the_domains(spec, variance):
    spec, reference = spec | {"by": ["age"]}, "old"
    result = weighed(spec, spec | {"versus": reference}, covariance=True, **variance)
    levels, gaps = (table for _, table in result.estimates.groupby("name"))
    is_base = (levels["by_age"] == reference).to_numpy()
    rows, base = np.flatnonzero(~is_base), np.resize(np.flatnonzero(is_base), len(gaps))
    contrast = np.eye(len(levels))[rows] - np.eye(len(levels))[base]
    se = np.sqrt(np.diag(contrast @ result.covariance.to_numpy()[: len(levels), : len(levels)] @ contrast.T))
    np.testing.assert_allclose(gaps["estimate"], contrast @ levels["estimate"], atol=1e-12)
    if "small_sample" in variance:  # Each domain has a factor of its own, and the difference takes one of them.
        values = linearized_values(result)
        np.testing.assert_allclose(values[:, len(levels) :], values[:, : len(levels)] @ contrast.T, atol=1e-9)
        np.testing.assert_allclose(gaps["se"], se, rtol=0.02)
    else:
        np.testing.assert_allclose(gaps["se"], se)
    np.testing.assert_allclose(gaps["p_value"], 2 * stats.t.sf(abs(gaps["estimate"] / gaps["se"]), gaps["df"]))
    np.testing.assert_allclose(gaps["upper"] - gaps["estimate"], stats.t.ppf(0.975, gaps["df"]) * gaps["se"])
    assert gaps["n"].tolist() == np.minimum(levels["n"].to_numpy()[rows], levels["n"].to_numpy()[base]).tolist()
    assert set(gaps["versus"]) == {reference} and levels[["versus", "p_value"]].isna().all(axis=None)


@pytest.mark.parametrize("reference", ["lone", "rest"])
def test_a_difference_from_a_domain_in_one_psu_has_no_standard_error(reference):
    frame = FULL.assign(side=np.where(FULL["id"] <= 10, "lone", "rest"))
    (row,) = weighed({"mean": "y", "by": ["side"], "versus": reference}, frame=frame).estimates.itertuples()
    assert row.n == 10 and np.isfinite(row.estimate) and np.isnan([row.se, row.p_value]).all()


def test_a_difference_near_zero_is_not_flagged_for_that():
    spec = {"mean": "y", "by": ["sex"], "versus": "F"}
    gap = weighed(spec).estimates["estimate"][0]
    table = weighed(spec, frame=FRAME.assign(y=FRAME["y"] - 0.99 * gap * (FRAME["sex"] == "M"))).estimates
    assert table["lower"][0] < 0 < table["upper"][0] and table["unreliable"].isna().all()


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"mean": "y", "by": ["sex"], "versus": "X"}, "there are: F, M"),
        ({"mean": "y", "by": ["sex"], "versus": "M", "where": "sex == 'F'"}, "no respondent who answered has"),
        ({"mean": "y", "by": ["sex"], "versus": "F", "where": "sex == 'F'"}, "no other domain"),
        ({"mean": "y", "versus": "F"}, "needs one column in `by`"),
        ({"mean": "y", "missing": "category"}, "is for `count` and `proportion`"),
        ({"mean": "y", "line": 0.5}, "belongs to `poverty_rate`"),
        ({"mean": []}, "at least 1"),
        ({"mean": ["y", "y"]}, "repeated"),
        ({"quantile": "y", "p": [0.5, 0.5]}, "repeated"),
        ({"mean": "y", "by": ["sex"], "banner": ["sex"]}, "both `by` and `banner`"),
        ({"poverty_rate": "some", "where": "x > 4"}, "rests on all respondents"),
    ],
)
def test_refusals(spec, words):
    assert words in refusal(FULL.assign(some=FULL["y"].where(FULL["x"] > 4)), estimates=[{"name": "a", **spec}])


def test_ginis_linearized_values_are_its_numerical_derivative_through_the_weighting():
    frame = FRAME.assign(y=FRAME["y"].round() - 12)  # With ties, and values under 0.
    step, spec = calibration(frame), [{"name": "g", "gini": "y", "banner": ["sex"]}]
    y, domains = frame["y"].to_numpy(), [np.ones(len(frame), bool), frame["sex"] == "F", frame["sex"] == "M"]

    def ginis(d):
        w = weigh(frame.assign(d=d), step, estimates=[]).weights["weight"].to_numpy()
        return np.array([gini(y[inside], w[inside]) for inside in domains])

    result = weigh(frame, step, estimates=spec)
    np.testing.assert_allclose(result.estimates["estimate"], ginis(frame["d"]))
    for unit in np.flatnonzero(frame["status"] == "ok")[:4]:
        nudge = 1e-3 * frame["d"] * (frame.index == unit)
        slope = (ginis(frame["d"] + nudge) - ginis(frame["d"] - nudge)) / 2e-3
        np.testing.assert_allclose(linearized_values(result)[unit], slope, rtol=1e-4, atol=1e-8)


def test_gini_of_equal_values_is_0_and_of_no_income_is_blank():
    frame = FULL.assign(y=np.where(FULL["sex"] == "F", 0.1, 0))
    table = weighed({"gini": "y", "by": ["sex"]}, frame=frame).estimates
    np.testing.assert_array_equal(table[["estimate", "se"]], [[0, 0], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("statistic", "method"), [("gini", "jackknife"), ("gini", "bootstrap"), ("poverty_rate", "bootstrap")]
)
def test_replicates_compute_the_statistic_afresh(statistic, method):
    size = {"replicates": 20} if method == "bootstrap" else {}
    result = weighed({statistic: "x", "where": "sex == 'F'"}, method=method, **size)
    x, inside = FRAME["x"].to_numpy(), (FRAME["sex"] == "F").to_numpy()
    weights = [result.weights["weight"].to_numpy(), *result.replicate_weights.drop(columns="id").to_numpy().T]
    full, *others = (gini(x[inside], w[inside]) if statistic == "gini" else poverty(x, w, inside, 0.6) for w in weights)
    variance = result.replicate_scales["scale"] @ (np.array(others) - full) ** 2
    np.testing.assert_allclose(result.estimates[["estimate", "se"]], [[full, np.sqrt(variance)]])


def test_standard_errors_that_rest_on_a_density_match_the_spread_over_samples():
    """At `line: 0.95` the rate hardly varies, and an se that took the line as known would be three times too large."""
    random, size = np.random.default_rng(0), 1500
    side, estimates = (
        np.arange(size) % 2,
        [
            {"name": "a", "poverty_rate": "y", "banner": ["side"]},
            {"name": "b", "poverty_rate": "y", "line": 0.95},
            {"name": "c", "quantile": "y", "p": 0.5, "by": ["side"], "versus": 0},
        ],
    )
    found = []
    for _ in range(20):
        frame = pd.DataFrame(
            {"y": random.lognormal(0.3 * side, 0.6), "side": side, "d": 1.0, "psu": np.arange(size) // 10}
        )
        found.append(weigh(frame, estimates=estimates).estimates["se"] ** 2)
    y = random.lognormal(0.3 * side, 0.6, (4000, size))
    middle = np.median(y, axis=1, keepdims=True)
    poor = y < 0.6 * middle
    gap = np.median(y[:, 1::2], axis=1) - np.median(y[:, ::2], axis=1)
    spread = np.std(
        [poor.mean(1), poor[:, ::2].mean(1), poor[:, 1::2].mean(1), (y < 0.95 * middle).mean(1), gap], axis=1
    )
    np.testing.assert_allclose(np.sqrt(np.mean(found, axis=0)), spread, rtol=0.1)
    clustered = {"weight": "d", "clusters": ["psu"]}
    linearized, jackknifed = (
        weigh(frame, design=clustered, estimates=estimates, method=method).estimates["se"]
        for method in ("linearization", "jackknife")
    )
    np.testing.assert_allclose(jackknifed, linearized, rtol=1e-6)


def test_who_is_on_the_line_is_not_poor():
    frame = pd.DataFrame({"y": [0.3, 3, 3, 3, 0.2], "d": 1.0})  # 0.1 × 3 > 0.3 in floating point.
    assert weigh(frame, estimates=[{"name": "a", "poverty_rate": "y", "line": 0.1}]).estimates["estimate"][0] == 0.2


@pytest.mark.parametrize(
    "ordered",
    [
        [-10, -2, 0.25, 0.5, 2, 10],
        ["-1", "0-4", "5", "10-19", "20+", "None"],
        ["1.2.1", "1.10.1", "2"],
        pd.Categorical(["low", "mid", "high"], ["none", "low", "mid", "high"], ordered=True),
        pd.Categorical([3, 1, 2], [3, 1, 2], ordered=True),
    ],
)
def test_categories_come_in_their_own_order(ordered):
    frame = pd.DataFrame({"q": ordered, "d": 1.0}).iloc[::-1]
    table = weigh(frame, estimates=[{"name": "a", "count": "q"}, {"name": "b", "total": "d", "by": ["q"]}]).estimates
    assert table["category"].dropna().tolist() == table["by_q"].dropna().tolist() == list(map(str, ordered))


def test_a_files_order_outlasts_missing_codes_and_a_fill(tmp_path):
    levels = pd.Categorical(["high", "low", None, "mid"], ["low", "mid", "high"], ordered=True)
    pd.DataFrame({"q": levels}).to_parquet(tmp_path / "s.parquet")
    labels = {"q": {"l": "low", "m": "mid", "h": "high"}}
    pyreadstat.write_sav(pd.DataFrame({"q": ["h", "l", "", "m"]}), tmp_path / "s.sav", variable_value_labels=labels)
    for name in ("s.parquet", "s.sav"):
        sample = {"path": str(tmp_path / name), "columns": {"q": {"missing_codes": ["mid"], "fill": "absent"}}}
        table = calib_tasks.weigh({"name": "n", "sample": sample, "estimates": [{"name": "a", "count": "q"}]}).estimates
        assert table["category"].tolist() == ["low", "high", "absent"]
