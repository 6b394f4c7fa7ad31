import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from calib_tasks.tables import table_from_frame
from tests.tables.files import figures, refused, texts


def table_of(cells):
    return table_from_frame("frame", pd.DataFrame({"x": cells}))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (np.array([127, -128, 0], dtype=np.int8), ["127", "-128", "0"]),
        (np.array([2**64 - 1, 3], dtype=np.uint64), [str(2**64 - 1), "3"]),
        ([10**15, -5, 10**15], [str(10**15), "-5", str(10**15)]),
        ([2.0, np.nan, -0.0], ["2", None, "0"]),
        (np.array([0.1, 2], dtype=np.float32), ["0.1", "2"]),
        (pd.array([2**60 + 1, None], dtype="Int64"), [str(2**60 + 1), None]),
        (pd.array([True, None, False], dtype="boolean"), ["true", None, "false"]),
        (pd.array([3, None], dtype=pd.ArrowDtype(pa.int32())), ["3", None]),
        (pd.array(["b", None], dtype=pd.ArrowDtype(pa.string())), ["b", None]),
        (pd.Series(["b ", None, "\xa0", "NA"], dtype=object), ["b ", None, None, "NA"]),
        (pd.Series([1, "1", 1.0, True, pd.NA, 10**30], dtype=object), ["1", "1", "1", "true", None, str(10**30)]),
        (pd.Categorical(["z", None, "a", " "], categories=["z", "unused", "a", " "]), ["z", None, "a", None]),
        (pd.Categorical([2.0, 1.0], categories=[2.0, 1.0]), ["2", "1"]),
        (pd.cut([1, 7], [0, 5, 10]), ["(0, 5]", "(5, 10]"]),
        (pd.to_datetime(["2024-01-02", None]), ["2024-01-02", None]),
        (pd.arrays.SparseArray([0, 4]), ["0", "4"]),
        ([None, None], [None, None]),
        ([], []),
    ],
)
def test_codes_of_every_type_whatever_the_order_of_rows(cells, expected):
    table = table_of(cells)
    assert texts(table, "x") == expected
    assert sorted(table.codes("x").values) == sorted(set(expected) - {None})
    assert list(table_of(cells[::-1]).codes("x").values) == list(table.codes("x").values)


@pytest.mark.parametrize("convert", [np.array, pd.Categorical, lambda cells: list(map(str, cells))])
def test_code_that_first_appears_far_down(convert):
    cells = [*range(2000)] * 6 + [2001]
    assert texts(table_of(convert(cells)), "x") == list(map(str, cells))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (pd.array([1, None], dtype="Int64"), [1, None]),
        ([True, False], [1, 0]),
        (pd.Categorical([2.5, None]), [2.5, None]),
        (pd.Categorical(["2.5", "NA"], categories=["2.5", "NA", "unused"]), [2.5, None]),
        (pd.Series([1.234, "2,5", None, Decimal("0.5"), True], dtype=object), [1.234, 2.5, None, 0.5, 1]),
        ([None, None], [None, None]),
    ],
)
def test_numbers_of_every_type(cells, expected):
    assert figures(table_of(cells), "x") == expected


@pytest.mark.parametrize(
    "cells", [[1, np.inf], [1, "x"], [None, datetime.date(2024, 1, 2)], pd.to_timedelta([None, 5])]
)
def test_what_is_no_number_is_refused(cells):
    with refused("column 'x'.*row 2"):
        table_of(cells).numbers("x")


def test_odd_names_and_index_and_the_frame_is_left_alone():
    frame = pd.DataFrame([[1, 2, 3, 4.0], [5, 6, 7, 8.0]], columns=["a", "a", 2024, "id"])
    frame.index = pd.Index(["p", "p"], name="person")
    before = frame.copy()
    table = table_from_frame("frame", frame)
    assert table.to_frame().columns.tolist() == table.columns == ["a", "a", "2024", "id", "person"]
    assert (figures(table, "2024"), texts(table, "person")) == ([3, 7], ["p", "p"])
    pd.testing.assert_series_equal(table.ids("id"), pd.Series([4.0, 8.0], name="id"))
    with refused("repeated"):
        table.codes("a")
    with pytest.raises(ValueError, match="read-only"):
        table.numbers("id")[0] = 0
    pd.testing.assert_frame_equal(frame, before)
