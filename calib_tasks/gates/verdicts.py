"""A suite's verdicts on a table, in words: what any server may be told, apart from what is microdata."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import pandas as pd

from calib_tasks.errors import EXAMPLE_LENGTH, counted
from calib_tasks.gates import engine
from calib_tasks.gates.checks import EXAMPLES_KEPT, Check, Gate, Outcome
from calib_tasks.gates.conditions import chosen_rows
from calib_tasks.gates.engine import Verdict
from calib_tasks.gates.expectation import LIMITS, Expectation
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


# What is not listed here counts as a unit's own value: a minimum, a median, the distinct values.
_COUNTS = ("expect_table_", "_unique_value_count_", "_proportion_of_", "_kl_divergence_", "_type")
_AGGREGATES = ("_mean_", "_sum_to_be_", "_stdev_")
# The mean or sum of fewer values than this gives the values away.
FEWEST_AGGREGATED = 3


def described(
    expectation: Expectation, verdict: Verdict, table: pd.DataFrame, unit_level: bool
) -> tuple[str, list[str]]:
    """A check's `observed` and `examples`."""
    details = verdict.details
    if "_distinct_values_" in expectation.type and not verdict.success:
        return _distinct_values(details)
    if details.get("element_count") is not None and details.get("unexpected_count") is not None:
        examples = dict.fromkeys(map(shown, details.get("partial_unexpected_list") or []))
        return _row_counts(details), [] if verdict.success else list(examples)[:EXAMPLES_KEPT]
    if expectation.type == "expect_column_to_exist":
        return ("as expected" if verdict.success else "the column is missing or out of place"), []
    found = details.get("observed_value")
    if found is None:
        return ("as expected" if verdict.success else "no value to judge"), []
    if not unit_level or _is_summary(expectation, table):
        return f"found {shown(found)}", []
    return ("as expected", []) if verdict.success else ("not as expected", [f"found {shown(found)}"])


def _distinct_values(details: Mapping[str, Any]) -> tuple[str, list[str]]:
    counts, examples = [], []
    for kind, words in (("unexpected", "not in the set"), ("missing", "of the set absent")):
        if count := details.get(f"{kind}_count"):
            counts.append(f"{counted(count, 'value')} {words}")
            examples += sorted(f"{kind} {shown(value)}" for value in details.get(f"partial_{kind}_list") or [])
    return "; ".join(counts) or "not as expected", examples[:EXAMPLES_KEPT]


def _row_counts(details: Mapping[str, Any]) -> str:
    unexpected = details["unexpected_count"]
    judged = details["element_count"] - (details.get("missing_count") or 0)
    blanks = f"; {details['missing_count']:,} blank, and not judged" if details.get("missing_count") else ""
    if not judged:
        return f"no rows to judge{blanks}"
    if not unexpected:
        return f"{counted(judged, 'row')} as expected{blanks}"
    return f"{unexpected:,} of {counted(judged, 'row')} ({100 * unexpected / judged:.3g}%) not as expected{blanks}"


def _is_summary(expectation: Expectation, table: pd.DataFrame) -> bool:
    if any(part in expectation.type for part in _AGGREGATES):
        return bool(table.count().min() >= FEWEST_AGGREGATED)
    return any(part in expectation.type for part in _COUNTS)


def shown(value: Any) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{key} {shown(item)}" for key, item in value.items())
    elif isinstance(value, list | tuple):
        text = f"[{', '.join(map(shown, value[:EXAMPLE_LENGTH]))}]"
    elif pd.isna(value) is True:
        text = "blank"
    else:
        text = f"{value:.10g}" if isinstance(value, Real) and not isinstance(value, int) else str(value)
    return text if len(text) <= EXAMPLE_LENGTH else text[:EXAMPLE_LENGTH] + "…"
