"""`calib init`: what it makes of a file, and that the recipe runs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml
from scipy.linalg import hadamard

from calib_tasks import weigh
from tests.cli.test_commands import calib
from tests.conftest import ROOT

ROWS = 400


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def people():
    random = np.random.default_rng(5)
    return pd.DataFrame(
        {
            "sex": random.choice(["Male", "Female"], ROWS),
            "age": np.arange(ROWS) % 47 + 18,
            "vote": random.choice(["Left", "Right"], ROWS),
        }
    )


def started(frame, *options, totals=None, to_do=()):
    """The recipe as YAML reads it. It must run, with nothing left `to_do` but what has these words."""
    path = frame if isinstance(frame, str) else "sample.csv"
    if not isinstance(frame, str):
        frame.to_csv(path, index=False)
    if totals is not None:
        Path("given.csv").write_text(totals, encoding="utf-8")
        options += ("--totals", "given.csv")
    ended = calib("init", path, *options, "--json")
    assert ended.exit_code == 0, ended.stderr
    left = json.loads(ended.stdout)["to_do"]
    assert len(left) == len(to_do) and all(words in text for words, text in zip(to_do, left, strict=True)), left
    return yaml.safe_load(Path("recipe.yaml").read_text(encoding="utf-8"))


def weighted_counts(frame, by):
    return weigh("recipe.yaml").weights["weight"].groupby(frame[by] if isinstance(by, str) else by).sum().to_dict()


def test_a_starter_runs_as_written_and_rakes_to_nothing(people, tmp_path):
    recipe = started(people)
    assert (recipe["design"], recipe["steps"]) == (None, None) and not (tmp_path / "totals.csv").exists()
    assert (recipe["gates"], recipe["variance"]) == ({"warnings": "fail"}, {"small_sample": True})
    estimates = weigh("recipe.yaml").estimates.query("by_sex == 'Male'").set_index(["variable", "category"])["estimate"]
    people = people.query("sex == 'Male'")
    assert estimates["age"].iloc[0] == pytest.approx(people["age"].mean())
    assert estimates["vote", "Left"] == pytest.approx((people["vote"] == "Left").mean())


def test_the_usual_names_of_a_design_are_taken(people):
    design = {"SEQN": range(ROWS), "SDMVSTRA": np.arange(ROWS) % 20, "SDMVPSU": np.arange(ROWS) // 20 % 2}
    body = {"Weight": np.linspace(50, 120, ROWS).round(1), "WTMEC2YR": np.linspace(9000, 20000, ROWS)}
    recipe = started(people.assign(**design, **body))
    assert recipe["sample"]["id"] == "SEQN"
    assert recipe["design"] == {"weight": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": ["SDMVPSU"]}


@pytest.mark.parametrize(
    "columns",
    [
        {"weight": np.linspace(50, 120, ROWS).round(1)},
        {"weight": np.linspace(3, 19, ROWS), "height": np.linspace(50, 110, ROWS)},
        {"birth_weight": np.linspace(2000, 4500, ROWS)},
        {"weight_kg": np.linspace(300, 900, ROWS)},
        {"weight": np.arange(ROWS) % 4 + 1},
        {"overweight": np.arange(ROWS) % 2},
        {"base_weight": [np.nan, *[20.5] * (ROWS - 1)]},
        {"c": np.linspace(1, 3, ROWS), "d": np.linspace(1, 9, ROWS)},
        {"strategy": np.arange(ROWS) % 4, "cluster": np.arange(ROWS) % 5},
        {"stratum": np.arange(ROWS), "psu": [None, *range(1, ROWS)]},
        {"fpc": 500},
    ],
    ids=lambda columns: "+".join(columns),
)
def test_a_name_that_the_data_do_not_bear_out_is_left_out(people, columns):
    assert started(people.assign(**columns))["design"] is None


def test_a_repeated_id_and_a_marital_status_are_left_out(people):
    recipe = started(people.assign(id=np.arange(ROWS) // 2, status=["married", "single"] * (ROWS // 2)))
    assert "id" not in recipe["sample"] and "response" not in recipe


def test_strata_are_found_by_the_weights_that_follow_from_their_sizes(people):
    kind = np.repeat(["a", "b", "c"], [200, 199, 1])
    sizes = pd.Series(kind).map({"a": 4000, "b": 995, "c": 3})
    frame = people.assign(kind=kind, fpc=sizes, pw=sizes / sizes.map(sizes.value_counts()))
    assert started(frame)["design"] == {
        "weight": "pw",
        "strata": "kind",
        "population_size": ["fpc"],
        "lonely": "adjust",
    }


def test_statuses_are_listed_and_nonresponse_is_made_up_for(people):
    status = np.resize(["Complete", "Complete", "Refusal", "Out of scope", "Unknown eligibility"], ROWS)
    recipe = started(people.assign(outcome=status, base_weight=10, vote=people["vote"].where(status == "Complete")))
    assert recipe["response"] == {
        "column": "outcome",
        "respondent": ["Complete"],
        "nonrespondent": ["Refusal"],
        "ineligible": ["Out of scope"],
        "unknown": ["Unknown eligibility"],
    }
    assert weighted_counts(None, status)["Complete"] == pytest.approx(10 * ROWS * 3 / 4)


@pytest.mark.parametrize(
    ("method", "scale"), [("half", 1 / 16), ("fay", 4 / 16), ("jackknife", 15 / 16), ("odd", None)]
)
def test_replicate_weights_get_the_scale_that_their_spread_shows(people, method, scale):
    signs, weights = hadamard(16)[:, np.arange(ROWS) % 15 + 1], np.linspace(10, 30, ROWS)
    left_out = np.arange(16)[:, None] == np.arange(ROWS) % 16
    factors = {"half": 1 + signs, "fay": 1 + signs / 2, "jackknife": ~left_out * 16 / 15, "odd": 1 + signs / 9}[method]
    replicates = {f"repwt{number}": weights * row for number, row in enumerate(factors, 1)}
    design = started(people.assign(perwt=weights, **replicates))["design"]
    assert design == {"weight": "perwt"} | ({"replicate_weights": {"prefix": "repwt", "scale": scale}} if scale else {})


def test_labels_tell_what_names_do_not_and_stay_comments(people):
    frame = pd.DataFrame({"v1": np.linspace(5, 90, ROWS), "weight": np.linspace(300, 900, ROWS)})
    frame["hours"] = np.where(np.arange(ROWS) < 9, 99, np.arange(ROWS) % 40)
    labels = {"v1": "Final sampling weight", "weight": "Weight of the catch in kg", "hours": "Hours\nsteps: [trim]"}
    pyreadstat.write_sav(frame, "poll.sav", column_labels=labels, variable_value_labels={"hours": {99: "Refused"}})
    recipe = started("poll.sav")
    assert (recipe["design"], recipe["steps"]) == ({"weight": "v1"}, None)
    found = weigh("recipe.yaml").estimates.set_index("variable")["estimate"]["hours"]
    assert found == pytest.approx(np.average(frame["hours"][9:], weights=frame["v1"][9:]))


def test_awkward_names_and_codes_survive_the_recipe(people):
    frame = people.rename(columns={"sex": "Q1: sex, {x}", "age": "null", "vote": "# yes"})
    started(frame.assign(**{"no": ["NA", "on", "off", "on"] * (ROWS // 4)}))
    estimates = weigh("recipe.yaml").estimates
    assert set(estimates["variable"]) == {*frame, "no"} and "NA" not in set(estimates["category"])


@pytest.mark.parametrize(
    "totals",
    [
        "sex,total\nMale,600\nFemale,400\n",
        "variable,category,total\nsex,Male,600\nsex,Female,400\n",
        "Census\n\nGender,Population\nMen,600\nWomen,400\n",
        "Place,Males,Females\nTown,600,400\n",
        "sex,wgt\nMale,250.5\nMale,349.5\nFemale,400\n",
    ],
    ids=["wide", "long", "other names", "across", "weighted cells"],
)
def test_the_terms_are_those_of_the_totals(people, totals):
    assert started(people, totals=totals)["steps"][0]["calibrate"]["terms"] == "sex"
    assert weighted_counts(people, "sex") == pytest.approx({"Male": 600, "Female": 400})


def test_shares_and_refusals_are_allowed_for(people):
    people.loc[:39, "sex"] = "Refused"
    started(people, totals="sex,percent\nMale,75\nFemale,25\n")
    assert weighted_counts(people, "sex") == pytest.approx({"Refused": 40, "Male": 270, "Female": 90})


def test_ages_are_grouped_as_the_totals_are_without_those_too_young_or_old(people):
    groups = {"Under 18": 900, "18-29": 100, "30-49": 200, "50-64": 300, "65-79": 400, "80+": 500}
    started(people, totals="age_group,total\n" + "".join(f"{group},{size}\n" for group, size in groups.items()))
    found = weighted_counts(people, pd.cut(people["age"], [0, 29, 49, 64], labels=False))
    assert found == pytest.approx({0: 100, 1: 200, 2: 300})


def test_an_offices_cross_table_is_taken_as_it_comes():
    folder = ROOT / "flows" / "poll"
    recipe = started(str(folder / "poll.sav"), "--totals", folder / "population.csv")
    assert recipe["steps"][0]["calibrate"]["terms"] == "sex × age_group"
    assert weigh("recipe.yaml").weights["weight"].sum() == pytest.approx(400_000 - 3_358 - 10_211 - 17_003 - 23_863)


def test_a_frame_names_no_terms(people, tmp_path):
    people.to_csv("sample.csv", index=False)
    pd.concat([people] * 3).to_csv("frame.csv", index=False)
    ended = calib("init", "sample.csv", "--totals", "frame.csv")
    assert ended.exit_code == 2 and "sex, vote" in ended.stderr and not (tmp_path / "recipe.yaml").exists()
    started(people, "--totals", "frame.csv", "--terms", "sex")
    assert weighted_counts(people, "sex") == pytest.approx((3 * people["sex"].value_counts()).to_dict())


def test_what_is_left_to_do_is_said(people):
    started(people, totals="sex,total\nMale,600\n", to_do=["in the sample only: sex = Female"])


def test_terms_alone_give_a_table_to_fill_in_and_nothing_is_overwritten(example, tmp_path):
    arguments = ("init", example.parent / "sample.csv", "--folder", "new", "--terms", "region + sex")
    assert "Fill in" in calib(*arguments).stdout
    assert "'total' is blank" in calib("check", "new/recipe.yaml").stderr
    totals = pd.read_csv("new/totals.csv")
    margin = totals.notna().idxmax(axis=1)
    assert margin.value_counts().to_dict() == {"region": 6, "sex": 2}
    totals.assign(total=600_000 / margin.map(margin.value_counts())).to_csv("new/totals.csv", index=False)
    assert weigh("new/recipe.yaml").weights["weight"].sum() == pytest.approx(600_000)
    text = (tmp_path / "new" / "recipe.yaml").read_bytes()
    assert calib(*arguments).exit_code == 2 and (tmp_path / "new" / "recipe.yaml").read_bytes() == text


@pytest.mark.parametrize(
    ("totals", "weight"), [(None, "final_weight"), ("sex,total\nMale,5000\nFemale,5000\n", "base_wt")]
)
def test_steps_start_from_the_base_weight_and_bare_estimates_from_the_final_one(people, totals, weight):
    frame = people.assign(d=20, base_wt=25, final_weight=np.linspace(20, 30, ROWS))
    assert started(frame, totals=totals)["design"] == {"weight": weight}
