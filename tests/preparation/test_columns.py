from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from calib_tasks.errors import CalibError
from calib_tasks.pipeline import Inputs
from calib_tasks.preparation import kept_rows
from tests.preparation.prepared import prepared, shown, warned

PEOPLE = pd.DataFrame(
    {
        "age": [17, 18, 29.5, 65, np.nan],
        "Level (ISCED)": ["1", "2", "Degree", "degree ", None],
        "net-pay": ["1,5", "NA", "-9", "2,25", ""],
        "area": ["01", "02", None, "10", "01"],
    }
)


@pytest.mark.parametrize(
    ("column", "expected", "order"),
    [
        ("age >= 18", ["0", "1", "1", "1", None], None),
        ("Level (ISCED)", ["1", "2", "Degree", "degree ", None], None),
        ('"M"', ["M"] * 5, None),
        ("area if age < 20 else None", ["01", "02", None, None, None], None),
        (
            {"from": "age", "bands": [18, 19, 30, 65]},
            [None, "18", "19-29", "65+", None],
            ["18", "19-29", "30-64", "65+"],
        ),
        ({"from": "age", "bands": [17.5, 30]}, [None, *["17.5 to <30"] * 2, "30+", None], ["17.5 to <30", "30+"]),
        (
            {"from": "age", "missing_codes": 65, "bands": {"young": 0, "old": 29}, "fill": "unknown"},
            ["young", "young", "old", "unknown", "unknown"],
            ["young", "old", "unknown"],
        ),
        (
            {"from": "Level (ISCED)", "recode": {"Low": [1, 2, ""], "High": "Degree"}},
            ["Low", "Low", "High", "High", "Low"],
            ["Low", "High"],
        ),
        (
            {"from": "Level (ISCED)", "recode": {"2": [1]}, "others": "keep"},
            ["2", "2", "Degree", "Degree", None],
            ["2", "Degree"],
        ),
        ({"from": "area", "recode": {"A": [1]}, "others": "missing"}, ["A", None, None, None, "A"], ["A"]),
        ({"from": "area", "fill": "00"}, ["01", "02", "00", "10", "01"], None),
        ({"from": "area", "order": [10, "03", 2, 1]}, ["01", "02", None, "10", "01"], ["10", "03", "02", "01"]),
        ({"from": "net-pay", "missing_codes": -9, "fill": 0.5}, ["1.5", "0.5", "0.5", "2.25", "0.5"], None),
    ],
)
def test_a_declared_column(column: Any, expected: list[str | None], order: list[str] | None) -> None:
    table = prepared(PEOPLE, columns={"new": column})
    assert (shown(table, "new"), table.order("new"), warned(table)) == (expected, order, [])


def test_columns_apply_in_order_and_leave_the_frame_alone() -> None:
    before = PEOPLE.copy()
    columns = {
        "years": "age",
        "age": {"bands": {"young": 0, "middle": 18, "aged": 65}, "label": "Age group"},
        "adult": 'age >= "middle"',
        "Years": "years * 2",
    }
    table = prepared(PEOPLE, columns=columns)
    assert shown(table, "adult") == ["0", "1", "1", "1", None]
    assert (table.numbers("years")[0], table.numbers("Years")[0], table.label("age")) == (17, 34, "Age group")
    pd.testing.assert_frame_equal(PEOPLE, before)


def test_a_files_missing_codes_do_not_reach_computed_values() -> None:
    table = prepared(PEOPLE, missing_codes=[18], columns={"next": "age + 1", "age": {"fill": 18}})
    assert shown(table, "next")[:2] == ["18", None]
    assert shown(table, "age") == ["17", "18", "29.5", "65", "18"]


@pytest.fixture
def poll(tmp_path: Path) -> Path:
    frame = pd.DataFrame({"party": [1.0, 2, 3, 8, 4], "unused": 1.0})
    labels = {1: "Left", 2: "Right", 3: "Centre", 4: "Other", 8: "Don't know", 9: "Refused"}
    pyreadstat.write_sav(frame, tmp_path / "poll.sav", variable_value_labels={"party": labels})
    return tmp_path / "poll.sav"


def test_value_labels_stand_for_their_codes(poll: Path) -> None:
    columns = {
        "party": {"missing_codes": ["Don't know", "Refused"]},
        "side": {"from": "party", "recode": {"Centre": ["Other"], "Wing": ["Left", 2]}, "others": "keep"},
        "known": {"from": "party", "fill": "Other", "order": ["Other", "Refused", 3, 2, 1]},
    }
    table = Inputs.of({"name": "poll", "sample": {"path": poll, "columns": columns}}).sample(["side"])
    assert shown(table, "side") == ["Wing", "Wing", "Centre", None, "Centre"]
    assert shown(table, "known") == ["Left", "Right", "Centre", "Other", "Other"]
    assert (table.order("known"), warned(table)) == (["4", "9", "3", "2", "1"], [])
    assert "unused" not in table.to_frame()


@pytest.mark.parametrize(
    "column",
    [
        {"from": "Level (ISCED)", "missing_codes": ["Degre"]},
        {"from": "Level (ISCED)", "recode": {"High": ["Degre"]}, "others": "missing"},
        '`Level (ISCED)` == "Degre"',
    ],
)
def test_a_misspelt_code_draws_a_warning(column: Any) -> None:
    assert warned(prepared(PEOPLE, columns={"new": column}, where="age > 17")) == ["unknown-code"]


