import re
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
    return Inputs.of({"name": "n"}).totals(file, ["sex", "age", "total"])


def test_a_cross_table_becomes_rows(office: Path) -> None:
    (table,) = totals(office, **KEYS)
    assert table.columns == ["#1", "#2", "sex", "total", "age"]
    assert table.numbers("total").tolist() == [12, 13, 14, 15, 16, 9]
    assert (shown(table, "sex"), shown(table, "age")) == (list("MFMFMF"), ["15-39"] * 4 + ["40+"] * 2)
    assert list(origins_of(table)["age"].codes().values) == ["15", "25", "40"]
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


PEOPLE = pd.DataFrame({"years": [20, 50, 70, 80], "sex": list("FMFM")})
BANDS = {"ag": {"from": "first_number(Group)", "bands": [18, 65]}}


def weighed(rows: dict[str, Any] | pd.DataFrame, terms: str = "ag", step: Any = None, **keys: Any) -> Any:
    """The weights of the young and of the old, and the warnings."""
    table = pd.DataFrame({"Group": list(rows), "total": list(rows.values())}) if isinstance(rows, dict) else rows
    calibrate = {"method": "greg", "terms": terms, "totals": {"path": table, **(keys or {"columns": BANDS})}}
    sample = {"columns": {"ag": {"from": "years", "bands": [18, 65]}}}
    result = weigh({"name": "n", "sample": sample, "steps": [{"calibrate": calibrate | (step or {})}]}, PEOPLE)
    young, old = result.weights["weight"].to_numpy().reshape(2, 2).sum(axis=1).round(6)
    return young, old, [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    "groups",
    [
        ["Under 18", "18-39", "40-64", "65-74", "75+"],
        ["0 to 18", "18 to 40", "40 to 65", "65 to 75", "75 and over"],
        ["unter 18", "18 bis unter 40", "40 bis unter 65", "65 bis unter 75", "75 und mehr"],
        ["Y_LE17", "Y18T39", "Y40T64", "Y65T74", "Y_GT74"],
        ["17 or younger", "[18,40)", "[40,65)", "[65,75)", ">=75"],
    ],
)
def test_groups_that_divide_the_ages_are_added_up(groups: list[str]) -> None:
    columns = {"ag": {"from": f'0 if Group == "{groups[0]}" else first_number(Group)', "bands": [18, 65]}}
    assert weighed(dict(zip(groups, [1, 2, 4, 8, 16], strict=True)), columns=columns) == (6, 24, [])


@pytest.mark.parametrize("extra", ["67 and over", "25-54", "18-64", "18-24", "39", "Median age 2021"])
def test_groups_that_overlap_are_refused(extra: str) -> None:
    with pytest.raises(CalibError, match=f"(?s)overlap.*'{extra}'"):
        weighed({"18-39": 30, "40-64": 30, "65-74": 12, "75+": 8, extra: 5})


@pytest.mark.parametrize(
    "group", ["up to 18", "between 60 and 69", "Y60T69", ">=60", "60 years to 69 years", "[60,70)", "over 64", "18-65"]
)
def test_a_cut_group_is_refused_however_it_is_spelt(group: str) -> None:
    with pytest.raises(CalibError, match=re.escape(f"do not lie within.\n  '{group}'\n")):
        weighed({group: 1, "66-99": 2})


@pytest.mark.parametrize(
    "keys",
    [
        {"columns": {"low": "first_number(Group)", "ag": {"from": "low", "bands": [18, 65]}}},
        {"columns": {"ag": '"65+" if first_number(Group) > 64 else "18-64"'}},
        {"columns": {"low": "first_number(Group)", "ag": "Group"}, "where": "low < 65"},
    ],
)
def test_a_cut_group_is_refused_wherever_the_edge_stands(keys: dict[str, Any]) -> None:
    with pytest.raises(CalibError, match=r"do not lie within.\n  '60-69'\n"):
        weighed({"18-59": 1, "60-69": 2, "70+": 4}, **keys)


def test_a_cut_group_that_where_leaves_out_anyway_is_no_fault() -> None:
    where = 'first_number(Group) >= 18 and Group != "15-64"'
    assert weighed({"15-64": 9, "18-64": 8, "65+": 2}, columns=BANDS, where=where) == (8, 2, [])


def test_bands_may_be_recoded_further() -> None:
    columns = {
        "fine": {"from": "first_number(Group)", "bands": [18, 31, 65]},
        "ag": {"from": "fine", "recode": {"18-64": ["18-30", "31-64"], "65+": ["65+"]}},
    }
    assert weighed({"18-24": 1, "25-30": 2, "31-64": 4, "65+": 8}, columns=columns) == (7, 8, [])


