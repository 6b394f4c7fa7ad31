"""Short forms of the papers' studies. Each bound is what the full study expects, widened by the simulation error."""

import runpy

import numpy as np
import pandas as pd
import pytest

from calib_tasks.batches import Workers, in_turn
from calib_tasks.simulation import load_study, simulate
from tests.conftest import ROOT

STUDIES = ROOT / "flows" / "studies"
# Standard errors allowed. A correct program passes all the comparisons with nearly any seed.
REACH = 4


def short_form(name, response, repetitions):
    study = load_study(STUDIES / f"{name}.yaml", repetitions)
    study = study.model_copy(update={"response": tuple(m for m in study.response if m.title == response)})
    results = simulate(study, workers=Workers(in_turn)).results
    assert (results["runs"] == repetitions).all()
    return results.set_index("recipe")


def assert_within(rows, figure, low, high):
    error = rows[f"{figure}_error"]
    if figure == "coverage":
        error = np.sqrt(low * (1 - low) / rows["runs"])
    assert len(rows) and rows[figure].between(low - REACH * error, high + REACH * error).all(), rows[figure]


def shortfall_of_d():
    """In large samples, the standard error from d-weighted residuals over that from w: √(Σ θ e² ÷ Σ e²/θ)."""
    frame = pd.read_parquet(STUDIES / "households.parquet")
    by_activity = frame["activity"].map({"self-employed": 1.09, "unemployed": 1.03, "employed": 0.97, "inactive": 1})
    inverse = 1.44 * by_activity * np.where(frame["children"] == "no", 1.16, 1)
    x = pd.get_dummies(frame[["household_type", "status", "income_class"]]).to_numpy(float)
    y = frame[["income", "expenditure"]]
    squares = (y - x @ np.linalg.lstsq(x, y)[0]) ** 2
    return np.sqrt(((1 / inverse) @ squares) / (inverse @ squares))


def test_the_populations_are_what_the_generator_makes():
    script = runpy.run_path(str(STUDIES / "make_populations.py"))
    for name, make in script["POPULATIONS"].items():
        made = make(np.random.default_rng(script["SEED"]))
        pd.testing.assert_frame_equal(pd.read_parquet(STUDIES / f"{name}.parquet"), made)


def test_the_municipalities_have_the_figures_of_their_table_1():
    frame = pd.read_parquet(STUDIES / "municipalities.parquet")
    assert frame["y"].sum() == pytest.approx(1_025_983, rel=1e-3)
    assert frame["y"].var() == pytest.approx(3598e3, rel=1e-3)
    assert frame["y"].corr(frame["x"]) == pytest.approx(0.92, abs=0.005)
    assert frame[["logit", "exponential"]].mean().tolist() == pytest.approx([0.86, 0.86], abs=1e-4)


@pytest.mark.slow
def test_darrigo_and_skinner():
    results = short_form("darrigo-skinner", "multiplicative", 150)
    residuals = results.index.str.split().str[1]
    d, w = results[residuals == "d"], results[residuals == "w"]
    assert_within(d, "se_relative_bias", -0.45, -0.30)
    assert_within(w, "se_relative_bias", -0.06, 0.06)
    assert_within(w, "coverage", 0.93, 0.965)
    assert_within(results, "bias", 0, 0)
    # On the same samples the simulation errors cancel. What is left is of the order of f and of totals ÷ respondents.
    expected = d["name"].map(shortfall_of_d())
    np.testing.assert_allclose(d["mean_se"].to_numpy() / w["mean_se"].to_numpy(), expected, rtol=0.02)
    for _, rows in w.groupby("name"):
        np.testing.assert_allclose(rows["mean_se"], rows["mean_se"].mean(), rtol=0.01)


@pytest.mark.slow
def test_laitila():
    results = short_form("laitila", "rho 0.3", 200)
    published = pd.Series([0.152, 0.212, 0.226, 0.003], results.index)
    assert_within(results, "bias", published - 0.04, published + 0.04)
    np.testing.assert_allclose(results["se"], [0.028, 0.031, 0.037, 0.047], rtol=0.2 + REACH / np.sqrt(2 * 199))
    linear = results.loc[["x1", "x2"]]
    assert_within(linear, "bias", linear["approximate_bias"], linear["approximate_bias"])


@pytest.mark.slow
def test_lundstrom_and_sarndal():
    results = short_form("lundstrom-sarndal", "exponential", 150)
    theirs, ours = (results[results.index.str.endswith(end)] for end in ("theirs", "default"))
    assert_within(results, "bias", results["approximate_bias"], results["approximate_bias"])
    bias, se = (theirs[figure].rename(lambda name: name.removesuffix(" theirs")) for figure in ("bias", "se"))
    assert bias["none"] > bias["type U"] > max(abs(bias["slopes U"]), abs(bias["two-way U"]))
    assert se["slopes U"] < se["slopes S"] / 2
    # The full study misses this for `slopes U`, for the reason that docs/simulation.md gives.
    assert_within(theirs.drop("slopes U theirs"), "variance_relative_bias", -0.1, 0.1)
    np.testing.assert_allclose(ours["mean_se"], theirs["mean_se"], rtol=0.03)
    assert_within(ours, "coverage", theirs["coverage"].to_numpy(), 1)
