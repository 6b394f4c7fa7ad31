"""Prefect as the command line uses it: the user's server if there is one, else the embedded one, quietly."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.settings import get_current_settings, temporary_settings

from calib_tasks.locations import Unavailable, shown_location
from calib_tasks.orchestration.tasking import details_on_stderr, started_tasks

_EMBEDDED = {
    "server.analytics_enabled": False,
    "server.ephemeral.enabled": True,
    "server.ephemeral.startup_timeout_seconds": 180,
    "server.logging_level": "CRITICAL",
}
_RECORDS_SECONDS = 30


@contextmanager
def session(meanwhile: Callable[[], object], verbose: bool = False) -> Iterator[None]:
    """`meanwhile` does the slow imports while the server starts. Settings change for this process alone."""
    url = get_current_settings().api.url
    details_on_stderr.set(False)
    started_tasks.set([])
    with temporary_settings(updates={} if url else _EMBEDDED):  # type: ignore[arg-type]
        if not verbose:
            _silence_console()
        with ThreadPoolExecutor(1) as pool:
            imported = pool.submit(meanwhile)
            _connect(url)
            imported.result()
        try:
            yield
        finally:
            if not url:
                _wait_for_task_records()


def _connect(url: str | None) -> None:
    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except Exception as error:
        if url is None:
            raise Unavailable(
                f"Prefect's embedded server did not start ({type(error).__name__}).",
                advice="Check that PREFECT_HOME (~/.prefect) can be written, and that no newer Prefect has used it.",
            ) from None
        raise Unavailable(
            f"The Prefect server at {shown_location(url)} does not answer ({type(error).__name__}).",
            advice="Start it, or unset PREFECT_API_URL to use the embedded one.",
        ) from None


def _silence_console() -> None:
    """Logs still reach the server."""
    from prefect.logging.configuration import ensure_logging_setup
    from prefect.logging.handlers import PrefectConsoleHandler

    ensure_logging_setup()
    loggers: list[Any] = [logging.root, *logging.root.manager.loggerDict.values()]
    for handler in {handler for logger in loggers for handler in getattr(logger, "handlers", ())}:
        if isinstance(handler, PrefectConsoleHandler):
            handler.addFilter(lambda _: False)


def _wait_for_task_records() -> None:
    """The embedded server records task runs a moment after they end, and dies with this process."""
    deadline, started = time.monotonic() + _RECORDS_SECONDS, started_tasks.get() or []
    with get_client(sync_client=True) as client:
        for flow_run_id in {flow_run_id for flow_run_id, _ in started}:
            expected = {task_run_id for owner, task_run_id in started if owner == flow_run_id}
            own = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run_id]))
            while time.monotonic() < deadline:
                runs = client.read_task_runs(flow_run_filter=own)
                if expected <= {str(run.id) for run in runs if run.state is not None and run.state.is_final()}:
                    break
                time.sleep(0.1)
