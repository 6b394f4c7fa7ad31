"""The gate's verdicts on a file, against those of plain Great Expectations on what pandas reads from it."""

import io
import json

import pandas as pd
import pyreadstat
import pytest

from calib_tasks.gates import load_suite, run_suite
from tests.tables.files import book, read, saved

FILE = """id,score,count,share,flag,maybe,area,answer,size,limit,long,void,edge
1,1.0,1,0.5,True,true,01,yes,9,10,9007199254740993,,1.5
2,-9.0,2,1.50,False,,02,no,10,10,9007199254740992,,inf
3,,,2e0,TRUE,false,10,NA,100,,9007199254740994,,2
4,2.0,2,3.0,False,true,02,None,11,9,9007199254740995,,3
"""
COLUMNS = FILE.splitlines()[0].split(",")
NUMERIC = ["id", "score", "count", "share", "area", "size", "edge"]


def compared(column, operator, parameter):
    return {"type": "comparison", "column": {"name": column}, "operator": operator, "parameter": parameter}


def paired(operator):
    return {
        "type": "column_comparison",
        "column": {"name": "size"},
        "operator": operator,
        "other_column": {"name": "limit"},
    }


CONDITIONS = [
    *("score == 1", "score != 1", "score > 0", "~(score > 0)", "score in [1, -9]", "score not in [1]", "count == 2.0"),
    *("flag", "~flag", "flag == True", "maybe == False", "maybe != True", "area == 2", "share == 1.5", "size > 9"),
    *("answer == 'yes'", "answer != 'yes'", "answer.isnull()", "answer.notnull() & size > 9", "answer == '{x}'"),
    *("size > limit", "size != limit", "size == limit", "count.isin([1])", "9 < size <= 11 | id == 1", "size % 2 == 1"),
    *("void.isna()", "void == 1", "long == 9007199254740993", "id > 99"),
    *(compared("score", sign, 1) for sign in ("==", "!=", "<", ">=")),
    *(compared("count", "IN", [1, 5]), compared("answer", "NOT_IN", ["no"]), compared("flag", "==", True)),
    *map(paired, ("==", "!=", ">")),
    {"type": "nullity", "column": {"name": "answer"}, "is_null": False},
    {"type": "or", "conditions": [compared("score", "<", 0), compared("size", ">", 50)]},
]
SETS = [[-9], [1, 2, -9], [1.0, 2.0, 10]]
CASES = {
    "sets": [
        *(
            (kind, {"column": column, "value_set": values})
            for kind in ("values_to_be_in_set", "values_to_not_be_in_set", "distinct_values_to_equal_set")
            for column in ("score", "count", "area")
            for values in SETS
        ),
        *(
            (kind, {"column": column, "value_set": values})
            for kind in ("values_to_be_in_set", "values_to_not_be_in_set", "most_common_value_to_be_in_set")
            for column, values in [
                ("flag", [True, False]),
                ("flag", [False]),
                ("maybe", [True]),
                ("answer", ["yes", "no"]),
            ]
        ),
        (
            "pair_values_to_be_in_set",
            {"column_A": "flag", "column_B": "area", "value_pairs_set": [[True, 1], [False, 2], [True, 10]]},
        ),
        ("values_to_not_be_in_set", {"column": "score", "value_set": [-9, "refused"]}),
    ],
    "types": [
        ("values_to_be_of_type", {"column": column, "type_": kind})
        for column in COLUMNS
        for kind in ("int64", "float64", "bool", "str")
    ],
    "columns": [
        *(
            (kind, {"column": column})
            for kind in ("values_to_not_be_null", "values_to_be_unique")
            for column in COLUMNS
        ),
        *(("values_to_be_increasing", {"column": column}) for column in NUMERIC),
        *(
            ("values_to_be_between", {"column": column, "min_value": 1, "max_value": 10})
            for column in [*NUMERIC, "answer"]
        ),
        *(
            ("mean_to_be_between", {"column": column, "min_value": 0.5, "max_value": 3})
            for column in [*NUMERIC, "flag"]
        ),
        *(
            ("unique_value_count_to_be_between", {"column": column, "max_value": 2})
            for column in ("flag", "answer", "long")
        ),
        ("pair_values_a_to_be_greater_than_b", {"column_A": "size", "column_B": "id"}),
        ("pair_values_to_be_equal", {"column_A": "score", "column_B": "count", "mostly": 0.6}),
        ("values_to_match_regex", {"column": "answer", "regex": "^(yes|no)$"}),
    ],
    "no rows": [
        (kind, {"column": "size", "min_value": 1, "row_condition": "id > 99"})
        for kind in ("mean_to_be_between", "values_to_be_between", "unique_value_count_to_be_between")
    ],
}


def ours(table, *cases):
    suite = {"expectations": [{"type": f"expect_column_{kind}", "kwargs": kwargs} for kind, kwargs in cases]}
    return [check.outcome != "failed" for check in run_suite("sample", load_suite("s.json", json.dumps(suite)), table)]


