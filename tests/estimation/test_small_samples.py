"""The rules for small domains, and what `small_sample` corrects, against textbook forms and the hat matrix."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib_tasks
from calib_tasks import editions
from calib_tasks.estimation import small_samples
from calib_tasks.handles import record_of
from calib_tasks.pipeline import Inputs, weigh_inputs
from calib_tasks.statistics.chain import Variant
from calib_tasks.statistics.leverage import Leverage
from tests.surveys import DESIGNS, calibration, linearized_values, refusal, survey, weigh

FRAME = survey(4)
COMPLETE = FRAME.drop(columns="status")
LOGIT = {"propensity": {"model": "logit", "terms": "sex + num(u)"}}
MEANS = [{"name": "y", "mean": "y", "by": "part"}]


def parted(frame, inside):
    return frame.assign(part=np.where(inside, "in", "out"))


def codes(result):
    return [warning.code for warning in result.warnings]


def test_a_domain_has_no_more_degrees_than_its_psus_less_one():
    frame = parted(COMPLETE, COMPLETE.index < 30)
    row = weigh(frame, design=DESIGNS["clustered"], estimates=MEANS).estimates.iloc[0]
    assert row["df"] == 2
    assert row["upper"] - row["estimate"] == pytest.approx(stats.t.ppf(0.975, 2) * row["se"])


def test_respondents_without_an_answer_count_towards_the_degrees():
    frame = parted(COMPLETE, COMPLETE.index < 40).assign(y=COMPLETE["y"].where(COMPLETE.index >= 10))
    estimates = [MEANS[0] | {"missing": "omit"}]
    assert weigh(frame, design=DESIGNS["clustered"], estimates=estimates).estimates["df"][0] == 3


def test_a_share_of_0_or_1_gets_the_exact_binomial_limit():
    frame = COMPLETE.assign(rare=np.where((COMPLETE.index < 40) & (COMPLETE["sex"] == "M"), "yes", "no"))
    table = weigh(frame, estimates=[{"name": "rare", "proportion": "rare", "by": "sex"}]).estimates
    limit = stats.binomtest(0, int(table["n"][0])).proportion_ci().high
    np.testing.assert_allclose(table[["lower", "upper"]][:2], [[1 - limit, 1], [0, limit]])


def test_lonely_average_is_over_the_strata_of_the_domain():
    frame = COMPLETE.assign(stratum=COMPLETE["stratum"].where(COMPLETE.index >= 10, "alone"))
    frame = parted(frame, frame["stratum"].isin(["alone", "a"]))
    averaged, without = (
        weigh(frame, design=DESIGNS["clustered"] | {"lonely": rule}, estimates=MEANS).estimates["se"]
        for rule in ("average", "certainty")
    )
    assert list((averaged / without) ** 2) == pytest.approx([2, 1])


def test_the_first_edition_keeps_its_rules():
    recipe = {"name": "old", "design": DESIGNS["clustered"], "estimates": MEANS}
    inputs = Inputs.of(recipe, parted(COMPLETE, COMPLETE.index < 30))
    inputs.edition = editions.FIRST
    assert weigh_inputs(inputs).estimates["df"][0] == 21


def test_a_plain_mean_keeps_its_standard_error():
    estimates = [{"name": "y", "mean": "y"}]
    row = weigh(COMPLETE, design={}, estimates=estimates, small_sample=True).estimates.iloc[0]
    squares = (COMPLETE["y"] - COMPLETE["y"].mean()) ** 2
    assert row["se"] == pytest.approx(COMPLETE["y"].sem())
    assert row["df"] == pytest.approx(squares.sum() ** 2 / (squares**2).sum() * 239 / 240)


def test_a_domain_mean_gets_the_variance_of_its_own_sample():
    frame = parted(COMPLETE, COMPLETE.index < 6)
    row = weigh(frame, design={}, estimates=MEANS, small_sample=True).estimates.iloc[0]
    assert row["se"] == pytest.approx(frame["y"][:6].sem())
    assert row["df"] <= 5


def test_a_calibrated_domain_is_not_corrected_twice():
    frame = parted(COMPLETE, COMPLETE.index < 6)
    step = {"calibrate": {"method": "greg", "terms": "part", "totals": {"part": {"in": 6, "out": 234}}}}
    row = weigh(frame, step, design={}, estimates=MEANS, small_sample=True).estimates.iloc[0]
    assert row["se"] == pytest.approx(frame["y"][:6].sem(), rel=1e-3)


CHAINS = {
    "greg": [calibration(FRAME, "greg")],
    "logit, raking": [LOGIT, calibration(FRAME)],
    "groups, raking": [{"propensity": {"model": "groups", "terms": "region"}}, calibration(FRAME)],
    "two calibrations": [calibration(FRAME, terms="region"), calibration(FRAME, terms="sex × age")],
    "sample terms": [calibration(FRAME, "greg", "region", sample_terms="sex + num(u)")],
    "instruments": [calibration(FRAME, "greg", "region + region × num(x)", instruments="region + region × num(z)")],
}


@pytest.mark.parametrize("steps", CHAINS.values(), ids=CHAINS)
def test_leverage_is_what_the_chain_takes_of_a_units_own_answer(steps):
    result = weigh(FRAME, *steps)
    record, respondents = record_of(result), np.flatnonzero(FRAME["status"] == "ok")[:12]
    found = Leverage(record.weighted.chain, record.survey.design, Variant()).of_units[respondents]
    answers = {f"own{unit}": 1.0 * (FRAME.index == unit) for unit in respondents}
    alone = weigh(FRAME.assign(**answers), *steps, estimates=[{"name": name, "total": name} for name in answers])
    added = record_of(alone).linearized.added_by_responding(record.weighted.chain.respondents)
    kept = np.array([added.column(at)[unit] for at, unit in enumerate(respondents)])
    np.testing.assert_allclose(found, 1 - kept / result.weights["weight"].to_numpy()[respondents], atol=1e-9)


@pytest.mark.parametrize("design", ["clustered", "clustered with fpc", "two-stage"])
@pytest.mark.parametrize(
    "steps",
    [
        [{"propensity": {"terms": "region"}}, calibration(FRAME, same_weight_within="home", terms="sex × age")],
        [LOGIT, {"trim": {"max": {"quantile": 0.9}}}, calibration(FRAME)],
        [{"propensity": {"terms": "sex + num(u)", "classes": 3}}, calibration(FRAME)],
    ],
    ids=["households", "trim", "classes"],
)
def test_the_option_widens_intervals_and_moves_no_estimate(design, steps):
    frame, design = FRAME, DESIGNS[design]
    plain, corrected = (weigh(frame, *steps, design=design, small_sample=on).estimates.iloc[0] for on in (False, True))
    assert corrected["estimate"] == plain["estimate"]
    assert plain["se"] < corrected["se"] < 1.5 * plain["se"]
    assert 1 <= corrected["df"] <= plain["df"]


def test_calibrated_strata_of_two_get_no_leverage():
    frame = COMPLETE.assign(pair=COMPLETE.index // 2, one=1.0)
    step = {"calibrate": {"method": "greg", "terms": "pair", "totals": {"pair": dict.fromkeys(range(120), 2)}}}
    plain, corrected = (
        weigh(frame, step, design={"weight": "one", "strata": "pair"}, small_sample=on) for on in (False, True)
    )
    np.testing.assert_allclose(linearized_values(corrected), linearized_values(plain), atol=1e-9)


def test_a_tied_median_lies_within_its_interval():
    frame = pd.DataFrame({"y": np.repeat([1, 2, 3], [90, 80, 30])})
    estimates = [{"name": "median", "quantile": "y", "p": 0.5}]
    assert codes(weigh(frame, design={}, estimates=estimates)) == ["variance-unreliable"]
    result = weigh(frame, design={}, estimates=estimates, small_sample=True)
    assert result.estimates[["estimate", "lower", "upper"]].iloc[0].tolist() == [2, 1, 2]
    assert not result.warnings


def test_a_single_case_gets_about_the_binomial_limit():
    frames = [COMPLETE.assign(rare=COMPLETE.index == unit) for unit in (0, 1)]
    results = [
        weigh(each, design={}, estimates=[{"name": "p", "proportion": "rare"}], small_sample=True) for each in frames
    ]
    limit = stats.binomtest(1, 240).proportion_ci().high
    assert results[0].estimates["upper"][1] == pytest.approx(limit, rel=0.02)
    assert results[0].estimates["df"][1] < 2 and results[0].estimates["unreliable"].isna().all()
    assert calib_tasks.combine(results, [0.5, 0.5])["upper"][1] < 1.02 * limit


def test_clusters_that_refuse_together_add_variance_under_an_fpc():
    frame = FRAME.assign(status=np.where(FRAME.index // 10 % 4 == 1, "refused", "ok"), psus=8)
    steps, design = [{"propensity": {"model": "groups", "terms": "stratum"}}], DESIGNS["clustered with fpc"]
    frame["y"] += 5 * frame["psu"]
    plain, corrected = (weigh(frame, *steps, design=design, small_sample=on) for on in (False, True))
    assert "variance-understated" in codes(plain) and not corrected.warnings
    assert corrected.estimates["se"][0] > 2 * plain.estimates["se"][0]


def test_a_sample_that_needs_the_option_is_warned():
    step = calibration(COMPLETE[:30], "greg", "region + sex × age + region × num(x)")
    assert "small-sample" in codes(weigh(COMPLETE[:30], step))
    assert "small-sample" not in codes(weigh(COMPLETE[:30], step, small_sample=True))
    assert not weigh(COMPLETE, calibration(COMPLETE)).warnings


def test_replicates_refuse_the_option():
    assert "belongs to `method: linearization`" in refusal(COMPLETE, method="jackknife", small_sample=True)


def test_unreliable_estimates_are_flagged_by_the_recipes_thresholds():
    frame = parted(COMPLETE, COMPLETE.index < 6)
    recipe = {"name": "flags", "estimates": MEANS}
    flags = calib_tasks.weigh(recipe, frame).estimates["unreliable"]
    assert flags[0] == "few respondents, few degrees of freedom" and pd.isna(flags[1])
    own = {"min_respondents": 5, "min_df": 0, "max_margin": 0.01}
    assert (
        list(calib_tasks.weigh(recipe | {"reliability": own}, frame).estimates["unreliable"]) == ["wide interval"] * 2
    )


def test_a_probe_of_some_psus_spares_the_test_only_where_it_would_not_warn(monkeypatch):
    monkeypatch.setattr(small_samples, "_MANY_UNITS", 0)
    monkeypatch.setattr(small_samples, "_PROBED", 5)
    step = calibration(COMPLETE[:30], "greg", "region + sex × age + region × num(x)")
    assert "small-sample" in codes(weigh(COMPLETE[:30], step))
    monkeypatch.setattr(small_samples, "evaluate", None)
    frame = survey(4, 600)
    assert not weigh(frame, LOGIT, calibration(frame)).warnings
