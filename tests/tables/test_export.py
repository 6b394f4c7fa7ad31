import io

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from calib_tasks.tables import EXPORT_FORMATS, write_table
from tests.tables.files import figures, read, refused, texts

LABELS = ["=1+1", "@x", "-a", "-1", "<r>a</r>"]
WEIGHTS = [0.1 + 0.2, -1 / 3, 1e-300, None, 1234567.1234567892]


@pytest.mark.parametrize("format", EXPORT_FORMATS)
def test_values_come_back(format):
    ids, areas = [2**60 + number for number in range(5)], ["01", 'é, "x"', None, "NA", "a\nb"]
    frame = pd.DataFrame({"id": ids, "area": areas, "none": None, "weight": WEIGHTS, "n": pd.array([1, 2, None, 4, 5])})
    table = read(write_table(frame.set_axis(list("abcde")), format))
    assert table.columns == list(frame.columns)
    assert (texts(table, "id"), texts(table, "area")) == (list(map(str, ids)), areas)
    assert (figures(table, "weight"), figures(table, "n")) == (WEIGHTS, [1, 2, None, 4, 5])
    assert texts(table, "none") == [None] * 5


def test_csv_defuses_formulas_but_not_numbers():
    lines = write_table(pd.DataFrame({"=by": pd.Categorical(LABELS), "y": -2.5}), "csv").decode().splitlines()
    assert lines == ["'=by,y", "'=1+1,-2.5", "'@x,-2.5", "'-a,-2.5", "-1,-2.5", "<r>a</r>,-2.5"]


def test_workbook_keeps_formulas_as_text():
    sheet = openpyxl.load_workbook(io.BytesIO(write_table(pd.DataFrame({"by": LABELS, "y": -2.5}), "xlsx"))).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(label, "s") for label in LABELS]
    assert (sheet["B2"].value, sheet["B2"].data_type) == (-2.5, "n")


@pytest.mark.parametrize("format", ["sav", "dta"])
def test_names_are_made_legal_and_kept_as_labels(format):
    titles = ["a b", "a_b", "A_B", "1st", "with", "région", "пол", "x" * 70 + "1", "x" * 70 + "2"]
    data = write_table(pd.DataFrame([range(len(titles))], columns=titles), format)
    frame, metadata = getattr(pyreadstat, f"read_{format}")(io.BytesIO(data))
    assert metadata.column_labels == titles
    assert (frame.iloc[0].tolist(), frame["a_b"][0], frame["region"][0]) == (list(range(len(titles))), 1, 5)


def test_too_many_rows_for_a_sheet_and_unknown_format():
    with refused("rows for one xlsx sheet is 1,048,576.*csv or parquet"):
        write_table(pd.DataFrame({"weight": np.zeros(2**20)}), "xlsx")
    with refused("not an export format"):
        write_table(pd.DataFrame(), "pdf")
