"""`calib preview`."""

import json
import os
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

from calib_tasks import weigh
from calib_tasks.cli import main
from tests.orchestration.runs import amend
from tests.report.reports import FLOWS

_IMPORTED = """
import sys
from calib_tasks.cli import main
try:
    main(sys.argv[1:])
except SystemExit as ended:
    print(ended.code, sorted({"prefect", "great_expectations"} & set(sys.modules)))
"""


def preview(*arguments):
    return CliRunner().invoke(main, ["preview", *map(str, arguments)], catch_exceptions=False)


def test_it_needs_neither_prefect_nor_gates_and_leaves_only_the_export(tmp_path):
    command = [sys.executable, "-c", _IMPORTED, "preview", FLOWS / "poll" / "recipe.yaml", "--export", "out"]
    variables = os.environ | {"CALIB_STORE": str(tmp_path / "store")}
    printed = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[-1] == "0 []"
    assert "nothing is published" in printed
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert "Preview: not published" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_figures_are_those_of_weigh(tmp_path):
    recipe = FLOWS / "waves" / "monthly.yaml"
    ended = preview(recipe, "--set", "period=2026-02", "--export", tmp_path, "--format", "parquet", "--json")
    document, result = json.loads(ended.stdout), weigh(recipe, variables={"period": "2026-02"})
    assert (document["published"], document["gates"]) == (False, [])
    assert [row["se"] for row in document["estimates"]] == result.estimates["se"].tolist()
    assert pd.read_parquet(tmp_path / "weights.parquet")["weight"].tolist() == result.weights["weight"].tolist()


def test_gates_apply_only_when_asked_for_and_a_failure_still_gives_the_report(example):
    amend(example, gates={"max_design_effect": 1.0001})
    assert preview(example).exit_code == 0
    ended = preview(example, "--gates", "--export", example.parent / "out")
    assert ended.exit_code == 1
    assert "failed: max_design_effect" in ended.stdout
    assert "checks failed" in (example.parent / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("options", "words"), [(["--format", "sav"], "goes with --export"), ([], "period")])
def test_refusals(options, words):
    ended = preview(FLOWS / "waves" / "monthly.yaml", *options)
    assert ended.exit_code == 2
    assert words in ended.stderr


def test_a_reader_that_was_started_early_and_not_used_is_ended(tmp_path):
    (tmp_path / "recipe.yaml").write_text("name: a\nsample: {path: absent.sav}\n")
    before = psutil.Process().children()
    assert preview(tmp_path / "recipe.yaml").exit_code == 2
    assert psutil.Process().children() == before


def test_a_reader_that_leaves_early_does_not_cost_the_export(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "calib_tasks", "preview", FLOWS / "poll" / "recipe.yaml", "--export", tmp_path]
    ended = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (0, b"") and (tmp_path / "tables.xlsx").exists()


def test_damaged_compiled_templates_are_compiled_again(tmp_path):
    command = [sys.executable, "-m", "calib_tasks", "preview", FLOWS / "poll" / "recipe.yaml", "--export"]
    variables = os.environ | {"TMPDIR": str(tmp_path)}
    for folder in ("compiled", "kept", "damaged"):
        subprocess.run([*command, tmp_path / folder], env=variables, capture_output=True, check=True)
        assert (tmp_path / folder / "tables.html").read_bytes() == (tmp_path / "compiled" / "tables.html").read_bytes()
        entries = list(tmp_path.glob("*/calib-*.cache"))
        assert entries
        for entry in entries * (folder == "kept"):
            entry.write_bytes(entry.read_bytes()[:30])


def test_a_long_banner_leaves_room_for_each_question_and_the_report_says_who_was_asked(tmp_path):
    estimates = [
        {"name": "long", "proportion": "region", "banner": ["age_group", "tenure", "sex", "status"]},
        {"name": "last", "quantile": "age", "p": 0.25, "where": "age < 65"},
    ]
    recipe = {"name": "long", "sample": str(FLOWS / "labour_force" / "sample.csv"), "estimates": estimates}
    (tmp_path / "recipe.yaml").write_text(json.dumps(recipe), encoding="utf-8")
    printed = preview(tmp_path / "recipe.yaml", "--export", tmp_path).stdout
    assert (printed.count("\n long "), printed.count("\n last ")) == (59, 1)
    assert f"and {len(weigh(recipe).estimates) - 60} more rows" in printed
    assert "quantile of age, at p = 0.25, where age &lt; 65" in (tmp_path / "report.html").read_text("utf-8")
