import json
import shutil

import numpy as np
import pandas as pd
import pytest

import calib_tasks
from calib_tasks import CalibError, load_version, weigh
from calib_tasks.handles import record_of
from calib_tasks.store import Store
from tests.versions.publishing import OTHER_TOTALS, RECIPE, draft_of

NEW = [{"name": "hours", "mean": "hours", "by": ["sex"]}, {"name": "median", "quantile": "hours", "p": 0.5}]


def test_a_version_gives_back_what_was_published(survey, monkeypatch):
    result = survey.weigh()
    draft_of(result, survey.store).publish()
    survey.write("totals.csv", OTHER_TOTALS)
    survey.publish()
    version = load_version("small", 1, survey.store)
    assert isinstance(version, calib_tasks.Version)
    assert (version.name, version.version, version.notices) == ("small", 1, result.notices)
    for name in ("weights", "estimates", "margins"):
        pd.testing.assert_frame_equal(getattr(version, name), getattr(result, name))
    pd.testing.assert_frame_equal(version.table("parameters"), result.parameters)
    assert version.recipe["design"] == RECIPE["design"]
    assert version.manifest == json.loads((survey.store / "names/small/versions/000001.json").read_text())
    monkeypatch.setenv("CALIB_STORE", str(survey.store))
    assert load_version("small").version == 2


def test_what_is_not_there_is_refused(survey):
    version = survey.publish()
    for call, message in [
        (lambda: load_version("small", 2, survey.store), "no version 2"),
        (lambda: load_version("small", str(survey.store)), "whole number"),
        (lambda: version.table("covariance"), "no table covariance"),
        (lambda: version.linearized_totals("wage"), "no estimate 'wage'"),
        (lambda: version.estimate([]), "No estimates"),
        (lambda: version.estimate([{"name": "x", "meen": "hours"}]), "Did you mean `mean`"),
        (lambda: version.estimate({"name": "x", "mean": "wage"}), "no column 'wage'"),
    ]:
        with pytest.raises(CalibError, match=message):
            call()


@pytest.mark.parametrize("variance", [{}, {"method": "bootstrap", "replicates": 12, "seed": 3}])
def test_new_estimates_are_those_of_a_recipe_that_asked_for_them(survey, variance):
    survey.publish(variance=variance)
    expected = survey.weigh(variance=variance, estimates=NEW).estimates
    shutil.rmtree(survey.folder)
    files = sorted(survey.store.rglob("*"))
    pd.testing.assert_frame_equal(load_version("small", store=survey.store).estimate(NEW), expected)
    assert sorted(survey.store.rglob("*")) == files


def test_new_estimates_remember_the_calibration(survey):
    counts = survey.publish(estimates=[]).estimate({"name": "sex", "count": "sex"})
    assert counts["estimate"].tolist() == pytest.approx([520, 480])
    assert counts["se"].max() < 1e-4


def test_a_notice_on_a_new_estimate_is_a_warning(survey):
    with pytest.warns(UserWarning, match="all respondents in one PSU"):
        survey.publish().estimate({"name": "own", "mean": "hours", "by": ["id"]})


def test_new_estimates_are_refused_when_the_rerun_gives_other_weights(survey):
    first = survey.publish()
    survey.write("totals.csv", OTHER_TOTALS)
    mixed_up = record_of(first).manifest.model_copy(update={"inputs": record_of(survey.publish()).manifest.inputs})
    with pytest.raises(CalibError, match="does not give its stored weights"):
        calib_tasks.Version(Store(survey.store), mixed_up).estimate(NEW)


def test_the_linearized_totals_give_the_published_standard_errors(example, tmp_path):
    version = draft_of(weigh(example), tmp_path / "store").publish()
    totals = version.linearized_totals()
    assert totals.shape == (version.manifest["diagnostics"]["psus"], len(version.estimates))
    variance = sum(len(stratum) * stratum.var() for _, stratum in totals.groupby("stratum"))
    np.testing.assert_allclose(np.sqrt(variance), version.estimates["se"], rtol=1e-9)
    pd.testing.assert_frame_equal(version.linearized_totals("hours"), totals[["hours [sex=F]", "hours [sex=M]"]])


def test_a_quantile_s_linearized_totals_say_that_they_are_a_share_s(survey):
    assert list(survey.publish(estimates=NEW).linearized_totals("median")) == ["median (share)"]
