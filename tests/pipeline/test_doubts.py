"""Input that can be weighted but is probably a slip, and refusals that must point at the slip."""

import numpy as np
import pandas as pd
import pytest

import calib_tasks
from calib_tasks.versions.reproduction import reproduce
from tests.conftest import ROOT
from tests.surveys import ALL_STATUSES, calibration, refusal, survey, weigh
from tests.versions.publishing import Survey, small_sample

FRAME = survey(4).drop(columns="status")
SEXES = {"sex": {"F": 510, "M": 490}}
MIXED = survey(4, statuses=True)
EVERYONE, ELIGIBLE = MIXED["d"].sum(), MIXED["d"][MIXED["status"] != "gone"].sum()


def rake(terms="sex", totals=SEXES, **options):
    return {"calibrate": {"method": "raking", "terms": terms, "totals": totals, **options}}


def with_ineligibles(size):
    return weigh(MIXED, {"eligibility": {}}, rake("1", {"1": size}), response=ALL_STATUSES)


def poll(*steps, **options):
    return weigh(FRAME, *steps, design={}, **options)


def of_design(frame=FRAME, **design):
    return weigh(frame, design=design)


def shifted(share):
    """Asks for this share of the largest total of u that factors of 0.5 to 1.5 can reach."""
    least, most = FRAME["u"].sum(), FRAME["u"] @ (1 + 0.5 * np.sign(FRAME["u"]))
    return rake("num(u)", {"num(u)": least + share * (most - least)}, method="greg", bounds=[0.5, 1.5])


