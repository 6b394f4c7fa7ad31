"""A table against a schema, with pandera's findings in our words.

A file has no dtypes to speak of, so a dtype says how a column must be readable: as numbers, whole numbers, truth
values, dates or text. Codes are matched as they are everywhere else.
"""

import re
from collections.abc import Collection, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera import dtypes
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaError, SchemaErrors

from calib_tasks.errors import EXAMPLES_SHOWN, CalibError, counted
from calib_tasks.survey.schemas.document import RULES
from calib_tasks.tables import Table, match_codes
from calib_tasks.tables.cells import EXACT_INTEGERS, TEXT, cell_text

_LISTS = ("isin", "notin", "equal_to", "not_equal_to", "unique_values_eq")
_NULL_WORDS = ["NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "#N/A"]


@dataclass(frozen=True)
class Finding:
    """`is_fault` is false for a check that the schema marks with `raise_warning`."""

    column: str | None
    error: CalibError
    is_fault: bool = True


def named_columns(schema: pa.DataFrameSchema) -> list[str] | None:
    """None if the schema needs all of them."""
    if schema.checks or schema.dtype or any(column.regex for column in schema.columns.values()):
        return None
    return [str(name) for name in (*schema.columns, *(name for name, _ in _index_columns(schema)), *_together(schema))]


def named_codes(schema: pa.DataFrameSchema) -> dict[str, list[str]]:
    """The codes that it allows are values, also where the file declares them missing."""
    return {
        str(name): [cell_text(value) for check in column.checks if check.name == "isin" for value in _listed(check)]
        for name, column in schema.columns.items()
    }


def findings(schema: pa.DataFrameSchema, table: Table, title: str) -> list[Finding]:
    """`title` names the schema."""
    table = replace(table, missing_codes=(), notices=[])
    found, read, columns = list[Finding](), dict[str, pd.Series](), dict[str, pa.Column]()
    for name, column in _spelt_out(schema, table):
        if table.find(name) is None and not column.required:
            continue
        try:
            read[name] = _typed(table, name, column)
        except CalibError as error:
            found.append(Finding(name, error.within(f"{title}:")))
            continue
        columns[name] = pa.Column(None, column.checks, nullable=column.nullable, unique=column.unique)
    found += _misplaced(schema, table, title)
    together = _together(schema) if set(_together(schema)) <= read.keys() else None
    plain = deepcopy(pa.DataFrameSchema(columns, schema.checks, unique=together or None))
    for check in [*plain.checks, *(check for column in plain.columns.values() for check in column.checks)]:
        check.description = "lenient" if check.raise_warning else None
        check.raise_warning, check.n_failure_cases = False, None
    try:
        with config_context(
            validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA, use_narwhals_backend=False
        ):
            plain.validate(pd.DataFrame(read, pd.RangeIndex(table.rows)), lazy=True, inplace=True)
    except SchemaErrors as errors:
        found += [_worded(error, table, title) for error in errors.schema_errors]
    return found


def _together(schema: pa.DataFrameSchema) -> list[str]:
    return [schema.unique] if isinstance(schema.unique, str) else list(schema.unique or ())


def _index_columns(schema: pa.DataFrameSchema) -> list[tuple[str, pa.Column]]:
    """A named index is a column. One without a name only numbers the rows."""
    levels = [] if schema.index is None else getattr(schema.index, "indexes", [schema.index])
    return [
        (level.name, pa.Column(level.dtype, level.checks, nullable=level.nullable, unique=level.unique))
        for level in levels
        if level.name is not None
    ]


def _spelt_out(schema: pa.DataFrameSchema, table: Table) -> Iterator[tuple[str, pa.Column]]:
    own = set()
    for key, column in [*schema.columns.items(), *_index_columns(schema)]:
        matching = [name for name in table.columns if re.match(str(key), name)] if column.regex else []
        for name in matching or [str(key)]:
            own.add(table.find(name))
            yield name, column
    for name in table.columns if schema.checks or schema.dtype else _together(schema):
        if table.find(name) not in own or table.find(name) is None:
            yield name, pa.Column(schema.dtype, nullable=True)


def _misplaced(schema: pa.DataFrameSchema, table: Table, title: str) -> Iterator[Finding]:
    listed = [found for name, _ in _spelt_out(pa.DataFrameSchema(schema.columns), table) if (found := table.find(name))]
    levels = [name for name, _ in _index_columns(schema)]
    if schema.strict is True and (extra := [name for name in table.columns if name not in (*listed, *levels)]):
        problem = f"{table.name} has {counted(len(extra), 'column')} that {title} does not list."
        yield Finding(None, CalibError(problem, extra, "Remove them, or the schema's `strict`."))
    if schema.ordered and listed != [name for name in table.columns if name in listed]:
        yield Finding(None, CalibError(f"{table.name}: the columns are not in the order that {title} gives."))
    if schema.unique_column_names and len(set(table.columns)) < len(table.columns):
        yield Finding(None, CalibError(f"{table.name} repeats a column's name, which {title} forbids."))


def _typed(table: Table, name: str, column: pa.Column) -> pd.Series:
    kind = column.dtype
    if kind is not None and dtypes.is_datetime(kind):
        texts = _texts(table, name, ())
        dates = pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True)
        _require(table, name, texts, dates.isna() & texts.notna(), "not a date such as 2025-01-31")
        return dates if getattr(kind, "tz", None) else dates.dt.tz_localize(None)
    limits = [value for check in column.checks if check.name not in _LISTS for value in _limits(check)]
    if not (any(isinstance(value, int | float) for value in limits) if kind is None else _is_numeric(kind)):
        return _texts(
            table, name, [value for check in column.checks if check.name in _LISTS for value in _listed(check)]
        )
    numbers = pd.Series(table.numbers(name))
    if kind is not None and dtypes.is_bool(kind):
        _require(table, name, numbers, ~numbers.isin([0, 1]) & numbers.notna(), "neither true nor false")
    elif kind is not None and dtypes.is_int(kind):
        _require(table, name, numbers, (numbers % 1 != 0) & numbers.notna(), "not a whole number")
        if numbers.abs().max() >= EXACT_INTEGERS:
            digits = _texts(table, name, ()).astype(object)
            return digits.map(lambda text: int(text) if str(text).isdigit() else None).fillna(numbers.astype(object))
    return numbers


