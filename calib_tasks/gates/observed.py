"""GX's result in words, parted into what any server may be told and what is microdata."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import pandas as pd

from calib_tasks.errors import EXAMPLE_LENGTH, counted
from calib_tasks.gates.checks import EXAMPLES_KEPT
from calib_tasks.gates.engine import Verdict
from calib_tasks.gates.expectation import Expectation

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
