"""Events and artifacts: what Prefect's server is told of a run."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from uuid import NAMESPACE_URL, UUID, uuid5

from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.context import TaskRunContext
from prefect.events import emit_event

from calib_tasks.errors import CalibError
from calib_tasks.gates import GateFailed
from calib_tasks.locations import Unavailable
from calib_tasks.orchestration.run_log import first_time, log
from calib_tasks.report import Artifact
from calib_tasks.store import Manifest, Store
from calib_tasks.store.layout import name_folder

_PROGRESS_SECONDS = 2.0


def slug(name: str) -> str:
    """Unique to the name, and free of the characters that Prefect refuses in names or reads as patterns."""
    return name_folder(name).rpartition("/")[2]


def post(artifacts: Iterable[Artifact]) -> None:
    """The store is the record, so a summary that cannot be posted does not undo a publication."""
    for artifact in artifacts:
        create: Any = create_markdown_artifact if isinstance(artifact.content, str) else create_table_artifact
        try:
            create(artifact.content, key=artifact.key, description=artifact.description)
        except Exception as error:
            log(f"The artifact {artifact.key} could not be posted: {type(error).__name__}", logging.WARNING)


def announce(event: str, name: str, once_for: str | None = None, **payload: object) -> None:
    """The server keeps one of all the events that are `once_for` the same thing."""
    resource = {"prefect.resource.id": f"calib.recipe.{slug(name)}", "prefect.resource.name": name}
    event_id = uuid5(NAMESPACE_URL, f"calib:{once_for}") if once_for else None
    emit_event(f"calib.{event}", resource, id=event_id, payload=payload)


def announce_version(store: Store, manifest: Manifest) -> None:
    """A retry says it again, in case the first try died before it could."""
    payload = {"version": manifest.version, "store": store.location, "variables": manifest.variables}
    payload |= {} if manifest.period is None else {"period": manifest.period}
    announce("published", manifest.name, manifest.digest, **payload)


@contextmanager
def announcing_refusals(name: Callable[[], str]) -> Iterator[None]:
    """`name` is asked late, since a recipe has one only once it is read."""
    try:
        yield
    except GateFailed as error:
        if first_time(error, "announce"):
            announce("gate-failed", name(), gates=[check.name for check in error.checks if check.outcome == "failed"])
        raise
    except CalibError as error:
        may_be_retried = isinstance(error, Unavailable) and TaskRunContext.get() is not None
        # Cancellations, rejections and pending drafts have other statuses, and events of their own.
        if error.exit_status == CalibError.exit_status and not may_be_retried and first_time(error, "announce"):
            announce("refused", name(), reason=error.summary)
        raise


class ProgressArtifact:
    """Told how many of how many are done. Appears with the first word of progress."""

    def __init__(self, description: str) -> None:
        self._description, self._told = description, 0.0
        self._id: UUID | None = None

    def __call__(self, done: int, count: int) -> None:
        if done < count and time.monotonic() - self._told < _PROGRESS_SECONDS:
            return
        self._told, description = time.monotonic(), f"{self._description}: {done:,} of {count:,}"
        if self._id is None:
            self._id = create_progress_artifact(100 * done / count, description=description)  # type: ignore[assignment]
        else:
            update_progress_artifact(self._id, 100 * done / count, description=description)
