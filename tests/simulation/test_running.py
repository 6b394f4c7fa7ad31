import os
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import yaml

import calib_tasks
from calib_tasks import CalibError
from calib_tasks.batches import Workers
from calib_tasks.simulation import load_study, prepare, publish_findings, rerun, run_experiment, simulate
from calib_tasks.simulation.processes import in_processes
from calib_tasks.simulation.recipes import RESPONDED
from calib_tasks.statistics.performance import performance
from calib_tasks.store import Store
from calib_tasks.tables.cells import TEXT

THETA = {"column": "theta"}


def calibrated(name="greg", variance=None, **spec):
    return {"name": name, "steps": [{"calibrate": {"method": "greg"} | spec}], "variance": variance}


@pytest.mark.parametrize(
    ("mechanism", "inverse"),
    [
        (THETA, lambda f: 1 / f["theta"]),
        (
            {"model": "multiplicative", "base": 1.5, "effects": {"sex": {"F": 0.8}, "region": {"West": 2}}},
            lambda f: 1.5 * np.where(f["sex"] == "F", 0.8, 1) * np.where(f["region"] == "West", 2, 1),
        ),
        (
            {"model": "additive", "base": 1.5, "effects": {"sex": {"F": -0.5}, "region": {"West": 2}}},
            lambda f: 1.5 - 0.5 * (f["sex"] == "F") + 2 * (f["region"] == "West"),
        ),
    ],
    ids=["column", "multiplicative", "additive"],
)
def test_units_respond_as_the_mechanism_says(mechanism, inverse, study, frame):
    trials = prepare(load_study(study(response=mechanism, design={"size": 240}))).trials
    expected, draws = 1 / np.asarray(inverse(frame)), 400
    np.testing.assert_allclose(*trials.responses.values(), expected)
    seen = np.mean([sample[RESPONDED] for number in range(draws) for _, sample in trials.samples(number)], axis=0)
    assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / draws)).all()


def test_a_column_of_ones_and_zeros_fixes_who_responds(study, frame):
    frame["fixed"] = (frame["y"] > 20).astype(int)
    ((_, sample),) = prepare(load_study(study(response={"column": "fixed"}))).trials.samples(3)
    assert sample[RESPONDED].tolist() == frame["fixed"][sample.index].tolist()


@pytest.mark.parametrize(
    "variance",
    [{}, {"residuals": "d"}, {"method": "lundstrom-sarndal", "df_correction": "overall"}, {"method": "jackknife"}],
    ids=str,
)
def test_a_run_is_what_weigh_gives_for_that_sample(variance, study, frame):
    terms = "region × sex + sex × num(x)"
    declared = study(response=THETA, design={"size": 120})
    declared["recipes"] = [
        calibrated("first", {"coefficients": "w"}, terms=terms),
        calibrated("it", variance, terms=terms),
    ]
    trials = prepare(load_study(declared)).trials
    assert len(trials.fits) == 1
    ((_, drawn),) = trials.samples(2)
    sample = frame.loc[drawn.index].assign(N=240, responded=drawn[RESPONDED])
    sample.loc[sample["responded"] == 0, "y"] = np.nan
    recipe = calibrated("it", variance, terms=terms, population=declared["population"]) | {
        "design": {"population_size": "N"},
        "response": {"column": "responded", "respondent": 1},
        "estimates": declared["estimates"],
    }
    expected = calib_tasks.weigh(recipe, sample).estimates[["estimate", "se", "lower", "upper"]]
    np.testing.assert_allclose(trials(range(2, 3))["theta", "it"].figures[0].T, expected, rtol=1e-9)


def test_batches_and_company_change_nothing_but_the_seed_does(study):
    declared = study(response=THETA, recipes=[calibrated(terms="region × sex")], design={"size": 30}, repetitions=9)
    experiment = prepare(load_study(declared))
    whole = run_experiment(experiment)
    assert 0 < whole.results["failed"][0] < 9

    def backwards(job, batches):
        return reversed([pickle.loads(pickle.dumps(job))(batch) for batch in reversed(batches)])

    told = []
    split = run_experiment(experiment, Workers(backwards, lambda *progress: told.append(progress)), batch_size=4)
    pd.testing.assert_frame_equal(split.results, whole.results, check_exact=True)
    pd.testing.assert_frame_equal(split.remarks, whole.remarks)
    assert told == [(4, 9), (8, 9), (9, 9)]

    crowded = declared | {"response": [{"model": "additive", "base": 2}, THETA]}
    crowded["recipes"] = [{"name": "plain"}, *declared["recipes"]]
    pd.testing.assert_frame_equal(
        simulate(crowded).results.tail(1).reset_index(drop=True), whole.results, check_exact=True
    )
    assert simulate(declared, seed=1).results["bias"][0] != whole.results["bias"][0]


