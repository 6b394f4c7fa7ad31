import numpy as np
import pandas as pd
import pytest

from calib_tasks import Version
from calib_tasks.estimation import variance as estimation
from calib_tasks.handles import record_of
from calib_tasks.versions.diff import diff
from tests.versions.publishing import OTHER_TOTALS, RAKE, RECIPE, TOTALS, small_sample


def steps(*calibrations):
    return [{"calibrate": RAKE | keys} for keys in calibrations]


def assert_all_goes_to(found, share):
    shares, moves = found.attribution.shares, found.estimates["move"].to_numpy()
    assert np.abs(moves).min() > 1e-6
    assert shares[share].tolist() == moves.tolist()
    others = {part: [0] * len(moves) for part in ("sample", "totals", "recipe") if part not in share}
    assert {part: values.tolist() for part, values in shares.items() if part != share} == others


def test_changing_only_the_totals_attributes_the_whole_move_to_totals(survey):
    before = survey.publish()
    survey.write("totals.csv", TOTALS.replace("520", "570").replace("480", "430"))
    found = diff(before, survey.publish())
    assert_all_goes_to(found, "totals")
    assert found.attribution.reruns == 2
    assert found.totals[["before", "after"]].to_numpy().tolist() == [[520, 570], [480, 430]]
    assert (found.recipe, found.notices, found.sample.changed) == ([], [], 0)
    assert [change["file"] for change in found.files] == ["totals.csv"]
    assert found.weights["moved"] == found.weights["in_both"] == 39


def test_inline_totals_shares_of_and_frames_are_totals(survey):
    shares = {"sex": {"F": 55, "M": 45}, "age": {"young": 40, "old": 60}}
    first = survey.publish()
    second, third = (survey.publish(steps=steps({"totals": shares, "shares_of": size})) for size in (1000, 1200))
    assert_all_goes_to(diff(first, second), "totals")
    assert_all_goes_to(diff(third, survey.publish(steps=steps({"totals": None, "population": "sample.csv"}))), "totals")
    found = diff(second, third)
    assert found.attribution.changed == ["totals"]
    assert found.recipe == [{"key": "steps[1].calibrate.shares_of", "before": 1000, "after": 1200}]


def test_file_options_go_with_their_file(survey):
    estimates = [{"name": "income", "total": "income", "missing": "omit"}]
    before = survey.publish(estimates=estimates)
    code = str(small_sample()["income"][0])
    found = diff(before, survey.publish(estimates=estimates, sample=RECIPE["sample"] | {"missing_codes": [code]}))
    assert_all_goes_to(found, "sample")
    assert list(found.sample.changed_in) == ["income"]


def test_what_moves_no_estimate_costs_no_rerun(survey):
    before = survey.publish()
    survey.write("may.csv", small_sample())
    survey.write("known.csv", TOTALS)
    after = survey.publish(
        sample={"path": "{month}.csv", "id": "id"},
        variables={"month": "may"},
        steps=steps({"totals": "known.csv"}),
        variance={"method": "jackknife", "confidence": 0.95},
        estimates=[{"name": "hours", "mean": "hours"}, *RECIPE["estimates"][::-1]],
    )
    found = diff(before, after)
    assert (found.attribution.changed, found.attribution.reruns, found.files, found.notices) == ([], 0, [], [])
    assert found.estimates["present"].tolist() == ["after", "both", "both", "both"]
    keys = ["sample.path", "steps[1].calibrate.totals.path", "estimates.hours", "variance.method", "variables.month"]
    assert [change["key"] for change in found.recipe] == keys


def test_three_changes_get_their_shapley_shares_without_replicates(survey, monkeypatch):
    estimates = [*RECIPE["estimates"], {"name": "median", "quantile": "income", "p": 0.5}]

    def weigh(sample, totals, recipe, action=survey.weigh, **sections):
        survey.write("sample.csv", small_sample(sample))
        survey.write("totals.csv", (TOTALS, OTHER_TOTALS)[totals])
        return action(steps=steps({"method": ("raking", "greg")[recipe]}), estimates=estimates, **sections)

    values = np.array([weigh(*corner).estimates["estimate"] for corner in np.ndindex(2, 2, 2)]).reshape(2, 2, 2, -1)
    before, after = (weigh(n, n, n, survey.publish, variance={"method": "jackknife"}) for n in (0, 1))
    monkeypatch.setattr(estimation, "replicate", lambda *_: pytest.fail("a diff ran replicates"))
    found, backward = diff(before, after), diff(after, before)
    assert list(found.attribution.shares) == ["sample", "totals", "recipe"]
    for axis, (part, share) in enumerate(found.attribution.shares.items()):
        gain = values.take(1, axis) - values.take(0, axis)
        np.testing.assert_allclose(share, (gain[0, 0] + gain[1, 1]) / 3 + (gain[0, 1] + gain[1, 0]) / 6, atol=1e-8)
        np.testing.assert_allclose(backward.attribution.shares[part], -share, atol=1e-8)
    np.testing.assert_allclose(sum(found.attribution.shares.values()), found.estimates["move"], rtol=1e-12)
    assert (found.attribution.reruns, found.notices) == (8, [])