def test_a_code_is_not_unknown_for_being_left_out() -> None:
    assert not warned(prepared(PEOPLE, columns={"new": '`Level (ISCED)` == "Degree"'}, where="age < 20"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"x": {"from": "area", "recode": {"A": [1, 2]}}}}, "`recode` does not list.\n  '10': 1 row"),
        ({"columns": {"area": {"order": [1, 2]}}}, "`order` does not list"),
        ({"columns": {"area": {"recode": {"A": [1], "B": [1]}}}}, "under two categories"),
        ({"columns": {"age": {"bands": [30, 18]}}}, "rising order"),
        ({"columns": {"age": {"bands": [1], "recode": {"a": [1]}}}}, "either `bands` or `recode`"),
        ({"columns": {"age": {"form": "x"}}}, "Did you mean `from`"),
        ({"columns": {"x": "age +* 2"}}, "neither a column nor an expression.*character 6"),
        ({"columns": {"x": "age = 2"}}, "Write =="),
        ({"columns": {"x": "y", "y": "age"}}, "no column 'y'"),
        ({"columns": {"x": {"from": "Level (ISCED)", "bands": [1]}}}, "row 3: Degree"),
        ({"where": "age > 100"}, "holds in none of its 5 rows"),
        ({"across": {"name": "x", "columns": ["age"]}}, "table of totals"),
    ],
)
def test_refusals(keys: dict[str, Any], message: str) -> None:
    with pytest.raises(CalibError, match=message):
        prepared(PEOPLE, **keys)


def test_a_cell_is_judged_only_in_rows_that_are_kept() -> None:
    frame = pd.DataFrame({"kind": ["a", "b", "a", "a"], "value": ["1", "secret", "30", ""], "code": [1, 7, 1, 7]})
    columns = {"size": {"from": "value", "bands": [0, 10]}, "group": {"from": "code", "recode": {"one": 1}}}
    table = prepared(frame, columns=columns, where='size == "10+" and kind == "a"')
    assert (kept_rows(table).tolist(), shown(table, "group"), table.place(0)) == ([2], ["one"], "row 3")
    assert "The sample: `where` keeps 1 of 4 rows. It is missing in 1 row, which are left out." in table.notices


STACKED = pd.DataFrame(
    {"stratum": [1, 1, 2, 2], "year": [2023, 2024] * 2, "age": [9, 40, 40, 40], "w": [np.nan, 1, 1, 1]}
)


@pytest.mark.parametrize(
    ("design", "where", "warns"),
    [
        ({"strata": "stratum"}, "age > 15", True),
        ({"clusters": "stratum"}, "age > 15", True),
        ({}, "age > 15", False),
        ({"strata": "stratum"}, "stratum == 2", False),
        ({"strata": "stratum", "weight": "w"}, "age > 15", False),
        ({"strata": "stratum"}, 'year == "{year}"', False),
        ({"strata": "w"}, 'year == "{year}" and stratum == 2', True),
    ],
)
def test_where_warns_if_it_thins_strata(design: dict[str, Any], where: str, warns: bool) -> None:
    table = prepared(STACKED, design, where=where, variables={"year": 2024} if "{" in where else {})
    assert warned(table) == ["where-thins-strata"] * warns


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_question_keeps_its_wording_until_it_is_computed_or_given_another(tmp_path, kind):
    path = str(tmp_path / f"poll.{kind}")
    frame = pd.DataFrame({"id": [1.0, 2.0], "q1": [1.0, 2.0]})
    getattr(pyreadstat, f"write_{kind}")(frame, path, column_labels={"q1": "Do you agree?"})
    assert [prepared(None, path=path).label(name) for name in frame] == [None, "Do you agree?"]
    columns = {"a": {"from": "q1", "recode": {"y": [1], "n": [2]}}, "b": "q1 + 1", "c": {"from": "q1", "label": "Own"}}
    table = prepared(None, path=path, columns=columns, where="id > 0")
    assert [table.label(name) for name in columns] == ["Do you agree?", None, "Own"]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ({"from": "x", "bands": [0, 29.9]}, ["29.9+", "0 to <29.9", None]),
        ({"from": "x > 1", "recode": {"yes": [True], "no": [False]}}, ["yes", "no", None]),
        ({"from": "x > 1", "fill": False}, ["1", "0", "0"]),
        ({"from": "flag", "recode": {"yes": [1], "no": [0]}}, ["yes", "no", "yes"]),
        ({"from": "long", "fill": 0}, ["9007199254740993", "9007199254740992", "0"]),
        ("long if flag else None", ["9007199254740993", None, None]),
    ],
)
def test_values_mean_the_same_however_they_are_stored(column: object, expected: list[str | None]) -> None:
    frame = pd.DataFrame(
        {
            "x": pd.Series([29.9, 0.5, None], dtype="float32"),
            "flag": [True, False, True],
            "long": pd.Series([2**53 + 1, 2**53, None], dtype="Int64"),
        }
    )
    assert shown(prepared(frame, columns={"new": column}), "new") == expected
