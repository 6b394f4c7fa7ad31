"""Files laid out as their makers lay them out, and how the first edition read them."""

import csv
import gzip
import io
import json
import pickle
import sqlite3
import zipfile

import pytest

from calib_tasks import editions
from calib_tasks.tables import FileOptions, read_tables
from tests.tables.files import book, figures, noticed, read, refused, saved, texts, warned

UNITS = [["a", "North", 1.5], ["b", "South", 2], ["c", "North", 4]]
TOTALS = [["region", "total"], ["North", 600], ["South", 400]]
SEXES = [["sex", "total"], ["F", 510], ["M", 485], ["X", 5]]


@pytest.fixture(params=["csv", "xlsx"])
def made(request):
    def make(rows):
        if request.param == "xlsx":
            return saved(book(Data=[[None if cell == "" else cell for cell in row] for row in rows]))
        sink = io.StringIO()
        csv.writer(sink).writerows(rows)
        return sink.getvalue().encode()

    return make


def totals(data, **options):
    wanted = ["region", "sex", "total"]
    return read_tables("totals", data, FileOptions(**options), wanted, all_sheets=True, all_columns=True)


def contents(table):
    return [
        table.columns,
        *map(list, zip(texts(table, table.columns[0]), figures(table, table.columns[-1]), strict=True)),
    ]


@pytest.mark.parametrize(
    "above",
    [
        [["Population"], ["Region", "Total"], []],
        [["Region", "All"]],
        [["Region:", "Total"]],
        [["Sex", "Total", ""], ["Total", "Region"], []],
    ],
)
def test_a_subtitle_is_not_the_header(made, above):
    rows = [["region", "persons"], *TOTALS[1:]]
    (table,) = totals(made([*above, *rows]))
    assert (contents(table), warned(table)) == (rows, [])


def test_a_header_that_cannot_be_told_from_a_subtitle_is_refused_with_the_way_out(made):
    data = made([["Sex", "Total"], ["region", "persons"], *TOTALS[1:]])
    with refused("persons.*set `rows`"):
        totals(data)[0].numbers("total")
    assert figures(totals(data, rows=(2, None))[0], "persons") == [600, 400]


def test_the_first_edition_took_a_subtitle_for_the_header(made):
    data = made([["Region", "Wave 3"], [], ["region", "y"], *(row[1:] for row in UNITS)])
    assert texts(read(data, "region"), "region") == ["North", "South", "North"]
    assert read(data, "region", edition=editions.FIRST).rows == 4


def test_a_unit_whose_answer_is_a_columns_name_is_not_the_header(made):
    table = read(made([["id", "phone", "mode", "y"], ["a", "yes", "Phone", "NA"], ["b", "no", "Web", 3]]), "phone")
    assert texts(table, "phone") == ["yes", "no"]


IMPORT_IDS = [json.dumps({"ImportId": name}) for name in ("id", "QID1", "QID2")]


@pytest.mark.parametrize(
    "rows",
    [
        [["Response ID", "Where do you live?", "How many hours?"], IMPORT_IDS],
        [IMPORT_IDS],
        [["Response ID", "Where do you live?", "Hours"]],
        [["Respondent", "In which region do you live", "Hours"]],
        [["", "Response", "Open-Ended Response"]],
        [["-----", "-----", "---"]],
    ],
)
def test_further_header_rows_are_no_units(made, rows):
    data = made([["ResponseId", "Q1", "Q2"], *rows, *UNITS])
    table = read(data, "Q1")
    assert (texts(table, "Q1"), warned(table)) == (["North", "South", "North"], [])
    assert table.place(0).endswith(f" {len(rows) + 2}") and noticed(table, "further header row")
    assert read(data, "Q1", edition=editions.FIRST).rows == 3 + len(rows)


def test_a_first_row_that_may_be_a_header_stays_with_a_warning(made):
    table = read(made([["id", "Q1", "Q2"], ["Person", "Area", "Hours"], *UNITS]), "Q1")
    assert (table.rows, warned(table)) == (4, ["table-layout"])
    for first in (["z", "North", "refused"], ["z", "I moved here last year", ""], ["z", "East", "NA"]):
        table = read(made([["id", "Q1", "Q2"], first, *UNITS]), "Q1")
        assert (table.rows, warned(table)) == (4, [])


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("wanted", ["region y", ""])
def test_row_names_of_write_table(separator, wanted):
    text = '"region"|"y"\n"1"|"North East"|1.5\n"2"|NA|NA\n"5"|"NA"|3\n'.replace("|", separator)
    table = read(text, wanted)
    assert (table.columns, texts(table, "region")) == (["region", "y"], ["North East", None, "NA"])
    assert (figures(table, "y"), warned(table)) == ([1.5, None, 3], [])


