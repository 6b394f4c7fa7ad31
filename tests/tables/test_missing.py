"""Codes that mean missing, and the display formats of statistical packages."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from calib_tasks import editions, weigh
from calib_tasks.tables import FileOptions, Table, table_from_frame
from calib_tasks.tables.missing import words_as_codes
from tests.tables.files import figures, noticed, read, texts, warned

TRUST = {1: "None", 5: "Full", 8: "Don’t know", 9: "Refused"}


@pytest.fixture
def written(tmp_path):
    def write(format, columns, **arguments):
        getattr(pyreadstat, f"write_{format}")(pd.DataFrame(columns), tmp_path / f"s.{format}", **arguments)
        return (tmp_path / f"s.{format}").read_bytes()

    return write


def labelled(values, labels, **more):
    labels = {0: {str(code): label for code, label in labels.items()}}
    return Table("t", len(values), ["y"], {0: pd.Series(values, dtype=float)}, labels=labels, **more)


def test_missing_codes_match_labels_in_their_own_column(written):
    data = written("sav", {"trust": [1, 8, 9, 3], "hours": [8, 9, 9, 8]}, variable_value_labels={"trust": TRUST})
    table = read(data, missing_codes=("don't know", "Refused"))
    assert (figures(table, "trust"), texts(table, "trust")) == ([1, None, None, 3], ["1", None, None, "3"])
    assert figures(table, "hours") == [8, 9, 9, 8]
    assert table.notices == ["data: column 'trust' lost 2 values to `missing_codes`."]
    assert figures(read(data, missing_codes=("Refused",), edition=editions.FIRST), "trust") == [1, 8, 9, 3]


def test_a_listed_number_is_no_label():
    assert figures(labelled([9, 10], {9: "8", 10: "9"}, missing_codes=["9"]), "y") == [None, 10]


def test_each_column_says_how_many_values_it_lost():
    table = read("y,q\n-9,a\nrefused,Refused\n,b\n-9.0,c\nNA,d\n", missing_codes=("-9", "refused"))
    table.numbers("y"), table.codes("y"), table.codes("q")
    assert [notice.split(": ")[1][:24] for notice in table.notices] == [
        "column 'y' lost 3 values",
        "column 'q' lost 1 value ",
    ]


def test_four_byte_floats_keep_their_codes():
    frame, sink = pd.DataFrame({"y": np.float32([1.1, 99.9, 99999999])}), io.BytesIO()
    frame.to_stata(sink, write_index=False)
    listed = ("99.9", "99999999")
    for table in (
        read(sink.getvalue(), missing_codes=listed),
        table_from_frame("t", frame, FileOptions(missing_codes=listed)),
    ):
        assert (texts(table, "y"), figures(table, "y")) == (["1.1", None, None], [float(np.float32(1.1)), None, None])
    widened = table_from_frame("t", frame.astype(float), FileOptions(missing_codes=listed))
    assert figures(widened, "y")[1:] == [None, 1e8]
    first = read(sink.getvalue(), missing_codes=listed, edition=editions.FIRST)
    assert (texts(first, "y")[0], None in figures(first, "y")) == ("1.100000023841858", False)


@pytest.mark.parametrize(
    ("values", "labels", "warns"),
    [
        ([100, 5000, 70000, 9999999], {9999999: "N/A"}, True),
        ([100, 5000, 70000, 999998], {999998: "Geen opgave", 999999: "Onbekend"}, True),
        ([18, 40, 90, 99], {99: "Ei vastausta"}, True),
        ([18, 40, 90, -1], {-1: "Filter"}, True),
        ([1, 2, 3, 8], {1: "Low", 2: "Mid", 3: "High", 8: "Hard to tell"}, True),
        ([1, 2, 3, 4], {1: "Low", 4: "Don't know"}, True),
        ([100, 5000, 70000], {9999999: "N/A"}, False),
        ([0, 500, 900, 70000], {0: "None"}, False),
        ([18, 40, 79, 99], {99: "99 or older"}, False),
        ([0, 4, 5, 6, 10], {0: "Left", 10: "Right"}, False),
        ([1, 3, 4, 7], {1: "Never", 7: "Always"}, False),
        ([1, 2, 9], dict(enumerate("abcdefghi", 1)), False),
        ([-2, 0, 2], {-2: "Worse", -1: "Bad", 0: "Same", 1: "Good", 2: "Better"}, False),
        ([1, 12, 365], {1: "Yearly", 12: "Monthly", 52: "Weekly", 365: "Daily"}, False),
    ],
)
def test_a_labelled_code_in_a_quantity(values, labels, warns):
    table, rows = labelled(values, labels), np.ones(len(values), bool)
    assert figures(table, "y") == values and len(table.doubts_on_amounts("y", rows)) == warns
    if warns:
        advised = labelled(values, labels, missing_codes=[labels[values[-1]]])
        assert (figures(advised, "y"), advised.doubts_on_amounts("y", rows)) == ([*values[:-1], None], [])


@pytest.mark.parametrize(
    ("columns", "estimates", "warns"),
    [
        ({}, [{"mean": "pay"}], True),
        ({}, [{"mean": "pay", "missing": "omit"}], True),
        ({}, [{"mean": "pay", "where": "pay < 9999999"}], False),
        ({}, [{"mean": "pay", "where": "trust in [1, 5]"}], False),
        ({}, [{"mean": "pay"}, {"count": "pay", "where": "pay == 9999999"}], True),
        ({"month": "pay / 12"}, [{"mean": "month"}], True),
        ({"month": "pay / 12 if pay < 9999999 else 0"}, [{"mean": "month"}], False),
        ({"band": {"from": "pay", "bands": [0, 500]}}, [{"count": "band"}], True),
        ({"rich": "pay >= 900"}, [{"mean": "rich"}], True),
        ({"full": "trust == 5"}, [{"mean": "full", "missing": "omit"}], False),
        # Naming the code brings it back from the file's user-missing, for the mean too.
        ({"unsure": "trust == 8"}, [{"mean": ["unsure", "trust"]}], True),
    ],
)
def test_a_labelled_code_is_doubted_just_where_it_enters_a_figure(tmp_path, columns, estimates, warns):
    pyreadstat.write_sav(
        pd.DataFrame({"pay": [100, 900, 5000, 9999999.0], "trust": [1, 5, 5, 8.0]}),
        tmp_path / "s.sav",
        variable_value_labels={"pay": {9999999: "N/A"}, "trust": TRUST},
        missing_ranges={"trust": [8, 9]},
    )
    named = [spec | {"name": f"e{number}"} for number, spec in enumerate(estimates)]
    result = weigh({"name": "n", "sample": {"path": tmp_path / "s.sav", "columns": columns}, "estimates": named})
    assert [warning.code for warning in result.warnings].count("code-in-quantity") == warns


@pytest.mark.parametrize(
    ("values", "named", "warns"),
    [
        ("Yes No NA", (), True),
        ("1 2 .", (), True),
        ("a #DIV/0!", (), True),
        ("ZA NA", (), False),
        ("a NA", ["NA"], False),
    ],
)
def test_a_word_for_missing_among_categories(values, named, warns):
    codes = table_from_frame("t", pd.DataFrame({"q": values.split()})).codes("q")
    assert bool(words_as_codes(codes, named, "q")) == warns


def test_user_missing_codes_that_the_recipe_names_are_values(written):
    columns = {"q": [1, 8, 9, None], "word": ["a", "x", "z", "a"], "other": [1, 8, 9, 1]}
    missing = {"q": [{"lo": 8, "hi": 9}], "word": ["x", "z"], "other": [8, 9]}
    data = written("sav", columns, missing_ranges=missing, variable_value_labels={"q": TRUST})
    named = {"Q": ["1", "Refused"], "word": ["x"]}
    table = read(data, named=named)
    assert (texts(table, "q"), figures(table, "q")) == (["1", None, "9", None], [1, None, 9, None])
    assert (texts(table, "word"), texts(table, "other")) == (["a", "x", None, "a"], ["1", None, None, "1"])
    assert noticed(table, "1 value that the file declares missing") and not warned(table)
    assert texts(read(data, named=named, edition=editions.FIRST), "q") == ["1", None, None, None]


@pytest.mark.parametrize("name", [".a", "Refused"])
def test_special_missing_values_that_the_recipe_names_are_codes(written, name):
    labels = {"q": {1: "Yes", "a": "Refused"}}
    data = written("dta", {"q": [1, "a", "b"]}, missing_user_values={"q": ["a", "b"]}, variable_value_labels=labels)
    table = read(data, named={"q": [name]})
    assert (texts(table, "q"), figures(table, "q")) == (["1", ".a", None], [1, None, None])
    assert table.codes("q").shown(0) == "Refused"


def test_statuses_and_totals_may_name_user_missing_codes(written, tmp_path):
    columns = {"status": [1, 1, 1, 8, 9], "q": [1, 5, 9, 1, 1]}
    written("sav", columns, missing_ranges={"status": [8, 9], "q": [9]}, variable_value_labels={"q": TRUST})
    recipe = {
        "name": "named",
        "sample": str(tmp_path / "s.sav"),
        "response": {"column": "status", "respondent": [1], "nonrespondent": [8], "ineligible": [9]},
        "steps": [
            {"calibrate": {"method": "raking", "terms": "q", "totals": {"q": {"None": 5, "Full": 3, "Refused": 2}}}}
        ],
    }
    assert weigh(recipe).weights["weight"].tolist() == pytest.approx([5, 3, 2, 0, 0])


def spss(*day):
    return (date(*day) - date(1582, 10, 14)).days * 86400.0


@pytest.mark.parametrize(
    ("format", "columns"),
    [
        (
            "dta",
            {
                "%tm": ([768, -1], ["1959-12", "2024-01"]),
                "%tqCCYY!qq": ([256, 259], ["2024-Q1", "2024-Q4"]),
                "%th": ([128, 129], ["2024-H1", "2024-H2"]),
                "%tw": ([3328, 3379], ["2024-W01", "2024-W52"]),
                "%tdDD/NN/CCYY": ([23376, 23377], ["2024-01-01", "2024-01-02"]),
            },
        ),
        (
            "sav",
            {
                "MOYR8": ([spss(2024, 1, 1), spss(2024, 12, 1)], ["2024-01", "2024-12"]),
                "QYR8": ([spss(2024, 1, 1), spss(2024, 10, 1)], ["2024-Q1", "2024-Q4"]),
                "WKYR10": ([spss(2024, 1, 1), spss(2024, 1, 8)], ["2024-W01", "2024-W02"]),
                "MOYR6": ([spss(2024, 1, 1), spss(2024, 1, 15)], ["2024-01-01", "2024-01-15"]),
            },
        ),
        (
            "xport",
            {"MONYY7.": ([23376, 23407], ["2024-01", "2024-02"]), "YYQ6.": ([23376, 23467], ["2024-Q1", "2024-Q2"])},
        ),
    ],
)
def test_periods_are_shown_as_periods_and_stay_numbers(written, format, columns):
    formats = dict(zip("abcde", columns, strict=False))
    data = written(
        format, {name: np.float64(columns[shown][0]) for name, shown in formats.items()}, variable_format=formats
    )
    table, first = read(data), read(data, edition=editions.FIRST)
    for name, shown in formats.items():
        assert (figures(table, name), list(map(table.codes(name).shown, (0, 1)))) == columns[shown]
        assert not first.codes(name).labels
    assert not warned(table)
