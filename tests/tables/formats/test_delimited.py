import gzip

import pytest

from calib_tasks import limits
from calib_tasks.tables import FileOptions, read_tables
from calib_tasks.tables.formats import delimited
from tests.tables.files import figures, noticed, read, refused, texts

CLEAN = "id,sex,d\n01,F,1.5\n02,M,2\n"
SAME_TABLE = {
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": "id  sex d\n01  F   1.5\n02  M   2\n",
    "semicolons and decimal commas": "id;sex;d\n01;F;1,5\n02;M;2\n",
    "declared separator": "sep=:\nid:sex:d\n01:F:1.5\n02:M:2\n",
    "carriage returns": CLEAN.replace("\n", "\r"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "end-of-file mark": CLEAN + "\x1a",
    "space before quotes": 'id, sex, d\n01, "F", 1.5\n02, "M", 2\n',
    "titles": "Wave 3, by sex; final\nCountry:,Peru\n\n" + CLEAN,
    "title that is a column name": "sex\n" + CLEAN,
    "notes below": CLEAN + "\nSource: census, 2020\n* provisional\nEnd\n",
    "padded note below": CLEAN + "All figures were rounded to tens,,\n",
    "numbered footnotes": CLEAN + "1) provisional\n[b] revised\nQuelle: Amt, 2020\n",
    "comment between": "id,sex,d\n01,F,1.5\n# checked, twice, by us\n02,M,2\n",
    "empty rows": "id,sex,d\n\n01,F,1.5\n,,\n \n02,M,2\n,,\n",
    "index column": ",id,sex,d\n0,01,F,1.5\n1,02,M,2\n",
    "separator after rows": "id,sex,d\n01,F,1.5,\n02,M,2,\n",
    "separator after header": "id,sex,d,\n01,F,1.5\n02,M,2\n",
    "repeated header": "id,sex,d\n01,F,1.5\nid,sex,d\n02,M,2\n",
    "loose names": CLEAN.replace("id,sex,d", "ID, Sex ,D"),
}


@pytest.mark.parametrize("wanted", ["id sex d", ""])
@pytest.mark.parametrize("kind", SAME_TABLE)
def test_ordinary_files_give_the_same_table(kind, wanted):
    table = read(SAME_TABLE[kind], wanted or ("id sex d" if kind == "spaces" else ""))
    assert (table.ids("id").tolist(), texts(table, "sex"), figures(table, "d")) == (["01", "02"], ["F", "M"], [1.5, 2])
    assert len(table.columns) == 3


def test_clean_file_has_no_notices_and_is_not_read_row_by_row(monkeypatch):
    monkeypatch.delattr(delimited, "_read_irregular")
    table = read('id,sex,d\r\n1,"F, or f",\r\n2,M,2.5\r\n\r\n', "sex d")
    assert (texts(table, "sex"), figures(table, "d"), table.notices) == (["F, or f", "M"], [None, 2.5], [])
    assert table.to_frame().columns.tolist() == ["sex", "d"]


def test_every_guess_is_one_notice():
    table = read("Title\nID;d\n1;1,5\n\n2;2\nNote: secret\n", "id d")
    for _ in range(2):
        table.ids("id"), table.numbers("d")
    expected = ["semicolon", "header is on line 2", "1 empty row", "1 note (line 6)", "'ID'", "decimal mark"]
    assert all(words in notice for words, notice in zip(expected, table.notices, strict=True))
    assert not noticed(table, "secret")


def test_places_are_lines_of_the_file():
    table = read('Title\n\nid,text\n1,"two\nlines"\n\n2,b\n', "id text")
    assert [table.place(0), table.place(1)] == ["line 4", "line 7"]
    assert texts(table, "text") == ["two\nlines", "b"]
    assert read("Title\n" + CLEAN, "d sex").place(1) == "line 4"


@pytest.mark.parametrize("first", ["7", "North East", "Yorkshire and the Humber", "Other: none"])
def test_row_with_only_its_first_cell_is_data(first):
    table = read(f"area,y\nWest,1\n{first},\nEast,3\n", "y")
    assert figures(table, "y") == [1, None, 3]


def test_full_row_that_starts_like_a_comment_is_data():
    assert figures(read("variable,category,total\n# of cars,0,10\n# of cars,1,20\n"), "total") == [10, 20]


def test_empty_line_in_a_single_column_is_a_missing_value():
    assert figures(read("y\n1,5\n\n3\n\n", "y"), "y") == [1.5, None, 3]


def test_total_at_the_foot_is_not_taken_for_the_header():
    data = b"Geschlecht,Anzahl\nF,60\nM,40\nTotal,100\n"
    (table,) = read_tables("totals", data, FileOptions(), ["sex", "total"], all_sheets=True, all_columns=True)
    assert (table.columns, table.rows) == (["Geschlecht", "Anzahl"], 3)


def test_first_of_two_stacked_tables_is_not_skipped_as_titles():
    with refused("header has 2 columns"):
        read("sex,total\nF,60\nM,40\n\nsex,age,total\nF,old,30\n", "sex age total")


def test_row_of_sums_below_the_units_is_skipped_only_if_it_sums():
    summed, unsummed = (read(f"{CLEAN}Total,,{last}\n", "d") for last in (3.5, 9))
    assert figures(summed, "d") == [1.5, 2] and noticed(summed, "skipped line 4")
    assert figures(unsummed, "d") == [1.5, 2, 9] and noticed(unsummed, "line 4 is labelled like a row of sums")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,sex,d\n1,F,1,5\n2,M,2\n", "line 2 has 4 cells.*`separator`"),
        ("id,sex,d\n1,F\n2,M,2\n", "line 2 has 2 cells"),
        (CLEAN + "03", "line 4 has 1 cell.*cut off"),
        (CLEAN + "P 3", "line 4 has 1 cell.*cut off"),
        (CLEAN + '03,F,"1', "quote on line 4"),
        ('id,d,sex\n1,1,"F\n2,1,M\n3,1,M\n', "quote on line 2"),
        ('id,sex,d\n1,"F,1\n2,M,1\n3,"M,1\n', "quote on line 2"),
        ('id,sex,d\n1,"F,1\n2,M,1\n3,M",1\n', "quote on line 2"),
        ('id,d,sex\n1,1,"F\n' + "2,1,M\n" * 30_000, "quote on line 2"),
        (CLEAN + "\0\0", "line 4 has a zero byte"),
        ("%PDF-1.7", "PDF"),
    ],
    ids=lambda value: value[:30],
)
def test_faulty_files_are_refused(content, message):
    with refused(message):
        read(content, "id sex d")


