import numpy as np
import pandas as pd
import pytest

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.expressions import parse_expression
from calib_tasks.notices import warnings_in
from calib_tasks.tables import Table, table_from_frame

NAN = np.nan


@pytest.fixture
def table() -> Table:
    frame = pd.DataFrame(
        {
            "age": [17, 30, NAN, 65],
            "sex": [1, 2, 2, 1],
            "region": ["North", "north ", "South", None],
            "class": ["01", "02", "10", "01"],
            "sch.wide": [True, False, True, False],
            "age group": ["Y15-19", "Y_GE30", "TOTAL", "65+"],
            "value": ["1", ":", "3", "NA"],
            "income": ["5", "NA", "", "0"],
            "day": ["2024-01-31", "2024-02-01", "2023-12-31", "2024-10-01"],
        }
    )
    table = table_from_frame("sample", frame)
    table.labels = {1: {"1": "Man", "2": "Woman"}}
    return table


def codes_of(table: Table) -> list[str]:
    return [warning.code for warning in warnings_in(table.notices)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("18 <= age < 65", [0, 1, NAN, 0]),
        ("age > 18 & sex == 2 | sex == 1", [1, 1, NAN, 1]),
        ("age > 18 and sex == 1", [0, 0, 0, 1]),
        ("age > 18 or sex == 2", [0, 1, 1, 1]),
        ("~(age > 18)", [1, 0, NAN, 0]),
        ("age ** 0", [1, 1, NAN, 1]),
        ("-2 ** 2 + age % 7 // 2", [-3, -3, NAN, -3]),
        ('region == "North"', [1, 1, 0, NAN]),
        ('region not in ["South"]', [1, 1, 0, NAN]),
        ('region == ""', [0, 0, 0, 1]),
        ('sex == "woman"', [0, 1, 1, 0]),
        ('sex >= "Woman"', [0, 1, 1, 0]),
        ("class == 01", [1, 0, 0, 1]),
        ("class.isin([2, 10])", [0, 1, 1, 0]),
        ("sch.wide + True", [2, 1, 2, 1]),
        ("sch.wide.notnull() and age.isna()", [0, 0, 1, 0]),
        ("first_number(`age group`)", [15, 30, NAN, 65]),
        ("missing(income)", [0, 1, 1, 0]),
        ("missing(region)", [0, 0, 0, 1]),
        ("min(age, 40, 50) + max(sex, 2) + round(0.26, 1) + abs(-1)", [20.3, 33.3, NAN, 43.3]),
        ("age / income if income > 0 else None", [3.4, NAN, NAN, NAN]),
        ("value > 1 and age != 30", [0, 0, NAN, NAN]),
        ('day >= "2024-02"', [0, 1, 0, 1]),
        ('"{year}" - age', [2007, 1994, NAN, 1959]),
        ('age >= "{least}"', [1, 1, NAN, 1]),
        ("`{column}` == 1", [1, 0, 0, 1]),
        ("class == sex", [1, 1, 0, 1]),
        ("region == `age group`", [0, 0, 0, NAN]),
        (" + ".join(["sex"] * 200), [200, 400, 400, 200]),
    ],
)
def test_values(table: Table, text: str, expected: list[float]) -> None:
    variables = {"year": "2024", "least": "9", "column": "sex"}
    np.testing.assert_allclose(parse_expression(text).numbers(table, variables), expected)
    assert not codes_of(table)


def test_texts_are_chosen_as_codes(table: Table) -> None:
    codes = parse_expression('"young" if age < 18 else "old" if age > 60 else class').codes(table)
    assert [codes.values[position] if position >= 0 else None for position in codes.index] == [
        "young",
        "02",
        None,
        "old",
    ]
    assert len(codes.values) == 3


def test_verdicts_tell_missing_from_false(table: Table) -> None:
    holds, missing = parse_expression("age >= 30").verdicts(table)
    assert (holds.tolist(), missing.tolist()) == ([False, True, False, True], [False, False, True, False])


def test_a_variable_never_becomes_syntax(table: Table) -> None:
    expression = parse_expression('region == "{region}"')
    assert (expression.columns, expression.variables) == (["region"], ["region"])
    assert not expression.verdicts(table, {"region": 'x" or "a" == "a'}).holds.any()
    assert codes_of(table) == ["unknown-code"]


