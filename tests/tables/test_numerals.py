import pytest

from calib_tasks.tables import parse_number
from tests.tables.files import figures, noticed, read, refused, texts, warned


def column(cells, separator=";", other="x", **options):
    rows = "".join(f'"{other}"{separator}"{cell}"\n' for cell in cells)
    return read(f"other{separator}y\n{rows}", "y", **options)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "-2.5", "+3e2", ".5", " 7 "], [1, -2.5, 300, 0.5, 7]),
        (["1,234", "1,234,567", "12,34,567.5"], [1234, 1234567, 1234567.5]),
        (["1.234", "2,5", "1,5E+03"], [1234, 2.5, 1500]),
        (["1.234", "0.234"], [1.234, 0.234]),
        (["1,234", "1234,567"], [1.234, 1234.567]),
        (["1 200,4", "1\xa0200", "1\u202f200", "−3"], [1200.4, 1200, 1200, -3]),
        (["1'200.5", "1’200"], [1200.5, 1200]),
        (["$1,200.50", "-$3"], [1200.5, -3]),
        (["１２", "١٢"], [12, 12]),
        (["TRUE", "false"], [1, 0]),
        (["", " ", "NA", "None", "null", ".", ".a", "NaN", "#N/A", "1"], [None] * 9 + [1]),
    ],
)
def test_numbers_as_people_write_them(cells, expected):
    assert figures(column(cells), "y") == expected


@pytest.mark.parametrize(
    "cell", ["about 5", "1 2", "1,23,4", "01.02.2024", "-", "0x10", "12²", "5%%", "%", "(3)", "inf", "1e999"]
)
def test_text_and_infinities_are_refused_with_their_place(cell):
    with refused("column 'y'.*line 3") as refusal:
        column(["1", cell]).numbers("y")
    assert f"line 3: {cell}" in str(refusal.value) and "line 3" not in refusal.value.summary


@pytest.mark.parametrize(("cell", "separator"), [("1.234", ";"), ("1.234", "\t"), ("1,234", ";"), ("1,234", ",")])
def test_unclear_mark_needs_the_option(cell, separator):
    with refused("decimals or thousands.*`decimal"):
        column([cell, "5"], separator).numbers("y")
    for mark in ".,":
        assert figures(column([cell], separator, decimal=mark), "y") == [1.234 if mark in cell else 1234]


def test_unclear_mark_is_settled_by_the_rest_of_the_file():
    for table, expected in [(column(["1.234"], other="2,5"), 1234), (column(["1.234"], ","), 1.234)]:
        assert figures(table, "y") == [expected] and noticed(table, "taken as the decimal mark")
    contradicted = column(["1.234"], ",", other="2,5")
    assert (figures(contradicted, "y"), warned(contradicted)) == ([1.234], ["decimal-guessed"])
    with refused("decimals or thousands"):
        column(["1.234"], ",", other="0,25").numbers("y")


def test_decimal_comma_far_down_decides_for_the_whole_column():
    assert figures(column(["1.234"] * 20_000 + ["2,5"]), "y") == [1234] * 20_000 + [2.5]


def test_conflicting_marks_are_refused():
    with refused("mixes decimal points and decimal commas"):
        column(["1.5", "2,5"]).numbers("y")
    with refused("do not fit"):
        column(["1.5"], decimal=",").numbers("y")


def test_percentages():
    table = column(["60%", "12,5 %", "3"])
    assert (figures(table, "y"), table.percents("y").tolist()) == ([0.6, 0.125, 3], [True, True, False])


def test_missing_codes_apply_to_all_but_ids():
    table = column(["-9", "-9.0", "refused", "4"], missing_codes=("-9", "Refused"))
    assert figures(table, "y") == [None, None, None, 4]
    assert texts(table, "y") == [None, None, None, "4"]
    assert table.ids("y").tolist() == ["-9", "-9.0", "refused", "4"]


def test_only_a_blank_is_a_missing_code():
    assert texts(column(["NA", "None", " ", "", " a"]), "y") == ["NA", "None", None, None, " a"]


@pytest.mark.parametrize(
    ("text", "number"),
    [("9.1e9", 9.1e9), ("1_200_000", 1.2e6), ("1 200", 1200), ("1,200,000", 1.2e6), ("60%", 0.6), ("1.234", 1.234)],
)
def test_number_in_a_recipe(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize("text", ["", "1,234", "1,5", "nan", "inf", "1e999", "ten", "1 2"])
def test_unclear_number_in_a_recipe(text):
    with refused("number"):
        parse_number(text)


def test_missing_code_with_a_decimal_comma():
    assert figures(column(["99,9", "2,5"], missing_codes=("99,9",)), "y") == [None, 2.5]


@pytest.mark.parametrize(
    ("other", "wanted", "weight", "warns"),
    [
        (["1,3", "2"], "w", 12500, True),
        (["1,3", "2,4"], "w x", 12500, True),
        (["3,1", "2"], "w", 12500, True),
        (["2.1", "2.2"], "w", 12.5, True),
        (["3,1", "2"], "w x", 12500, False),
        (["1.234,5", "2"], "w", 12500, False),
        (["0.25", "2"], "w", 12.5, False),
    ],
)
def test_a_mark_from_cells_that_may_be_no_numbers_draws_a_warning(other, wanted, weight, warns):
    text = "w\tx\n" + "".join(f"12.500\t{cell}\n" for cell in other)
    table = read(text, wanted)
    assert (figures(table, "w"), warned(table)) == ([weight] * 2, ["decimal-guessed"] * warns)
    table = read(text, wanted, decimal=".")
    assert (figures(table, "w"), warned(table)) == ([12.5] * 2, [])
