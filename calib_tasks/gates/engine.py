"""The one place that calls Great Expectations (GX): late, quietly, and from one thread at a time."""

import logging
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from calib_tasks.gates.checks import EXAMPLES_KEPT

# GX keeps a process-wide current context, and gives wrong verdicts when threads share a batch.
_LOCK = threading.RLock()


@dataclass(frozen=True)
class Verdict:
    """`details` is GX's result. Both it and `error` may quote the data."""

    success: bool
    details: Mapping[str, Any]
    error: str | None = None


def warm_up() -> None:
    """Imports GX, which takes seconds. Safe in a thread, beside other work."""
    with _LOCK:
        os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
        import great_expectations  # noqa: F401


def expectation_types() -> list[str]:
    warm_up()
    from great_expectations.expectations.registry import list_registered_expectation_implementations

    return list(list_registered_expectation_implementations())


def argument_names(expectation_type: str) -> list[str]:
    return list(_expectation_class(expectation_type).__fields__)


def argument_problems(expectation_type: str, kwargs: Mapping[str, Any]) -> list[str]:
    """What GX has against these arguments, one line for each."""
    with _quietly():
        try:
            _expectation_class(expectation_type)(**kwargs)
        except Exception as error:  # GX's validators raise classes of their own too.
            if not hasattr(error, "errors"):
                return [str(error)]
            # A value that fits no member of a union has an error for each; the first is enough.
            first = {detail["loc"][0]: detail["msg"] for detail in reversed(error.errors())}
            return [text if field == "__root__" else f"{field}: {text}" for field, text in reversed(first.items())]
    return []


def validate(expectation_type: str, kwargs: Mapping[str, Any], frame: pd.DataFrame) -> Verdict:
    """A suite of one, since each expectation has its own rows and its own reading of the columns."""
    with _quietly(), _own_context() as context:
        from great_expectations import ExpectationSuite

        asset = context.data_sources.add_pandas("gate").add_dataframe_asset("table")
        batch = asset.add_batch_definition_whole_dataframe("whole").get_batch({"dataframe": frame})
        try:
            suite = ExpectationSuite("gate", [_expectation_class(expectation_type)(**kwargs)])
            result_format = {"result_format": "BASIC", "partial_unexpected_count": 4 * EXAMPLES_KEPT}
            (result,) = batch.validate(suite, result_format=result_format).results
        except Exception as error:  # GX catches the faults of most expectations, but not of all.
            return Verdict(False, {}, f"{type(error).__name__}: {error}")
    return Verdict(bool(result.success), result.result, _error_in(result.exception_info or {}))


def _error_in(exception_info: Mapping[str, Any]) -> str | None:
    """GX reports a fault either directly, or for each metric that it could not compute."""
    reports = [exception_info] if "raised_exception" in exception_info else exception_info.values()
    return next((str(report["exception_message"]) for report in reports if report["raised_exception"]), None)


def _expectation_class(expectation_type: str) -> Any:
    warm_up()
    from great_expectations.expectations.registry import get_expectation_impl

    return get_expectation_impl(expectation_type)


@contextmanager
def _quietly() -> Iterator[None]:
    """GX's log lines and warnings may quote the data, and Prefect would send them to its server."""
    warm_up()
    logger, silence = logging.getLogger("great_expectations"), logging.NullHandler()
    with _LOCK, warnings.catch_warnings(action="ignore"):
        propagated, logger.propagate = logger.propagate, False
        logger.addHandler(silence)
        try:
            yield
        finally:
            logger.removeHandler(silence)
            logger.propagate = propagated


@contextmanager
def _own_context() -> Iterator[Any]:
    """A context in memory. One that the user's own code had made current is put back afterwards."""
    from great_expectations.data_context import EphemeralDataContext
    from great_expectations.data_context.data_context.context_factory import project_manager
    from great_expectations.data_context.types import base
    from great_expectations.exceptions import DataContextRequiredError

    try:
        users_context = project_manager.get_current_project()
    except DataContextRequiredError:
        users_context = None
    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    try:
        context = EphemeralDataContext(project_config=config)
        project_manager.set_project(context)
        yield context
    finally:
        project_manager.set_project(users_context)
