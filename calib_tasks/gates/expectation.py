"""One expectation of a suite: the columns it reads, how it reads them, and its name in words."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from textwrap import shorten
from typing import Any

from calib_tasks.expressions import Expression

COLUMN_ARGUMENTS = ("column", "column_A", "column_B", "column_list", "column_set")
CODE_ARGUMENTS = ("value_set", "value_pairs_set")
LIMITS = ("min_value", "max_value")

_CODES_SHOWN = 6
_CONDITION_SHOWN = 200
_ALWAYS_NUMERIC = ("_mean_", "_median_", "_sum_", "_stdev_", "_quantile_", "_z_scores_", "_outliers")
_ABOUT_TEXT = ("_regex", "_value_lengths_", "_strftime_", "_parseable", "_json_schema")
_LIMITED = ("expect_column_values_to_be_between", "expect_column_min_to_be_between", "expect_column_max_to_be_between")


@dataclass(frozen=True)
class Expectation:
    """`kwargs` are GX's, without the row condition. `codes` has those among them by column, as in the file."""

    type: str
    kwargs: Mapping[str, Any]
    blocking: bool = True
    condition: Expression | None = None
    description: str | None = None
    codes: Mapping[str, list[Any]] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        named = (self.kwargs.get(argument) or [] for argument in COLUMN_ARGUMENTS)
        return [column for value in named for column in ([value] if isinstance(value, str) else value)]

    @property
    def is_about_table(self) -> bool:
        """Such an expectation needs every column, and judges a missing one itself."""
        return self.type.startswith("expect_table_") or self.type == "expect_column_to_exist"

    @property
    def reads_numbers(self) -> bool:
        if self.type in _LIMITED:
            return any(isinstance(self.kwargs.get(limit), int | float) for limit in LIMITS)
        has_bins = "bins" in (self.kwargs.get("partition_object") or ())
        return has_bins or any(part in self.type for part in _ALWAYS_NUMERIC)

    @property
    def reads_text(self) -> bool:
        return any(part in self.type for part in _ABOUT_TEXT)

    @property
    def compares_columns(self) -> bool:
        return self.type.endswith(("_greater_than_b", "_to_be_equal"))

    @property
    def reads_times(self) -> bool:
        return self.type in _LIMITED and any(isinstance(self.kwargs.get(limit), date) for limit in LIMITS)

    @property
    def name(self) -> str:
        """As in `age: values to be between 0 and 120, where status is complete`."""
        if self.description:
            return self.description
        words = self.type.removeprefix("expect_").removeprefix("column_").replace("_", " ")
        low, high = (self.kwargs.get(limit) for limit in LIMITS)
        if words.endswith(" between") and None not in (low, high):
            words += f" {low} and {high}"
        elif words.endswith(" between") and low is not None:
            words = words.removesuffix("between") + f"{'above' if self.kwargs.get('strict_min') else 'at least'} {low}"
        elif words.endswith(" between") and high is not None:
            words = words.removesuffix("between") + f"{'below' if self.kwargs.get('strict_max') else 'at most'} {high}"
        for argument in ("value", "threshold", "sum_total", "type_", "regex"):
            if self.kwargs.get(argument) is not None:
                words += f" {self.kwargs[argument]}"
        if codes := self.kwargs.get("value_set"):
            words += f" {{{', '.join(map(str, codes[:_CODES_SHOWN]))}{', …' * (len(codes) > _CODES_SHOWN)}}}"
        if self.kwargs.get("or_equal"):
            words += " or equal"
        if self.kwargs.get("mostly", 1) != 1:
            words += f" in {100 * float(self.kwargs['mostly']):g}% of rows"
        subject = "" if self.type.startswith("expect_table_") else ", ".join(self.columns)
        where = f", where {shorten(self.condition.text, _CONDITION_SHOWN, placeholder=' …')}" if self.condition else ""
        return (f"{subject}: " if subject else "") + words + where


def as_limit(value: Any) -> Any:
    """Quotes are the only way to write a date in JSON, and may have crept round a number."""
    if isinstance(value, str):
        for read in (float, date.fromisoformat, datetime.fromisoformat):
            with suppress(ValueError):
                return read(value)
    return value
