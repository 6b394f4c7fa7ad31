"""The embedded Prefect server, from its parent's side. Starting it needs no import of Prefect."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from calib_tasks.locations import Unavailable, without_credentials

_SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    # Otherwise it imports every plugin, only to note that their blocks need no registering.
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.1",
}
_RECORDS_SECONDS = 60


class EmbeddedServer:
    """It has a session of its own, so that after Ctrl-C it can still record the run's end."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        self._began = datetime.now(UTC)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `stop`)
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("embedded_server.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**os.environ, **settings, **_SETTINGS},
            start_new_session=True,
        )

    def wait_for_url(self) -> str:
        assert self._process.stdout is not None
        port, _, own_database = os.fsdecode(self._process.stdout.readline()).strip().partition(" ")
        if own_database:
            sys.stderr.write(f"Prefect's database is of another release, so this run is recorded in {own_database}\n")
        if port:
            return f"http://127.0.0.1:{int(port)}/api"
        self._log.seek(0)
        cause = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        raise Unavailable(
            " ".join(["Prefect's embedded server did not start.", *map(without_credentials, cause)]),
            advice="Check that PREFECT_HOME (~/.prefect) can be written, or set it to another folder.",
        )

    def wait_for_records(self) -> None:
        """The server stores events, and the task runs that they describe, in order but a moment later."""
        from prefect.client.orchestration import get_client
        from prefect.events import emit_event, filters
        from prefect.events.worker import EventsWorker
        from prefect.exceptions import ObjectNotFound

        last = emit_event("calib.session-ended", {"prefect.resource.id": "calib.embedded-server"})
        EventsWorker.drain_all()
        if last is None:
            return
        period = filters.EventOccurredFilter(since=self._began, until=last.occurred)
        is_last = filters.EventFilter(occurred=period, id=filters.EventIDFilter(id=[last.id]))
        ends = [f"prefect.task-run.{state}" for state in ("Completed", "Cached", "Failed", "Crashed", "RolledBack")]
        ends_task = filters.EventFilter(occurred=period, event=filters.EventNameFilter(name=ends))
        deadline = time.monotonic() + _RECORDS_SECONDS

        def wait_until(condition: Callable[[], object]) -> None:
            while time.monotonic() < deadline:
                with suppress(ObjectNotFound):
                    if condition():
                        return
                time.sleep(0.05)

        with get_client(sync_client=True) as client:
            wait_until(lambda: client.read_events(is_last, limit=1).events)
            task_runs = [event.resource.id.rpartition(".")[2] for event in client.read_events(ends_task, 20).events]
            wait_until(lambda: all((state := client.read_task_run(id).state) and state.is_final() for id in task_runs))  # type: ignore[arg-type]

    def stop(self) -> None:
        self._process.communicate()
        self._log.close()
