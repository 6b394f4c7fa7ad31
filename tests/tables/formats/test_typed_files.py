import io

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from calib_tasks import limits
from tests.tables.files import figures, read, refused, texts

UNITS = pd.DataFrame({"id": [1.0, 2.0, 3.0], "area": ["01", "", "é"], "sex": [1, 2, 9], "y": [1.5, -9, None]})


@pytest.fixture
def written(tmp_path):
    def write(format, frame=UNITS, **arguments):
        getattr(pyreadstat, f"write_{format}")(frame, tmp_path / "file", **arguments)
        return (tmp_path / "file").read_bytes()

    return write


def as_parquet(**columns):
    sink = io.BytesIO()
    parquet.write_table(pa.table(columns), sink)
    return sink.getvalue()


@pytest.mark.parametrize("format", ["sav", "dta", "xport", "sas7bdat"])
def test_statistical_formats(written, format):
    data = written(format)
    table = read(data, "ID area y")
    assert (table.columns, table.to_frame().shape) == (["id", "area", "sex", "y"], (3, 3))
    assert (texts(table, "area"), figures(table, "y")) == (["01", None, "é"], [1.5, -9, None])
    pd.testing.assert_series_equal(table.ids("ID"), pd.Series([1, 2, 3], name="ID"))
    with refused("cut off"):
        read(data[:-25])


def test_spss_user_missing_and_labels(written):
    missing = {"sex": [9], "y": [{"lo": -99, "hi": -1}], "area": ["01"]}
    table = read(written("sav", missing_ranges=missing, variable_value_labels={"sex": {1: "F", 2: "M", 9: "Refused"}}))
    assert (texts(table, "sex"), texts(table, "area")) == (["1", "2", None], [None, None, "é"])
    assert (figures(table, "y"), table.codes("sex").shown(1)) == ([1.5, None, None], "M")


@pytest.mark.parametrize(("format", "special"), [("dta", "a"), ("sas7bdat", "A")])
def test_special_missing(written, format, special):
    table = read(written(format, pd.DataFrame({"y": [1.0, special]}), missing_user_values={"y": [special]}))
    assert (figures(table, "y"), texts(table, "y")) == ([1, None], ["1", None])


def test_code_page_of_a_file_that_names_none(written):
    data = written("xport").replace("é".encode(), "Жи".encode("cp1251"))
    with refused("`encoding`"):
        read(data)
    assert texts(read(data, encoding="windows-1251"), "area")[2] == "Жи"


def test_crash_of_the_reader_is_a_refusal(written, tmp_path, monkeypatch):
    (tmp_path / "crash.py").write_text("import os; os._exit(139)")
    monkeypatch.setattr("calib_tasks.startup._READER", tmp_path / "crash.py")
    with refused("damaged.*crashed"):
        read(written("sav"))


def test_declared_rows_are_checked_first(written, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 2)
    for data in (written("sav"), as_parquet(x=[1, 2, 3])):
        with refused("rows is 3, over the limit"):
            read(data)


def test_parquet_keeps_types():
    data = as_parquet(
        id=[2**60 + 1, None], area=["01", None], ok=[True, None], kind=pa.array(["b", "a"]).dictionary_encode()
    )
    table = read(data)
    assert table.ids("id").tolist() == [2**60 + 1, pd.NA]
    assert (texts(table, "area"), figures(table, "ok"), texts(table, "kind")) == (["01", None], [1, None], ["b", "a"])
    assert read(data, "absent").rows == 2
    with refused("damaged or cut off"):
        read(data[:-10])


def test_parquet_size_counts_repeated_text_and_only_the_columns_read(monkeypatch):
    data = as_parquet(long=["x" * 1000] * 1000, bulky=[f"{number:0200}" for number in range(1000)], y=[1] * 1000)
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 100_000)
    assert figures(read(data, "y"), "y") == [1] * 1000
    for column in ("long", "bulky"):
        with refused("decompressed size"):
            read(data, column)