@pytest.mark.slow
def test_processes_give_the_same_numbers(study):
    experiment = prepare(load_study(study(response=THETA, recipes=[calibrated(terms="1 + num(x)")])))
    spread = run_experiment(experiment, Workers(partial(in_processes, processes=2)), batch_size=1)
    pd.testing.assert_frame_equal(spread.results, run_experiment(experiment).results, check_exact=True)


@pytest.mark.slow
def test_a_process_that_dies_is_reported():
    with pytest.raises(CalibError, match="samples 1 to 2 ended with status 1"):
        list(in_processes(os._exit, [range(2), range(2, 4)], processes=2))


@pytest.mark.parametrize("level", ["terms", "sample_terms"])
@pytest.mark.parametrize("q", [None, "x"])
@pytest.mark.parametrize("terms", ["sex + num(x)", "num(x)"])
def test_the_approximate_bias_is_formula_4_1(level, q, terms, study, frame):
    frame.loc[:9, "theta"] = 0
    experiment = prepare(load_study(study(response=THETA, recipes=[calibrated(q=q, **{level: terms})])))
    x = np.column_stack([frame["x"], *([frame["sex"] == "F", frame["sex"] == "M"] if "sex" in terms else [])])
    weighted = x.T * (frame["theta"] * (frame[q] if q else 1)).to_numpy()
    residuals = frame["y"] - x @ np.linalg.solve(weighted @ x, weighted @ frame["y"])
    assert experiment.approximate_biases["theta", "greg"] == pytest.approx([-(1 - frame["theta"]) @ residuals])


def test_only_a_linear_calibration_has_an_approximate_bias(study):
    recipes = [
        calibrated("a", terms="sex", method="raking"),
        calibrated("b", terms="sex", bounds=[0, 9]),
        {"name": "c"},
    ]
    assert np.isnan(list(prepare(load_study(study(response=THETA, recipes=recipes))).approximate_biases.values())).all()


def test_failed_and_thin_samples_are_counted(study, frame):
    frame["kind"] = np.where(frame.index < 6, "rare", "common")
    declared = study(recipes=[calibrated(terms="kind"), {"name": "plain"}], repetitions=20, thin_below=2)
    findings = simulate(declared)
    rare = np.array(
        [(sample.index < 6).sum() for k in range(20) for _, sample in findings.experiment.trials.samples(k)]
    )
    empty = (rare == 0).sum()
    assert 0 < empty < (rare < 2).sum()
    counts = findings.results[["runs", "failed", "thin_samples"]].to_numpy().tolist()
    assert counts == [[20 - empty, empty, (rare < 2).sum()], [20, 0, 0]]
    (failure,) = findings.remarks.query("kind == 'failure'").itertuples()
    assert (failure.samples, failure.first_sample) == (empty, np.argmin(rare) + 1)
    assert "no respondent" in failure.message and "rare" in failure.details
    assert f"failed in {empty} of 20 samples" in findings.notices[0]


def test_extreme_weights_are_counted(study, frame):
    frame["theta"] = np.where(frame["x"] > 4.6, 1, 0)
    declared = study(response=THETA, recipes=[calibrated(terms="1 + num(x)")], design={"size": 240}, repetitions=2)
    x = np.column_stack([np.ones(240), frame["x"]])
    among = x[frame["theta"] == 1]
    weights = among @ np.linalg.solve(among.T @ among, x.sum(axis=0))
    counts = simulate(declared).results[["negative_weights", "large_weights"]].iloc[0].tolist()
    assert counts == [2 * (weights < 0).sum(), 2 * (weights > 10).sum()] and all(counts)


def test_a_domain_without_respondents_has_a_total_of_0_and_no_mean(study, frame):
    frame["kind"] = np.where(frame.index < 3, "rare", "usual")
    estimates = [
        {"name": "total", "total": "y", "by": "kind"},
        {"name": "mean", "mean": "y", "by": "kind"},
        {"name": "share", "proportion": "kind"},
        {"name": "median", "quantile": "y", "p": 0.5},
    ]
    findings = simulate(study(estimates=estimates, repetitions=12))
    samples = [frame.loc[s.index] for k in range(12) for _, s in findings.experiment.trials.samples(k)]
    rare = [sample["y"][sample["kind"] == "rare"] for sample in samples]
    total, mean, share, median = findings.results.drop_duplicates("name").to_dict("records")
    assert total["true_value"] == pytest.approx(frame["y"][:3].sum())
    assert total["mean"] == pytest.approx(np.mean([4 * y.sum() for y in rare]))
    assert share["mean"] == pytest.approx(np.mean([len(y) / 60 for y in rare]))
    assert mean["mean"] == pytest.approx(np.nanmean([y.mean() for y in rare]))
    assert mean["no_value"] == sum(y.empty for y in rare) > 0
    assert median["true_value"] == pytest.approx(np.sort(frame["y"])[119])


