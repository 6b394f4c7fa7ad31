import datetime

from calib_tasks import limits
from calib_tasks.tables import FileOptions, read_tables
from tests.tables.files import book, figures, noticed, read, refused, saved, texts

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


def test_stray_cell_far_away_is_refused_before_loading():
    workbook = book(data=UNITS)
    workbook["data"]["XFD100000"] = "x"
    with refused("over the limit.*stray cells"):
        read(saved(workbook))


def test_cut_off_or_oversized_workbook(monkeypatch):
    data = saved(book(data=UNITS))
    with refused("damaged or cut off"):
        read(data[:-100])
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", len(data))
    with refused("decompressed size"):
        read(data)
