"""`--with-sample`: the user's own file, with the weights added."""

import datetime
import json
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from calib_tasks import weigh
from calib_tasks.handles import record_of
from calib_tasks.versions.erasure import erase_version
from tests.cli.test_commands import calib
from tests.versions.publishing import draft_of

DAYS = [datetime.date(2024, 3, day) for day in (1, 2, 3, 4)]
POLL = pd.DataFrame(
    {"id": [11, 12, 13, 14], "sex": [1, 1, 1, 2], "größe": [1.5, 9.0, np.nan, 2.0], "day": DAYS, "text": list("aé c")}
)
LABELS = {
    "column_labels": {"sex": "Sex of the respondent"},
    "variable_value_labels": {"sex": {1: "Male", 2: "Female"}, "größe": {9: "Refused"}},
}
WEIGHTS = [20, 20, 20, 40]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recipe(path, **keys):
    step = {"calibrate": {"method": "raking", "terms": "sex", "totals": {"sex": {"1": 60, "2": 40}}}}
    variance = keys.pop("variance", {})
    declared = {"name": "poll", "sample": {"path": path, "id": "id"} | keys, "steps": [step], "variance": variance}
    Path("recipe.yaml").write_text(json.dumps(declared), encoding="utf-8")
    return "recipe.yaml"


def previewed(path, *options, **keys):
    ended = calib("preview", recipe(path, **keys), "--export", "out", "--with-sample", *options)
    assert ended.exit_code == 0, ended.stderr
    return ended.stdout


def test_an_spss_file_keeps_all_that_it_declares():
    declared = {"missing_ranges": {"größe": [9]}, "variable_measure": {"sex": "nominal"}, "file_label": "Wave 3"}
    pyreadstat.write_sav(POLL, "poll.sav", variable_format={"sex": "F1.0"}, **LABELS, **declared)
    previewed("poll.sav")
    (before, was), (after, now) = (
        pyreadstat.read_sav(path, user_missing=True) for path in ("poll.sav", "out/poll_weighted.sav")
    )
    assert after.pop("weight").tolist() == pytest.approx(WEIGHTS)
    pd.testing.assert_frame_equal(after, before)
    for key in ("variable_value_labels", "missing_ranges", "file_label"):
        assert getattr(now, key) == getattr(was, key) and getattr(now, key)
    for key in ("column_names_to_labels", "original_variable_types", "variable_measure"):
        assert getattr(was, key).items() < getattr(now, key).items()


def test_a_stata_file_keeps_its_integers_months_and_special_missing_values():
    frame = POLL.astype({"id": "int32", "sex": "int32"}).assign(month=[768.0, 769, 770, 771], pay=[1.5, "a", None, 2.0])
    labels = {"sex": {1: "Male", 2: "Female"}, "pay": {"a": "Refused"}}
    declared = {"missing_user_values": {"pay": ["a"]}, "variable_format": {"month": "%tm"}}
    pyreadstat.write_dta(frame, "poll.dta", variable_value_labels=labels, **declared)
    previewed("poll.dta")
    (before, was), (after, now) = (
        pyreadstat.read_dta(path, user_missing=True) for path in ("poll.dta", "out/poll_weighted.dta")
    )
    pd.testing.assert_frame_equal(after.drop(columns="weight"), before)
    assert after["pay"][1] == "a" and now.variable_value_labels == was.variable_value_labels == labels
    assert (now.readstat_variable_types["id"], now.original_variable_types["month"]) == ("int32", "%tm")
    previewed("poll.dta", "--format", "sav")
    np.testing.assert_array_equal(pyreadstat.read_sav("out/poll_weighted.sav")[0]["pay"], [1.5, np.nan, np.nan, 2])