def test_a_production_recipe_runs_from_its_file_and_again_from_the_store(study, tmp_path):
    steps = [
        {"eligibility": {}},
        {"propensity": {"model": "logit", "terms": "num(x)"}},
        {"calibrate": {"method": "raking", "terms": "sex + region"}},
    ]
    inline = simulate(study(response=THETA, recipes=[{"name": "it", "steps": steps}], seed=5))
    steps[2]["calibrate"] |= {"totals": "totals-{period}.csv", "shares_of": 1e6}
    recipe = {
        "name": "survey",
        "sample": {"path": "absent.csv", "id": "person"},
        "design": {"weight": "base", "clusters": "psu"},
        "response": {"column": "status", "respondent": "yes", "unknown": "lost"},
        "steps": steps,
        "estimates": [{"name": "y", "total": "y"}],
        "gates": {"max_cv": 1e-9},
    }
    (tmp_path / "recipe.yaml").write_text(yaml.safe_dump(recipe))
    declared = study(
        response=THETA, recipes=[{"name": "it", "path": "recipe.yaml"}], estimates=[], population="frame.csv"
    )
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(declared))
    findings = simulate(tmp_path / "study.yaml", seed=5)
    pd.testing.assert_frame_equal(findings.results, inline.results, check_exact=True)

    store = Store(tmp_path / "store")
    manifests = [publish_findings(findings, store), publish_findings(inline, store)]
    for name in ("recipe.yaml", "study.yaml", "frame.csv"):
        (tmp_path / name).unlink()
    assert yaml.safe_load(store.read(manifests[0].outputs["study.yaml"]))["seed"] == 5
    for manifest in manifests:
        found = rerun(manifest, store)
        found = found.astype(dict.fromkeys(found.columns[found.dtypes.map(str) == "object"], TEXT))
        pd.testing.assert_frame_equal(found, store.table(manifest, "results.parquet"), check_exact=True)


def test_households_that_were_drawn_whole_can_share_a_weight(study, frame):
    recipes = [calibrated(terms="sex", same_weight_within="area")]
    findings = simulate(
        study(design={"size": 10, "cluster": "area"}, recipes=recipes, estimates=[{"name": "n", "count": "sex"}])
    )
    assert findings.results["mean"].tolist() == pytest.approx(frame.groupby("sex").size().tolist())
    assert findings.results["coverage"].tolist() == [1, 1] and findings.results["se_relative_bias"].isna().all()


def test_a_step_that_reads_nonrespondents_answers_draws_a_notice(study):
    (notice,) = prepare(load_study(study(response=THETA, recipes=[calibrated(sample_terms="num(y)")]))).notices
    assert "greg reads y for nonrespondents" in notice


def test_performance_follows_its_definitions():
    estimate, se = np.array([[9, 12, 15, np.nan]]).T, np.array([[1, 2, np.nan, np.nan]]).T
    found = performance(np.array([10.0]), estimate, se, estimate - 2 * se, estimate + 2 * se)
    expected = {"bias": 2, "bias_error": 3**0.5, "relative_bias": 0.2, "se": 3, "rmse": 10**0.5, "mean_se": 1.5}
    expected |= {"se_relative_bias": -0.5, "variance_relative_bias": 2.5 / 9 - 1, "coverage": 2 / 3}
    assert {name: found[name][0] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("figure", ["bias", "se_relative_bias", "variance_relative_bias", "coverage"])
def test_simulation_errors_match_the_spread_over_many_studies(figure):
    samples = np.random.default_rng(0).exponential(size=(8, 400, 500))
    estimate, se = samples.mean(axis=0), samples.std(axis=0, ddof=1) / 8**0.5
    found = performance(np.ones(500), estimate, se, estimate - 2 * se, estimate + 2 * se)
    # The spread of 500 values is itself known to about 3%.
    assert found[f"{figure}_error"].mean() == pytest.approx(found[figure].std(), rel=0.13)


def test_lists_banners_and_differences_are_judged_against_the_populations(study, frame):
    estimates = [
        {"name": "a", "gini": "y", "banner": ["sex"]},
        {"name": "b", "mean": "y", "by": ["sex"], "versus": "F"},
    ]
    results = simulate(study(estimates=estimates)).results.drop_duplicates(["name", "by_sex"])
    means = frame.groupby("sex")["y"].mean()
    assert results["name"].tolist() == ["a", "a", "a", "b"]
    assert results["true_value"].iloc[-1] == pytest.approx(means["M"] - means["F"])
