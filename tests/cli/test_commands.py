"""check and compare, which need no Prefect."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import calib_tasks
from calib_tasks.cli import main
from tests.conftest import ROOT


def calib(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def rewrite(path, old, new):
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def test_help_and_history_import_nothing_heavy(tmp_path):
    for arguments in (["--help"], ["history", "x", "--store", str(tmp_path)]):
        command = [sys.executable, "-X", "importtime", "-m", "calib_tasks", *arguments]
        imported = {
            line.split("|")[-1].strip()
            for line in subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
        }
        assert "click" in imported and not imported & {"prefect", "great_expectations", "pandas", "scipy"}


def test_check_prints_the_plan(example):
    assert "2. calibrate (raking): region + sex × age_group; 16 columns" in calib("check", example).stdout
    plan = json.loads(calib("check", example, "--json").stdout)
    assert (plan["units"], plan["psus"], plan["strata"], plan["estimates"]) == (3000, 150, 6, 11)


def test_check_reports_every_problem_and_exits_2(example):
    rewrite(example, "tenure + num(age)", "tenure + status")
    rewrite(example, "mean: hours", "mean: huors")
    rewrite(example.parent / "totals.csv", "North", "Nord")
    ended = calib("check", example)
    assert ended.exit_code == 2 and ended.stdout == ""
    assert all(word in ended.stderr for word in ("status = refused", "huors", "Nord"))
    assert json.loads(calib("check", example, "--json").stdout)["exit_status"] == 2


def test_compare_sets_schemes_side_by_side(example):
    schemes = ["none", "sex", "sex + age_group", "region + sex × age_group", "tenure"]
    arguments = ["compare", example, *(word for scheme in schemes for word in ("--terms", scheme))]
    rows = json.loads(calib(*arguments, "--json").stdout)
    rates = [row for row in rows if row.get("name") == "unemployment_rate"]
    assert [(row["scheme"], row["parameters"]) for row in rates] == list(zip(schemes, [0, 2, 6, 15], strict=False))
    own = calib_tasks.weigh(example)
    expected = own.estimates.set_index("name").loc["unemployment_rate"].to_dict() | own.steps[1]
    for key in ("estimate", "se", "lower", "upper", "design_effect", "factor_min", "factor_max", "negative_weights"):
        assert rates[-1][key] == pytest.approx(expected[key])
    assert "no totals for tenure" in rows[-1]["refused"]
    printed = calib(*arguments).stdout
    assert "negative_weights" in printed and "tenure was refused" in printed


def test_a_recipe_without_statuses_claims_no_response_rate(example, tmp_path):
    assert "response rate" in calib("preview", example).stdout
    said = calib("preview", ROOT / "flows" / "poll" / "recipe.yaml", "--export", tmp_path / "out").stdout
    pages = [(tmp_path / "out" / name).read_text(encoding="utf-8") for name in ("report.html", "tables.html")]
    assert not any("response rate" in text.lower() for text in (said, *pages))
