"""The end of a run that publishes nothing: its record in the store, its artifacts and its event."""

from collections.abc import Iterator
from contextlib import contextmanager

from prefect.logging import get_run_logger

from calib_tasks.errors import CalibError
from calib_tasks.locations import Unavailable
from calib_tasks.orchestration.events import post
from calib_tasks.orchestration.origin import RunCancelled
from calib_tasks.report import artifacts
from calib_tasks.versions.draft import Draft


def abandon(draft: Draft, error: CalibError) -> None:
    """Leaves `error.report` pointing at the failed attempt's report."""
    if error.report is not None or isinstance(error, Unavailable | RunCancelled):
        return
    try:
        attempt = draft.abandon(error)
    except CalibError as fault:
        get_run_logger().warning("The failed attempt could not be recorded: %s", fault.summary)
        return
    error.report = draft.store.locate(attempt.outputs["report.html"])
    assert draft.report is not None
    post(artifacts(draft.report))


@contextmanager
def abandoned_on_refusal(draft: Draft) -> Iterator[None]:
    try:
        yield
    except CalibError as error:
        abandon(draft, error)
        raise
