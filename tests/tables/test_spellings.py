import pandas as pd
import pytest

from calib_tasks.tables import Codes, match_codes, merge_spellings, natural_key, table_from_frame
from tests.tables.files import refused, spelled


def codes_of(cells, labels=None):
    codes = table_from_frame("frame", pd.DataFrame({"x": cells})).codes("x")
    return Codes(codes.index, codes.values, labels or {})


@pytest.mark.parametrize(
    ("cells", "declared", "expected"),
    [
        (["north ", "North", "NORTH", None], [], ["North", "North", "North", None]),
        (["f ", "F", " m"], ["f", "M"], ["f", "f", "M"]),
        (["1.0", "1", "01"], [], ["1", "1", "01"]),
        (["e\u0301", "é"], [], ["é", "é"]),
        (["a", "A", "A "], ["a", "A"], ["a", "A", "A"]),
    ],
)
def test_spellings_merge_with_a_notice(cells, declared, expected):
    merged, notices = merge_spellings(codes_of(cells), declared, "x")
    assert spelled(merged) == expected and len(notices) == 1
    assert sorted(merged.values) == sorted(set(expected) - {None})


@pytest.mark.parametrize(
    ("cells", "declared", "labels"),
    [
        (["1", "01", "1.1", "1.10", "1.000"], [], {}),
        (["1", "1.0"], ["1", "1.0"], {}),
        (["a", "A"], [], {"a": "Apple", "A": "Avocado"}),
    ],
)
def test_distinct_codes_stay_apart(cells, declared, labels):
    merged, notices = merge_spellings(codes_of(cells, labels), declared, "x")
    assert (spelled(merged), notices) == (cells, [])


def test_merging_among_many_codes_and_with_labels():
    merged, _ = merge_spellings(codes_of([f"p{number}" for number in range(2000)] + ["P7"]), [], "x")
    assert len(merged.values) == 2000 and merged.index[7] == merged.index[-1]
    assert merge_spellings(codes_of(["f"], {"f": "Female"}), ["F"], "x")[0].shown(0) == "Female"


def test_spelling_between_two_declared_ones_is_refused():
    with refused("'Ab' could be 'AB' or 'ab'"):
        merge_spellings(codes_of(["ab", "AB", "Ab"]), ["ab", "AB"], "x")


SEXES = {"1": "Male", "2": "Female"}
CHILDREN = {"1": "0", "2": "1", "3": "2+"}


@pytest.mark.parametrize(
    ("given", "cells", "labels", "expected", "notices"),
    [
        (["1", "01", "7"], ["01", "1"], {}, {"1": "1", "01": "01"}, 0),
        (["1", "2", "3.0"], ["01", "02", "03"], {}, {"1": "01", "2": "02", "3.0": "03"}, 1),
        (["1", "01"], ["1"], {}, {"1": "1"}, 0),
        (["f", "F "], ["F"], {}, {"f": "F", "F ": "F"}, 1),
        (["TRUE"], [True, False], {}, {"TRUE": "true"}, 1),
        (["16–24"], ["16-24"], {}, {"16–24": "16-24"}, 1),
        (["male", "Female"], [1, 2], SEXES, {"male": "1", "Female": "2"}, 1),
        (["1", "2"], [1, 2], SEXES, {"1": "1", "2": "2"}, 0),
        (["0", "1", "2+"], [1, 2, 3], CHILDREN, {"0": "1", "1": "2", "2+": "3"}, 1),
        (["1", "2", "3"], [1, 2, 3], CHILDREN, {"1": "1", "2": "2", "3": "3"}, 0),
    ],
)
def test_matching(given, cells, labels, expected, notices):
    codes = codes_of(cells, labels)
    positions, told = match_codes(given, codes, "x")
    assert {spelling: codes.values[position] for spelling, position in positions.items()} == expected
    assert len(told) == notices


@pytest.mark.parametrize(
    ("given", "cells", "labels", "message"),
    [
        (["1"], ["01", "001"], {}, "more than one way"),
        (["01", "001"], ["1"], {}, "more than one way"),
        (["Ab"], ["ab", "AB"], {}, "more than one way"),
        (["Other"], [8, 9], {"8": "Other", "9": "Other"}, "more than one way"),
        (["1", "2"], [1, 2], {"1": "2", "2": "1"}, "codes or value labels"),
    ],
)
def test_doubtful_matches_are_refused(given, cells, labels, message):
    with refused(message):
        match_codes(given, codes_of(cells, labels), "x")


def test_natural_order():
    ordered = ["01", "1", "2", "10", "age 5", "Age 16", "b"]
    assert sorted(ordered[3:] + ordered[2::-1], key=natural_key) == ordered