def test_new_terms_that_the_old_totals_lack_merge_totals_and_recipe(survey):
    before = survey.publish()
    survey.write("totals.csv", "sex,region,total\nF,,520\nM,,480\n,North,550\n,South,450\n")
    changes = {"steps": steps({"terms": "sex + region"})}
    found = diff(before, survey.publish(**changes))
    assert_all_goes_to(found, "totals + recipe")
    assert any("version 1's totals.csv has no totals for region" in notice for notice in found.notices)

    survey.write("sample.csv", small_sample(1))
    found = diff(before, survey.publish(**changes))
    assert list(found.attribution.shares) == ["sample", "totals + recipe"]
    np.testing.assert_allclose(sum(found.attribution.shares.values()), found.estimates["move"], rtol=1e-12)


def test_a_renamed_column_merges_sample_and_recipe(survey):
    before = survey.publish()
    survey.write("sample.csv", small_sample(1).rename(columns={"d": "base"}))
    found = diff(before, survey.publish(design=RECIPE["design"] | {"weight": "base"}))
    assert_all_goes_to(found, "sample + recipe")
    assert (found.sample.columns_added, found.sample.columns_dropped) == (["base"], ["d"])


def test_steps_may_be_added_split_and_reordered(survey):
    survey.write("sex.csv", "sex,total\nF,520\nM,480\n")
    survey.write("age.csv", "age,total\nyoung,450\nold,550\n")
    sex, age = {"terms": "sex", "totals": "sex.csv"}, {"terms": "age", "totals": "age.csv"}
    propensity = {"propensity": {"model": "groups", "terms": "psu"}}
    together, first = (
        survey.publish(steps=steps({"totals": ["sex.csv", "age.csv"]})),
        survey.publish(steps=steps(sex, age)),
    )
    assert_all_goes_to(diff(together, first), "recipe")
    found = diff(first, survey.publish(steps=[propensity, *steps(sex, age)]))
    assert found.recipe == [{"key": "steps[1]", "before": None, "after": propensity}]

    reordered = survey.publish(steps=steps(age, sex))
    assert_all_goes_to(diff(first, reordered), "recipe")
    survey.write("sex.csv", "sex,total\nF,600\nM,400\n")
    between, last = survey.weigh(steps=steps(sex, age)), survey.publish(steps=steps(age, sex))
    a, b, c, d = (each.estimates["estimate"] for each in (first, between, reordered, last))
    np.testing.assert_allclose(diff(first, last).attribution.shares["totals"], (b - a + d - c) / 2, rtol=1e-9)


def test_a_first_calibration_has_no_old_totals_to_run_with(survey):
    found = diff(survey.publish(steps=[]), survey.publish())
    assert_all_goes_to(found, "totals + recipe")
    assert "no counterpart" in found.notices[0]


def test_a_domain_that_a_mixture_lacks_is_merged_alone(survey):
    sample = small_sample().assign(group=["rare"] * 2 + ["usual"] * 46)
    estimates = [{"name": "pay", "mean": "income", "by": ["group"]}]
    before = survey.publish(
        sample.assign(status=["a"] * 2 + ["yes"] * 44 + ["b"] * 2),
        estimates=estimates,
        response={"column": "status", "respondent": ["yes", "a"], "nonrespondent": ["b"]},
    )
    after = survey.publish(
        sample.assign(status=["b"] * 2 + ["yes"] * 43 + ["a"] * 3),
        estimates=estimates,
        response={"column": "status", "respondent": ["yes", "b"], "nonrespondent": ["a"]},
    )
    shares = pd.DataFrame(diff(before, after).attribution.shares)
    assert [row.dropna().index.tolist() for _, row in shares.iterrows()] == [
        ["sample + recipe", "totals"],
        ["sample", "totals", "recipe"],
    ]


def test_units_are_paired_by_id_across_formats_and_orders(survey):
    before, sample = survey.publish(), small_sample()
    sample.loc[2, ["income", "hours"]] += 1
    sample.loc[4, "status"] = "yes"
    sample.loc[[0, 1], "id"] = [101, 102]
    found = diff(before, survey.publish(sample.iloc[:-1].iloc[::-1].astype({"hours": float})))
    assert (found.sample.added, found.sample.dropped, found.sample.changed) == (2, 3, 2)
    assert found.sample.changed_in == {"status": 1, "income": 1, "hours": 1}
    assert found.sample.examples == {"added": ["102", "101"], "dropped": ["1", "2", "48"], "changed": ["5", "3"]}
    assert (found.weights["from_zero"], found.weights["to_zero"], found.weights["in_both"]) == (1, 0, 36)
    assert_all_goes_to(found, "sample")


def test_without_an_id_units_are_not_paired(survey):
    before = survey.publish(sample="sample.csv")
    survey.write("sample.csv", small_sample(1))
    found = diff(before, survey.publish(sample="sample.csv"))
    assert (found.sample.changed, found.weights["ratio"]) == (None, None)
    assert "no id in common" in found.notices[0]
    assert_all_goes_to(found, "sample")


def test_a_stored_value_that_a_rerun_does_not_give_is_unexplained(survey):
    first, other = survey.publish(), survey.publish(steps=steps({"method": "greg"}))
    stale = Version(
        record_of(first).store,
        record_of(first).manifest.model_copy(update={"outputs": record_of(other).manifest.outputs}),
    )
    gap = first.estimates["estimate"] - other.estimates["estimate"]
    assert_all_goes_to(diff(stale, first), "unexplained")
    survey.write("totals.csv", OTHER_TOTALS)
    last = survey.publish()
    found = diff(stale, last)
    np.testing.assert_allclose(found.attribution.shares["unexplained"], gap, rtol=1e-7)
    assert found.attribution.shares["totals"].tolist() == diff(first, last).estimates["move"].tolist()
    assert "does not give its stored value" in found.notices[0]
