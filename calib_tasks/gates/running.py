"""Running a suite on a table."""

from typing import Any

import pandas as pd

from calib_tasks.gates import engine
from calib_tasks.gates.checks import Check, Gate, Outcome
from calib_tasks.gates.conditions import chosen_rows
from calib_tasks.gates.expectation import LIMITS, Expectation
from calib_tasks.gates.observed import described, shown
from calib_tasks.gates.suite import Suite
from calib_tasks.gates.values import CannotEvaluate, as_numbers, as_times, code_for, column_of, comparable

_ORDERING = ("_increasing", "_decreasing", "_greater_than_b")


def run_suite(gate: Gate, suite: Suite, frame: pd.DataFrame) -> list[Check]:
    """A check for each expectation, in the suite's order. One that cannot be evaluated fails, whatever its severity."""
    frame = frame.reset_index(drop=True)
    return [_check(gate, expectation, frame) for expectation in suite.expectations]


def _check(gate: Gate, expectation: Expectation, frame: pd.DataFrame) -> Check:
    outcome: Outcome
    try:
        table = _table_for(expectation, frame)
        verdict = engine.validate(expectation.type, _arguments_for(expectation, table), table)
        if verdict.error is not None:
            raise CannotEvaluate("Great Expectations could not apply it to these values", [shown(verdict.error)])
    except CannotEvaluate as error:
        outcome, observed, examples = "failed", f"could not be evaluated: {error.cause}", error.examples
    else:
        outcome = "passed" if verdict.success else "failed" if expectation.blocking else "warning"
        if outcome == "passed" and expectation.condition and not expectation.is_about_table and table.empty:
            outcome = "warning"  # A mistyped condition would otherwise switch the check off unseen.
        observed, examples = described(expectation, verdict, table, unit_level=gate != "estimates")
    return Check(gate=gate, name=expectation.name, outcome=outcome, observed=observed, examples=examples)


def _table_for(expectation: Expectation, frame: pd.DataFrame) -> pd.DataFrame:
    """Only the columns that are needed, since GX hashes all that it is given."""
    rows = chosen_rows(expectation.condition, frame) if expectation.condition else slice(None)
    if expectation.is_about_table:
        return frame.loc[rows, []] if "_row_count_" in expectation.type else frame.iloc[:0]
    columns = [column_of(frame, name)[rows] for name in expectation.columns]
    if expectation.reads_numbers:
        columns = [as_numbers(column) for column in columns]
    elif expectation.reads_times:
        columns = [as_times(column) for column in columns]
    elif expectation.type.endswith((*_ORDERING, "_to_be_equal")):
        columns = comparable(columns, ordered=expectation.type.endswith(_ORDERING))
    return pd.DataFrame(dict(zip(expectation.columns, columns, strict=True)))


def _arguments_for(expectation: Expectation, table: pd.DataFrame) -> dict[str, Any]:
    kwargs = dict(expectation.kwargs)
    if kwargs.get("value_set"):
        column = table[kwargs["column"]]
        kwargs["value_set"] = [code_for(column, code) for code in kwargs["value_set"]]
    if kwargs.get("value_pairs_set"):
        first, second = table[kwargs["column_A"]], table[kwargs["column_B"]]
        kwargs["value_pairs_set"] = [(code_for(first, a), code_for(second, b)) for a, b in kwargs["value_pairs_set"]]
    if "values" in (partition := kwargs.get("partition_object") or {}):
        column = table[kwargs["column"]]
        kwargs["partition_object"] = partition | {"values": [code_for(column, code) for code in partition["values"]]}
    if expectation.reads_times:
        for limit in filter(kwargs.get, LIMITS):
            kwargs[limit] = as_times(pd.Series([str(kwargs[limit])], name=limit))[0].to_pydatetime()
    return kwargs
