"""The pandera schemas of the tables that pass between stages."""

import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import lru_cache

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from calib_tasks.errors import CalibError
from calib_tasks.recipe.estimates import STATISTICS

_LARGEST = sys.float_info.max
_suspended = ContextVar("contracts_suspended", default=False)
_in_a_row = ContextVar("contracts_in_a_row", default=False)


def _number(description: str, least: float = -_LARGEST, nullable: bool = False, regex: bool = False) -> pa.Column:
    check = pa.Check.in_range(least, _LARGEST)
    return pa.Column(float, check, nullable=nullable, description=description, regex=regex, required=not regex)


def _derived(description: str) -> pa.Column:
    return pa.Column(float, nullable=True, description=description)


def _text(description: str, nullable: bool = False, regex: bool = False) -> pa.Column:
    return pa.Column(str, nullable=nullable, description=description, regex=regex, required=not regex)


_DESIGN_WEIGHT = _number("The inverse of the inclusion probability, or 0 for a unit that takes no part", least=0)
_LABELS = {
    "name": _text("The estimate's name in the recipe"),
    "statistic": pa.Column(str, pa.Check.isin(STATISTICS, ignore_na=False)),
    "variable": _text("The variable, or `top / bottom` for a ratio"),
    "category": _text("For counts and proportions; for a list of quantiles, p", nullable=True),
    "^by_.*": _text("A domain variable; null where it does not apply", nullable=True, regex=True),
    "estimate": _number("Null where the divisor is 0", nullable=True),
    "n": pa.Column(np.int64, pa.Check.ge(0), description="The domain's respondents who answered"),
}

SAMPLE = pa.DataFrameSchema(
    name="sample",
    description="The output of validate_frame: a row for each sampled unit",
    columns={
        "design_weight": _DESIGN_WEIGHT,
        "status": pa.Column(
            np.int8, pa.Check.in_range(0, 4), description="Respondent, nonrespondent, ineligible, unknown, of weight 0"
        ),
        "stratum": pa.Column(np.intp),
        "psu": pa.Column(np.intp, description="Numbered across strata"),
    },
)
STEP = pa.DataFrameSchema(
    name="step",
    description="The input and output of fit_propensity and calibrate, and the input of linearize",
    columns={"weight": _number("Each sampled unit's weight at this point")},
)
LINEARIZED = pa.DataFrameSchema(
    name="linearized",
    description="The output of linearize and the input of compute_variance: a row for each estimate",
    columns={
        "estimate": _LABELS["estimate"],
        "n": _LABELS["n"],
        "linearized_total": _number("The sum of the units' linearized values"),
    },
)
WEIGHTS = pa.DataFrameSchema(
    name="weights",
    description="An output of compute_variance and an input of publish: the id, if any, and these, in input order",
    columns={
        "design_weight": _DESIGN_WEIGHT,
        r"^after_\d+_.*": _number("The weight after this step", regex=True),
        "weight": _number("The final weight: 0 for all but respondents"),
    },
)
ESTIMATES = pa.DataFrameSchema(
    name="estimates",
    description="An output of compute_variance and an input of publish: a row for each domain and category",
    columns={
        **_LABELS,
        "se": _number("Null where the variance is negative or unknown", least=0, nullable=True),
        "lower": _derived("The confidence interval's lower end"),
        "upper": _derived("The confidence interval's upper end"),
        "cv": _derived("se ÷ |estimate|"),
        "deff": _derived("The variance over that of a simple random sample of n with replacement"),
        "df": pa.Column(
            None, pa.Check.ge(0), description="The interval's degrees of freedom: whole, unless `small_sample`"
        ),
        "var_sampling": _derived("The sampling part of se²"),
        "var_nonresponse": _derived("The nonresponse part of se²"),
        "unreliable": _text("Why the estimate is flagged; null if it is not", nullable=True),
        "^versus$": _text("For a difference, the domain that was taken off", nullable=True, regex=True),
        "^p_value$": pa.Column(
            float, nullable=True, regex=True, required=False, description="Two-sided, for a difference of 0"
        ),
        "^var_totals$": pa.Column(
            float, nullable=True, regex=True, required=False, description="A reference survey's part of se²"
        ),
    },
)
CONTRACTS = (SAMPLE, STEP, LINEARIZED, WEIGHTS, ESTIMATES)


def suspended() -> AbstractContextManager[None]:
    """For simulations, whose tables pass through no one else's hands, and would spend most of their time here."""
    return _setting(_suspended)


def in_a_row() -> AbstractContextManager[None]:
    """For stages with no one's code between them, so that each one's input is an output that was just checked."""
    return _setting(_in_a_row)


def inputs_in_doubt() -> bool:
    return not _in_a_row.get()


@contextmanager
def _setting(flag: ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


def _on_extremes(check: pa.Check) -> pa.Check:
    limits = check.statistics or {}
    if "min_value" not in limits:
        return check
    least, most = limits["min_value"], limits.get("max_value", np.inf)

    def within(column: pd.Series) -> bool:
        values = column.to_numpy()
        return not len(values) or not (np.fmin.reduce(values) < least or np.fmax.reduce(values) > most)

    return pa.Check(within, ignore_na=False, error=f"between {least:g} and {most:g}")


@lru_cache(maxsize=64)
def _fitted(name: str, present: tuple[object, ...]) -> pa.DataFrameSchema:
    """The contract with its patterns spelt out and its ranges checked on two extremes, for speed."""
    (contract,) = (contract for contract in CONTRACTS if contract.name == name)
    columns = {}
    for key, column in contract.columns.items():
        for title in [title for title in present if re.match(key, str(title))] if column.regex else [key]:
            columns[title] = pa.Column(column.dtype, list(map(_on_extremes, column.checks)), nullable=column.nullable)
    return pa.DataFrameSchema(columns, name=name)


def check(contract: pa.DataFrameSchema, table: pd.DataFrame | dict[str, np.ndarray], where: str) -> None:
    """Checks whatever pandera's environment variables say. Its own report can run to megabytes, so it is summed up."""
    if _suspended.get():
        return
    frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table, copy=False)
    try:
        with config_context(
            validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA, use_narwhals_backend=False
        ):
            _fitted(contract.name, tuple(frame.columns)).validate(frame, lazy=True, inplace=True)
    except SchemaErrors as errors:
        broken = errors.failure_cases[["column", "check"]].drop_duplicates()
        examples = [f"{column}: {rule}" for column, rule in broken.itertuples(index=False)]
        problem = f"{where}: the {contract.name} table breaks its contract."
        raise CalibError(
            problem, examples, "Look for extreme values in the inputs, or for a task that altered the table."
        ) from None
