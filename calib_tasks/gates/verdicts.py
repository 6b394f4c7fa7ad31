"""A suite's verdicts on a table, in words: what any server may be told, apart from what is microdata."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks.errors import EXAMPLE_LENGTH, CalibError, counted
from calib_tasks.gates import engine
from calib_tasks.gates.arguments import prepare
from calib_tasks.gates.checks import EXAMPLES_KEPT, Check, Gate, Outcome
from calib_tasks.gates.columns import Columns
from calib_tasks.gates.conditions import chosen_rows
from calib_tasks.gates.engine import Verdict
from calib_tasks.gates.expectation import Expectation
from calib_tasks.gates.suite import Suite
from calib_tasks.tables import Table, table_from_frame


def run_suite(gate: Gate, suite: Suite, table: Table | pd.DataFrame) -> list[Check]:
    """A check for each expectation, in the suite's order. One that cannot be evaluated fails, whatever its severity."""
    columns = Columns(table if isinstance(table, Table) else table_from_frame(f"The {gate} table", table), suite.named)
    return [_check(gate, expectation, columns, suite) for expectation in suite.expectations]


def _check(gate: Gate, expectation: Expectation, columns: Columns, suite: Suite) -> Check:
    outcome: Outcome
    try:
        kwargs, table = _prepared(expectation, columns, suite)
        verdict = engine.validate(expectation.type, kwargs, table)
        if verdict.error is not None:
            raise CalibError("Great Expectations could not apply it to these values.", [verdict.error])
    except CalibError as error:
        outcome, observed = "failed", f"could not be evaluated: {error.summary.splitlines()[0].rstrip('.')}"
        examples = [line.strip() for line in error.details.splitlines() if line.startswith("  ")][:EXAMPLES_KEPT]
    else:
        outcome = "passed" if verdict.success else "failed" if expectation.blocking else "warning"
        if outcome == "passed" and expectation.condition and not expectation.is_about_table and table.empty:
            outcome = "warning"  # A mistyped condition would otherwise switch the check off unseen.
        observed, examples = described(expectation, verdict, table, unit_level=gate != "estimates")
    return Check(gate=gate, name=expectation.name, outcome=outcome, observed=observed, examples=examples)


def _prepared(expectation: Expectation, columns: Columns, suite: Suite) -> tuple[Mapping[str, Any], pd.DataFrame]:
    rows = np.ones(columns.table.rows, dtype=bool)
    if condition := expectation.condition:
        rows = chosen_rows(condition, columns.for_condition(condition.columns))
    if "_row_count_" in expectation.type:
        return expectation.kwargs, pd.DataFrame(index=np.flatnonzero(rows))
    if expectation.is_about_table:
        return expectation.kwargs, columns.headings(expectation.columns or suite.columns)
    return prepare(expectation, columns, rows)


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
        counts = details["element_count"], details["unexpected_count"], details.get("missing_count") or 0
        return row_counts(*counts), [] if verdict.success else list(examples)[:EXAMPLES_KEPT]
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


def row_counts(rows: int, unexpected: int, blank: int) -> str:
    judged, blanks = rows - blank, f"; {blank:,} blank, and not judged" if blank else ""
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