def test_labels_and_dates_pass_into_another_format():
    pyreadstat.write_sav(POLL, "poll.sav", **LABELS)
    previewed("poll.sav", "--format", "dta")
    found = pd.read_stata("out/poll_weighted.dta")
    assert found["sex"].tolist() == ["Male"] * 3 + ["Female"] and found["id"].dtype.kind == "i"
    assert found["day"].dt.date.tolist() == DAYS
    assert pyreadstat.read_dta("out/poll_weighted.dta")[1].column_names_to_labels["sex"] == "Sex of the respondent"
    previewed("poll.sav", "--format", "xlsx")
    row = [cell.value for cell in openpyxl.load_workbook("out/poll_weighted.xlsx").active[2]]
    assert row == [11, 1, 1.5, datetime.datetime(2024, 3, 1), "a", pytest.approx(20)]


def test_user_missing_codes_do_not_become_answers_in_another_format():
    declared = {"größe": [{"lo": 8, "hi": 9}], "text": ["c"]}
    pyreadstat.write_sav(POLL, "poll.sav", missing_ranges=declared)
    previewed("poll.sav", "--format", "dta")
    found = pyreadstat.read_dta("out/poll_weighted.dta")[0]
    np.testing.assert_array_equal(found.iloc[:, 2], [1.5, np.nan, np.nan, 2])
    assert found["text"].tolist() == ["a", "é", "", ""]


def test_a_text_files_numbers_become_numbers_and_its_codes_stay():
    rows = ["11;1;1,25;007;1,3;1.1;None", "12;1;NA;120;2;1.10;1", "13;1;0,5;130;1,2;2;2", "14;2;3;140;3;2;2"]
    Path("poll.csv").write_text("\n".join(["id;sex;pay;zip;ticked;code;children", *rows]), encoding="utf-8")
    previewed("poll.csv", "--format", "sav")
    found = pyreadstat.read_sav("out/poll_weighted.sav")[0]
    assert found.iloc[0].tolist() == [11, 1, 1.25, "007", "1,3", "1.1", "None", pytest.approx(20)]
    assert pyreadstat.read_sav("out/weights.sav")[0]["id"].tolist() == [11, 12, 13, 14]


def test_ids_that_a_file_declares_as_text_stay_text():
    pyreadstat.write_sav(POLL.astype({"id": str}), "poll.sav")
    previewed("poll.sav", "--format", "sav")
    for name in ("weights", "poll_weighted"):
        assert pyreadstat.read_sav(f"out/{name}.sav")[0]["id"].tolist() == ["11", "12", "13", "14"]


def test_every_row_and_the_files_own_weight_stay():
    frame = pd.concat([POLL] * 11).assign(id=range(44), wave=[1] * 4 + [2] * 40, Weight=7)
    frame.to_csv("poll.csv", index=False)
    said = previewed("poll.csv", where="wave == 2", variance={"method": "bootstrap", "replicates": 30})
    found, replicates = pd.read_csv("out/poll_weighted.csv"), pd.read_csv("out/replicate_weights.csv")
    assert "calib_weight" in said and "4 rows" in said and set(found["Weight"]) == {7}
    np.testing.assert_allclose(found["calib_weight"], [np.nan] * 4 + [2, 2, 2, 4] * 10)
    np.testing.assert_array_equal(found["replicate_30"][4:], replicates["replicate_30"])
    assert "poll_weighted.csv" in calib("preview", "recipe.yaml", "--export", "out").stdout.split("Not of this")[1]


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_stored_version_needs_no_file_until_it_is_erased(as_frame, tmp_path):
    frame = POLL.drop(columns=["day"] * as_frame)  # A version stores a DataFrame's dates as text.
    frame.to_parquet("poll.parquet")
    version = draft_of(weigh(recipe("poll.parquet"), frame if as_frame else None), tmp_path / "store").publish()
    Path("poll.parquet").unlink()
    arguments = ("export", "poll", "out", "--store", "store", "--with-sample", "--format", "parquet")
    assert calib(*arguments).exit_code == 0
    found = pd.read_parquet(f"out/{'sample' if as_frame else 'poll'}_weighted.parquet")
    pd.testing.assert_frame_equal(found, frame.assign(weight=version.weights["weight"]))
    erase_version(record_of(version).store, "poll", 1, "Asked for")
    assert "its sample cannot be exported" in calib(*arguments).stderr


