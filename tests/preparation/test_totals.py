from pathlib import Path
from typing import Any

import pandas as pd
import pytest

from calib_tasks import weigh
from calib_tasks.errors import CalibError
from calib_tasks.pipeline import Inputs
from calib_tasks.preparation import origins_of
from calib_tasks.recipe.files import File
from calib_tasks.tables import Table
from tests.preparation.prepared import shown

OFFICE = """Population by age
;;Men;Women;Total
2023;15-39 years;:;:;:
2024;All ages;(X);(X);100
2024;Under 15;10;11;21
2024;15-24 years;12;13;25
2024;25-39 years;14;15;29
2024;40 and over;16;9;25
Median age;;38,5;40,1;39,2
"""
KEYS = {
    "rows": [2, 8],
    "across": {"name": "sex", "columns": {"Men": "M", "Women": "F"}},
    "columns": {"age": {"from": 'None if `#2` == "Under 15" else first_number(`#2`)', "bands": [15, 40]}},
    "where": '`#1` == "2024"',
}


@pytest.fixture
def office(tmp_path: Path) -> Path:
    (tmp_path / "office.csv").write_text(OFFICE)
    return tmp_path / "office.csv"


def totals(path: object, **keys: Any) -> list[Table]:
    file = File.model_validate({"path": path, **keys})
    return Inputs.of({"name": "n"}).tables(file, ["sex", "age", "total"], all_sheets=True, all_columns=True)


def test_a_cross_table_becomes_rows(office: Path) -> None:
    (table,) = totals(office, **KEYS)
    assert table.columns == ["#1", "#2", "sex", "total", "age"]
    assert table.numbers("total").tolist() == [12, 13, 14, 15, 16, 9]
    assert (shown(table, "sex"), shown(table, "age")) == (list("MFMFMF"), ["15-39"] * 4 + ["40+"] * 2)
    assert list(origins_of(table)["age"].values) == ["15", "25", "40"]
    assert table.place(1) == "line 6, under 'Women'"
    assert "office.csv: left out 4 rows without 'age' (line 4, line 5)." in table.notices[-1]


def test_weights_meet_the_table(office: Path) -> None:
    sample = pd.DataFrame({"sex": list("MFMF"), "age": ["15-39", "15-39", "40+", "40+"]})
    step = {"method": "greg", "terms": "sex × age", "totals": {"path": office, **KEYS}}
    weights = weigh({"name": "n", "steps": [{"calibrate": step}]}, sample).weights["weight"]
    assert weights.tolist() == pytest.approx([26, 28, 16, 9])


@pytest.mark.parametrize(
    ("bands", "category"), [([15, 40], "Under 15"), ([16, 40], "15-24 years"), ([25, 65], "40 and over")]
)
def test_a_category_that_an_edge_cuts_is_refused(office: Path, bands: list[int], category: str) -> None:
    with pytest.raises(CalibError, match=f"do not lie within.\n  '{category}'\n"):
        totals(office, **KEYS | {"columns": {"age": {"from": "first_number(`#2`)", "bands": bands}}})


def test_a_renamed_blank_still_marks_another_margin() -> None:
    given = pd.DataFrame({"Gender": ["F", None], "age": [None, "old"], "thousands": [1.5, None]})
    (table,) = totals(given, columns={"sex": "Gender", "total": "thousands * 1000"})
    assert (table.columns, shown(table, "total")) == (["age", "sex", "total"], ["1500", None])


def test_a_year_is_not_taken_for_a_constant() -> None:
    with pytest.raises(CalibError, match="also the name of a column"):
        totals(pd.DataFrame({"sex": ["F"], "2024": [5]}), columns={"total": 2024})


def test_a_sheet_without_the_columns_stays_as_it_is(tmp_path: Path) -> None:
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"years": [20, 50], "total": [1, 2]}).to_excel(book, sheet_name="age", index=False)
        pd.DataFrame({"sex": ["F", "M"], "total": [1, 2]}).to_excel(book, sheet_name="sex", index=False)
    ages, sexes = totals(tmp_path / "book.xlsx", columns={"age": {"from": "years", "bands": [0, 40]}})
    assert (shown(ages, "age"), sexes.columns) == (["0-39", "40+"], ["sex", "total"])


def test_a_frame_is_prepared_before_it_is_summed() -> None:
    frame = pd.DataFrame({"years": [10, 20, 30, 50, 60], "resident": [1, 1, 1, 1, 0]})
    columns = {"age": {"from": "years", "bands": [15, 40]}}
    population = {"path": frame, "columns": columns, "where": "resident and years >= 15"}
    step = {"method": "greg", "terms": "age", "population": population}
    result = weigh({"name": "n", "sample": {"columns": columns}, "steps": [{"calibrate": step}]}, frame.iloc[[1, 3]])
    assert result.weights["weight"].tolist() == pytest.approx([2, 1])
