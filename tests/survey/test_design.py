"""Designs as files have them."""

import numpy as np
import pandas as pd
import pytest

from calib_tasks import editions
from calib_tasks.pipeline import Inputs, weigh_inputs
from tests.surveys import ALL_STATUSES, DESIGNS, assert_same, calibration, refusal, survey, weigh

FRAME = survey(3)
FULL = FRAME.drop(columns="status")
MEAN = [{"name": "y", "mean": "y", "by": ["sex"]}]


def codes(result):
    return [warning.code for warning in result.warnings]


def variance(result):
    return result.estimates["se"][0] ** 2


def test_a_unit_of_weight_0_stays_in_the_design_and_needs_nothing():
    frame = survey(3, statuses=True)
    out = frame["id"].le(10) | frame["id"].mod(9).eq(0)
    steps = [{"eligibility": {"by": ["region"]}}, {"propensity": {"terms": "sex + num(u)"}}, calibration(frame)]
    options = {"design": DESIGNS["clustered"], "response": ALL_STATUSES, "estimates": MEAN}
    blank = frame.assign(d=frame["d"].mask(out, 0))
    blank.loc[out, ["region", "sex", "age", "u", "y"]] = None
    blank.loc[out, "status"] = ["not asked", None] * (out.sum() // 2) + [None] * (out.sum() % 2)
    found = weigh(blank, *steps, **options)
    tiny = weigh(frame.assign(d=frame["d"].mask(out, 1e-12)), *steps, **options)
    assert (found.weights["weight"][out] == 0).all()
    np.testing.assert_allclose(found.estimates[["estimate", "se", "df"]], tiny.estimates[["estimate", "se", "df"]])
    assert sum(status["units"] for status in found.diagnostics["statuses"].values()) == (~out).sum()


def test_weights_that_are_negative_or_all_0_are_refused():
    assert "0 or more" in refusal(FULL.assign(d=-1))
    assert "0 throughout" in refusal(FULL.assign(d=0))


def test_strata_and_households_may_take_several_columns():
    frame = FRAME.assign(half=FRAME["psu"] % 2, number=FRAME["home"] % 5)
    frame["both"] = frame["stratum"] + frame["half"].astype(str)
    one, several = (
        weigh(
            frame,
            calibration(frame, same_weight_within=home),
            design={"weight": "d", "strata": strata, "clusters": "psu"},
        )
        for strata, home in (("both", "home"), (["stratum", "half"], ["stratum", "psu", "number"]))
    )
    assert_same(one, several)


def test_fractions_give_what_population_sizes_do():
    frame = FRAME.assign(first=8 / FRAME["psus"], second=10 / FRAME["psu_size"])
    design = {"strata": "stratum", "clusters": ["psu"], "sampling_fraction": ["first", "second"]}
    step = {"propensity": {"terms": "sex"}}
    assert_same(weigh(frame, step, design=design), weigh(frame, step, design=DESIGNS["two-stage"]))
    assert "at most 1" in refusal(frame.assign(first=8), design=design)


def test_certain_units_leave_their_strata_and_their_population():
    frame = FULL.assign(big=FULL["y"] > 24, d=lambda frame: frame["d"].mask(frame["big"], 1))
    rest = frame[~frame["big"]]
    rest = rest.assign(units=rest["units"] - rest["stratum"].map(frame.groupby("stratum")["big"].sum()))
    for design in ({"weight": "d", "strata": "stratum"}, DESIGNS["stratified"]):
        found = weigh(frame, design=design | {"certainty": "big"})
        assert variance(found) == pytest.approx(variance(weigh(rest, design=design)))
        assert "certainty-undeclared" in codes(weigh(frame, design=design)) and not found.warnings


@pytest.mark.parametrize("method", ["linearization", "jackknife"])
def test_the_draws_within_a_certain_psu_count_as_psus(method):
    certain = FULL["psu"] < 2
    promoted = FULL.assign(
        stratum=FULL["stratum"].where(~certain, FULL["stratum"] + FULL["psu"].astype(str)),
        psu=FULL["psu"].where(~certain, FULL["home"]),
    )
    design = DESIGNS["clustered"] | {"certainty": "psu < 2"}
    found = weigh(FULL, design=design | {"clusters": ["psu", "home"]}, method=method)
    assert variance(found) == pytest.approx(variance(weigh(promoted, design=DESIGNS["clustered"])))
    assert codes(weigh(FULL, design=design)) == ["variance-understated"] and not found.warnings


def test_certainty_must_be_known_and_hold_for_whole_psus():
    assert "only some units" in refusal(FULL, design=DESIGNS["clustered"] | {"certainty": "x > 5"})
    assert "missing for 1 unit" in refusal(FULL.assign(x=FULL["x"].shift()), design={"certainty": "x > 5"})


def with_replicates(result, frame=FRAME):
    weights = result.replicate_weights.drop(columns="id").rename(columns=lambda name: name.replace("replicate_", "d"))
    return pd.concat([frame, weights], axis=1), result.replicate_scales["scale"].tolist()


def test_every_step_runs_again_on_supplied_replicates():
    frame, scales = with_replicates(weigh(FULL, design=DESIGNS["clustered"], method="jackknife"))
    steps = [{"propensity": {"terms": "num(u)"}}, {"trim": {"max": {"quantile": 0.9}}}, calibration(FRAME)]
    own = weigh(FRAME, *steps, design=DESIGNS["clustered"], estimates=MEAN, method="jackknife")
    for given in (
        {"prefix": "d", "scale": scales[0]},
        {"columns": list(frame.columns[-24:]), "scale": scales, "df": 21},
    ):
        found = weigh(frame, *steps, design={"weight": "d", "replicate_weights": given}, estimates=MEAN)
        assert_same(found, own, rtol=1e-6)
        assert set(found.estimates["df"]) == {given.get("df", 23)}


@pytest.mark.parametrize(
    ("change", "design", "words"),
    [
        (lambda frame: frame.drop(columns="d2"), {}, "without a gap"),
        (lambda frame: frame.assign(d0=frame["d"]), {}, "numbered from 1"),
        (lambda frame: frame.assign(d1=1, d2=1, d3=1), {}, "If they are factors"),
        (lambda frame: frame.assign(d2=frame["d2"].shift()), {}, "'d2' is missing"),
        (lambda frame: frame.assign(d=frame["d"].shift(fill_value=0)), {}, "replicate weights that are not"),
        (lambda frame: frame, {"replicate_weights": {"prefix": "d", "scale": [1, 1]}}, "3 replicate weights, for 2"),
        (lambda frame: frame, {"strata": "stratum"}, "describe the design"),
    ],
)
def test_faults_of_supplied_replicates_are_named(change, design, words):
    frame = change(FULL.assign(d1=FULL["d"], d2=FULL["d"], d3=FULL["d"]))
    assert words in refusal(frame, design={"weight": "d", "replicate_weights": {"prefix": "d", "scale": 1}} | design)


def respelt(spelling):
    return FULL.assign(psu=[spelling(psu) if row % 2 else str(psu) for row, psu in enumerate(FULL["psu"])])


@pytest.mark.parametrize("spelling", ["{}.0".format, " {} ".format])
def test_a_psu_spelt_as_a_float_is_one_psu_since_the_second_edition(spelling):
    frame, right = respelt(spelling), weigh(FULL, design=DESIGNS["clustered"])
    assert_same(weigh(frame, design=DESIGNS["clustered"]), right)
    first = weigh_inputs(Inputs(right.recipe, frame, edition=editions.FIRST))
    assert first.diagnostics["psus"] == 2 * right.diagnostics["psus"]


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (respelt("0{}".format), ["spelt-two-ways"]),
        (respelt("{},0".format), ["spelt-two-ways"]),
        (respelt("{}e+00".format), ["spelt-two-ways"]),
        (FULL.assign(stratum=FULL["stratum"].map({"a": "1", "b": "01", "c": "2"})), ["spelt-two-ways"]),
        (FULL.assign(psu=FULL["psu"].astype(str).replace("3", "NA")), ["missing-as-code"]),
        (FULL.assign(stratum=FULL["stratum"].replace("a", ".")), ["missing-as-code"]),
        (FULL.assign(stratum=FULL["stratum"].map({"a": "NA", "b": "EU", "c": "APAC"})), []),
    ],
)
def test_doubtful_codes_of_a_design(frame, expected):
    assert codes(weigh(frame, design=DESIGNS["clustered"])) == expected
