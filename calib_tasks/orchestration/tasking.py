"""How a stage becomes a Prefect task."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run, task_run

from calib_tasks.errors import CalibError
from calib_tasks.locations import Unavailable

P = ParamSpec("P")
R = TypeVar("R")
RETRY_DELAYS = [1.0, 3.0, 10.0]
details_on_stderr = ContextVar("details_on_stderr", default=True)
"""The command line turns this off, and prints a refusal itself."""
started_tasks: ContextVar[list[tuple[Any, Any]] | None] = ContextVar("started_tasks", default=None)
"""Where set, gathers the ids of each task's flow run and task run."""


@contextmanager
def summarized_refusals() -> Iterator[None]:
    """Prefect stores an error's message on its server, so ids and values go to this terminal and no further."""
    try:
        yield
    except CalibError as error:
        if str(error) == error.summary:
            raise
        if details_on_stderr.get():
            sys.stderr.write(f"{error}\n")
        raise error.redacted() from None


def stage(function: Callable[P, R]) -> Task[P, R]:
    """Results pass by reference: hashing or persisting them would be slow, and would copy microdata."""

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        if (started := started_tasks.get()) is not None:
            started.append((flow_run.id, task_run.id))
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
    return isinstance(state.result(raise_on_failure=False), Unavailable)