def test_the_other_margins_of_a_table_outlast_its_bands() -> None:
    table = pd.DataFrame(
        {"Group": ["18-39", "40-64", "65+", None, None], "sex": [None] * 3 + ["F", "M"], "total": [1, 2, 5, 4, 4]}
    )
    assert weighed(table, "ag + sex") == (3, 5, [])


def test_subtotals_of_all_ages_do_not() -> None:
    table = pd.DataFrame(
        {"Group": ["0-17", "18-64", "65+", None] * 2, "sex": list("FFFFMMMM"), "total": [1, 2, 4, 7] * 2}
    )
    assert weighed(table, "ag + sex") == (4, 8, [])


def test_the_sizes_of_groups_outlast_the_bands_within_them() -> None:
    groups, sexes = ["18-39", "40-64", "65+", None] * 2, list("FFFFMMMM")
    table = pd.DataFrame({"Group": groups, "sex": sexes, "total": [30, 30, 40, 1000, 20, 30, 50, 2000]})
    assert weighed(table, "ag × sex", {"shares_within": "sex"}) == (1600, 1400, [])


def test_categories_of_a_long_table_are_added_up() -> None:
    table = pd.DataFrame({"variable": "ag", "category": ["a", "b", "65+"], "total": [1, 2, 4]})
    assert weighed(table, columns={"category": {"recode": {"18-64": ["a", "b"]}, "others": "keep"}}) == (3, 4, [])


@pytest.mark.parametrize(
    "figures", [{"total": {"missing_codes": [":"]}}, {"n": 'None if total == ":" else total', "total": "n"}]
)
def test_a_withheld_figure_is_not_dropped_in_silence(figures: dict[str, Any]) -> None:
    rows = {"0-17": ":", "18-39": "1", "40-64": "2", "65+": "4"}
    assert weighed(rows, columns=figures | BANDS) == (3, 4, [])
    assert weighed(rows | {"40-64": ":"}, columns=figures | BANDS) == (1, 4, ["totals-left-out"])


def test_the_advice_on_shares_without_the_children_leads_to_the_adults_shares() -> None:
    rows = {"0-17": "20%", "18-39": "30%", "40-64": "30%", "65+": "20%"}
    with pytest.raises(CalibError, match="`rescale_to: ag`"):
        weighed(rows, step={"shares_of": 1000})
    assert weighed(rows, step={"shares_of": 1000, "rescale_to": "ag"}) == (750, 250, [])


@pytest.mark.parametrize("keys", [{"columns": BANDS}, {"columns": {"ag": "Group"}, "where": 'Group != "0-17"'}])
def test_rows_under_a_label_that_is_written_once_are_not_dropped_in_silence(keys: dict[str, Any]) -> None:
    groups = ["0-17", None, "18-64", None, "65+", None]
    table = pd.DataFrame({"Group": groups, "total": [1, 2, 4, 8, 16, 32]})
    assert weighed(table, **keys) == (4, 16, ["totals-left-out"])


def test_a_misspelt_code_is_told_although_its_row_goes() -> None:
    columns = {"ag": {"from": "Group", "recode": {"18-64": ["a", "bb"], "65+": ["c"]}, "others": "missing"}}
    assert weighed({"a": 1, "b": 2, "c": 4}, columns=columns) == (1, 4, ["unknown-code"])


def test_weighted_cells_that_overlap_are_refused() -> None:
    cells = pd.DataFrame({"Group": ["18-39", "40-64", "65+", "18-64"], "n": [1, 2, 4, 3]})
    population = {"path": cells, "weight": "n", "columns": BANDS}
    with pytest.raises(CalibError, match="overlap"):
        weighed({}, step={"totals": None, "population": population})
    assert weighed({}, step={"totals": None, "population": population | {"path": cells[:3]}}) == (3, 4, [])


def test_a_column_is_made_only_in_the_sheets_that_have_its_source(tmp_path: Path) -> None:
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, codes in {"years": [20, 50], "sex": ["F", "M"]}.items():
            pd.DataFrame({name: codes, "year": [1, 2], "total": 1}).to_excel(book, sheet_name=name, index=False)
    keys = {"where": "year == 2", "columns": {"age": {"from": "years", "bands": [0, 40]}}}
    ages, sexes = totals(tmp_path / "book.xlsx", **keys)
    assert (shown(ages, "age"), shown(sexes, "sex")) == (["40+"], ["M"])
    with pytest.raises(CalibError, match="has no column 'yeers'"):
        totals(tmp_path / "book.xlsx", **keys | {"columns": {"age": "yeers"}})
