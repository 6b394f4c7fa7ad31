import numpy as np
import pandas as pd
import pytest

from calib_tasks.simulation.experiment import prepare
from calib_tasks.simulation.findings import run_experiment
from calib_tasks.simulation.stored_study import publish_findings, rerun
from calib_tasks.simulation.study import load_study
from calib_tasks.store import Store


def test_a_population_is_prepared_as_any_file(study, frame, tmp_path):
    recipes = [{"name": "greg", "steps": [{"calibrate": {"method": "greg", "terms": "size"}}]}]
    population = {"path": frame, "columns": {"size": {"from": "x", "bands": [0, 3]}}, "where": 'region != "North"'}
    findings = run_experiment(prepare(load_study(study(population=population, recipes=recipes), seed=1)))
    by_hand = frame.assign(size=np.where(frame["x"] < 3, "0-2", "3+")).query('region != "North"')
    expected = run_experiment(prepare(load_study(study(population=by_hand, recipes=recipes, seed=1))))
    pd.testing.assert_frame_equal(findings.results, expected.results)
    store = Store(tmp_path / "store")
    pd.testing.assert_frame_equal(rerun(publish_findings(findings, store), store), findings.results)


def test_subpopulations_and_households_are_taken_from_the_frame(study, frame):
    step = {"method": "greg", "terms": "sex", "household_terms": "region", "same_weight_within": ["area"]}
    estimates = [{"name": "large", "total": "y", "where": "x > 3"}]
    design = {"size": 15, "cluster": "area", "strata": "region"}
    given = study(design=design, recipes=[{"name": "both", "steps": [{"calibrate": step}]}], estimates=estimates)
    (fit,) = prepare(load_study(given)).trials.fits
    assert fit.truth.values == pytest.approx([frame.loc[frame["x"] > 3, "y"].sum()])
    assert fit.recipe.steps[0].calibrate.totals["region"] == pytest.approx({"North": 6, "South": 9, "West": 15})
