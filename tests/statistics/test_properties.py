"""What must hold for every design and every chain of steps."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from calib_tasks.handles import record_of
from calib_tasks.pipeline import Inputs, calibrate, fit_propensity, validate_frame
from calib_tasks.statistics.distances import Linear, Logit, MaximumLikelihood, Modified, Raking, Truncated
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.links import Logistic, Probit
from tests.surveys import ALL_STATUSES, DESIGNS, linearized_values, survey, totals, weigh

ESTIMATES = [
    {"name": "total", "total": "y"},
    {"name": "mean", "mean": "y", "by": ["sex"]},
    {"name": "ratio", "ratio": ["y", "x"]},
    {"name": "count", "count": "stratum"},
    {"name": "share", "proportion": "age", "by": ["region"]},
]
HECKMAN = {"kind": "heckman", "model": "probit", "terms": "num(x) + num(u)"}
WEIGHTED = {"kind": "propensity", "model": "logit", "terms": "sex + num(u)"}
PROPENSITIES = [
    {"model": "groups", "terms": "sex × region"},
    {"model": "groups", "terms": "age", "weighted": False},
    {"model": "logit", "terms": "sex + num(u)"},
    {"model": "logit", "terms": "region * num(x)", "weighted": False},
    {"model": "probit", "terms": "age + num(u)"},
    {"model": "probit", "terms": "num(u)", "weighted": False},
    {"model": "known", "column": "p"},
]
MARGINS = "region + sex × age + num(x)"
CALIBRATIONS = [
    *({"method": method, "terms": MARGINS} for method in ("greg", "raking", "ml")),
    *({"method": method, "terms": "region * num(x)", "q": "q"} for method in ("greg", "raking", "ml")),
    *({"method": method, "terms": MARGINS, "bounds": "around"} for method in ("greg", "raking", "ml", "logit")),
    *({"method": method, "terms": MARGINS, "weight_bounds": "around"} for method in ("greg", "raking", "ml")),
    *(
        {"method": method, "terms": "sex + num(x)", "instruments": "sex + num(z)"}
        for method in ("greg", "raking", "ml", "laitila")
    ),
    {"method": "logit", "terms": "1 + num(x)", "instruments": "1 + num(z)", "bounds": [0.1, 9]},
    {"method": "greg", "sample_terms": "age + num(u)"},
    {"method": "raking", "terms": "region", "sample_terms": "num(u)"},
    {"method": "ml", "terms": "region + sex", "sample_terms": "sex × stratum + num(u)"},
    {"method": "laitila", "terms": "1 + num(x)", "instruments": HECKMAN},
    {"method": "laitila", "terms": "sex + num(x)", "instruments": HECKMAN | {"model": "logit"}, "q": "q"},
    {"method": "laitila", "terms": "region + num(x)", "instruments": WEIGHTED},
    {"method": "laitila", "sample_terms": "1 + num(x)", "instruments": WEIGHTED},
    {"method": "raking", "terms": "1 + num(x)", "instruments": WEIGHTED},
    {"method": "greg", "terms": MARGINS, "soft": {"sex × age": 2, "num(x)": 0.5}},
    {"method": "raking", "terms": MARGINS, "soft": {"sex × age": 1}, "bounds": "around"},
    {"method": "ml", "terms": "region + age", "soft": {"region": 3, "age": 1}, "q": "q"},
    {"method": "raking", "terms": MARGINS, "free": {"age": ["mid"]}},
    {"method": "greg", "terms": "sex * age + region", "free": {"age": ["mid"], "region": ["east"]}},
    {"method": "ml", "terms": "region + age", "free": {"age": ["mid"]}, "sample_terms": "num(u)", "q": "q"},
    {"method": "raking", "terms": "region + age", "free": {"age": ["mid"]}, "soft": {"age": 2}},
    {"method": "raking", "terms": MARGINS, "shares_of": "respondents"},
]
HOUSEHOLDS = [
    {"method": "greg", "terms": MARGINS},
    {"method": "ml", "terms": "sex + region", "q": "q"},
    {"method": "logit", "terms": "sex + region", "bounds": [0.2, 4]},
    {"method": "raking", "terms": "sex + region", "bounds": "around"},
    {"method": "raking", "terms": "sex + region", "weight_bounds": "around"},
    {"method": "greg", "terms": "region", "sample_terms": "sex"},
    {"method": "raking", "terms": "sex", "household_terms": "region"},
    {"method": "greg", "terms": "age", "household_terms": "region", "free": {"region": ["east"], "age": ["mid"]}},
    {"method": "ml", "household_terms": "region", "sample_terms": "num(q)"},
]
TRIMS = [
    {"min": {"quantile": 0.1}, "max": {"quantile": 0.9}},
    {"min": {"times_mean": 0.8}, "by": ["sex"]},
    {"min": {"times_mean": 0.7}, "max": {"times_mean": 1.2}, "by": ["age"]},
]


class Case:
    """Builds a chain step by step, so that bounds and caps can be set where they bind."""

    def __init__(self, seed, design, eligibility, propensity, later):
        self.frame, self.design = survey(seed, statuses=eligibility), DESIGNS[design]
        self.response = ALL_STATUSES | ({} if eligibility else {"ineligible": [], "unknown": []})
        self.steps = [{"eligibility": {"by": ["region"]}}] * eligibility + [{"propensity": propensity}] * bool(
            propensity
        )
        self.totals = totals(self.frame, self.run().weights["design_weight"], seed)
        for step in later:
            self.steps.append(self._trim() if step == "trim" else self._calibration(step))

    def run(self, *more, frame=None):
        frame = self.frame if frame is None else frame
        return weigh(frame, *self.steps, *more, design=self.design, response=self.response, estimates=ESTIMATES)

    def _trim(self):
        weights = self.run().weights["weight"]
        most = max(np.quantile(weights[weights > 0], 0.9), weights[weights > 0].groupby(self.frame["sex"]).mean().max())
        return {"trim": {"max": 1.0123 * most, "by": ["sex"]}}

    def _calibration(self, step):
        if "household_terms" in step:
            households = {region: persons / 2 for region, persons in self.totals["region"].items()}
            return {"calibrate": step | {"totals": self.totals | {"region": households}}}
        step = step | ({"totals": self.totals} if "terms" in step else {})
        bounded = [key for key in ("bounds", "weight_bounds") if step.get(key) == "around"]
        if not bounded:
            return {"calibrate": step}
        free = {key: value for key, value in step.items() if key not in bounded} | {"method": "raking"}
        before, after = self.run().weights["weight"], self.run({"calibrate": free}).weights["weight"]
        values = np.sort((after / before if bounded == ["bounds"] else after)[before > 0].round(9).unique())
        return {
            "calibrate": step
            | {bounded[0]: [None if step["method"] == "ml" else values[0] / 2, values[-1] - 0.02 * np.ptp(values)]}
        }


@st.composite
def cases(draw):
    later = draw(st.sampled_from([[], ["trim"]])) + draw(st.lists(st.sampled_from(CALIBRATIONS[:3]), max_size=1))
    later = [step | {"terms": "region"} if isinstance(step, dict) else step for step in later]
    return Case(
        draw(st.integers(0, 10_000)),
        draw(st.sampled_from(list(DESIGNS))),
        draw(st.booleans()),
        draw(st.none() | st.sampled_from(PROPENSITIES)),
        later + draw(st.lists(st.sampled_from(CALIBRATIONS), max_size=1)),
    )


def assert_backward_is_derivative(case, directions):
    result = case.run()
    weighting, values = record_of(result), linearized_values(result)
    ratios = Ratios.stacked([estimand.ratios(None)[0] for estimand in weighting.agenda.estimands])
    for direction in directions:
        ahead, behind = (
            ratios.estimate(weighting.weighted.chain.replicate(1 + step * direction)) for step in (1e-4, -1e-4)
        )
        size = np.linalg.norm(values, axis=0)
        np.testing.assert_allclose((ahead - behind) / 2e-4 / size, direction @ values / size, atol=1e-5)


def directions(size, seed=0):
    return np.random.default_rng(seed).normal(size=(3, size))


@settings(max_examples=60)
@given(cases())
def test_backward_pass_is_the_derivative_of_the_forward_pass(case):
    assert_backward_is_derivative(case, directions(len(case.frame)))


@pytest.mark.parametrize("step", CALIBRATIONS, ids=str)
def test_each_calibration_has_the_right_derivative_after_other_steps(step):
    case = Case(1, "clustered", True, PROPENSITIES[2], ["trim", step])
    assert_backward_is_derivative(case, directions(len(case.frame)))


@pytest.mark.parametrize("trim", TRIMS, ids=str)
def test_a_last_trim_on_both_sides_has_the_right_derivative(trim):
    case = Case(1, "clustered", True, PROPENSITIES[2], [CALIBRATIONS[1]])
    case.steps.append({"trim": trim | {"may_miss_totals": True}})
    assert_backward_is_derivative(case, directions(len(case.frame)))


def test_units_of_weight_0_leave_the_derivative_right():
    case = Case(1, "clustered", True, PROPENSITIES[3], ["trim", CALIBRATIONS[1]])
    case.frame.loc[::7, "d"] = 0
    case.steps[2] = {"trim": TRIMS[0]}
    assert_backward_is_derivative(case, directions(len(case.frame)))


@pytest.mark.parametrize("step", HOUSEHOLDS, ids=str)
def test_household_calibration_has_the_right_derivative_for_whole_households(step):
    case = Case(2, "clustered", True, {"model": "groups", "terms": "region"}, [step | {"same_weight_within": "home"}])
    weights = case.run().weights["weight"]
    assert (weights.groupby(case.frame["home"]).nunique() == 1).all()
    assert_backward_is_derivative(case, directions(len(case.frame) // 2).repeat(2, axis=1))


@settings(max_examples=40)
@given(cases())
def test_totals_are_met(case):
    step = case.steps[-1].get("calibrate", {}) if case.steps else {}
    weights = case.run().weights["weight"]
    assert (weights[case.frame["status"] != "ok"] == 0).all()
    if {"free", "shares_of"} & set(step):
        return
    if "region" in step.get("terms", "") and "region" not in step.get("soft", {}):
        assert weights.groupby(case.frame["region"]).sum().to_dict() == pytest.approx(case.totals["region"], rel=1e-9)
    if "num(x)" in step.get("terms", "") and "num(x)" not in step.get("soft", {}):
        assert weights @ case.frame["x"] == pytest.approx(sum(case.totals["region × num(x)"].values()), rel=1e-9)


def by_row(result):
    table = result.estimates.fillna({"by_sex": "", "by_region": "", "category": ""})
    return table.set_index(["name", "by_sex", "by_region", "category"]).sort_index()[
        ["estimate", "se", "var_nonresponse"]
    ]


@settings(max_examples=25)
@given(cases())
def test_row_order_changes_nothing(case):
    order = np.random.default_rng(0).permutation(len(case.frame))
    plain, shuffled = case.run(), case.run(frame=case.frame.iloc[order])
    np.testing.assert_allclose(shuffled.weights["weight"], plain.weights["weight"].iloc[order], rtol=1e-7)
    np.testing.assert_allclose(by_row(shuffled), by_row(plain), rtol=1e-6)


@settings(max_examples=25)
@given(cases())
def test_category_order_changes_nothing(case):
    plain, names = case.run(), {"north": "a", "south": "b", "east": "c", "young": "x1", "mid": "x2", "old": "x3"}
    for margin in (case.totals["region"], case.totals["region × num(x)"], *case.totals["sex × age"].values()):
        renamed = {names[code]: total for code, total in reversed(margin.items())}
        margin.clear()
        margin.update(renamed)
    renamed = case.run(frame=case.frame.replace({"region": names, "age": names}))
    np.testing.assert_allclose(renamed.weights["weight"], plain.weights["weight"], rtol=1e-7)
    np.testing.assert_allclose(by_row(renamed)["se"].sort_values(), by_row(plain)["se"].sort_values(), rtol=1e-6)


@settings(max_examples=25)
@given(cases(), st.sampled_from([1e-9, 1e-3, 1e6, 1e12]))
def test_the_unit_of_a_quantity_changes_nothing(case, unit):
    plain = case.run()
    case.totals["region × num(x)"].update(
        {code: total * unit for code, total in case.totals["region × num(x)"].items()}
    )
    scaled = case.run(
        frame=case.frame.assign(x=case.frame["x"] * unit, u=case.frame["u"] / unit, z=case.frame["z"] * unit)
    )
    np.testing.assert_allclose(scaled.weights["weight"], plain.weights["weight"], rtol=1e-7)
    np.testing.assert_allclose(scaled.estimates["cv"], plain.estimates["cv"], rtol=1e-6)


DISTANCES = [
    Linear(),
    Modified(),
    Raking(),
    MaximumLikelihood(),
    Logit(0.3, 2.5),
    Logit(1.2, 4),
    Truncated(Raking(), 1.4, 0.9, 2.1),
]


@given(st.sampled_from(DISTANCES), st.floats(-2, 0.9))
@example(DISTANCES[-1], -1.0)
def test_every_slope_is_its_factors_derivative(distance, u):
    behind, ahead = distance.factor(np.array([u - 1e-6, u + 1e-6]))
    assert distance.slope(np.array([u]))[0] == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-8)


@given(st.sampled_from([Logistic(), Probit()]), st.floats(-8, 5))
def test_a_links_score_and_information_are_derivatives_of_its_likelihood(link, s):
    around = np.array([s - 1e-5, s + 1e-5])
    assert link.score(np.array(s)) == pytest.approx(np.diff(np.log(link.probability(around)))[0] / 2e-5, rel=1e-4)
    assert link.information(np.array(s)) == pytest.approx(-np.diff(link.score(around))[0] / 2e-5, rel=1e-4)


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.sampled_from(["greg", "raking", "ml", "logit"]), st.floats(0.05, 1.2))
def test_the_solver_meets_any_totals_that_the_tightest_bounds_allow(seed, method, tilt):
    frame = survey(seed).drop(columns="status")
    given_totals = totals(frame, frame["d"] * np.exp(tilt * frame["u"]))
    step = {"method": method, "terms": "region * num(x) + sex × age", "totals": given_totals, "bounds": "tightest"}
    recipe = {"name": "tight", "design": {"weight": "d"}, "steps": [{"calibrate": step}]}
    weighting = calibrate(fit_propensity(validate_frame(Inputs.of(recipe, frame))))
    weights, (low, high) = weighting.weights["weight"], record_of(weighting).weighted.chain.fits[0].problem.bounds
    assert (weights / frame["d"]).between(low - 1e-12, high + 1e-12).all()
    assert weights.groupby(frame["region"]).sum().to_dict() == pytest.approx(given_totals["region"], rel=1e-8)
