"""What each step does to the weights, and what it says when it cannot."""

import re

import numpy as np
import pandas as pd
import pytest

from calib_tasks.recipe.steps import Step
from calib_tasks.weighting.steps import PLANS
from tests.surveys import ALL_STATUSES, DESIGNS, assert_same, calibration, refusal, survey, totals, weigh

FRAME = survey(6)
R = FRAME["status"] == "ok"


def weights(*arguments, **keywords):
    return weigh(*arguments, **keywords).weights["weight"]


def propensity(model="logit", terms="sex + num(u)", **options):
    return {"propensity": {"model": model, "terms": terms, **options}}


def test_eligibility_spreads_the_unknown_over_the_eligible_and_the_ineligible():
    frame = pd.DataFrame(
        {"status": ["ok", "refused", "gone", "lost", "ok"], "g": list("aaaab"), "d": [1, 2, 3, 6, 5], "y": 1}
    )
    result = weigh(frame, {"eligibility": {"by": "g"}}, propensity("groups", "1"), response=ALL_STATUSES)
    assert result.weights["after_1_eligibility"].tolist() == [2, 4, 0, 0, 5]
    assert result.weights["weight"].tolist() == pytest.approx([22 / 7, 0, 0, 0, 55 / 7])
    # Of the known, 8 of 11 are eligible by weight, and 3 of 4 by count.
    assert result.diagnostics["response_rate"] == pytest.approx(6 / (8 + 6 * 8 / 11))
    assert result.diagnostics["response_rate_unweighted"] == pytest.approx(2 / (3 + 3 / 4))
    assert "g = b" in refusal(
        frame.assign(status=["ok"] * 4 + ["lost"]), {"eligibility": {"by": "g"}}, response=ALL_STATUSES
    )


def test_ineligible_units_need_no_values_and_change_no_weight():
    gone = pd.DataFrame({"id": [998, 999], "status": "gone", "d": 50.0})
    steps, response = (propensity(), calibration(FRAME, sample_terms="num(z)")), ALL_STATUSES | {"unknown": []}
    np.testing.assert_allclose(
        weights(pd.concat([FRAME, gone]), *steps, response=response), [*weights(FRAME, *steps), 0, 0]
    )


@pytest.mark.parametrize("model", ["logit", "probit"])
@pytest.mark.parametrize("weighted", [True, False])
def test_a_saturated_model_gives_the_groups_rates(model, weighted):
    assert_same(*(weigh(FRAME, propensity(chosen, "sex * age", weighted=weighted)) for chosen in (model, "groups")))


@pytest.mark.parametrize("model", ["groups", "logit", "probit"])
def test_a_class_where_all_respond_gets_1_and_one_where_none_does_is_refused(model):
    terms, north = "region" if model == "groups" else "region + num(u)", FRAME["region"] == "north"
    result = weigh(FRAME.assign(status=FRAME["status"].mask(north, "ok")), propensity(model, terms))
    assert (result.weights["weight"][north] == FRAME["d"][north]).all()
    np.testing.assert_allclose(
        result.weights["weight"][~north], weights(FRAME[~north], propensity(model, terms)), rtol=1e-8
    )
    assert "probability 1" in result.notices[0]
    assert "region = north" in refusal(
        FRAME.assign(status=FRAME["status"].mask(north, "refused")), propensity(model, terms)
    )


@pytest.mark.parametrize("model", ["logit", "probit"])
def test_a_quantity_that_separates_is_refused_unless_it_marks_sure_respondents(model):
    assert "separate" in refusal(FRAME.assign(u=FRAME["x"] + 100 * R), propensity(model, "num(u)"))
    assert "no chance" in refusal(FRAME.assign(u=(~R & (FRAME["x"] > 4)) * FRAME["x"]), propensity(model, "num(u)"))
    sure = R & (FRAME["x"] > 4)
    assert (weights(FRAME.assign(u=sure * FRAME["x"]), propensity(model, "num(u)"))[sure] == FRAME["d"][sure]).all()


def test_with_full_response_a_propensity_step_changes_nothing():
    frame = FRAME.assign(status="ok")
    assert_same(weigh(frame, propensity()), weigh(frame))


def test_classes_are_groups_cut_from_the_score():
    result = weigh(FRAME, propensity(terms="num(u)", classes=4))
    assert_same(
        result, weigh(FRAME.assign(quarter=pd.qcut(FRAME["u"], 4, labels=False)), propensity("groups", "quarter"))
    )
    assert "holds the classes of the score fixed" in result.notices[0]
    assert "left 2 of the 5 classes" in weigh(FRAME, propensity(terms="sex", classes=5)).notices[0]


