"""A user's suite file, in Great Expectations' own form, checked before any data is read."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from calib_tasks.errors import CalibError, Problems
from calib_tasks.gates import engine
from calib_tasks.gates.conditions import read_condition
from calib_tasks.gates.document import as_text, as_values, parse_document
from calib_tasks.gates.expectation import CODE_ARGUMENTS, COLUMN_ARGUMENTS, LIMITS, Expectation, as_limit

_SUITE_KEYS = ("name", "expectations", "id", "meta", "notes", "suite_parameters")
_ENTRY_KEYS = ("type", "kwargs", "severity", "description", "id", "meta", "notes", "rendered_content")
_SEVERITIES = ("critical", "warning", "info")
# These say how GX is to run and report, which the gate decides.
_OVERRULED = ("condition_parser", "result_format", "catch_exceptions", "batch_id")
_NEEDS_A_DATABASE = re.compile("like_pattern|query_results|other_table|unexpected_rows")
_FORM = "Write it as `expectations: [{type: expect_column_values_to_not_be_null, kwargs: {column: age}}]`."


@dataclass(frozen=True)
class Suite:
    name: str
    expectations: tuple[Expectation, ...]

    @property
    def columns(self) -> list[str]:
        """Every column that it names, in row conditions too."""
        judged = [column for expectation in self.expectations for column in expectation.columns]
        conditions = [expectation.condition for expectation in self.expectations if expectation.condition]
        return list(dict.fromkeys([*judged, *(column for condition in conditions for column in condition.columns)]))

    @property
    def named(self) -> dict[str, list[str]]:
        """The codes that it names, by column."""
        named: dict[str, list[str]] = defaultdict(list)
        for expectation in self.expectations:
            in_condition = expectation.condition.named if expectation.condition else {}
            for column, codes in (*expectation.codes.items(), *in_condition.items()):
                named[column] += [code for code in as_text(codes) if isinstance(code, str)]
        return named


def load_suite(name: str, text: str) -> Suite:
    """`name` is the file's, for messages. All of the file's problems are reported at once."""
    document = parse_document(name, text)
    if not isinstance(document, dict) or not isinstance(document.get("expectations"), list):
        raise CalibError(f"{name} has no list of `expectations`.", advice=_FORM)
    if not document["expectations"]:
        raise CalibError(f"{name} has no expectations, so it would let anything pass.", advice=_FORM)
    problems, expectations = Problems(), []
    with problems.collecting():
        _require_known(name, "key", as_values(document), _SUITE_KEYS)
    for number, entry in enumerate(document["expectations"], start=1):
        with problems.collecting():
            expectations.append(_expectation(f"{name}, expectation {number}", entry))
    problems.raise_if_any()
    return Suite(name, tuple(expectations))


def _expectation(where: str, entry: Any) -> Expectation:
    if not isinstance(entry, dict):
        raise CalibError(f"{where} is not a mapping.", advice=_FORM)
    if "expectation_type" in entry:
        raise CalibError(f"{where} is in the form of Great Expectations 0.x.", advice=_FORM)
    _require_known(where, "key", as_values(entry), _ENTRY_KEYS)
    kind, written = entry.get("type"), entry.get("kwargs") or {}
    if not isinstance(kind, str) or not isinstance(written, dict):
        raise CalibError(f"{where} needs a `type`, and a mapping of `kwargs`.", advice=_FORM)
    _require_known(where, "expectation type", [kind], engine.expectation_types())
    if _NEEDS_A_DATABASE.search(kind):
        raise CalibError(f"{where}: {kind} needs an SQL database.", advice="Use another, such as one with a regex.")
    where = f"{where} ({kind})"
    _require_known(where, "argument", as_values(written), engine.argument_names(kind))

    kwargs = {key: _argument(key, value) for key, value in written.items() if key not in _OVERRULED}
    kwargs.pop("row_condition", None)
    severity = str(as_text(entry.get("severity")) or kwargs.pop("severity", None) or "critical").lower()
    _require_known(where, "severity", [severity], _SEVERITIES)
    _require_self_contained(where, kwargs)
    if faults := engine.argument_problems(kind, kwargs) or _late_problems(kwargs):
        raise CalibError(f"{where}: {'; '.join(faults).rstrip('.')}.", advice="Correct its `kwargs`.")
    try:
        condition = read_condition(written["row_condition"]) if written.get("row_condition") else None
    except CalibError as error:
        raise error.within(f"{where}: the row_condition is refused. Nothing in a suite is run as code.") from None
    description = as_text(entry.get("description")) or kwargs.get("description")
    name = str(description) if description else None
    return Expectation(kind, kwargs, severity == "critical", condition, name, _codes(written, kwargs))


def _codes(written: dict[str, Any], kwargs: dict[str, Any]) -> dict[str, list[Any]]:
    if pairs := written.get("value_pairs_set"):
        return {kwargs["column_A"]: [pair[0] for pair in pairs], kwargs["column_B"]: [pair[1] for pair in pairs]}
    partition = written.get("partition_object")
    codes = partition.get("values") if isinstance(partition, dict) else written.get("value_set")
    return {kwargs["column"]: codes} if codes and isinstance(codes, list) else {}


def _argument(key: str, value: Any) -> Any:
    if key in (*COLUMN_ARGUMENTS, *CODE_ARGUMENTS, "regex", "regex_list"):
        return as_text(value)
    if key == "partition_object" and isinstance(value, dict) and "values" in value:
        return as_values(value) | {"values": as_text(value["values"])}
    return as_limit(as_values(value)) if key in LIMITS else as_values(value)


def _require_known(where: str, what: str, given: Iterable[Any], known: Iterable[str]) -> None:
    known = list(known)
    for word in given:
        if word not in known:
            nearest = get_close_matches(str(word), known, n=1)
            choices = f"Use one of: {', '.join(known)}." if len(known) < 25 else "See Great Expectations' gallery."
            advice = f"Did you mean `{nearest[0]}`?" if nearest else choices
            raise CalibError(f"{where}: unknown {what} `{word}`.", advice=advice)


def _require_self_contained(where: str, value: Any) -> None:
    """GX evaluates a $PARAMETER as an expression, and would fetch a JSON Schema's outside reference."""
    if isinstance(value, dict):
        if "$PARAMETER" in value:
            raise CalibError(f"{where}: $PARAMETER is not supported.", advice="Write the value itself.")
        if any(not str(value.get(key, "#")).startswith("#") for key in ("$ref", "$dynamicRef", "$recursiveRef")):
            raise CalibError(f"{where}: the schema refers to another document.", advice="Write it out in the suite.")
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            _require_self_contained(where, item)


def _late_problems(kwargs: dict[str, Any]) -> list[str]:
    """Mistakes that GX would find only when it meets the data."""
    with suppress(KeyError, TypeError):
        if kwargs["min_value"] > kwargs["max_value"]:
            return ["min_value is above max_value"]
    if any(not isinstance(pair, list) or len(pair) != 2 for pair in kwargs.get("value_pairs_set") or []):
        return ["value_pairs_set must be a list of pairs"]
    for pattern in kwargs.get("regex_list") or [kwargs.get("regex") or ""]:
        try:
            re.compile(pattern)
        except (re.error, TypeError) as error:
            return [f"the regex {pattern!r} is not valid: {error}"]
    return []
