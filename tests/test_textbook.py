"""The methods page's table of textbook estimators: each row's recipe lines give that estimator's formula."""

import re

import numpy as np
import pytest

import calib_tasks
from calib_tasks.recipe.yaml_text import read_yaml
from tests.conftest import ROOT
from tests.surveys import RESPONSE, survey

PAGE = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8").split("## Textbook estimators")[1].split("\n## ")[0]
LINES = dict(re.findall(r"(?m)^\| ([^|]+?) \|.*\| `(.*)` \|$", PAGE))
FRAME = survey(9).assign(inverse_x=lambda frame: 1 / frame["x"])
D, X, Y = FRAME["d"], FRAME["x"], FRAME["y"]
N, X_TOTAL = 2500, 9800
REGIONS, SEXES = {"north": 900, "south": 850, "east": 750}, {"F": 1300, "M": 1200}


def mean(values, weights=D):
    return (weights * values).sum() / weights.sum()


def by_region(weights):
    return {name: mean(Y, weights * (FRAME["region"] == name)) for name in REGIONS}


def raked():
    weights = D
    for name, margin in [("region", REGIONS), ("sex", SEXES)] * 50:
        weights = weights * FRAME[name].map(margin) / weights.groupby(FRAME[name]).transform("sum")
    return weights @ Y


FORMULAS = {
    "Horvitz-Thompson": D @ Y,
    "Hájek": N * mean(Y),
    "Ratio": X_TOTAL * (D @ Y) / (D @ X),
    "Regression": N * (mean(Y) + np.polyfit(X, Y, 1, w=np.sqrt(D))[0] * (X_TOTAL / N - mean(X))),
    "Post-stratified": sum(REGIONS[name] * value for name, value in by_region(D).items()),
    "Weighting class": sum(
        D[FRAME["region"] == name].sum() * value for name, value in by_region(D * (FRAME["status"] == "ok")).items()
    ),
    "Raking ratio": raked(),
    "Known domain size": REGIONS["east"] * by_region(D)["east"],
}


def test_the_table_has_these_rows():
    assert list(LINES) == list(FORMULAS)


@pytest.mark.parametrize("name", FORMULAS)
def test_a_rows_recipe_gives_its_estimator(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{code},,,{n}" for code, n in REGIONS.items()] + [f",{code},,{n}" for code, n in SEXES.items()]
    (tmp_path / "totals.csv").write_text("\n".join(["region,sex,of,total", *rows, f",,x,{X_TOTAL}"]))
    recipe = {"name": "n", "design": {"weight": "d"}, "estimates": [{"name": "y", "total": "y"}]}
    recipe |= read_yaml(name, "{" + LINES[name] + "}")[0] | (
        {"response": RESPONSE} if name == "Weighting class" else {}
    )
    assert calib_tasks.weigh(recipe, sample=FRAME).estimates["estimate"][0] == pytest.approx(FORMULAS[name])