def test_boosting_finds_what_a_logit_cannot_and_says_how_it_is_linearized():
    frame = survey(7, size=3000)
    chance = np.where(frame["u"].abs() < 0.7, 0.9, 0.35)
    frame = frame.assign(
        status=np.where(np.random.default_rng(0).random(3000) < chance, "ok", "refused"), y=frame["u"] ** 2
    )
    step, options = propensity("boosted", floor=0.4), {"design": DESIGNS["clustered"]}
    boosted, logit = weigh(frame, step, **options), weigh(frame, propensity(), **options)
    bias, logit_bias = (abs(result.estimates["estimate"][0] - frame["d"] @ frame["y"]) for result in (boosted, logit))
    assert bias < logit_bias / 2
    assert boosted.steps[0]["factor_max"] == pytest.approx(1 / 0.4)
    assert "approximates the trees" in boosted.notices[-1]
    assert boosted.weights.equals(weigh(frame, step, **options).weights)
    assert not boosted.weights.equals(weigh(frame, propensity("boosted", floor=0.4, seed=1), **options).weights)


def test_a_psus_own_response_does_not_enter_its_boosted_probabilities():
    frame = survey(7, size=1000)
    flipped = frame.assign(status=frame["status"].mask(frame.index < 5, "refused"))
    before, after = (weights(given, propensity("boosted"), design=DESIGNS["clustered"]) for given in (frame, flipped))
    first = (frame.index < 10) & (after > 0)
    assert 0 < first.sum() < 10
    assert before[first].equals(after[first]) and not before[10:].equals(after[10:])


def test_trimming_keeps_each_classes_sum_under_the_cap():
    frame = pd.DataFrame({"d": [50, 28, 12, 10, 5, 7], "g": list("aaaabb"), "y": 1})
    assert weights(frame, {"trim": {"max": 30, "by": "g"}}).tolist() == pytest.approx(
        [30, 30, 240 / 11, 200 / 11, 5, 7]
    )
    assert "g = a: mean weight 25" in refusal(frame, {"trim": {"max": 20, "by": "g"}})


def test_a_trim_that_breaks_the_totals_is_refused_and_one_that_does_not_is_kept():
    assert "weight_bounds" in refusal(FRAME, calibration(FRAME), {"trim": {"max": 18}})
    assert weights(FRAME, calibration(FRAME, terms="region"), {"trim": {"max": 18, "by": "region"}}).max() == 18


@pytest.mark.parametrize("cost", [0.25, 1, 9])
def test_a_lone_soft_margin_closes_its_share_of_the_gap(cost):
    result = weigh(FRAME, calibration(FRAME, "greg", "region", soft={"region": cost}))
    margins = result.margins
    np.testing.assert_allclose(
        (margins["after"] - margins["before"]) / (margins["total"] - margins["before"]), cost / (1 + cost)
    )
    assert margins["soft"].all() and "furthest missed" in result.notices[0]


def test_soft_totals_may_contradict_hard_ones_or_lack_respondents():
    given = {"region": {"north": 1000, "south": 700, "east": 700}, "sex": {"F": 1000, "M": 1300, "X": 100}}
    margins = weigh(FRAME, calibration(FRAME, terms="region + sex", totals=given, soft={"sex": 5})).margins.set_index(
        "category"
    )
    assert margins.loc[list(given["region"]), "after"].tolist() == pytest.approx(list(given["region"].values()))
    assert margins.loc["X", ["total", "after"]].tolist() == [100, 0]


@pytest.mark.parametrize("method", ["greg", "raking", "ml", "logit"])
def test_a_refusal_names_bounds_that_do_and_no_narrower_ones_do(method):
    message = refusal(FRAME, calibration(FRAME, method, bounds=[1.4, 1.45]))
    low, high = map(float, re.search(r"would do are \[(.*), (.*)\]", message).groups())
    factors = (weights(FRAME, calibration(FRAME, method, bounds=[low, high])) / FRAME["d"])[R]
    assert low - 1e-12 <= factors.min() and factors.max() <= high + 1e-12
    assert "Out of reach" in refusal(FRAME, calibration(FRAME, method, bounds=[low + 0.001, high - 0.001]))
    tightest = weigh(FRAME, calibration(FRAME, method, bounds="tightest"))
    assert np.ptp(tightest.steps[0]["bounds"]) == pytest.approx(1.02 * (high - low), abs=3e-4)
    assert_same(
        tightest, weigh(FRAME, calibration(FRAME, method, bounds=tightest.steps[0]["bounds"]), coefficients="d"), 1e-6
    )