def test_a_run_exports_it_too(prefect):
    POLL.to_excel("poll.xlsx", index=False)
    assert "--with-sample goes with --export" in calib("run", recipe("poll.xlsx"), "--with-sample").stderr
    assert calib("run", "recipe.yaml", "--store", "store", "--export", "out", "--with-sample").exit_code == 0
    before, after = (pd.read_excel(path, engine="openpyxl") for path in ("poll.xlsx", "out/poll_weighted.xlsx"))
    assert after.pop("weight").tolist() == pytest.approx(WEIGHTS)
    pd.testing.assert_frame_equal(after, before)


DERIVED = {
    "join": {"path": "answers.dta", "by": "id"},
    "where": "id > 11",
    "columns": {
        "größe": {"missing_codes": ["Refused"]},
        "band": {"from": "pay", "bands": {"low": 0, "high": 20}, "label": "Pay in short"},
        "mixed": {"from": "vote", "recode": {"Some party": [1]}, "others": "keep"},
        "sex": {"order": ["Female", "Male"]},
        "rich": "pay > 20",
    },
}


def with_answers():
    pyreadstat.write_sav(POLL, "poll.sav", **LABELS)
    answers = pd.DataFrame({"id": [14, 12], "pay": [10.5, 30.0], "vote": [1, 8], "zip": ["007", "120"]})
    labels = {"column_labels": {"vote": "Your vote?"}, "variable_value_labels": {"vote": {1: "Left", 8: "Unsure"}}}
    pyreadstat.write_dta(answers, "answers.dta", **labels)


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_joined_and_derived_columns_come_in_a_second_file_with_their_labels(ending):
    with_answers()
    previewed("poll.sav", "--format", ending, **DERIVED)
    read = getattr(pyreadstat, f"read_{ending}")
    assert read(f"out/poll_weighted.{ending}")[0].shape == (4, len(POLL.columns) + 1)
    found, declared = read(f"out/poll_prepared.{ending}")
    numbers = {"id": [12, 13, 14], "sex": [1, 1, 2], "pay": [30, None, 10.5], "vote": [8, None, 1]}
    numbers |= {"band": [2, None, 1], "mixed": [2, None, 1], "rich": [1, None, 0], "weight": [30, 30, 40]}
    np.testing.assert_allclose(found[list(numbers)].astype(float), pd.DataFrame(numbers).astype(float))
    assert found.iloc[:, 2].isna().tolist() == [True, True, False]
    assert (found["zip"].tolist(), found["day"].tolist()) == (["120", "", "007"], DAYS[1:])
    labels = {"sex": {1: "Male", 2: "Female"}, "vote": {1: "Left", 8: "Unsure"}, "band": {1: "low", 2: "high"}}
    assert (labels | {"mixed": {1: "Some party", 2: "Unsure"}}).items() <= declared.variable_value_labels.items()
    assert {"vote": "Your vote?", "band": "Pay in short"}.items() <= declared.column_names_to_labels.items()


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_without_labels_derived_categories_are_written_out(ending):
    with_answers()
    previewed("poll.sav", "--format", ending, **DERIVED)
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": partial(pd.read_excel, engine="openpyxl")}[ending]
    found = read(f"out/poll_prepared.{ending}")
    assert found.loc[0, ["id", "sex", "band", "mixed", "pay"]].tolist() == [12, 1, "high", "Unsure", 30]
    assert found.loc[1, ["band", "mixed", "pay"]].isna().all()
    assert f"poll_prepared.{ending}" in previewed("poll.sav", "--format", ending).split("Not of this")[1]


def test_a_joined_text_files_numbers_become_numbers():
    POLL.to_csv("poll.csv", index=False)
    Path("answers.csv").write_text("id;pay;zip\n14;0,05;007\n12;none;120\n", encoding="utf-8")
    previewed("poll.csv", "--format", "sav", join={"path": "answers.csv", "by": "id", "missing_codes": ["none"]})
    found = pyreadstat.read_sav("out/poll_prepared.sav")[0]
    np.testing.assert_array_equal(found["pay"], [np.nan, np.nan, np.nan, 0.05])
    assert found["zip"].tolist() == ["", "120", "", "007"]
