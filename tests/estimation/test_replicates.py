import shutil
import subprocess

import numpy as np
import pytest
import yaml

import calib_tasks
from calib_tasks.batches import Workers, in_threads
from calib_tasks.estimation import replicates as replication
from calib_tasks.pipeline import (
    Inputs,
    calibrate,
    compute_variance,
    fit_propensity,
    linearize,
    validate_frame,
)
from tests.conftest import ROOT
from tests.surveys import DESIGNS, calibration, refusal, survey, weigh

FRAME = survey(5)
COMPLETE = FRAME.drop(columns="status")
STEPS = ({"propensity": {"model": "logit", "terms": "sex + num(u)"}}, {"trim": {"max": 25}}, calibration(FRAME))
LONELY = COMPLETE.assign(stratum=COMPLETE["stratum"].mask(COMPLETE.index < 10, "alone"))
CERTAIN = COMPLETE.assign(psus=COMPLETE["psus"].mask(COMPLETE["stratum"] == "a", 8))
LINEAR_CASES = [
    *((COMPLETE, design) for design in DESIGNS.values()),
    *((LONELY, DESIGNS["clustered"] | {"lonely": rule}) for rule in ("certainty", "average")),
    (CERTAIN, DESIGNS["two-stage"]),
    (CERTAIN, DESIGNS["clustered with fpc"]),
]


def se(result):
    return result.estimates["se"].to_numpy()


@pytest.mark.parametrize(("frame", "design"), LINEAR_CASES)
def test_for_a_total_replicates_give_the_designs_own_variance(frame, design):
    exact = se(weigh(frame, design=design))
    assert se(weigh(frame, design=design, method="jackknife")) == pytest.approx(exact)
    bootstrap = weigh(frame, design=design, method="bootstrap", replicates=4000)
    # The standard error from R replicates has a relative error of about 1 / √(2R).
    assert se(bootstrap) == pytest.approx(exact, rel=4 / np.sqrt(8000))
    assert (bootstrap.replicate_weights >= 0).all().all()


def test_a_jackknife_replicate_is_the_whole_weighting_without_one_psu():
    result = weigh(FRAME, *STEPS[::2], design=DESIGNS["clustered"], method="jackknife")
    kept = (FRAME["stratum"] != "a") | (FRAME["psu"] != 0)
    smaller = FRAME.assign(d=FRAME["d"] * np.where(FRAME["stratum"] == "a", 8 / 7, 1))[kept]
    first = result.replicate_weights["replicate_1"]
    np.testing.assert_allclose(first[kept], weigh(smaller, *STEPS[::2]).weights["weight"], rtol=1e-7)
    assert (first[~kept] == 0).all()


@pytest.mark.parametrize("method", ["jackknife", "bootstrap"])
def test_published_weights_and_scales_give_the_covariance(method):
    estimates = [{"name": "y", "total": "y"}, {"name": "z", "total": "z"}]
    result = weigh(FRAME, *STEPS, design=DESIGNS["clustered"], estimates=estimates, method=method, covariance=True)
    deviations = (
        result.replicate_weights.drop(columns="id").T @ FRAME[["y", "z"]] - result.estimates["estimate"].to_numpy()
    )
    np.testing.assert_allclose(
        result.covariance, (deviations.T * result.replicate_scales["scale"].to_numpy()) @ deviations
    )


def test_a_seed_gives_the_same_numbers_however_the_work_is_split(monkeypatch):
    def run(seed, workers):
        recipe = weigh(FRAME, *STEPS, estimates=[]).recipe.declared()
        recipe |= {"variance": {"method": "bootstrap", "replicates": 50, "seed": seed}}
        weighting = calibrate(fit_propensity(validate_frame(Inputs.of(recipe, FRAME))))
        return compute_variance(linearize(weighting), workers).replicate_weights

    heard = []
    plain = run(1, Workers(progress=lambda done, count: heard.append((done, count))))
    backwards = Workers(lambda job, batches: reversed([job(batch) for batch in reversed(batches)]))
    assert plain.equals(run(1, backwards)) and plain.equals(run(1, Workers(in_threads)))
    assert not plain.equals(run(2, None))
    assert heard[-1] == (50, 50) and len(heard) > 1
    monkeypatch.setattr(replication, "_BATCH", (3, 3))
    np.testing.assert_allclose(run(1, None).drop(columns="id"), plain.drop(columns="id"), rtol=1e-12)