@pytest.mark.parametrize("text", ["age / income", "log(income)", "sqrt(-age)", "exp(age * 100)", "age % 0"])
def test_no_value_is_missing_and_draws_a_warning(table: Table, text: str) -> None:
    assert np.isnan(parse_expression(text).numbers(table)[3])
    assert codes_of(table) == ["division-by-zero"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex", "values other than 1 and 0"),
        ("value > 1", "row 2: :"),
        ("value > 1 and sex == 2", "row 2: :"),
        ('age > "old"', "used as a number"),
        ("region < `age group`", "text where a number is expected"),
        ('day > "31.01.2024"', "year first"),
        ("agee > 1", "no column 'agee'"),
        ('region == "{unset}"', "has no value"),
    ],
)
def test_refusals_in_a_table(table: Table, text: str, message: str) -> None:
    with pytest.raises(CalibError, match=message):
        parse_expression(text).verdicts(table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age = 3", "character 5, '= 3'.\nWrite == to compare"),
        ("`a b` > 1 & * 2", "character 13"),
        ("age >", "at its end"),
        ("(age > 1", "not closed"),
        ("sex == 'F", "character 8"),
        ("year == {year}", "inside quotes"),
        ("x == None", r"missing\(x\)"),
        ("x in [a]", "character 7"),
        ("1 + __import__('os')", "character 5.*\nThe functions are"),
        ("x.sum()", "The methods are"),
        ("x[0]", "character 1"),
        ("max(x)", "two or more"),
        (" ", "empty"),
        ("x" * (limits.EXPRESSION_LENGTH + 1), "over the limit"),
        ("-" * 51 + "x", "nested more than 50"),
        ("-" * 9000 + "x", "nested more than 50"),
        ("(" * 4000 + "x" + ")" * 4000, "nested more than 50"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_point_at_the_place(text: str, message: str) -> None:
    with pytest.raises(CalibError, match=message):
        parse_expression(text)


@pytest.mark.parametrize(
    "days",
    [
        ["2024/3/31", "2024/4/1", "2024/10/2"],
        [" 2024-03-31", " 2024-04-01", " 2024-10-02"],
        ["31 Mar 2024", "01APR2024", "October 2, 2024"],
        ["2024-03-31T23:59:59", "2024.04.01 12:00 AM", "2024-10-02 9:30"],
    ],
)
def test_dates_are_ordered_however_they_are_spelt(days: list[str]) -> None:
    table = table_from_frame("sample", pd.DataFrame({"day": [*days, "NA"], "end": "2024-04-01"}))
    for text, expected in (('day >= "2024-04-01"', [0, 1, 1, NAN]), ('day > "1 April 2024"', [0, 0, 1, NAN])):
        np.testing.assert_array_equal(parse_expression(text).numbers(table), expected)
    assert parse_expression("day <= end").numbers(table.take(np.arange(3))).tolist() == [1, 1, 0]


@pytest.mark.parametrize("day", ["03/01/24", "1 März 2024", "Mar-24", "soon", "2024-31-01"])
def test_what_is_not_clearly_a_date_is_not_ordered_beside_one(day: str) -> None:
    table = table_from_frame("sample", pd.DataFrame({"day": ["2024-01-01", day]}))
    with pytest.raises(CalibError, match="year first"):
        parse_expression('day < "2024-04-01"').verdicts(table)


@pytest.mark.parametrize(
    ("codes", "test", "is_doubtful"),
    [
        (["5-9", "15-19"], '>= "15-19"', True),
        (["Under 5", "15-19"], '>= "15-19"', True),
        (["Low", "High"], '>= "Low"', True),
        (["a", "B"], '> "a"', True),
        (["10-14", "15-19", "65+"], '>= "15-19"', False),
        (["C10", "D05"], '< "D00"', False),
        (["2024-01-31 10:00"], '<= "2024-01-31"', True),
        (["2023-12-31"], '> "2023"', True),
        (["2024-01-31 10:00"], '>= "2024-01-31"', False),
        (["2024-01-31", "2024-02-01 10:00"], '<= "2024-01-31"', False),
    ],
)
def test_an_order_that_is_hardly_the_one_meant_draws_a_warning(codes: list[str], test: str, is_doubtful: bool) -> None:
    table = table_from_frame("sample", pd.DataFrame({"x": codes}))
    parse_expression(f"x {test}").verdicts(table)
    assert codes_of(table) == ["order-guessed"] * is_doubtful


@pytest.mark.parametrize("text", ["x >= 29.9", "x > 0.1", "x == 25.1", "x <= 25.1", "x in [0.1, 29.9]"])
@pytest.mark.parametrize("stored", ["float32", "float64"])
def test_four_byte_floats_compare_as_they_were_typed(text: str, stored: str) -> None:
    typed = pd.DataFrame({"x": [0.1, 25.1, 29.9, 30.0]})
    table = table_from_frame("sample", typed.astype("float32").astype(stored))
    assert parse_expression(text).verdicts(table).holds.tolist() == typed.eval(text).tolist()
