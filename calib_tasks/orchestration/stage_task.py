"""How a stage becomes a Prefect task."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, NoReturn, ParamSpec, TypeVar

import httpx
from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.exceptions import PrefectException

from calib_tasks.errors import CalibError
from calib_tasks.locations import Unavailable
from calib_tasks.orchestration.run_log import log_refusal

P = ParamSpec("P")
R = TypeVar("R")
RETRY_DELAYS = [1.0, 3.0, 10.0]
details_on_stderr = ContextVar("details_on_stderr", default=True)
"""The command line turns this off, and prints a refusal itself."""


class UnexpectedError(RuntimeError):
    """Stands in for an error that is no refusal, since that error's message may quote the data."""


@contextmanager
def summarized_refusals() -> Iterator[None]:
    """Prefect stores an error's message on its server, so ids and values go to this terminal and no further."""
    try:
        yield
    except CalibError as error:
        if details_on_stderr.get() and str(error) != error.summary:
            sys.stderr.write(f"{error}\n")
        if not isinstance(error, Unavailable):  # That may yet pass. Its last try logs it.
            log_refusal(error)
        # Also where the message is harmless: a cause may not be, and Prefect logs the whole chain.
        _raise_alone(error.redacted())
    except (UnexpectedError, PrefectException, httpx.HTTPError, MemoryError, TimeoutError):
        raise
    except Exception as error:
        traceback.print_exception(error)
        place = traceback.extract_tb(error.__traceback__)[-1]
        _raise_alone(
            UnexpectedError(
                f"{type(error).__name__} in {place.name} ({Path(place.filename).name}, line {place.lineno}). "
                "Its message and traceback are on the standard error of the process that ran the flow."
            )
        )


def _raise_alone(error: Exception) -> NoReturn:
    """`from None` only hides the original. Once Dask is imported, a pickled error takes its context along."""
    try:
        raise error from None
    finally:
        error.__context__ = None


def stage(function: Callable[P, R]) -> Task[P, R]:
    """Results pass by reference: hashing or persisting them would be slow, and would copy microdata."""

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        with summarized_refusals():
            return function(*args, **kwargs)

    return Task(
        run,
        task_run_name=function.__name__,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_can_pass,
    )


def _can_pass(_task: Any, _run: Any, state: State) -> bool:
    return isinstance(state.data, Unavailable)
