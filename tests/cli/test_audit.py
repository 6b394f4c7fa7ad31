import io
import json
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from calib_tasks import CalibError, load_version
from calib_tasks.cli import main
from calib_tasks.cli.output import Output
from calib_tasks.gates import GateFailed
from calib_tasks.simulation import publish_findings, simulate
from calib_tasks.store import Store
from tests.conftest import ROOT
from tests.versions.publishing import OTHER_TOTALS, Survey, flip


@pytest.fixture
def survey(tmp_path):
    """Two versions that differ in their totals."""
    survey = Survey(tmp_path)
    survey.publish()
    survey.write("totals.csv", OTHER_TOTALS)
    survey.publish()
    return survey


def calib(survey, command, status=0):
    ran = CliRunner().invoke(main, [*command.split(), "--store", str(survey.store)], catch_exceptions=False)
    assert ran.exit_code == status, ran.output
    return json.loads(ran.stdout) if "--json" in command else ran.output


def fail_a_gate(survey):
    draft = survey.draft(gates={"max_cv": 0.001})
    with pytest.raises(GateFailed) as raised:
        draft.publish()
    draft.abandon(raised.value)


def test_show_prints_the_latest_or_the_named_version(survey):
    text = calib(survey, "show small")
    assert all(words in text for words in ("small version 2", "by analyst on office", "region=North", "totals.csv"))
    shown = calib(survey, "show small 1 --json")
    assert [row["se"] for row in shown["estimates"]] == load_version("small", 1, survey.store).estimates["se"].tolist()
    assert (shown["version"], Path(shown["report"]).is_file()) == (1, True)


def test_show_imports_neither_prefect_nor_great_expectations_nor_the_pipeline(survey):
    command = [sys.executable, "-X", "importtime", "-m", "calib_tasks", "show", "small", "--store", survey.store]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "calib_tasks.store" in imported
    assert not imported & {"prefect", "great_expectations", "calib_tasks.pipeline", "scipy", "pandera"}


def test_what_is_not_in_the_store_is_refused(survey):
    for command in ("show other", "show small 0", "verify other", "reproduce small 3", "diff small 1 3"):
        assert "in the store" in calib(survey, f"{command} --json", 2)["error"]


def test_history_shows_a_failed_attempt_only_with_all(survey):
    fail_a_gate(survey)
    assert len(calib(survey, "history small --json")) == 2
    attempt = calib(survey, "history small --all --json")[-1]
    assert (attempt["outcome"], attempt["version"], Path(attempt["report"]).is_file()) == ("gate_failed", None, True)


def test_one_flipped_byte_in_any_stored_file_fails_verify(survey):
    fail_a_gate(survey)
    files = [path for path in survey.store.rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".json", ".sha256", ".csv", ".parquet", ".yaml", ".html", ".xlsx"}
    for path in files:
        for position in (0, None, -1):
            flip(path, position)
            assert any(path.name in fault for fault in calib(survey, "verify small --json", 1)["faults"])
            flip(path, position)
    assert "2 versions and 1 failed attempt" in calib(survey, "verify small")


def test_reproduce_states_its_tolerance_and_fails_on_any_damaged_file(survey):
    assert "reproduces (relative tolerance 1e-07)" in calib(survey, "reproduce small 1")
    store = Store(survey.store)
    manifest = store.manifest("small", 1)
    paths = [store.locate(ref) for ref in (manifest.inputs | manifest.outputs).values()]
    for path in [*paths, survey.store / "names/small/versions/000001.json"]:
        flip(path)
        found = calib(survey, "reproduce small 1 --json", 1)
        assert not found["reproduced"] and Path(path).name in found["faults"][0]
        flip(path)


def test_show_and_diff_refuse_a_damaged_file(survey):
    store = Store(survey.store)
    flip(store.locate(store.manifest("small").outputs["estimates.parquet"]))
    assert all("was altered" in calib(survey, command, 2) for command in ("show small", "diff small 1 2"))


def test_diff_gives_each_move_with_its_shares(survey):
    found = calib(survey, "diff small 1 2 --json")
    assert (found["changed"], len(found["totals"]), len(found["estimates"])) == (["totals"], 4, 3)
    for row in found["estimates"]:
        assert row["shares"] == {"sample": 0, "totals": row["estimate_after"] - row["estimate_before"], "recipe": 0}
    assert "Changed: totals" in calib(survey, "diff small 1 2")
    survey.publish(estimates=[], steps=[], sample="sample.csv")
    assert "estimates.income" in calib(survey, "diff small 2 3")


def test_a_simulation_is_shown_verified_and_reproduced_but_not_compared(survey):
    findings = simulate(ROOT / "flows/studies/lundstrom-sarndal.yaml", repetitions=2)
    name = publish_findings(findings, Store(survey.store)).name
    assert findings.results["recipe"][0] in calib(survey, f"show {name}")
    assert [row["bias"] for row in calib(survey, f"show {name} --json")["results"]] == findings.results["bias"].tolist()
    assert calib(survey, f"verify {name} --json")["verified"]
    assert "is a simulation" in calib(survey, f"diff {name} 1 1", 2)
    with pytest.raises(CalibError, match="is a simulation"):
        load_version(name, 1, survey.store).estimate([{"name": "pay", "mean": "income"}])
    assert calib(survey, f"reproduce {name} 1 --json")["comparisons"][0]["what"] == "results"
    findings.results["bias"] = 0.0
    publish_findings(findings, Store(survey.store))
    assert "of 'bias'" in calib(survey, f"reproduce {name} 2", 1)


def test_a_table_too_wide_for_the_terminal_keeps_its_digits():
    stream = io.StringIO()
    Output(False, stream).table([{"name": "income"} | {f"x{column}": 123456789 for column in range(40)}])
    assert (stream.getvalue().count("123,456,789"), stream.getvalue().count("income")) == (40, 1)