def test_repeated_name_is_refused_only_if_it_is_needed():
    table = read("x,x,d\n1,2,3\n", "x d")
    assert figures(table, "d") == [3]
    with refused("'x' is repeated"):
        table.codes("x")


def test_exact_name_wins_and_a_doubtful_one_is_refused():
    table = read("Sex,SEX\nF,M\n")
    assert (texts(table, "SEX"), table.find("sex")) == (["M"], None)
    with refused("several columns could be 'sex'"):
        table.codes("sex")


def test_absent_column_suggests_the_nearest():
    with refused("no column 'regoin'.*did you mean 'region'.*region, weight") as refusal:
        read("region,weight\na,1\n", "regoin").codes("regoin")
    assert "weight" not in refusal.value.summary


def test_options_are_obeyed_or_refused():
    assert texts(read("a,b~c\n1,2~3\n", separator="~"), "a,b") == ["1,2"]
    assert read("a\tb\n1\t2\n", separator="tab").columns == ["a", "b"]
    for option, value in [("separator", "ab"), ("decimal", ";"), ("encoding", "klingon"), ("sheet", "first")]:
        with refused(option):
            read(CLEAN, **{option: value})


def test_gzip_is_unpacked_within_the_limit(monkeypatch):
    packed = gzip.compress(CLEAN.encode())
    assert figures(read(packed), "d") == [1.5, 2]
    with refused("gzip.*cut off"):
        read(packed[:-6])
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 10)
    with refused("over the limit of 10"):
        read(packed)


@pytest.mark.parametrize(("limit", "message"), [("ROWS", "rows is 2"), ("COLUMNS", "columns is 3")])
def test_limits(monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 1)
    with refused(message):
        read(CLEAN)


@pytest.mark.parametrize("rows", ["Esso,1,\nShell,2,\nTotal,3,\n", "Esso,2,F\nShell,2,M\nTotal,4,F\n"])
def test_last_unit_whose_code_is_total_is_kept(rows):
    assert texts(read("brand,n,sex\n" + rows, "brand n"), "brand") == ["Esso", "Shell", "Total"]


def test_a_code_that_is_its_columns_name_is_told_from_a_repeated_header():
    rows = "1,g,2\n" * 150
    assert read(f"id,g,y\n{rows}", "g y").rows == 150
    assert figures(read(f"id,g,y\n{rows}id,g,y\n{rows}", "g y"), "y") == [2] * 300