def theirs(frame, *cases):
    import great_expectations as gx
    from great_expectations.expectations.registry import get_expectation_impl

    asset = gx.get_context(mode="ephemeral").data_sources.add_pandas("p").add_dataframe_asset("a")
    batch = asset.add_batch_definition_whole_dataframe("b").get_batch({"dataframe": frame})
    for kind, kwargs in cases:
        parser = {"condition_parser": "pandas"} if isinstance(kwargs.get("row_condition"), str) else {}
        result = batch.validate(get_expectation_impl(f"expect_column_{kind}")(**kwargs, **parser))
        assert result.result or "row_condition" not in kwargs, result.exception_info
        yield result


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("group", CASES)
def test_verdicts_are_those_of_great_expectations(group):
    cases = CASES[group]
    expected = [bool(result.success) for result in theirs(pd.read_csv(io.StringIO(FILE)), *cases)]
    assert set(expected) == {True, False}
    assert [
        case for case, one, other in zip(cases, ours(read(FILE), *cases), expected, strict=True) if one != other
    ] == []


@pytest.mark.filterwarnings("ignore")
def test_conditions_choose_the_rows_that_great_expectations_chooses():
    # Each set of rows has its own sum of `bit`.
    text = "".join(f"{line},{bit}\n" for line, bit in zip(FILE.splitlines(), ["bit", 1, 2, 4, 8], strict=True))
    cases = [("sum_to_be_between", {"column": "bit", "min_value": 0, "row_condition": one}) for one in CONDITIONS]
    sums = [int(result.result["observed_value"]) for result in theirs(pd.read_csv(io.StringIO(text)), *cases)]
    assert len(set(sums)) > 10
    cases = [
        (kind, kwargs | {"min_value": sum, "max_value": sum}) for (kind, kwargs), sum in zip(cases, sums, strict=True)
    ]
    assert [case for case, same in zip(cases, ours(read(text), *cases), strict=True) if not same] == []


@pytest.mark.parametrize(
    ("kind", "kwargs", "passes"),
    [
        ("values_to_be_in_set", {"column": "area", "value_set": ["01", "02", 10]}, True),
        ("values_to_be_in_set", {"column": "area", "value_set": ["1", "2", "10"]}, False),
        ("values_to_not_be_in_set", {"column": "area", "value_set": ["01"]}, False),
        ("values_to_not_be_in_set", {"column": "answer", "value_set": ["None"]}, False),
        ("values_to_match_regex", {"column": "area", "regex": "^[0-9]{2}$"}, True),
        ("value_lengths_to_equal", {"column": "area", "value": 2}, True),
        ("values_to_not_be_in_set", {"column": "id", "value_set": [1], "row_condition": 'col("area") == "01"'}, False),
        ("values_to_not_be_in_set", {"column": "id", "value_set": [4], "row_condition": "answer == 'None'"}, False),
    ],
)
def test_codes_named_as_text_are_compared_as_written(kind, kwargs, passes):
    assert ours(read(FILE), (kind, kwargs)) == [passes]


def test_a_number_is_a_code_in_a_column_that_has_words():
    table = read("id,q\n1,-9.0\n2,refused\n3,5\n")
    cases = [
        ("values_to_not_be_in_set", {"column": "q", "value_set": [-9]}),
        ("values_to_not_be_in_set", {"column": "id", "value_set": [3], "row_condition": "q == 5"}),
        ("values_to_be_between", {"column": "q", "max_value": 5, "row_condition": "q != 'refused'"}),
    ]
    assert ours(table, *cases) == [False, False, True]


def test_numbers_and_missing_codes_are_read_as_the_weighting_reads_them():
    table = read("n;y\n1.200.000;1,5\n3;-9\n", missing_codes=("-9",))
    cases = [
        ("values_to_be_of_type", {"column": "n", "type_": "int64"}),
        ("values_to_be_between", {"column": "y", "min_value": 1.5, "max_value": 1.5}),
        ("values_to_not_be_null", {"column": "y"}),
    ]
    assert ours(table, *cases) == [True, True, False]


def test_typed_files_keep_their_types(tmp_path):
    frame = pd.DataFrame({"code": ["01", "1", "NA"], "n": [1.0, 2.0, 2.0]})
    pyreadstat.write_sav(frame, tmp_path / "s.sav", variable_value_labels={"n": {1: "One"}})
    cases = [
        ("values_to_be_unique", {"column": "code"}),
        ("values_to_not_be_null", {"column": "code"}),
        ("values_to_be_of_type", {"column": "n", "type_": "float64"}),
        ("values_to_be_of_type", {"column": "n", "type_": "int64"}),
        ("values_to_be_in_set", {"column": "code", "value_set": ["1", "NA"], "row_condition": "n == 'One'"}),
    ]
    assert ours(read(frame.to_parquet()), *cases[:4]) == [True, True, True, False]
    assert ours(read((tmp_path / "s.sav").read_bytes()), *cases) == [True, True, True, True, False]
    assert ours(read(saved(book(Data=[["n"], [1], [2]]))), *cases[2:4]) == [True, True]
