import datetime
import io
import zipfile

import pytest

from calib_tasks import limits
from calib_tasks.tables import FileOptions, read_tables
from tests.tables.files import book, figures, noticed, read, refused, saved, texts, warned

UNITS = [["id", "sex", "d"], [1, "F", 1.234], [2, 1, "2,5"]]


def test_table_among_titles_and_notes():
    rows = [[], [None, "Wave 3"], *([None, *row] for row in UNITS), [], [None, "Source: fieldwork"]]
    table = read(saved(book(data=rows)), "id sex d")
    assert (table.name, table.columns, table.place(1)) == ("data, sheet 'data'", ["id", "sex", "d"], "row 5")
    assert (texts(table, "sex"), figures(table, "d")) == (["F", "1"], [1.234, 2.5])
    assert table.ids("id").dtype == "int64" and noticed(table, "1 note (row 7)")


def test_dates_booleans_and_mixed_ids():
    table = read(saved(book(data=[["id", 2024, "ok"], [1, datetime.date(2024, 1, 2), True], ["b", None, False]])))
    assert (table.ids("id").tolist(), texts(table, "2024")) == (["1", "b"], ["2024-01-02", None])
    assert figures(table, "ok") == [1, 0]


def test_choice_of_sheet():
    data = saved(book(about=[["Read me"]], first=UNITS, empty=[], second=UNITS[:2]))
    with refused("2 sheets that could be meant.*first.*second.*`sheet`"):
        read(data, "id d")
    with refused("no sheet 'third'"):
        read(data, sheet="third")
    assert read(data, sheet="Second").rows == 1
    assert [table.rows for table in read_tables("data", data, FileOptions(), ["id"], all_sheets=True)] == [0, 2, 1]


def test_only_visible_sheet_with_the_columns_is_read():
    workbook = book(about=[["Read me"]], units=UNITS, old=UNITS)
    workbook["old"].sheet_state = "hidden"
    table = read(saved(workbook), "id d")
    assert table.name.endswith("'units'") and noticed(table, "hidden sheet") and noticed(table, "the only one")


def test_errors_and_uncalculated_formulas_are_not_blanks():
    table = read(saved(book(data=[["id", "a", "b"], [1, 1, 1], [2, "#DIV/0!", "=1+1"]])))
    with refused("row 3: #DIV/0!"):
        table.numbers("a")
    with refused("row 3: #FORMULA"):
        table.numbers("b")


def test_merged_label_belongs_to_each_row():
    workbook = book(data=[["sex", "age", "total"], ["F", "young", 1], [None, "old", 2], [None, "old", 3]])
    workbook["data"].merge_cells("A2:A3")
    assert texts(read(saved(workbook)), "sex") == ["F", "F", None]


def test_row_of_sums_is_skipped_below_units_but_left_in_totals():
    data = saved(book(data=[["id", "d"], [1, 2], [2, 3], ["Total", 5]]))
    (totals,) = read_tables("totals", data, FileOptions(), ["d"], all_sheets=True, all_columns=True)
    assert (read(data, "id d").ids("id").tolist(), totals.rows) == ([1, 2], 3)


@pytest.mark.parametrize("far", ["XFD100000", "XFD7", "CV900000"])
def test_a_stray_cell_far_away_takes_no_room_and_moves_no_row(far):
    rows = [["Title"], [], ["id", "y", "z"], *([unit, unit, 1] for unit in range(200)), [], [200, 200, "#REF!"]]
    workbook = book(data=rows)
    workbook["data"][far] = "check this"
    table = read(saved(workbook), "id y z", rows=(3, 205))
    assert table.numbers("y").tolist() == list(range(201))
    with refused("row 205: #REF!"):
        table.numbers("z")


def test_a_stray_cell_in_an_ods_sheet_is_refused_before_loading():
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    gap = '<table:table-row table:number-rows-repeated="99000"><table:table-cell/></table:table-row>'
    far = f'<table:table-row><table:table-cell table:number-columns-repeated="900"/>{cell}</table:table-row>'
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as archive:
        archive.writestr("content.xml", f"<table:table><table:table-row>{cell}</table:table-row>{gap}{far}")
    with refused("row 99,002 and column 901.*stray cells"):
        read(sink.getvalue())


def test_cut_off_or_oversized_workbook(monkeypatch):
    data = saved(book(data=UNITS))
    with refused("damaged or cut off"):
        read(data[:-100])
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", len(data))
    with refused("decompressed size"):
        read(data)


def test_a_stray_cell_beside_the_table_is_no_unit_and_one_far_below_it_draws_a_warning():
    workbook = book(data=UNITS)
    workbook["data"]["K40"] = "check this"
    assert (read(saved(workbook), "id d").rows, warned(read(saved(workbook), "id d"))) == (2, [])
    workbook["data"]["C500"] = 5
    assert (read(saved(workbook), "id d").rows, warned(read(saved(workbook), "id d"))) == (3, ["table-layout"])
    assert warned(read(saved(workbook), "id d", rows=(1, 3))) == []
