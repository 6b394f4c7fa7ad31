"""What Prefect's server is told of a run: artifacts, progress and events."""

import time
from collections.abc import Iterable
from typing import Any
from uuid import UUID

from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.events import emit_event
from prefect.logging import get_run_logger
from prefect.runtime import flow_run

from calib_tasks.report import Artifact
from calib_tasks.store import Run

_PROGRESS_SECONDS = 2.0


def this_run() -> Run:
    return Run.here(flow_run_id=flow_run.id)


def post(artifacts: Iterable[Artifact]) -> None:
    """The store is the record, so a summary that cannot be posted does not undo a publication."""
    for artifact in artifacts:
        create: Any = create_markdown_artifact if isinstance(artifact.content, str) else create_table_artifact
        try:
            create(artifact.content, key=artifact.key, description=artifact.description)
        except Exception as error:
            get_run_logger().warning("The artifact %s could not be posted: %s", artifact.key, type(error).__name__)


def announce(event: str, name: str, **payload: object) -> None:
    resource = {"prefect.resource.id": f"calib.recipe.{name}", "prefect.resource.name": name}
    emit_event(f"calib.{event}", resource, payload=payload)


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
