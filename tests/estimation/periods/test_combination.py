"""Combinations against what one sample's own variance says of them, and against the formulas written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib_tasks
from calib_tasks import CalibError, combine
from tests.surveys import DESIGNS, calibration, linearized_values, survey, weigh

FRAME = survey(4)
COMPLETE = FRAME.drop(columns="status")
LATER = FRAME["y"] + FRAME["z"]
LOGIT = {"propensity": {"model": "logit", "terms": "sex + num(u)"}}
TOTALS = [{"name": "y", "total": "y", "by": "sex"}]
SRS = {"weight": "d"}


def figures(table):
    return table[["estimate", "se"]].to_numpy(float)


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize("by", ["sex", "x"], ids=["few estimates", "many"])
def test_on_one_sample_a_change_is_the_total_of_the_differences(design, small_sample, by):
    frame = COMPLETE.assign(group=COMPLETE.index % 20 if by == "x" else COMPLETE["sex"])
    estimates = [{"name": "y", "total": "y", "by": "group"}]
    before, after, moved = (
        weigh(frame.assign(y=y), calibration(frame), design=design, estimates=estimates, small_sample=small_sample)
        for y in (frame["y"], LATER, LATER - frame["y"])
    )
    np.testing.assert_allclose(figures(combine([before, after], [-1, 1])), figures(moved.estimates), rtol=1e-7)


@pytest.mark.parametrize("lonely", ["adjust", "average", "certainty"])
def test_lonely_strata_follow_their_rule(lonely):
    frame = COMPLETE.assign(stratum=COMPLETE["stratum"].where(COMPLETE.index >= 10, "alone"))
    design = DESIGNS["clustered"] | {"lonely": lonely}
    before, after, moved = (weigh(frame.assign(y=y), design=design) for y in (frame["y"], LATER, frame["z"]))
    np.testing.assert_allclose(figures(combine([before, after], [-1, 1])), figures(moved.estimates))


def test_three_periods_and_any_coefficients_through_a_response_model():
    columns, coefficients = [FRAME["y"], LATER, FRAME["x"]], [0.5, -2, 3]
    *results, whole = (
        weigh(FRAME.assign(y=y), LOGIT, calibration(FRAME), design=DESIGNS["clustered"], estimates=TOTALS)
        for y in (*columns, np.dot(coefficients, columns))
    )
    np.testing.assert_allclose(figures(combine(results, coefficients)), figures(whole.estimates))


def test_replaced_psus_add_the_product_of_their_sums():
    before = COMPLETE[COMPLETE["psu"] < 7]
    after = COMPLETE[COMPLETE["psu"] > 0].assign(y=LATER).sample(frac=1, random_state=0)
    results = [weigh(frame, design=DESIGNS["clustered"]) for frame in (before, after)]
    residuals = []
    for frame, result in zip((before, after), results, strict=True):
        totals = frame.assign(t=linearized_values(result)[:, 0]).groupby(["stratum", "psu"])["t"].sum()
        residuals.append((totals - totals.groupby("stratum").transform("mean")) * np.sqrt(7 / 6))
    one, other = residuals
    covariance = (one * other).sum() + (one[:, 0] * other[:, 7]).sum()
    row = combine(results, [-1, 1]).iloc[0]
    assert row["se"] ** 2 == pytest.approx((one**2).sum() + (other**2).sum() - 2 * covariance)
    assert row["overlap"] == pytest.approx(6 / 7) and row["df"] == 18
    assert row["p_value"] == pytest.approx(2 * stats.t.sf(abs(row["estimate"]) / row["se"], 18))
    assert row["upper"] == pytest.approx(row["estimate"] + stats.t.ppf(0.975, 18) * row["se"])


def test_the_fpc_gives_back_the_covariance_of_response():
    frame = FRAME.assign(units=80, status=np.where(FRAME.index % 4, "ok", "refused"))
    groups, design = (
        {"propensity": {"model": "groups", "terms": "1"}},
        {"strata": "stratum", "population_size": ["units"]},
    )
    before, after, moved = (weigh(frame.assign(y=y), groups, design=design) for y in (frame["y"], LATER, frame["z"]))
    assert moved.estimates["var_sampling"][0] == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(figures(combine([before, after], [-1, 1])), figures(moved.estimates))


@pytest.mark.parametrize("small_sample", [False, True])
def test_lasting_response_at_unequal_rates_gives_the_variance_of_the_differences(small_sample):
    frame, design = FRAME.assign(units=80), {"strata": "stratum", "population_size": ["units"]}
    before, after, moved = (
        weigh(frame.assign(y=y), LOGIT, calibration(FRAME), design=design, estimates=TOTALS, small_sample=small_sample)
        for y in (frame["y"], LATER, frame["z"])
    )
    np.testing.assert_allclose(figures(combine([before, after], [-1, 1])), figures(moved.estimates), rtol=1e-7)


@pytest.mark.parametrize("by", ["sex", "group"], ids=["few estimates", "many"])
@pytest.mark.parametrize("together", ["clusters", "households"])
def test_units_that_respond_together_give_the_variance_of_the_differences(together, by):
    """The levels differ by cluster and the changes do not, so units alone would misjudge the correlation."""
    frame = FRAME.assign(psus=10, psu_size=12, group=FRAME.index % 5 * 10 + FRAME.index // 40)
    frame["y"] += 5 * np.sin(frame.index // 10)
    steps = [{"propensity": {"model": "groups", "terms": "1"}}]
    if together == "clusters":
        frame["status"] = np.where(frame.index % 10 < np.where(frame["psu"] % 3, 9, 2), "ok", "refused")
    else:
        steps.append(calibration(frame, terms="region", same_weight_within="home"))
    options = {"design": DESIGNS["two-stage"], "small_sample": together == "clusters"}
    before, after, moved = (
        weigh(frame.assign(y=y), *steps, estimates=[{"name": "y", "total": "y", "by": by}], **options)
        for y in (frame["y"], frame["y"] + frame["z"], frame["z"])
    )
    np.testing.assert_allclose(figures(combine([before, after], [-1, 1])), figures(moved.estimates), rtol=1e-7)


@pytest.mark.parametrize("unknown", [False, True])
def test_independent_rounds_of_response_in_a_census_have_no_covariance(unknown):
    """Two classes respond at 1/4 and 3/4, each pattern of response as often as independence has it."""
    levels = {"half": [1, 0] if unknown else [1], "first": range(4), "second": range(4), "kind": [1, 3], "y": [2, 9]}
    frame = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    frame = frame.merge(pd.DataFrame({"other_half": levels["half"]}), how="cross").reset_index(names="id")
    recipe = {
        "name": "census",
        "sample": {"id": "id"},
        "design": {"population_size": ["units"]},
        "response": {"column": "status", "respondent": ["ok"], "nonrespondent": ["no"], "unknown": ["lost"] * unknown},
        "steps": [{"eligibility": {}}] * unknown + [{"propensity": {"model": "groups", "terms": "kind"}}],
        "estimates": [{"name": "y", "total": "y"}],
    }
    statuses = (
        np.select([frame[known] == 0, frame[draw] < frame["kind"]], ["lost", "ok"], "no")
        for known, draw in (("half", "first"), ("other_half", "second"))
    )
    results = [calib_tasks.weigh(recipe, frame.assign(status=status, units=len(frame))) for status in statuses]
    se = results[0].estimates["se"][0]
    assert se > 1 and combine(results, [-1, 1])["se"][0] == pytest.approx(se * np.sqrt(2))


@pytest.mark.parametrize(
    ("estimate", "variance"),
    [
        ({"quantile": "y", "p": [0.25, 0.5]}, {}),
        ({"gini": "y"}, {}),
        ({"poverty_rate": "y", "line": 0.9, "banner": "sex"}, {}),
        ({"ratio": ["y", "x"], "by": "sex", "versus": "F"}, {}),
        ({"proportion": "stratum"}, {"method": "jackknife"}),
        ({"mean": "y", "by": "region"}, {"small_sample": True}),
    ],
)
def test_the_same_sample_twice_has_no_change_and_gains_no_precision(estimate, variance):
    results = [
        weigh(
            FRAME,
            LOGIT,
            calibration(FRAME),
            design=DESIGNS["clustered"],
            estimates=[{"name": "e"} | estimate],
            **variance,
        )
        for _ in range(2)
    ]
    assert (combine(results, [-1, 1])["se"] < 1e-5 * results[0].estimates["se"]).all()
    np.testing.assert_allclose(figures(combine(results, [0.5, 0.5])), figures(results[0].estimates))


def test_codes_link_however_they_are_typed():
    typed = COMPLETE.assign(y=LATER, id=COMPLETE["id"].map("{:04}".format), psu=COMPLETE["psu"].map("{}.0".format))
    before, plain, other = (
        weigh(frame, design=DESIGNS["two-stage"]) for frame in (COMPLETE, COMPLETE.assign(y=LATER), typed)
    )
    np.testing.assert_allclose(figures(combine([before, other], [-1, 1])), figures(combine([before, plain], [-1, 1])))


def test_samples_without_a_shared_unit_are_independent():
    results = [weigh(frame) for frame in (COMPLETE[:120], COMPLETE[120:])]
    row = combine(results, [-1, 1]).iloc[0]
    assert row["se"] == pytest.approx(np.hypot(*(result.estimates["se"][0] for result in results)))
    assert row["overlap"] == row["correlation"] == 0


def test_disjoint_samples_with_large_fractions_are_warned():
    results = [weigh(frame, design=DESIGNS["stratified"]) for frame in (COMPLETE[:120], COMPLETE[120:])]
    with pytest.warns(UserWarning, match="covariance is negative and cannot be estimated"):
        combine(results, [-1, 1])


def test_ids_that_stand_for_other_people_are_warned():
    results = [weigh(frame, calibration(frame)) for frame in (COMPLETE, survey(5).drop(columns="status"))]
    with pytest.warns(UserWarning, match="share ids that disagree on region, sex, age"):
        assert combine(results, [-1, 1]).attrs["notices"][0].code == "ids-reused"
    apart = np.hypot(*(result.estimates["se"][0] for result in results))
    assert combine(results, [-1, 1], independent=True)["se"][0] == pytest.approx(apart)


@pytest.mark.parametrize("supplied", [False, True])
def test_a_shared_reference_survey_errs_in_both_periods(supplied, tmp_path):
    reference = survey(9).assign(
        **{f"r{k}": lambda t, k=k: t["d"] * (1 + 0.5 * np.sin(k * t["id"])) for k in (1, 2, 3)}
    )
    reference.to_csv(tmp_path / "reference.csv", index=False)
    design = SRS | {"replicate_weights": {"prefix": "r", "scale": 0.5}} if supplied else DESIGNS["two-stage"]
    step = {
        "calibrate": {
            "method": "greg",
            "terms": "region",
            "population": {"path": str(tmp_path / "reference.csv"), "design": design},
        }
    }
    before, after, moved = (weigh(COMPLETE.assign(y=y), step) for y in (COMPLETE["y"], LATER, COMPLETE["z"]))
    np.testing.assert_allclose(figures(combine([before, after], [-1, 1])), figures(moved.estimates))
    own = sum(result.estimates["var_sampling"][0] for result in (before, after))
    apart = combine([before, after], [-1, 1], independent=True)["se"][0]
    assert apart**2 == pytest.approx(own + moved.estimates["var_totals"][0])


def test_what_one_period_lacks_is_zero_or_blank():
    estimates = [
        {"name": "n", "count": "age"},
        {"name": "p", "proportion": "age"},
        {"name": "m", "mean": "y", "by": "age"},
    ]
    before, after = (weigh(frame, estimates=estimates) for frame in (COMPLETE, COMPLETE[COMPLETE["age"] != "old"]))
    with pytest.warns(UserWarning, match="1 estimate of m: left blank"):
        table = combine([before, after], [-1, 1])
    old, was = (each[(each["category"] == "old") | (each["by_age"] == "old")] for each in (table, before.estimates))
    np.testing.assert_allclose(figures(old), figures(was) * [[-1, 1], [-1, 1], [np.nan, np.nan]])
    assert (old["upper"] - old["estimate"]).iloc[1] > (old["estimate"] - old["lower"]).iloc[1]


def test_an_estimate_that_is_defined_otherwise_is_not_compared():
    results = [weigh(COMPLETE, estimates=[{"name": "y", "mean": "y", "where": where}]) for where in ("x > 2", "x > 3")]
    with pytest.warns(UserWarning, match="defines the estimate otherwise"):
        assert combine(results, [-1, 1])["estimate"].isna().all()


@pytest.mark.parametrize(
    ("frame", "design", "words"),
    [
        (COMPLETE.drop(columns="id"), SRS, "no `sample.id` by which to match its units"),
        (COMPLETE.drop(columns="id"), DESIGNS["two-stage"], "match the units within PSUs"),
        (COMPLETE, DESIGNS["clustered"], "one draws clusters, and the other units"),
        (
            COMPLETE.assign(r1=9.0, r2=11.0),
            SRS | {"replicate_weights": {"prefix": "r", "scale": 1}},
            "replicate weights",
        ),
    ],
)
def test_what_cannot_be_linked_is_refused(frame, design, words):
    results = [weigh(COMPLETE), weigh(frame, design=design)]
    with pytest.raises(CalibError, match=words):
        combine(results, [-1, 1])
    assert combine(results, [-1, 1], independent=True)["se"].notna().all()


@pytest.mark.parametrize(
    ("items", "coefficients", "words"),
    [
        (2, [1], "Give one for each"),
        (1, [np.nan], "finite number"),
        (2, [1, -1], "Nothing is left"),
        (0, [], "Nothing"),
    ],
)
def test_faulty_arguments_are_refused(items, coefficients, words):
    with pytest.raises(CalibError, match=words):
        combine([weigh(COMPLETE)] * items, coefficients)
    with pytest.raises(CalibError, match="Item 1 is a DataFrame"):
        combine([pd.DataFrame()], [1])


@pytest.mark.parametrize(
    ("sections", "words"), [({}, "`change` needs a `period`"), ({"period": "{period}"}, "independent_periods: true")]
)
def test_a_change_that_cannot_be_made_is_refused_with_the_recipe(sections, words):
    with pytest.raises(CalibError, match=words):
        calib_tasks.weigh({"name": "a", "estimates": [{"name": "y", "mean": "y", "change": 1}]} | sections, COMPLETE)
