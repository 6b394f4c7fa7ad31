import json
import subprocess
import sys

import pandas as pd
import pytest
import yaml

from calib_tasks.simulation import simulate
from calib_tasks.store import Store

pytestmark = pytest.mark.slow
RECIPES = [{"name": "<b>greg</b>", "steps": [{"calibrate": {"method": "greg", "terms": "sex"}}]}, {"name": "plain"}]


def test_the_flow_publishes_once_though_its_parent_is_retried(prefect, study, tmp_path):
    from prefect import flow
    from prefect.artifacts import Artifact

    from calib_tasks.flow import simulation_flow

    declared, versions = study(name="retried-study", response={"column": "theta"}, recipes=RECIPES), []

    @flow(retries=1)
    def parent():
        versions.append(simulation_flow(declared, tmp_path / "store", repetitions=6, seed=3))
        assert len(versions) == 2

    parent()
    store = Store(tmp_path / "store")
    (manifest,) = store.history("retried-study")
    assert [version.version for version in versions] == [1, 1]
    assert manifest.kind == "simulation" and list(manifest.inputs) == [declared["population"]]
    assert set(manifest.outputs) == {"results.parquet", "remarks.parquet", "study.yaml", "report.html"}
    expected = simulate(declared, repetitions=6, seed=3).results
    pd.testing.assert_frame_equal(versions[1].table("results"), expected, check_exact=True)
    page = store.read(manifest.outputs["report.html"]).decode()
    assert "&lt;b&gt;greg" in page and "<b>greg" not in page
    assert [row["recipe"] for row in json.loads(Artifact.get("retried-study-results").data)] == ["<b>greg</b>", "plain"]
    assert "data:image/svg+xml" in Artifact.get("retried-study-simulation").data
    progress = [a for a in prefect.read_artifacts() if str(a.flow_run_id) == manifest.run.flow_run_id]
    assert [(a.data, a.description) for a in progress if a.type == "progress"] == [(100, "Samples: 6 of 6")]


def test_the_command_prints_exports_and_refuses(prefect, study, tmp_path):
    def calib(*arguments):
        command = [sys.executable, "-m", "calib_tasks", *arguments, "--store", "store", "--json"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study(recipes=RECIPES)))
    done = calib("simulate", "study.yaml", "--repetitions", "3", "--export", "out")
    assert done.returncode == 0, done.stderr
    printed = pd.DataFrame(json.loads(done.stdout)["results"])
    assert printed["runs"].tolist() == [3, 3]
    assert pd.read_csv(tmp_path / "out" / "results.csv")["bias"].tolist() == pytest.approx(printed["bias"].tolist())
    assert (tmp_path / "out" / "report.html").exists()
    assert calib("reproduce", "trial", "1").returncode == 0

    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study(design={"size": 999})))
    refused = calib("simulate", "study.yaml")
    assert refused.returncode == 2 and "has 240 units" in refused.stderr and "Traceback" not in refused.stderr
    assert len(Store(tmp_path / "store").history("trial")) == 1
