"""Part of a file: some of its rows, columns by position, and tables of other libraries."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from calib_tasks.tables import as_pandas, table_from_frame
from tests.tables.files import book, figures, read, refused, saved, texts

STACKED = [["Men, by age"], ["age", "n"], *[[f"a{row}", row] for row in range(200)], []]
STACKED += [["Women"], ["age", "n"], ["young", 5], ["old", 7], ["all", 12]]


def as_text(rows: list[list], separator: str = ";", end: str = "\n") -> str:
    return "".join(separator.join(map(str, row)) + end for row in rows)


@pytest.mark.parametrize(
    "content", [as_text(STACKED), as_text(STACKED, "\t", "\r\n"), as_text(STACKED, "|", "\r"), None]
)
def test_rows_pick_a_table_anywhere_in_the_file(content):
    content = content or saved(book(Data=STACKED))
    table = read(content, "age n", rows=(205, 207))
    assert (texts(table, "age"), figures(table, "n")) == (["young", "old"], [5, 7])
    assert table.place(1).endswith(" 207")
    assert figures(read(content, "age n", rows=(205, None)), "n") == [5, 7, 12]
    assert read(content, "age n", rows=(2, 202)).rows == 200
    for empty in (203, 999):
        with refused(f"header on (line|row) {empty}, which has no column names"):
            read(content, "age n", rows=(empty, None))


@pytest.mark.parametrize("rows", [(0, 5), (3, 3), (4, 2)])
def test_rows_must_hold_a_table(rows):
    with refused("no room for a table"):
        read("a,b\n1,2\n", rows=rows)


def test_rows_are_refused_for_a_typed_file():
    with refused("`rows` has no meaning"):
        read(pd.DataFrame({"a": [1]}).to_parquet(), rows=(1, None))


@pytest.mark.parametrize("header", [["", "", "Größe"], ["", "", ""], ["x", "x", "x"]])
@pytest.mark.parametrize("in_sheet", [False, True])
def test_columns_are_read_by_position(header, in_sheet):
    rows = [["Bevölkerung, nach Alter"], header, [2020, "Jüngere", "1,5"], [2020, "Ältere", "2,5"]]
    content = saved(book(Data=rows)) if in_sheet else as_text(rows).encode("cp1252")
    table = read(content, "#2 #3", rows=(2, None))
    assert texts(table, "#2") == ["Jüngere", "Ältere"]
    assert figures(table, table.find("#3")) == [1.5, 2.5]
    assert table.find("#4") is None


def test_a_position_counts_unnamed_columns_and_yields_to_a_name():
    assert figures(read(",a,b\n1,2,3\n", "#2 b"), "#2") == [2]
    assert figures(read("#2,a\n1,2\n", "#2"), "#2") == [1]
    assert texts(read(",,n\nx,y,3\nx,z,4\n", "#2 n"), "#2") == ["y", "z"]
    frame = pd.DataFrame({"a": [1], "b": [2]})
    assert figures(read(frame.to_parquet(), "#2"), "#2") == figures(table_from_frame("t", frame), "#2") == [2]


def test_only_the_rows_taken_are_judged_and_they_keep_their_places():
    table = read("a,n\nx,1\ny,secret\nz,3\nw,oops\n")
    assert figures(pickle.loads(pickle.dumps(table.take(np.array([2, 0])))), "n") == [3, 1]
    some = table.take(np.array([True, False, True, True]))
    assert list(some.codes("a").values) == ["w", "x", "z"]
    with refused("line 5: oops"):
        some.take(np.array([1, 2])).numbers("n")


def test_polars_and_arrow_tables_keep_ids_and_order():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(
        {
            "id": [2**60 + 1, None, 3],
            "health": polars.Series(["Good", "Poor", None], dtype=polars.Enum(["Poor", "Fair", "Good"])),
            "town": polars.Series(["b", "a", "b"], dtype=polars.Categorical),
            "word": ["x", None, "y"],
        }
    )
    for given in (frame, frame.to_arrow(), frame.to_arrow().to_batches()[0]):
        table = table_from_frame("t", given)
        assert texts(table, "id") == [str(2**60 + 1), None, "3"]
        assert list(as_pandas(given)["health"].cat.categories) == ["Poor", "Fair", "Good"]
        assert texts(table, "word") == ["x", None, "y"]
    assert list(table_from_frame("t", frame).codes("town").values) == ["a", "b"]
    with refused("not a LazyFrame.*collect"):
        as_pandas(frame.lazy())
    for column in (frame["id"], pa.chunked_array([[1]]), pd.Series([1])):
        with refused("must be a pandas, polars or Arrow table"):
            as_pandas(column)