def test_row_names_without_quotes_are_doubted_or_refused():
    table = read("region\ty\n1\tNorth\t1.5\n2\tSouth\t2\n", "region y")
    assert (figures(table, "y"), warned(table)) == ([1.5, 2], ["table-layout"])
    with refused("header has 2 columns"):
        read("id,y\n1,1,5\n2,2,5\n", "id y")


@pytest.mark.parametrize("foot", ["", '\n"Source: a poll"\n'])
def test_a_bare_word_is_missing_where_text_is_quoted(foot):
    text = f'"id","q","psu"\n1,"Yes",1\n2,NA,NA\n3,"NA",.\n4,"a,NA,b",2\n{foot}'
    table = read(text, "q psu")
    assert (texts(table, "q"), texts(table, "psu")) == (["Yes", None, "NA", "a,NA,b"], ["1", None, None, "2"])
    assert noticed(table, "quotes its text")
    assert texts(read(text, "q psu", named={"Q": ["NA"]}), "q")[1] == "NA"
    assert texts(read(text, "q psu", edition=editions.FIRST), "psu") == ["1", "NA", ".", "2"]


@pytest.mark.parametrize("text", ['"id","q"\n1,NA\n2,ZA\n', 'id,q\n1,NA\n2,"Korea, South"\n'])
def test_a_bare_word_is_a_code_where_not_all_text_is_quoted(text):
    assert texts(read(text, "q"), "q")[0] == "NA"


@pytest.mark.parametrize(
    "foot",
    [
        [[], ["Footnotes:"], [1, "Figures are for July."], [2, "Rounded"]],
        [[], [1, "Figures are for July."]],
        [["(1)", "Figures are for July."]],
        [["__________"], ["Stand: 05.02.2021"], ["Provisional"]],
        [["-----", "-----"]],
        [[], ["Symbol legend:"], ["..", "not available"], [], ["Notes"], ["a", "Revised"], ["https://example.org/t"]],
    ],
)
def test_notes_at_the_foot(made, foot):
    (table,) = totals(made([*TOTALS, *foot]))
    assert (contents(table), warned(table)) == (TOTALS, [])


def test_units_with_comments_are_no_footnotes(made):
    rows = [["id", "comment"], [7, "It was all very good"], [], [1, "It took far too long"], [2, "No"]]
    assert read(made(rows), "id comment").rows == 3
    for men, women in ((1, 2), ("M", "F"), (".", "F")):
        assert read(made([["sex", "q"], [men, "Yes"], [women, "No"], [men, "Prefer not to say"]]), "sex q").rows == 3
    assert read(made([["id", "q"], [1, "yes"], ["Source: web"], [2, "no"], [3, "yes"]]), "id q").rows == 3


def test_the_first_edition_read_a_rule_as_a_unit(made):
    data = made([["id", "region", "y"], *UNITS, ["______", "", ""]])
    assert (read(data, "y").rows, read(data, "y", edition=editions.FIRST).rows) == (3, 4)


@pytest.mark.parametrize("gap", [[""], []])
def test_tables_side_by_side_are_read_apart(made, gap):
    data = made([["Margins"], *([*left, *gap, *right] for left, right in zip([*TOTALS, ["", ""]], SEXES, strict=True))])
    assert [contents(table) for table in totals(data)] == [TOTALS, SEXES]
    assert len(totals(data, edition=editions.FIRST)) == 1


def test_tables_that_touch_draw_a_warning_whose_advice_parts_them(made):
    rows = [["region", "total", "sex", "n"], ["North", 600, "F", 515], ["South", 400, "M", 485]]
    assert [warned(table) for table in totals(made(rows))] == [["table-layout"]]
    assert [warned(table) for table in totals(made([[*row[:2], "", *row[2:]] for row in rows]))] == [[], []]


def test_a_crossing_with_an_empty_column_is_one_table(made):
    rows = [[region, 2024, "", sex, 5] for region in "NS" for sex in "FM"]
    assert [warned(table) for table in totals(made([["region", "year", "", "sex", "total"], *rows]))] == [[]]


@pytest.mark.parametrize("between", [[], [[]], [[], ["Sexes"]], [["By sex"]], [[], ["Source: census"], [], ["By sex"]]])
def test_tables_one_below_the_other_are_read_apart(made, between):
    crossed = [["region", "sex", "total"], ["North", "F", 7]]
    tables = totals(made([*TOTALS, *between, *SEXES, *between, *TOTALS]))
    assert [contents(table) for table in tables] == [TOTALS, SEXES, TOTALS]
    assert [table.rows for table in totals(made([*TOTALS, *between, *crossed]))] == [2, 1]


@pytest.mark.parametrize("second", [[["kind", "area", "mean"]], [["Wave two", "", ""], ["id", "region", "y"]]])
def test_a_table_below_the_units_draws_a_warning_whose_advice_removes_it(made, second):
    data = made([["id", "region", "y"], *UNITS, [], *second, ["all", "North", 2.5]])
    assert warned(read(data, "region")) == ["table-layout"]
    table = read(data, "region", rows=(1, 4))
    assert (table.rows, warned(table)) == (3, [])


