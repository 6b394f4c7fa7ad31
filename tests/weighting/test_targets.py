"""Totals as people have them, and trimming on both sides."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.surveys import DESIGNS, assert_same, calibration, refusal, survey, totals, weigh

FRAME = survey(5)
OK = FRAME["status"] == "ok"
TOTALS = totals(FRAME)
HOMES = {"a": 500, "b": 520, "c": 480}


def rake(terms, given=TOTALS, **options):
    return {"calibrate": {"method": "raking", "terms": terms, "totals": given, **options}}


def test_households_count_once_beside_persons():
    frame = FRAME.drop(index=range(0, 240, 6))
    step = rake("sex", TOTALS | {"stratum": HOMES}, household_terms="stratum", same_weight_within="home")
    result = weigh(frame, step, design=DESIGNS["clustered"])
    weighted = frame.assign(w=result.weights["weight"])
    assert weighted.drop_duplicates("home").groupby("stratum")["w"].sum().to_dict() == pytest.approx(HOMES)
    assert weighted["w"][weighted["sex"] == "F"].sum() == pytest.approx(sum(TOTALS["sex × age"]["F"].values()))
    assert set(result.margins["term"]) == {"sex", "stratum (households)"}


def test_a_frames_households_count_once(tmp_path):
    survey(6, size=2400).to_csv(tmp_path / "frame.csv", index=False)
    step = {"method": "greg", "terms": "sex", "household_terms": "stratum", "same_weight_within": "home"}
    margins = weigh(
        FRAME, {"calibrate": step | {"population": tmp_path / "frame.csv"}}, design=DESIGNS["clustered"]
    ).margins
    assert margins.groupby("term")["total"].sum().to_dict() == pytest.approx(
        {"sex": 2400, "stratum (households)": 1200}
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"household_terms": "age", "same_weight_within": "home", "totals": TOTALS | {"age": {"old": 900}}},
            "differ in 'age'",
        ),
        ({"household_terms": "region"}, "`same_weight_within` must name"),
        ({"household_terms": "sex", "same_weight_within": "home"}, "could be of either"),
        ({"household_terms": "age", "same_weight_within": "home"}, "no totals for age"),
        ({"free": {"age": ["old"]}}, "no categorical variable"),
        ({"terms": "sex × num(x)", "free": {"sex": ["F"]}}, "is a quantity"),
        ({"free": {"sex": ["F"]}, "sample_terms": "sex × age"}, "at once"),
        ({"shares_within": "region"}, "no margin of the terms is crossed"),
    ],
)
def test_options_that_cannot_work_are_refused(options, words):
    assert words in refusal(FRAME, {"calibrate": rake("sex")["calibrate"] | options}, design=DESIGNS["clustered"])


@pytest.mark.parametrize("least", [None, 2])
def test_free_codes_form_one_cell_that_keeps_its_share(least):
    frame = FRAME.copy()
    frame.loc[::11, "age"], frame.loc[::13, "age"] = "Refused", None
    step = rake("sex * age + region", free={"age": ["refused", "", "Don't know"]}, min_respondents=least)
    weights, size = weigh(frame, step).weights["weight"], sum(TOTALS["region"].values())
    free = ~frame["age"].isin(["young", "mid", "old"])
    share = frame["d"][OK & free].sum() / frame["d"][OK].sum()
    assert weights[free].sum() == pytest.approx(share * size)
    old_women = weights[(frame["sex"] == "F") & (frame["age"] == "old")].sum()
    assert old_women == pytest.approx((1 - share) * TOTALS["sex × age"]["F"]["old"])
    assert weights[frame["sex"] == "F"].sum() == pytest.approx(sum(TOTALS["sex × age"]["F"].values()))
    assert "`free`" in refusal(frame, rake("age")) and "`free`" in refusal(frame.fillna({"age": "old"}), rake("age"))


def test_a_free_codes_own_total_goes_to_the_others():
    result = weigh(FRAME, rake("sex", {"sex": {"F": 1200, "M": 1200, "X": 100}}, free={"sex": ["X"]}))
    assert result.margins["total"].tolist() == pytest.approx([1250, 1250])


@pytest.mark.parametrize("given", [{"F": 0.6, "M": 0.4}, {"F": 60, "M": 40}, {"F": 3000, "M": 2000}])
def test_weights_can_average_1(given):
    weights = weigh(FRAME, rake("sex", {"sex": given}, shares_of="respondents")).weights["weight"][OK]
    assert (weights.mean(), weights[FRAME["sex"] == "F"].sum() / weights.sum()) == pytest.approx((1, 0.6))


def test_weighted_cells_give_what_their_totals_do(tmp_path):
    cells = FRAME.assign(w=FRAME["d"] * 1.1).groupby(["region", "sex"], as_index=False)["w"].sum()
    cells.to_csv(tmp_path / "cells.csv", index=False)
    given = {name: cells.groupby(name)["w"].sum().to_dict() for name in ("region", "sex")}
    step = {"method": "raking", "terms": "region + sex", "population": {"path": tmp_path / "cells.csv", "weight": "w"}}
    assert_same(weigh(FRAME, {"calibrate": step}), weigh(FRAME, rake("region + sex", given)))
    assert weigh(FRAME, {"calibrate": step | {"shares_of": 77}}).weights["weight"].sum() == pytest.approx(77)


@pytest.mark.parametrize("seed", range(8))
def test_a_trim_on_both_sides_is_its_definition(seed):
    frame = survey(seed).drop(columns="status")
    frame["d"] = np.random.default_rng(seed).lognormal(2, 0.2 + seed / 5, len(frame))
    least, most = np.sort(frame["d"])[[59, 215]]
    found = weigh(frame, {"trim": {"min": {"quantile": 0.25}, "max": {"quantile": 0.9}, "by": ["sex"]}})
    for _, part in frame.groupby("sex"):
        k = brentq(lambda k, d=part["d"]: np.clip(k * d, least, most).sum() - d.sum(), 1e-3, 1e3, xtol=1e-14)
        np.testing.assert_allclose(found.weights["weight"][part.index], np.clip(k * part["d"], least, most))


def test_a_last_trim_may_miss_the_totals_if_it_says_so():
    trim = {"min": {"times_mean": 0.8}, "max": {"times_mean": 1.2}}
    assert "may_miss_totals" in refusal(FRAME, calibration(FRAME), {"trim": trim})
    result = weigh(FRAME, calibration(FRAME), {"trim": trim | {"may_miss_totals": True}})
    assert "The final weights miss" in " ".join(result.notices) and not result.warnings
    assert result.margins["soft"].all() and (result.margins["final"] != result.margins["after"]).any()
    assert "above the mean" in refusal(FRAME, {"trim": {"min": 50}})


@pytest.mark.parametrize(("by", "splits"), [("sex", True), ("region", False)])
def test_a_trim_that_splits_households_says_so(by, splits):
    step = {"calibrate": rake("sex")["calibrate"] | {"same_weight_within": "home"}}
    trim = {"trim": {"max": {"quantile": 0.8}, "by": [by], "may_miss_totals": True}}
    notices = weigh(FRAME, step, trim, design=DESIGNS["clustered"]).notices
    assert any("no longer share one weight" in notice for notice in notices) == splits