MEDIAN = [{"name": "median", "quantile": "y", "p": 0.5}]
SOFT = {"method": "greg", "soft": {"sex": 1}}
NESTED = FRAME.assign(psu=FRAME["id"].sub(1) // 10)
SIZES = FRAME.assign(n=80, N=800)
SLIPS = {
    "leaves out of the standard errors": (
        lambda: poll(rake(), residuals="d"),
        lambda: poll(rake(totals={"sex": {"F": 121, "M": 120}}), residuals="d"),
    ),
    "disagree with `population_size`": (
        lambda: of_design(SIZES, weight="d", strata="stratum", population_size="n"),
        lambda: of_design(SIZES, weight="d", strata="stratum", population_size="N"),
    ),
    "If they are probabilities": (lambda: of_design(weight="p"), lambda: of_design(probability="p")),
    "outermost first": (
        lambda: of_design(NESTED, clusters=["home", "psu"]),
        lambda: of_design(NESTED, clusters=["psu", "home"]),
    ),
    "with its ineligible units": (lambda: with_ineligibles(EVERYONE), lambda: with_ineligibles(ELIGIBLE)),
    "no hard total fixes the population size": (lambda: poll(rake(**SOFT)), lambda: poll(rake("1 + sex", **SOFT))),
    "miss 2 totals of step 1": (
        lambda: poll(rake(), rake("1", {"1": 2000})),
        lambda: poll(rake("1", {"1": 1000}), rake()),
    ),
    "raises other weights": (
        lambda: weigh(FRAME, {"trim": {"max": 11}}),
        lambda: weigh(FRAME, {"trim": {"max": 14}}),
    ),
    "interval lies too high": (
        lambda: weigh(FRAME.assign(y=FRAME["y"] // 10), estimates=MEDIAN),
        lambda: weigh(FRAME, estimates=MEDIAN),
    ),
    "respondents are at a bound": (lambda: poll(shifted(0.99)), lambda: poll(shifted(0.3))),
    "age is not among the terms": (lambda: poll(rake(totals=SEXES | {"age": {"old": 1000}})), lambda: poll(rake())),
    "read as decimal marks": (
        lambda: poll(rake(totals={"sex": {"F": "510.000", "M": "490.000"}})),
        lambda: poll(rake(totals={"sex": {"F": "510.5", "M": "489.5"}})),
    ),
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_likely_slip_is_noticed_and_its_correction_is_not(words):
    slip, corrected = SLIPS[words]
    assert words in " ".join(slip().notices)
    assert words not in " ".join(corrected().notices)


@pytest.mark.parametrize("name", ["labour_force", "household"])
def test_the_examples_draw_no_notice(name):
    assert calib_tasks.weigh(ROOT / "flows" / name / "recipe.yaml").notices == []


@pytest.mark.parametrize(
    "arranged",
    [
        FRAME.sort_values("y"),
        FRAME[FRAME["x"] > 2],
        FRAME.sort_values("y").set_index("id"),
        FRAME.sort_values("y").set_index(["region", "id"]),
        FRAME.set_axis(FRAME["psu"].to_numpy()),
    ],
    ids=["sorted", "filtered", "by id", "two levels", "repeated"],
)
def test_weights_can_be_assigned_back_to_the_callers_frame(arranged):
    recipe = {"name": "x", "sample": {"id": "id"}, "steps": [rake()]}
    result = calib_tasks.weigh(recipe | {"variance": {"method": "bootstrap", "replicates": 2}}, arranged)
    for weights in (result.weights["weight"], result.replicate_weights["replicate_1"]):
        assert arranged.assign(w=weights).groupby("sex")["w"].sum().to_dict() == pytest.approx(SEXES["sex"])
    assert len(result.weights.merge(FRAME, on="id")) == len(arranged)


def test_a_frame_with_its_own_index_is_published_and_reproduced(tmp_path):
    frame = small_sample().sort_values("income")
    version = Survey(tmp_path).publish(frame)
    np.testing.assert_array_equal(version.weights["id"], frame["id"])
    assert reproduce(version).reproduced


def test_bounds_meant_around_the_mean_are_explained():
    assert "first calibrate with `terms: 1`" in refusal(FRAME, rake(bounds=[0.3, 3]), design={})
    weights = poll(rake("1"), rake(bounds=[0.3, 3])).weights["weight"]
    assert weights.sum() == pytest.approx(1000)


def test_a_quantity_without_num_is_pointed_out():
    assert "write num(x)" in refusal(survey(4), {"propensity": {"terms": "x"}})
    assert "write num(x)" in refusal(FRAME, calibration(FRAME, terms="x", totals={"x": {"1": 5}}))


def test_a_cross_table_of_totals_is_explained(tmp_path):
    pd.crosstab(FRAME["region"], FRAME["sex"]).to_csv(tmp_path / "cross.csv")
    assert "a row for each cell" in refusal(FRAME, rake("region × sex", tmp_path / "cross.csv"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("estimates: [{name: m, median: y}]", "`quantile` with `p: 0.5`"),
        ("design: {fpc: N}", "Write `population_size`"),
        ("steps: [{propensity: {terms: [a, b]}}]", "Join the terms with +"),
        ("steps: [{calibrate: {method: greg, shares_of: 5,000,000}}]", "without commas"),
    ],
)
def test_habits_from_other_tools_get_the_form_to_write(tmp_path, line, words):
    (tmp_path / "recipe.yaml").write_text(f"name: x\n{line}\n")
    with pytest.raises(calib_tasks.CalibError) as refused:
        calib_tasks.weigh(tmp_path / "recipe.yaml", FRAME)
    assert words in str(refused.value)


@pytest.mark.parametrize(
    ("answers", "sample", "warns"),
    [
        (["Yes", "No", "NA", "Yes"], {}, True),
        (["Yes", "No", ".", "Yes"], {}, True),
        (["Yes", "No", "NA", "Yes"], {"missing_codes": ["NA"]}, False),
        (["Yes", "No", "Yes", "NA"], {}, False),
        (["EU", "AS", "NA", "EU"], {}, False),
    ],
)
def test_a_respondents_word_for_missing_is_no_silent_category(answers, sample, warns):
    recipe = {
        "name": "words",
        "sample": sample,
        "response": {"column": "answered", "respondent": [1]},
        "estimates": [{"name": "answer", "proportion": "answer", "missing": "omit"}],
    }
    result = calib_tasks.weigh(recipe, pd.DataFrame({"answer": answers, "answered": [1, 1, 1, 0]}))
    assert ("missing-as-code" in [warning.code for warning in result.warnings]) == warns