def rare_category(psus):
    frame = COMPLETE.assign(kind=np.where((COMPLETE.index % 10 == 0) & (COMPLETE.index < 10 * psus), "rare", "usual"))
    return frame, {"calibrate": {"method": "raking", "terms": "kind", "totals": {"kind": {"rare": 40, "usual": 2400}}}}


def test_a_replicate_that_cannot_be_calibrated_is_reported_and_its_stratum_scaled_up():
    result = weigh(*rare_category(1), design=DESIGNS["clustered"], method="jackknife")
    assert "1 of 24 replicates could not be weighted (1)" in result.notices[0]
    assert result.replicate_scales["failed"].tolist() == [True] + [False] * 23
    assert result.replicate_scales["scale"].tolist() == pytest.approx([0] + [1] * 7 + [7 / 8] * 16)


def test_too_many_failed_replicates_are_refused_with_the_cause():
    message = refusal(*rare_category(1), design=DESIGNS["clustered"], method="bootstrap", replicates=50)
    assert "too many" in message and "kind = rare" in message


def test_a_domain_that_a_replicate_empties_is_noticed():
    estimates = [{"name": "y", "mean": "y", "by": "kind"}]
    result = weigh(rare_category(2)[0], design=DESIGNS["clustered"], estimates=estimates, method="bootstrap")
    assert "1 estimate had an empty domain" in result.notices[0]
    assert np.isfinite(se(result)).all()


def test_replicates_warn_when_the_fpc_hides_nonresponse_variance():
    def notices(size):
        return str(weigh(FRAME.assign(N=size), STEPS[0], design={"population_size": "N"}, method="jackknife").notices)

    assert "linearization" in notices(400)
    assert notices(100_000) == "[]"


def example_recipe(**variance):
    folder = ROOT / "flows" / "labour_force"
    recipe = yaml.safe_load((folder / "recipe.yaml").read_text(encoding="utf-8")) | {"variance": variance}
    recipe["sample"]["path"], recipe["steps"][1]["calibrate"]["totals"] = folder / "sample.csv", folder / "totals.csv"
    return recipe


def test_the_three_methods_agree_on_the_example_survey():
    linearized = se(calib_tasks.weigh(example_recipe()))
    for variance in ({"method": "jackknife"}, {"method": "bootstrap", "replicates": 2000}):
        np.testing.assert_allclose(se(calib_tasks.weigh(example_recipe(**variance))), linearized, rtol=0.1)


@pytest.mark.parametrize("variance", [{"method": "jackknife"}, {"method": "bootstrap", "replicates": 50}], ids=str)
def test_the_manuals_r_lines_reproduce_our_standard_errors(tmp_path, variance):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(survey)"], capture_output=True).returncode
    ):
        pytest.skip("R and its survey package are not installed")
    result = calib_tasks.weigh(example_recipe(**variance))
    (tmp_path / "out").mkdir()
    for name in ("weights", "replicate_weights", "replicate_scales"):
        getattr(result, name).to_csv(tmp_path / "out" / f"{name}.csv", index=False)
    shutil.copytree(ROOT / "flows" / "labour_force", tmp_path / "flows" / "labour_force")
    lines = (ROOT / "docs" / "from-r.md").read_text(encoding="utf-8").split("```r\n")[1].split("```")[0]
    (tmp_path / "load.R").write_text(lines + 'cat("\\n", format(c(SE(by_region), SE(rate)), digits = 12))')
    printed = subprocess.run(["Rscript", "load.R"], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    np.testing.assert_allclose(np.array(printed.splitlines()[-1].split(), float), se(result)[:7], rtol=1e-8)
