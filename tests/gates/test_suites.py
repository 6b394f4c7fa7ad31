import json
import logging
import pickle
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from calib_tasks.errors import CalibError
from calib_tasks.gates import GateFailed, load_suite, require_passed, run_suite

SAMPLE = pd.DataFrame(
    {
        "id": ["p1", "p2", "p3", "p4"],
        "age": ["9", "10", "7654", None],
        "sex": ["1", "2", "2", "1"],
        "works": pd.Categorical(["yes", "no", None, "no"]),
        "area code": ["01", "02", "01", "02"],
        "size": [1, 2, 3, 4],
        "urban": [True, False, True, True],
        "day": ["2024-01-01", "2024-03-01", None, "2025-01-01"],
    }
)


def suite_of(kind, kwargs, more=""):
    return load_suite("suite.yaml", f"expectations:\n- {{type: expect_{kind}, kwargs: {{{kwargs}}}, {more}}}")


def check(kind, kwargs, more="", gate="sample"):
    (only,) = run_suite(gate, suite_of(kind, kwargs, more), SAMPLE)
    return only


@pytest.mark.parametrize(
    ("kind", "kwargs", "outcome"),
    [
        ("column_values_to_be_in_set", "column: sex, value_set: [1, 2]", "passed"),
        ("column_values_to_be_in_set", "column: works, value_set: [yes, no]", "passed"),
        ("column_values_to_be_in_set", "column: area code, value_set: [01, 02]", "passed"),
        ("column_values_to_be_in_set", "column: area code, value_set: [1, 2]", "failed"),
        ("column_values_to_be_in_set", "column: size, value_set: [1, '2', 3.0, 4]", "passed"),
        ("column_values_to_be_in_set", "column: urban, value_set: [true, no]", "passed"),
        ("column_values_to_not_be_in_set", "column: sex, value_set: [2]", "failed"),
        ("column_distinct_values_to_equal_set", "column: works, value_set: [yes, no]", "passed"),
        ("column_pair_values_to_be_in_set", "column_A: sex, column_B: size, value_pairs_set: [[1, 1]]", "failed"),
        ("column_values_to_be_between", "column: age, min_value: 9, max_value: 1e4", "passed"),
        ("column_values_to_be_between", "column: day, min_value: 2024-01-01", "passed"),
        ("column_values_to_be_between", "column: day, max_value: '2024-12-31'", "failed"),
        ("column_values_to_be_increasing", "column: age", "passed"),
        ("column_to_exist", "column: absent", "failed"),
        ("table_column_count_to_equal", "value: 8", "passed"),
        ("table_row_count_to_be_between", "min_value: 5", "failed"),
    ],
)
def test_values_match_as_a_user_expects(kind, kwargs, outcome):
    result = check(kind, kwargs)
    assert result.outcome == outcome and "could not" not in result.observed


@pytest.mark.parametrize("severity", ["warning", "info", "WARNING"])
def test_lower_severities_only_warn(severity):
    result = check("column_values_to_not_be_null", "column: age", f"severity: {severity}")
    assert (result.outcome, result.observed) == ("warning", "1 of 4 rows (25%) not as expected")
    require_passed([result])


@pytest.mark.parametrize(
    ("kind", "kwargs", "cause"),
    [
        ("column_values_to_not_be_null", "column: absent", "no column 'absent'"),
        ("column_values_to_not_be_null", "column: age, row_condition: absent > 1", "no column 'absent'"),
        ("column_mean_to_be_between", "column: id, min_value: 1", "text where a number is expected"),
        ("column_values_to_match_strftime_format", "column: size, strftime_format: '%Y'", "could not apply"),
    ],
)
def test_what_cannot_be_evaluated_fails_whatever_its_severity(kind, kwargs, cause):
    result = check(kind, kwargs, "severity: warning")
    assert result.outcome == "failed" and cause in result.observed and "p1" not in result.observed


@pytest.mark.parametrize(
    ("kind", "kwargs"),
    [
        ("column_values_to_be_between", "max_value: 120"),
        ("column_max_to_be_between", "max_value: 120"),
        ("column_distinct_values_to_be_in_set", "value_set: [9, 10]"),
        ("column_most_common_value_to_be_in_set", "value_set: [1]"),
        ("column_quantile_values_to_be_between", "quantile_ranges: {quantiles: [1], value_ranges: [[0, 120]]}"),
        ("column_mean_to_be_between", "max_value: 120, row_condition: size == 3"),
        ("column_values_to_be_between", "max_value: 120, result_format: COMPLETE"),
    ],
)
def test_a_units_value_shows_only_in_examples(kind, kwargs):
    result = check(kind, f"column: age, {kwargs}")
    with pytest.raises(GateFailed) as failure:
        require_passed([result])
    for error in (failure.value, pickle.loads(pickle.dumps(failure.value))):
        assert error.checks == [result] and result.name in error.summary
        assert "7654" in str(error) and "7654" not in error.summary + repr(result)


def test_a_condition_that_meets_no_row_is_a_warning():
    result = check("column_values_to_be_in_set", "column: sex, value_set: [7, 8], row_condition: size > 9")
    assert (result.outcome, result.name) == ("warning", "sex: values to be in set {7, 8}, where size > 9")


def test_distinct_values_are_counted():
    result = check("column_distinct_values_to_equal_set", "column: sex, value_set: [1, 3, 4]")
    assert result.observed == "1 value not in the set; 2 values of the set absent"
    assert result.examples == ["unexpected 2", "missing 3", "missing 4"]


