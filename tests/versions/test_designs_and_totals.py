"""`reproduce` and `diff` on each option of designs, totals and trims."""

import numpy as np
import pytest

from calib_tasks.versions.diff import diff
from calib_tasks.versions.reproduction import reproduce
from tests.versions.publishing import RECIPE, small_sample
from tests.versions.test_diff import assert_all_goes_to, steps

DESIGN = RECIPE["design"]
REPLICATES = {"weight": "d", "replicate_weights": {"prefix": "r", "scale": 0.5}}
WITHIN = "sex,age,total\nF,,520\nM,,480\nF,young,{}\nF,old,{}\nM,young,35\nM,old,65\n"


def population(**keys):
    return {"steps": steps({"totals": None, "population": {"path": "reference.csv"} | keys})}


def trimmed(**keys):
    return {"steps": [*steps({}), {"trim": keys | {"may_miss_totals": True}}]}


def households(path):
    keys = {"terms": "sex", "household_terms": "region", "same_weight_within": ["psu", "flat"], "totals": path}
    return {"steps": steps(keys)}


def within(path):
    return {"steps": steps({"terms": "sex × age", "shares_within": "sex", "totals": path})}


def recoded(young):
    columns = {"age": {"from": "years", "recode": {"young": young, "old": sorted({20, 40, 60} - set(young))}}}
    return {"steps": steps({"terms": "age", "totals": {"path": "years.csv", "columns": columns}})}


@pytest.fixture
def survey(survey):
    row, random = np.arange(48), np.random.default_rng(3)
    sample = small_sample().assign(flat=row // 2 % 2, half=row // 12 % 2, f=0.1, sure=row < 4)
    sample["d0"] = sample["d"].where(row % 7 > 0, 0)
    survey.write(
        "sample.csv", sample.assign(**{f"r{n}": sample["d"] * random.uniform(0.5, 1.5, 48) for n in (1, 2, 3)})
    )
    survey.write("reference.csv", small_sample(1).assign(e=random.uniform(10, 30, 48)))
    survey.write("years.csv", "years,total\n20,300\n40,250\n60,450\n")
    for name, north, young in (("a", 240, 30), ("b", 280, 45)):
        survey.write(f"households_{name}.csv", f"sex,region,total\nF,,520\nM,,480\n,North,{north}\n,South,290\n")
        survey.write(f"within_{name}.csv", WITHIN.format(young, 100 - young))
    return survey


MOVES = {
    "weights of 0": ({}, {"design": DESIGN | {"weight": "d0"}}, "recipe", "design.weight"),
    "supplied replicates": ({"design": REPLICATES}, {"design": REPLICATES} | trimmed(max=28), "recipe", "steps[2]"),
    "free": ({}, {"steps": steps({"free": {"age": ["young"]}})}, "recipe", "steps[1].calibrate.free"),
    "trim from below": (trimmed(min=22), trimmed(min={"quantile": 0.4}), "recipe", "steps[2].trim.min"),
    "households": (households("households_a.csv"), households("households_b.csv"), "totals", ".totals.path"),
    "shares within": (within("within_a.csv"), within("within_b.csv"), "totals", ".totals.path"),
    "weighted cells": (population(weight="d"), population(weight="e"), "totals", ".population.weight"),
    "reference survey": (
        population(design=DESIGN),
        population(design=DESIGN | {"weight": "e"}),
        "totals",
        ".design.weight",
    ),
    "a reference's where": (population(weight="e"), population(weight="e", where="id > 9"), "totals", ".where"),
    "recoded totals": (recoded([20]), recoded([20, 40]), "totals", ".columns.age.recode.young"),
}


@pytest.mark.parametrize(("old", "new", "part", "key"), MOVES.values(), ids=MOVES)
def test_a_move_goes_to_the_part_that_changed(survey, old, new, part, key):
    before, after = survey.publish(**old), survey.publish(**new)
    for path in survey.folder.iterdir():
        path.unlink()
    assert reproduce(before).reproduced and reproduce(after).reproduced
    found = diff(before, after)
    assert_all_goes_to(found, part)
    assert found.recipe[0]["key"].endswith(key)


def test_weights_that_average_one_move_totals_and_no_means(survey):
    after = survey.publish(steps=steps({"shares_of": "respondents"}))
    found = diff(survey.publish(), after)
    assert reproduce(after).reproduced and found.attribution.changed == ["totals"]
    assert found.estimates["move"].abs().round(6).gt(0).tolist() == [True, False, False]


@pytest.mark.parametrize(
    "design",
    [
        DESIGN | {"strata": ["region", "half"]},
        DESIGN | {"sampling_fraction": ["f"]},
        DESIGN | {"certainty": "sure"},
        REPLICATES,
    ],
    ids=["strata", "fraction", "certainty", "replicates"],
)
def test_what_changes_only_standard_errors_is_listed_and_moves_nothing(survey, design):
    before, after = survey.publish(), survey.publish(design=design)
    found = diff(before, after)
    assert reproduce(after).reproduced and not np.allclose(before.estimates["se"], after.estimates["se"])
    assert {f"design.{key}" for key in design if design[key] != DESIGN.get(key)} <= {c["key"] for c in found.recipe}
    assert found.estimates["move"].abs().max() < 1e-6 and not found.attribution.notices


def test_a_new_sample_and_a_new_reference_survey_share_the_move(survey):
    sections = population(design=DESIGN) | {"design": REPLICATES}
    before = survey.publish(**sections)
    sample = (survey.folder / "sample.csv").read_text(encoding="utf-8").splitlines()
    survey.write("sample.csv", "\n".join(sample[:10] + sample[12:30] + sample[31:]))
    survey.write("reference.csv", small_sample().iloc[3:])
    found = diff(before, survey.publish(**sections))
    shares = found.attribution.shares
    assert not found.attribution.notices and min(abs(shares[part]).min() for part in ("sample", "totals")) > 0
    np.testing.assert_allclose(shares["sample"] + shares["totals"], found.estimates["move"])