def test_totals_that_are_out_of_reach_only_together_are_named():
    frame = pd.DataFrame({"a": list("xxy"), "b": list("pqq"), "d": 1, "y": 1})
    given = {"a": {"x": 2, "y": 8}, "b": {"p": 6, "q": 4}}
    assert "no positive weights" in refusal(
        frame, {"calibrate": {"method": "raking", "terms": "a + b", "totals": given}}
    )
    result = weigh(frame, {"calibrate": {"method": "greg", "terms": "a + b", "totals": given}})
    assert result.weights["weight"].tolist() == pytest.approx([6, -4, 8])
    assert result.diagnostics["negative_weights"] == 1 and "negative" in result.notices[0]


def test_weight_bounds_hold_for_each_unit_beside_bounds_on_the_factor():
    frame = FRAME.assign(most=np.where(FRAME["sex"] == "F", 24, 22))
    found = weights(frame, calibration(FRAME, weight_bounds=[9, "most"], bounds=[None, 2.3]))[R]
    assert found.min() == pytest.approx(9) and found.groupby(frame["sex"]).max().tolist() == pytest.approx([24, 22])
    assert (found / frame["d"]).max() == pytest.approx(2.3)
    assert "Widen the `weight_bounds`" in refusal(frame, calibration(FRAME, weight_bounds=[None, 10]))
    assert "no weight fits" in refusal(frame, calibration(FRAME, weight_bounds=[23, "most"]))


def test_with_too_few_free_units_the_d_coefficients_are_used_and_that_is_said():
    frame = pd.DataFrame({"g": list("aabb"), "d": 1, "y": [1, 2, 4, 8]})
    step = {"calibrate": {"method": "greg", "terms": "g", "totals": {"g": {"a": 4, "b": 3}}, "bounds": [0.5, 2]}}
    result = weigh(frame, step)
    assert result.weights["weight"].tolist() == pytest.approx([2, 2, 1.5, 1.5])
    assert result.estimates["se"][0] ** 2 == pytest.approx(4 / 3 * (2 + 2 * 9))


@pytest.mark.parametrize("method", ["raking", "ml"])
@pytest.mark.parametrize("size", [1e-6, 1e9])
def test_incoming_weights_may_be_of_any_size(method, size):
    step = calibration(FRAME, method, "region + sex × age + num(x)")
    assert_same(weigh(FRAME.assign(d=FRAME["d"] * size), step), weigh(FRAME, step))


@pytest.mark.parametrize(
    ("change", "design", "words"),
    [
        ({}, {"weight": "d"}, "more than one PSU"),
        ({"d": FRAME["x"]}, DESIGNS["clustered"], "different weights"),
        ({"q": FRAME["x"]}, DESIGNS["clustered"], "differ in `q`"),
    ],
)
def test_households_that_cannot_share_a_weight_are_refused(change, design, words):
    assert words in refusal(FRAME.assign(**change), calibration(FRAME, same_weight_within="home", q="q"), design=design)


def test_indicators():
    result = weigh(FRAME, propensity("groups", "region"), calibration(FRAME, totals=totals(FRAME, 6.5 * FRAME["d"])))
    for step, column in zip(result.steps, ("after_1_propensity", "weight"), strict=True):
        w = result.weights[column][R]
        assert step["design_effect"] == pytest.approx(1 + w.var(ddof=0) / w.mean() ** 2)
        assert step["effective_sample_size"] == pytest.approx(w.sum() ** 2 / (w @ w))
    assert 0 < result.diagnostics["very_large_weights"] == (w > 10 * FRAME["d"][R]).sum() < R.sum()
    rate = (FRAME["d"] * R).groupby(FRAME["region"]).transform("sum") / FRAME.groupby("region")["d"].transform("sum")
    assert result.diagnostics["r_indicator"] == pytest.approx(
        1 - 2 * np.sqrt(np.cov(rate, aweights=FRAME["d"], ddof=0))
    )


def test_every_kind_of_step_has_a_plan():
    assert list(PLANS) == list(Step.model_fields)
