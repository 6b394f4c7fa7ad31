"""Runs every recipe, program and command of the manual, page by page, in a folder with the examples.

A yaml block that starts with `# a/path` is written to that file, as is a csv block; any other yaml block is part of a
recipe. `bash` blocks install something or keep running, and `r` blocks need R: other tests run those.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from calib_tasks import limits, weigh
from calib_tasks.notices import CODES
from calib_tasks.recipe import Recipe, design, files, steps
from calib_tasks.recipe import model as sections
from calib_tasks.recipe.fields import Section
from calib_tasks.recipe.yaml_text import read_yaml
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"sh", "python", "yaml"} & {kind for kind, _ in blocks(page)}],
    ids=lambda page: page.name,
)
def test_a_page_runs(page, tmp_path, prefect):
    shutil.copytree(ROOT / "flows", tmp_path / "flows")
    example = tmp_path / "flows" / "labour_force" / "recipe.yaml"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    program = ""
    for kind, text in blocks(page):
        named = re.match(r"# (\S+\.\w+)\n", text)
        if named and kind in ("yaml", "csv"):
            (tmp_path / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / named[1]).write_text(text[named.end() :], encoding="utf-8")
        elif kind == "yaml":
            fragment = example.with_name("fragment.yaml")
            merged = (
                read_yaml("", example.read_text(encoding="utf-8"))[0] | {"gates": None} | read_yaml(page.name, text)[0]
            )
            fragment.write_text(yaml.safe_dump(merged), encoding="utf-8")
            assert len(weigh(fragment).weights) == 3000
        elif kind in ("sh", "python"):
            program = f"{program}\n{text}" if kind == "python" and "import " not in text else text
            script = re.sub(r"(?m)^(calib simulate [^#\n]*)", r"\1 --repetitions 4 ", text)
            command = ["bash", "-euo", "pipefail", "-c", script] if kind == "sh" else [sys.executable, "-c", program]
            ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert ended.returncode == 0, f"{text}\n{ended.stdout}\n{ended.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert {kind for kind, _ in blocks(page)} <= {"sh", "bash", "python", "yaml", "csv", "text", "r", "json"}
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_names_every_recipe_key():
    text = "".join(
        (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8") for page in ("recipe", "preparing", "audit")
    )
    models = {
        value
        for module in (sections, steps, design, files)
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Section)
    }
    assert Recipe in models
    keys = {key for model in models for key in model.model_fields}
    assert [key for key in keys if not re.search(rf"(?m)(^|[`{{ ]){key}[`:]", text)] == []


def test_the_manual_states_every_limit():
    text = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
    stated = {name: value for name, value in vars(limits).items() if name.isupper() and not name.endswith("BYTES")}
    assert [name for name, value in stated.items() if f"{value:,}" not in text] == []


def test_the_manual_lists_the_warnings_that_the_package_gives():
    listed = re.findall(r"(?m)^\| `([a-z-]+)` \|", (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8"))
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "calib_tasks").rglob("*.py"))
    assert set(listed) == set(CODES) == set(re.findall(r'WarningNotice\(\s*"([a-z-]+)"', source))
