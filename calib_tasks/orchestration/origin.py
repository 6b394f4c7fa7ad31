"""Where the current flow run comes from: its parents, and the schedule that started it."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run

from calib_tasks.errors import CalibError
from calib_tasks.store import Run


@dataclass(frozen=True)
class Origin:
    """`root` is the outermost flow run, and `calls` numbers the subflow calls that lead from it to this one.

    `scheduled_for` is in the schedule's time zone, and None for a run that no schedule started.
    """

    root: UUID | None = None
    calls: tuple[str, ...] = ()
    scheduled_for: datetime | None = None
    retried: bool = False

    def key(self, *what: object) -> str | None:
        """An idempotency key that every try shares, although a retried parent gives its subflows new ids."""
        if self.root is None:
            return None
        digest = hashlib.sha256(json.dumps([self.calls, what], sort_keys=True).encode()).hexdigest()
        return f"{self.root}/{digest[:16]}"


class RunCancelled(CalibError):
    exit_status = 1


def origin() -> Origin:
    if flow_run.id is None:
        return Origin()
    with get_client(sync_client=True) as client:
        context = FlowRunContext.get()
        own = context.flow_run if context and context.flow_run else client.read_flow_run(UUID(flow_run.id))
        runs, calls = _lineage(client, own)
        return Origin(runs[-1].id, calls, _scheduled_time(client, runs[-1]), any(run.run_count > 1 for run in runs))


def require_not_cancelled() -> None:
    """Cancelling only sets a state. A worker ends the process some seconds later, and without one nothing does."""
    if flow_run.id is None:
        return
    with get_client(sync_client=True) as client:
        runs, _ = _lineage(client, client.read_flow_run(UUID(flow_run.id)))
    if any(run.state and (run.state.is_cancelling() or run.state.is_cancelled()) for run in runs):
        raise RunCancelled("The run was cancelled, so nothing was published.")


def _lineage(client: SyncPrefectClient, own: FlowRun) -> tuple[list[FlowRun], tuple[str, ...]]:
    """The run and its parents, and the subflow calls between them."""
    runs, calls = [own], []
    while (call_id := runs[-1].parent_task_run_id) is not None:
        call = client.read_task_run(call_id)
        if call.flow_run_id is None:
            break
        calls.append(f"{call.task_key}/{call.dynamic_key}")
        runs.append(client.read_flow_run(call.flow_run_id))
    return runs, tuple(calls)


def this_run() -> Run:
    return Run.here(flow_run_id=flow_run.id, scheduled_for=origin().scheduled_for)


def _scheduled_time(client: SyncPrefectClient, run: FlowRun) -> datetime | None:
    if run.created_by is None or run.created_by.type != "SCHEDULE" or run.expected_start_time is None:
        return None
    time = datetime.fromtimestamp(run.expected_start_time.timestamp(), UTC)
    # The scheduler ends the run's key with the local time, which outlives a schedule that is changed or deleted.
    with suppress(ValueError):
        noted = datetime.fromisoformat((run.idempotency_key or "").split(" ", 3)[-1])
        if noted == time:
            return noted
    with suppress(ObjectNotFound):
        for entry in client.read_deployment_schedules(run.deployment_id) if run.deployment_id else ():
            if entry.id == run.created_by.id and (zone := getattr(entry.schedule, "timezone", None)):
                return time.astimezone(ZoneInfo(zone))
    return time