def test_aggregates_and_estimates_are_shown():
    assert check("column_mean_to_be_between", "column: size, min_value: 3").observed == "found 2.5"
    assert check("column_max_to_be_between", "column: size, max_value: 3", gate="estimates").observed == "found 4"


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("sex == 2", 2),
        ('sex != "2" & age >= 9', 1),
        ("`area code` == 01 or not urban", 3),
        ("9 < age <= 10000", 2),
        ("works in ['yes', 'a|b'] | age.isna()", 2),
        ("~size.isin([1, -2])", 3),
        ("size > sex", 2),
        ("urban == True", 3),
        ('col("age").notNull()', 3),
        ('col("day") > date("2024-02-01")', 2),
        ({"type": "comparison", "column": {"name": "sex"}, "operator": "NOT_IN", "parameter": [1]}, 2),
        ({"type": "pass_through", "pass_through_filter": "size > 1"}, 3),
    ],
)
def test_row_conditions_choose_rows(condition, rows):
    kwargs = f"column: id, condition_parser: pandas, row_condition: {json.dumps(condition)}"
    assert check("column_values_to_be_unique", kwargs).observed.startswith(f"{rows} row")


@pytest.mark.parametrize("condition", ["age.to_csv('{}')", "@pd.Series([1]).to_csv('{}')", "age > open('{}', 'w')"])
def test_code_in_a_condition_is_refused(tmp_path, condition):
    text = condition.format(tmp_path / "written")
    for written in (text, {"type": "pass_through", "pass_through_filter": text}):
        with pytest.raises(CalibError, match="row_condition is refused"):
            check("column_values_to_be_unique", f"column: id, row_condition: {json.dumps(written)}")
    assert not list(tmp_path.iterdir())


def test_what_great_expectations_writes_is_read():
    import great_expectations as gx
    from great_expectations.expectations.row_conditions import Column

    users_context = gx.get_context(mode="ephemeral")
    adults = (Column("size") > 1) & Column("works").is_not_null()
    expectations = [
        gx.expectations.ExpectColumnValuesToBeBetween(column="age", max_value=120, row_condition=adults),
        gx.expectations.ExpectColumnValuesToBeInSet(column="sex", value_set=[1], severity="warning", description="men"),
        gx.expectations.ExpectColumnValuesToBeInSet(column="urban", value_set=[True, False]),
    ]
    suite = load_suite("suite.json", json.dumps(gx.ExpectationSuite("s", expectations).to_json_dict(), indent="\t"))
    assert suite.columns == ["age", "sex", "urban", "size", "works"]
    checks = run_suite("sample", suite, SAMPLE)
    assert [result.outcome for result in checks] == ["passed", "warning", "passed"] and checks[1].name == "men"
    assert gx.data_context.data_context.context_factory.project_manager.get_current_project() is users_context


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no list of `expectations`"),
        ("expectations: []", "no expectations"),
        ("expectations: [\n", "line 2"),
        ("expectations: [a]", "not a mapping"),
        ("expectations: [{kwargs: {}}]", "needs a `type`"),
        ("expectations: []\nexpectations: []", "repeated"),
        ("expectations: !!python/name:os.getcwd", "not valid YAML"),
        ("expectations: &a [*a]", "nested too deeply"),
        ("[" * 5000, "nested too deeply"),
        ("expectations: [{type: expect_column_to_exits}, {expectation_type: a}]", r"(?s)column_to_exist`.*0\.x"),
        ("expectations: [{type: unexpected_rows_expectation}]", "SQL"),
        ("expectations: [{type: expect_column_to_exist, severity: warn}]", "Did you mean `warning`"),
    ],
    ids=lambda value: value[:30],
)
def test_malformed_files_are_refused(text, message):
    with pytest.raises(CalibError, match=message) as refusal:
        load_suite("suite.yaml", text)
    assert str(refusal.value).startswith("suite.yaml")


@pytest.mark.parametrize(
    ("kind", "kwargs", "message"),
    [
        ("be_between", "min_vale: 1", "Did you mean `min_value`"),
        ("be_between", "min_value: 2, max_value: 1", "above max_value"),
        ("be_between", "min_value: 1, mostly: 2", "mostly"),
        ("be_between", "min_value: {$PARAMETER: a}", "PARAMETER"),
        ("be_in_set", "", "value_set"),
        ("match_regex", "regex: '('", "regex"),
        ("match_json_schema", "json_schema: {$ref: other.json}", "another document"),
    ],
)
def test_bad_arguments_are_refused(kind, kwargs, message):
    with pytest.raises(CalibError, match=message):
        suite_of(f"column_values_to_{kind}", f"column: age, {kwargs}")


def test_a_run_is_quiet_and_leaves_nothing(tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with caplog.at_level(logging.INFO):
        check("column_values_to_be_between", "column: age, max_value: 120")
        check("column_values_to_match_strftime_format", "column: size, strftime_format: '%Y'")
    assert (tuple(capfd.readouterr()), caplog.records, list(tmp_path.iterdir())) == (("", ""), [], [])


def test_threads_get_their_own_verdicts():
    suite = suite_of("column_values_to_be_between", "column: x, max_value: 0")
    with ThreadPoolExecutor(4) as pool:
        runs = pool.map(lambda n: run_suite("weights", suite, pd.DataFrame({"x": [n % 2]})), range(20))
        assert [checks[0].outcome for checks in runs] == ["passed", "failed"] * 10


def test_importing_gates_leaves_great_expectations_for_later():
    code = "import sys, calib_tasks.gates; print({'great_expectations', 'prefect'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