def _is_numeric(kind: Any) -> bool:
    return bool(dtypes.is_numeric(kind) or dtypes.is_bool(kind))


def _limits(check: pa.Check) -> list[object]:
    is_range = not str(check.name).startswith("str_")
    return [(check.statistics or {}).get(key) for key in ("min_value", "max_value") if is_range]


def _listed(check: pa.Check) -> list[object]:
    (listed,) = (check.statistics or {}).values()
    return list(listed) if isinstance(listed, list | tuple | set | frozenset) else [listed]


def _texts(table: Table, name: str, listed: Collection[object]) -> pd.Series:
    """A code that the schema lists is given in the schema's own spelling."""
    codes = table.codes(name)
    values = pd.Series([*codes.values, None], dtype=object if listed else TEXT)
    if not table.is_typed:
        values = values.mask(values.isin(_NULL_WORDS))
    spellings = {cell_text(value): value for value in listed}
    for spelling, position in (
        match_codes(list(spellings), codes, f"{table.name}, column {name!r}")[0].items() if listed else ()
    ):
        values.iloc[position] = spellings[spelling]
    return values.take(codes.index).reset_index(drop=True)


def _require(table: Table, name: str, values: pd.Series, wrong: pd.Series, what: str) -> None:
    if wrong.any():
        rows = np.flatnonzero(wrong)
        examples = (f"{table.place(row)}: {cell_text(values.iloc[row])}" for row in map(int, rows))
        raise CalibError(f"{table.name}: column {name!r} is {what} in {counted(len(rows), 'row')}.", examples)


def _worded(error: SchemaError, table: Table, title: str) -> Finding:
    name = error.schema.name if isinstance(error.schema, pa.Column) else None
    check, cases, reason = error.check, error.failure_cases, error.reason_code.name
    subject = f"{table.name}: column {name!r}" if name else table.name
    is_fault = getattr(check, "description", None) != "lenient"
    advice = f"Correct the sample, or {title}."
    if reason == "CHECK_ERROR":
        problem = f"{subject} cannot be held to the check `{check.name}` of {title}."
        return Finding(name, CalibError(problem, advice="Give the column a `dtype` that fits the check."))
    if not isinstance(cases, pd.DataFrame) or "index" not in cases or cases["index"].isna().any():
        return Finding(name, CalibError(f"{subject} fails the check `{check.name}` of {title}.", (), advice), is_fault)
    rows = counted(cases["index"].nunique(), "row")
    if reason == "SERIES_CONTAINS_NULLS":
        problem = f"{subject} is missing in {rows}"
    elif "DUPLICATE" in reason:
        problem = (
            f"{subject} has repeated values in {rows}" if name else f"{subject} repeats its `unique` columns in {rows}"
        )
    else:
        problem = f"{subject} has a value {RULES[check.name].format(**check.statistics)} in {rows}"
    shown = cases.head(EXAMPLES_SHOWN + 1)
    examples = (
        f"{table.place(int(row))}: {cell_text(value)}".removesuffix(": ")
        for row, value in zip(shown["index"], shown["failure_case"], strict=True)
    )
    return Finding(name, CalibError(f"{problem}, against {title}.", examples, advice), is_fault)
