"""The end of a run that publishes nothing: its record in the store, its artifacts and its event."""

from collections.abc import Iterator
from contextlib import contextmanager

from prefect.logging import get_run_logger

from calib_tasks.errors import CalibError
from calib_tasks.locations import Unavailable
from calib_tasks.orchestration.events import announcing_failed_gates, post
from calib_tasks.report import artifacts
from calib_tasks.store.models import Outcome
from calib_tasks.versions.draft import Draft


def abandon(draft: Draft, error: CalibError, outcome: Outcome | None = None) -> None:
    """Leaves `error.report` pointing at the failed attempt's report."""
    if error.report is not None or isinstance(error, Unavailable):
        return
    try:
        attempt = draft.abandon(error, outcome)
    except CalibError as fault:
        get_run_logger().warning("The failed attempt could not be recorded: %s", fault.summary)
        return
    error.report = draft.store.locate(attempt.outputs["report.html"])
    assert draft.report is not None
    post(artifacts(draft.report))


@contextmanager
def abandoned_on_refusal(draft: Draft) -> Iterator[None]:
    try:
        with announcing_failed_gates(draft.record.name):
            yield
    except CalibError as error:
        abandon(draft, error)
        raise