def test_a_table_skipped_above_the_header_draws_a_warning(made):
    data = made([*SEXES, [], ["id", "region", "y"], *UNITS])
    assert (warned(read(data, "id y")), warned(read(data, "id y", rows=(6, None)))) == (["table-layout"], [])


@pytest.mark.parametrize("foot", [[], [[], ["Source: a poll"]]])
def test_an_unlabelled_row_of_sums(made, foot):
    rows = [["id", "w", "y"], ["a", 10, 1], ["b", 10, 2], ["c", 20, 4]]
    data = made([*rows, ["", 40, 7], *foot])
    assert (figures(read(data, "w y"), "y"), warned(read(data, "w y"))) == ([1, 2, 4], [])
    assert read(data).rows == 3 and read(data, "w y", edition=editions.FIRST).rows == 4
    doubtful = made([*rows, ["", 13.3, 7], *foot])
    assert (read(doubtful, "w y").rows, warned(read(doubtful, "w y"))) == (4, ["row-of-sums"])
    assert read(doubtful, "w y", rows=(1, 4)).rows == 3
    for last in (["", 10, 3], ["d", 40, 7]):
        assert (read(made([*rows, last]), "w y").rows, warned(read(made([*rows, last]), "w y"))) == (4, [])


def test_a_row_of_sums_among_figures_alone_draws_a_warning(made):
    rows = [["w", "y"], *([2, unit % 3] for unit in range(300))]
    assert (warned(read(made([*rows, [600, 300]]), "w y")), warned(read(made(rows), "w y"))) == (["row-of-sums"], [])


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table units (y)")
    return connection.serialize()


def archive():
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as packed:
        packed.writestr("word/document.xml", "<a/>")
    return sink.getvalue()


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\1\1\0\3\5\0"), "an R data file"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3\0\4\1\1"), "an R data file"),
        (b"A\n3\n262401\n197888\n5\nUTF-8\n", "an R data file"),
        (b"\xc1" * 40 + b"ASCII SPSS PORT FILE" + b" " * 20, "an SPSS portable file"),
        (b'[{"id": 1, "y": 2}]', "JSON"),
        (b'{\n "id": [1, 2]\n}', "JSON"),
        (b'{"id": 1}\n{"id": 2}\n', "JSON"),
        (b'[["id", "y"],\n[1, 2]]', "JSON"),
        (pickle.dumps({"id": [1]}), "a Python pickle"),
        (database(), "a database"),
        (archive(), "a zip archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(data, kind):
    with refused(f"data is {kind}"):
        read(data, "id y")


def test_names_in_brackets_are_no_json():
    assert read("[1],[2]\n3,4\n").columns == ["[1]", "[2]"]


@pytest.mark.parametrize(
    ("foot", "warns"),
    [
        ([["Average", "", 2.5]], True),
        ([["Total", "", 7.5], ["Mean:", "", 2.5]], True),
        ([["Min", "", 1.5], ["Max", "", 4]], True),
        ([["Subtotal", "", 6]], True),
        ([["Max", "", 3]], False),
        ([["Average", "South", 2.5]], False),
    ],
)
def test_a_row_of_other_statistics_draws_a_warning(made, foot, warns):
    data = made([["id", "region", "y"], *UNITS, *foot])
    assert warned(read(data, "region y")) == ["row-of-sums"] * warns
    assert warned(read(data, "region y", rows=(1, 4))) == []


def test_a_footnote_may_hold_the_separator():
    (table,) = totals(b"region,total\nNorth,600\nSouth,400\n_____\n1) Provisional\n2) At 31 December, 2024\n")
    assert (table.numbers("total").tolist(), warned(table)) == ([600, 400], [])


def test_short_footnotes_below_a_rule():
    (table,) = totals(b"region,total\nNorth,600\nSouth,400\n_____\n1) Provisional\n(2) Revised, see above\n* p<.05\n")
    assert (table.numbers("total").tolist(), warned(table)) == ([600, 400], [])


@pytest.mark.parametrize(("values", "whole"), [([1.26, 2.26, 4.26], 7.8), ([1, 99, 4, 4], 108), ([1, 99, 4, 4], 9)])
def test_a_row_of_sums_may_be_rounded_or_take_in_missing_codes(made, values, whole):
    data = made([["id", "y"], *zip("abcd", values, strict=False), ["", whole]])
    assert read(data, "y", missing_codes=("99",)).rows == len(values)
    assert read(data, "y", missing_codes=("99",), edition=editions.FIRST).rows == len(values) + 1


@pytest.mark.parametrize(("first", "warns"), [(7.5, True), (3, False)])
def test_a_row_of_sums_above_the_units_draws_a_warning(made, first, warns):
    data = made([["id", "region", "y"], ["Total", "", first], *UNITS])
    assert warned(read(data, "region y")) == ["row-of-sums"] * warns
