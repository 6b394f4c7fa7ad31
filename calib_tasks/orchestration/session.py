"""Prefect as a script uses it: the user's server if there is one, else the embedded one, quietly."""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from calib_tasks.errors import CalibError
from calib_tasks.locations import Unavailable, shown_location
from calib_tasks.orchestration.embedded import EmbeddedServer
from calib_tasks.startup import without_collections

_embedded = ContextVar("embedded", default=False)


@contextmanager
def session(meanwhile: Callable[[], object], verbose: bool = False) -> Iterator[None]:
    """Flows that run inside lose no records. Settings change for this process alone.

    `meanwhile` does slow imports and early checks while the server starts. It runs in this thread, since two
    threads that import one package can deadlock. The caller prints a refusal's details.
    """
    with ExitStack() as stack:
        # A profile may name a server too, but finding that out takes as long as a third of the server's start.
        server = None if _known_url() else EmbeddedServer(_settings_so_far())
        if server is not None:
            stack.callback(server.stop)
        with without_collections():
            meanwhile()
            from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

            from calib_tasks.orchestration.stage_task import details_on_stderr
        if not verbose:
            stack.enter_context(_silent_console())
        stack.callback(details_on_stderr.reset, details_on_stderr.set(False))
        if url := get_current_settings().api.url:
            server = None
            _require_answer(url)
        else:
            assert server is not None
            _bypass_proxies()
            stack.enter_context(temporary_settings(updates={PREFECT_API_URL: server.wait_for_url()}))
            stack.callback(_embedded.reset, _embedded.set(True))
        stack.callback(_flush, server)
        stack.enter_context(_server_faults())
        yield


def tell_own_server(tell: Callable[[], object]) -> None:
    """For a deed outside any flow. It does nothing where no server is set, since nobody would be listening."""
    from prefect.settings import get_current_settings

    if get_current_settings().api.url:
        with session(lambda: None), warnings.catch_warnings(action="ignore", category=FutureWarning):
            tell()  # Prefect warns of an artifact that belongs to no run.


def require_server(why: str) -> None:
    """Refuses the embedded server, which has no UI and no scheduler, and an address that nobody knows."""
    from prefect.settings import get_current_settings

    if _embedded.get() or not get_current_settings().api.url:
        raise CalibError(
            why, advice="Start one with `prefect server start`, and set PREFECT_API_URL=http://127.0.0.1:4200/api."
        )


@contextmanager
def despite_outage() -> Iterator[None]:
    """For one look of many during a long wait, in which the server may be restarted."""
    import httpx

    try:
        yield
    except httpx.TransportError:
        pass
    except httpx.HTTPStatusError as error:
        if not error.response.is_server_error:
            raise


def _known_url() -> str | None:
    if "prefect.context" not in sys.modules:
        return os.environ.get("PREFECT_API_URL")
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def _settings_so_far() -> dict[str, str]:
    if "prefect.context" not in sys.modules:
        return {}
    from prefect.settings import get_current_settings

    return get_current_settings().to_environment_variables(exclude_unset=True)


def _bypass_proxies() -> None:
    hosts = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if hosts != "*":
        os.environ["no_proxy"] = ",".join(filter(None, [hosts, "127.0.0.1"]))


def _require_answer(url: str) -> None:
    import httpx
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.api_version()
    except httpx.HTTPStatusError as error:
        raise CalibError(
            f"The Prefect server at {shown_location(url)} answers with status {error.response.status_code}.",
            advice="PREFECT_API_URL ends in /api. Check it, and PREFECT_API_AUTH_STRING or PREFECT_API_KEY.",
        ) from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError, OSError) as error:
        raise Unavailable(
            f"The Prefect server at {shown_location(url)} does not answer ({type(error).__name__}).",
            advice="Start it, or unset PREFECT_API_URL to use the embedded one.",
        ) from None


@contextmanager
def _server_faults() -> Iterator[None]:
    import httpx

    try:
        yield
    except httpx.TransportError as error:
        raise Unavailable(
            f"The Prefect server stopped answering during the run ({type(error).__name__}).",
            advice="`calib history` tells whether a version was published before that.",
        ) from None


@contextmanager
def _silent_console() -> Iterator[None]:
    """Logs still reach the server."""
    from prefect.logging.configuration import setup_logging
    from prefect.logging.handlers import PrefectConsoleHandler

    def nothing(_record: logging.LogRecord) -> bool:
        return False

    def found() -> set[logging.Handler]:
        loggers: list[Any] = [logging.root, *logging.root.manager.loggerDict.values()]
        handlers = (handler for logger in loggers for handler in getattr(logger, "handlers", ()))
        return {handler for handler in handlers if isinstance(handler, PrefectConsoleHandler)}

    if not (consoles := found()):
        setup_logging()
        consoles = found()
    for console in consoles:
        console.addFilter(nothing)
    try:
        yield
    finally:
        for console in consoles:
            console.removeFilter(nothing)


def _flush(server: EmbeddedServer | None) -> None:
    """Prefect sends logs and events from a background thread. Losing them must not hide how the run ended."""
    import httpx
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all()
    if server is None:
        EventsWorker.drain_all()
    else:
        with suppress(httpx.HTTPError):
            server.wait_for_records()


@contextmanager
def script_session(verbose: bool = False) -> Iterator[None]:
    """Uses the embedded server unless one is set. A refusal ends the script with its message and exit status."""
    try:
        with session(lambda: None, verbose):
            yield
    except CalibError as error:
        sys.stderr.write(f"{error.details}\n")
        raise SystemExit(error.exit_status) from None
