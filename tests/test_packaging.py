"""The wheel and a git install, each in an environment of its own, away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.conftest import ROOT


def run(*command, **options):
    ended = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def test_the_lowest_constraints_pin_each_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints-lowest.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    pinned = {canonicalize_name(name): Version(version) for name, version in pins.items()}
    for requirement in map(Requirement, project["dependencies"]):
        (bound,) = [Version(part.version) for part in requirement.specifier if part.operator == ">="]
        assert pinned[canonicalize_name(requirement.name)] == bound, requirement


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_a_recipe_in_an_empty_folder(source, tmp_path, prefect):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT)
        (requirement,) = (tmp_path / "dist").glob("*.whl")
    elif not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env" / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", requirement)
    site = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["calib_tasks"]
    # The dependencies are borrowed. Their .pth files are not read, so the checkout does not come along.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    folder = shutil.copytree(ROOT / "flows" / "labour_force", tmp_path / "empty")
    assert run(python, "-c", "import calib_tasks; print(calib_tasks.__file__)", cwd=folder).startswith(str(site))
    published = json.loads(run(python.with_name("calib"), "run", "recipe.yaml", "--json", cwd=folder))
    assert published["version"] == 1 and "<svg" in Path(published["report"]).read_text(encoding="utf-8")
