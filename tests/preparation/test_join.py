from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

from calib_tasks import weigh
from calib_tasks.errors import CalibError
from calib_tasks.pipeline import Inputs
from tests.preparation.prepared import prepared, shown

FRAME = pd.DataFrame({"id": ["007", "008", "009", "010"], "sex": list("FMFM"), "w": [1.0, 2, 3, 4]})


def test_each_file_is_read_in_its_own_way(tmp_path: Path) -> None:
    (tmp_path / "answers.csv").write_text("id;pay;sex\n10;1.200,5;M\n7;4;F\n9;3;F\n")
    visits = pd.DataFrame({"key": ["008"], "interviewer": [2**60 + 1]})
    join = [
        {"path": tmp_path / "answers.csv", "by": "id", "decimal": ",", "missing_codes": [4]},
        {"path": visits, "by": "id", "columns": {"id": "key"}},
    ]
    table = prepared(FRAME, join=join, columns={"answered": "not missing(pay)"}, decimal=".")
    np.testing.assert_array_equal(table.numbers("pay"), [np.nan, np.nan, 3, 1200.5])
    assert shown(table, "interviewer") == [None, str(2**60 + 1), None, None]
    assert shown(table, "answered") == list("0011")


def test_a_joined_sample_gives_the_estimates_of_a_merged_one() -> None:
    answers = pd.DataFrame({"id": ["010", "007", "008"], "y": [5.0, 1, 2]})
    recipe = {
        "name": "joined",
        "design": {"weight": "w"},
        "estimates": [{"name": "y", "mean": "y", "missing": "omit"}],
    }
    joined = weigh(recipe | {"sample": {"join": {"path": answers, "by": "id"}}}, FRAME)
    pd.testing.assert_frame_equal(joined.estimates, weigh(recipe, FRAME.merge(answers, how="left")).estimates)


def test_keys_may_be_several_and_repeat_in_rows_that_where_leaves_out() -> None:
    waves = pd.DataFrame({"home": [1, 1, 1, 2], "person": [1, 2, 1, 1], "wave": [2, 2, 1, 1]})
    answers = pd.DataFrame({"home": [2.0, 1.0], "person": ["1", "1"], "y": [8, 9]})
    table = prepared(waves, join={"path": answers, "by": ["home", "person"]}, where="wave == 2")
    assert shown(table, "y") == ["9", None]
    with pytest.raises(CalibError, match="several matches"):
        prepared(waves, join={"path": answers, "by": ["home", "person"]}, where="y > 0")


def test_where_may_use_a_joined_column() -> None:
    table = prepared(FRAME, join={"path": pd.DataFrame({"id": [9, 8], "y": [1, 0]}), "by": "id"}, where="y == 1")
    assert table.ids("id").tolist() == ["009"]


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"id": ["007", "011"]}, "1 row without a match in The sample.\n  row 2: 011"),
        ({"id": ["007", None]}, "without a match"),
        ({"id": ["007", "7"]}, "2 rows whose key is repeated"),
        ({"key": ["007"]}, "no column 'id'"),
        ({"id": ["007"], "sex": ["M"]}, "both have a column 'sex', with different values"),
    ],
)
def test_refusals(answers: dict[str, Any], message: str) -> None:
    inputs = Inputs.of({"name": "n", "sample": {"join": {"path": pd.DataFrame(answers), "by": "id"}}}, FRAME)
    with pytest.raises(CalibError, match=message):
        inputs.sample(["sex"])


def test_a_rename_in_the_join_tells_two_columns_apart() -> None:
    join = {"path": pd.DataFrame({"id": ["007"], "sex": ["M"]}), "by": "id", "columns": {"reported": "sex"}}
    table = Inputs.of({"name": "n", "sample": {"join": join}}, FRAME).sample(["sex", "reported"])
    assert (shown(table, "sex")[0], shown(table, "reported")[0]) == ("F", "M")
