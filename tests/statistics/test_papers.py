"""The papers' formulas, written out densely, and their identities."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from tests.surveys import DESIGNS, assert_same, calibration, refusal, survey, totals, weigh

FRAME = survey(3)
R = (FRAME["status"] == "ok").to_numpy()
D, Y, Q = (FRAME[name].to_numpy() for name in ("d", "y", "q"))
X = np.column_stack([pd.get_dummies(FRAME["region"]).to_numpy(float), FRAME["x"]])
GIVEN = totals(FRAME)
T = np.array([*GIVEN["region"].values(), sum(GIVEN["region × num(x)"].values())])
TERMS = "region + num(x)"


def final(result):
    return result.weights["weight"].to_numpy()


def regression(weights, y, x=X, z=X):
    return np.linalg.solve((z.T * weights) @ x, (z.T * weights) @ y)


def g_weights(weights, target, q=1.0):
    return 1 + q * (X @ np.linalg.solve((X.T * weights * q) @ X, target - weights @ X))


def test_post_stratification_is_greg_on_one_term():
    cells = [GIVEN["sex × age"][sex][age] for sex, age in zip(FRAME["sex"], FRAME["age"], strict=True)]
    expected = R * D * cells / pd.Series(R * D).groupby([FRAME["sex"], FRAME["age"]]).transform("sum")
    for method in ("greg", "raking", "ml"):
        np.testing.assert_allclose(final(weigh(FRAME, calibration(FRAME, method, "sex × age"))), expected, rtol=1e-9)


def test_greg_is_sova_3_14():
    result = weigh(FRAME, calibration(FRAME, "greg", TERMS, q="q"))
    np.testing.assert_allclose(final(result), R * D * g_weights(R * D, T, Q), rtol=1e-9)


def test_raking_is_the_limit_of_proportional_fitting():
    weights = pd.Series(R * D)
    sexes = {sex: sum(ages.values()) for sex, ages in GIVEN["sex × age"].items()}
    for _ in range(100):
        for name, margin in (("region", GIVEN["region"]), ("sex", sexes)):
            weights *= FRAME[name].map(margin) / weights.groupby(FRAME[name]).transform("sum")
    np.testing.assert_allclose(final(weigh(FRAME, calibration(FRAME, "raking", "region + sex"))), weights, rtol=1e-9)


@pytest.mark.parametrize("residuals", ["w", "d"])
@pytest.mark.parametrize("coefficients", ["df", "d", "w"])
def test_darrigo_and_skinners_variance_estimators(residuals, coefficients):
    result = weigh(FRAME, calibration(FRAME, "ml", TERMS), residuals=residuals, coefficients=coefficients)
    w = final(result)
    slope = regression({"df": w**2 / D, "d": R * D, "w": w}[coefficients], Y)
    z = (w if residuals == "w" else R * D) * (Y - X @ slope)
    assert result.estimates["se"][0] ** 2 == pytest.approx(len(z) * z.var(ddof=1))
    assert any("understates" in notice for notice in result.notices) == (residuals == "d")


@pytest.mark.parametrize("information", [{"terms": TERMS, "totals": GIVEN}, {"sample_terms": TERMS}])
def test_proposition_2_3_scaling_the_initial_weights_changes_nothing(information):
    step = {"calibrate": {"method": "greg", **information}}
    by_region = FRAME.assign(p=FRAME["region"].map({"north": 0.3, "south": 0.6, "east": 0.9}))
    scaled = weigh(FRAME.assign(p=0.37), {"propensity": {"model": "known", "column": "p"}}, step)
    np.testing.assert_allclose(final(scaled), final(weigh(FRAME, step)), rtol=1e-9)
    # Remark 2.1: so does a constant for each group, when the totals are known by group.
    step = {"calibrate": step["calibrate"] | {next(iter(information)): "region * num(x)"}}
    scaled = weigh(by_region, {"propensity": {"model": "known", "column": "p"}}, step)
    np.testing.assert_allclose(final(scaled), final(weigh(FRAME, step)), rtol=1e-9)


def test_proposition_3_2_inverse_factors_as_probabilities_leave_nothing_to_calibrate():
    step = {"calibrate": {"method": "greg", "sample_terms": TERMS}}
    one_step = weigh(FRAME, step, method="lundstrom-sarndal")
    frame = FRAME.assign(p=np.where(R, D / np.where(R, final(one_step), 1), np.nan))
    two_phase = weigh(frame, {"propensity": {"model": "known", "column": "p"}}, step, method="lundstrom-sarndal")
    np.testing.assert_allclose(two_phase.weights["after_1_propensity"], final(two_phase), rtol=1e-9)
    assert_same(one_step, two_phase)


@pytest.mark.parametrize("known", [True, False], ids=["3.8 and 3.10", "3.12 and 3.14"])
@pytest.mark.parametrize("level", ["Info-S", "Info-U"])
@pytest.mark.parametrize("correction", ["none", "overall", {"within": "region"}], ids=str)
def test_lundstrom_and_sarndals_variances_as_double_sums(known, level, correction):
    size, drawn = FRAME["units"].to_numpy(float), FRAME.groupby("stratum")["id"].transform("size").to_numpy(float)
    d = size / drawn
    same = FRAME["stratum"].to_numpy(str)[:, None] == FRAME["stratum"].to_numpy(str)
    joint = np.where(same, d * (size - 1) / (drawn - 1), np.outer(d, d))
    np.fill_diagonal(joint, d)
    given = totals(FRAME, d)
    target = np.array([*given["region"].values(), sum(given["region × num(x)"].values())])
    v = R / FRAME["p"].to_numpy() if known else R * g_weights(R * d, d @ X, Q)
    m, in_region = R.sum(), pd.Series(R).groupby(FRAME["region"]).transform("sum").to_numpy()
    squared_f = {"none": 1, "overall": (m - 1) / (m - 4)}.get(str(correction), (in_region - 1) / (in_region - 3))
    e = np.sqrt(squared_f) * (Y - X @ regression(d * v * Q, Y))
    a = Y if level == "Info-S" else g_weights(d, target, Q) * e
    sampling = (v * a) @ (np.outer(d, d) - joint) @ (v * a) - np.sum(d * (d - 1) * v * (v - 1) * a**2)
    nonresponse = np.sum(d**2 * v * (v - 1) * (g_weights(d * v, d @ X, Q) * e) ** 2)

    information = {"sample_terms": TERMS} if level == "Info-S" else {"terms": TERMS, "totals": given}
    steps = [{"propensity": {"model": "known", "column": "p"}}] * known
    steps.append({"calibrate": {"method": "greg", "q": "q", **information}})
    found = weigh(
        FRAME,
        *steps,
        design=DESIGNS["stratified"] | {"weight": None},
        method="lundstrom-sarndal",
        df_correction=correction,
    )
    assert found.estimates.loc[0, ["var_sampling", "var_nonresponse"]].tolist() == pytest.approx(
        [sampling, nonresponse]
    )


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        ([calibration(FRAME, "raking")], "greg"),
        ([calibration(FRAME, "greg", bounds=[0, 9])], "bounds"),
        ([calibration(FRAME, "greg", sample_terms="num(u)")], "not both"),
        ([{"trim": {"max": 99}}, calibration(FRAME, "greg")], "one calibrate step"),
    ],
)
def test_lundstrom_and_sarndals_variance_is_refused_where_it_does_not_apply(steps, reason):
    assert reason in refusal(FRAME, *steps, method="lundstrom-sarndal")


def test_lundstrom_and_sarndals_variance_needs_x_for_nonrespondents():
    message = refusal(
        FRAME.assign(x=FRAME["x"].where(R)), calibration(FRAME, "greg", TERMS), method="lundstrom-sarndal"
    )
    assert "nonrespondents" in message and "'x'" in message


def test_the_modified_estimator_is_the_ordinary_one_when_the_instruments_span_the_constant():
    options = {"terms": TERMS, "instruments": "region + num(z)"}
    assert_same(
        weigh(FRAME, calibration(FRAME, "laitila", **options)), weigh(FRAME, calibration(FRAME, "greg", **options))
    )


@pytest.mark.parametrize("kind", ["propensity", "heckman"])
def test_laitilas_estimator_4_1_with_estimated_instruments(kind):
    v, sign = np.column_stack([np.ones(len(D)), FRAME["x"], FRAME["u"]]), np.where(R, 1, -1)
    fitted = minimize(
        lambda alpha: -D @ norm.logcdf(sign * (v @ alpha)) / D.sum(), np.zeros(3), tol=1e-12, jac="3-point"
    )
    p, mills = norm.cdf(v @ fitted.x), norm.pdf(v @ fitted.x) / norm.cdf(v @ fitted.x)
    z = X / p[:, None] if kind == "propensity" else X - np.outer(mills, (R * D * mills) @ X / ((R * D) @ mills**2))
    step = calibration(FRAME, "laitila", TERMS, instruments={"kind": kind, "terms": "num(x) + num(u)"})
    assert weigh(FRAME, step).estimates["estimate"][0] == pytest.approx(T @ regression(R * D, Y, z=z), rel=1e-7)


def test_instruments_that_do_not_fit_are_refused_and_weak_ones_noticed():
    assert "too few instruments" in refusal(FRAME, calibration(FRAME, "greg", TERMS, instruments="1 + num(z)"))
    assert "too many instruments" in refusal(FRAME, calibration(FRAME, "greg", "region", instruments="region + sex"))
    same_classes = {"kind": "heckman", "terms": "region"}
    assert "not among the" in refusal(FRAME, calibration(FRAME, "laitila", "region", instruments=same_classes))
    unrelated = FRAME.assign(z=FRAME["u"] - X @ regression(R * D, FRAME["u"]))
    assert "too weak" in refusal(unrelated, calibration(FRAME, "greg", TERMS, instruments="region + num(z)"))
    weak = unrelated.assign(z=unrelated["z"] + 0.02 * FRAME["x"])
    assert "weak instruments" in str(
        weigh(weak, calibration(FRAME, "greg", TERMS, instruments="region + num(z)")).notices
    )
    assert not weigh(FRAME, calibration(FRAME, "raking", TERMS, instruments="region + num(z)")).notices


def test_thin_crossings_give_way_to_their_margins_and_replicates_keep_that_model():
    smallest = int(FRAME[R].groupby(["sex", "age"]).size().min())
    kept = weigh(
        FRAME, calibration(FRAME, terms="sex × age", min_respondents=smallest), method="bootstrap", replicates=20
    )
    assert_same(kept, weigh(FRAME, calibration(FRAME, terms="sex × age"), method="bootstrap", replicates=20))
    dropped = weigh(FRAME, calibration(FRAME, terms="sex * age", min_respondents=smallest + 1))
    assert dropped.steps[0]["terms"] == "sex + age"
    assert "gave way to sex + age" in dropped.notices[0]
    assert_same(dropped, weigh(FRAME, calibration(FRAME, terms="sex + age")))


def test_an_empty_cell_counts_as_thin_and_a_single_variable_is_never_pooled():
    frame = FRAME[~((FRAME["sex"] == "F") & (FRAME["age"] == "old"))]
    assert "min_respondents" in refusal(frame, calibration(FRAME, terms="sex × age"))
    result = weigh(frame, calibration(FRAME, terms="sex × age", min_respondents=1000))
    assert result.steps[0]["terms"] == "sex + age"
    assert "never pooled" in result.notices[-1]


def test_a_three_way_crossing_loses_only_the_thin_two_way_ones():
    frame = FRAME.assign(rare=np.where((FRAME["age"] == "old") & (FRAME.index % 20 > 0), "b", ["a", "b"] * 120))
    step = {"calibrate": {"method": "greg", "sample_terms": "sex × age × rare", "min_respondents": 8}}
    assert weigh(frame, step).steps[0]["terms"] == "sex × age + sex × rare"


def test_sample_margins_beside_population_margins_keep_their_shares():
    result = weigh(FRAME, calibration(FRAME, terms="region", sample_terms="age"))
    by_age, sampled = result.weights["weight"].groupby(FRAME["age"]).sum(), FRAME.groupby("age")["d"].sum()
    np.testing.assert_allclose(by_age, sampled / sampled.sum() * sum(GIVEN["region"].values()), rtol=1e-9)
    assert "brought into line" in result.notices[0]
