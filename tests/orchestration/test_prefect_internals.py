"""What the package relies on in Prefect beyond its documented interface. A failure here names what has moved."""

import asyncio
import logging
import sqlite3
import uuid
from contextlib import closing
from datetime import UTC, datetime
from importlib.util import find_spec

import pytest
from prefect import flow, task
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.events.worker import EventsWorker
from prefect.input import keyset_from_paused_state
from prefect.logging.configuration import setup_logging
from prefect.logging.handlers import APILogWorker, PrefectConsoleHandler
from prefect.settings import Settings
from prefect.states import Paused

from calib_tasks import CalibError
from calib_tasks.blocks import CalibStore
from calib_tasks.orchestration import embedded_server, warming
from calib_tasks.orchestration.database import installed_revision
from calib_tasks.orchestration.embedded import EmbeddedServer
from calib_tasks.orchestration.parameters import DiscreetFlow, discreet_flow
from tests.orchestration.runs import backfill, logs
from tests.servers import answers


def test_parameters_reach_the_server_by_serialize_parameters(prefect):
    @discreet_flow(name="hiding")
    def hiding(url: str):
        pass

    changed = hiding.with_options(retries=1)
    state = changed("nowhere://user:secret@host/file", return_state=True)
    assert isinstance(changed, DiscreetFlow)
    assert prefect.read_flow_run(state.state_details.flow_run_id).parameters == {"url": "nowhere://host/file"}


def test_a_retry_condition_is_given_the_error_itself(prefect):
    error, seen = ValueError(), []

    @task(retries=1, retry_condition_fn=lambda _task, _run, state: seen.append(state.data))
    def fails():
        raise error

    with pytest.raises(ValueError):
        flow(lambda: fails(), name="failing")()
    assert seen == [error]


def test_the_engines_repeat_a_refusal_in_lines_that_are_known(prefect):
    @task
    def refuses():
        raise CalibError("It is refused.")

    state = flow(lambda: refuses(), name="refusing")(return_state=True)
    lines = logs(prefect, state.state_details.flow_run_id)
    assert [line for line in lines if "refused" in line] == ["It is refused."]
    assert lines.count("Finished in state Failed()") == 2


def test_a_scheduled_runs_key_ends_with_its_local_time(prefect):
    schedule = DeploymentScheduleCreate(schedule=CronSchedule(cron="0 6 1 * *", timezone="Europe/Berlin"))
    deployment = prefect.create_deployment(
        prefect.create_flow_from_name("keyed"), uuid.uuid4().hex, schedules=[schedule]
    )
    key = backfill(prefect, deployment, datetime(2025, 3, 1, tzinfo=UTC))["idempotency_key"]
    assert datetime.fromisoformat(key.split(" ", 3)[-1]).isoformat() == "2025-03-01T06:00:00+01:00"


def test_an_answer_is_kept_under_the_pauses_key():
    assert keyset_from_paused_state(Paused(pause_key="own"))["response"] == "paused-own-response"


def test_a_block_loads_synchronously_inside_an_event_loop(prefect):
    name = uuid.uuid4().hex
    CalibStore(location="folder").save(name)

    async def load():
        return CalibStore.load(name, _sync=True)

    assert asyncio.run(load()).location == "folder"


def test_the_console_handler_and_the_background_senders_are_where_the_session_looks():
    setup_logging()
    loggers = [logging.root, *logging.root.manager.loggerDict.values()]
    assert any(
        isinstance(each, PrefectConsoleHandler) for logger in loggers for each in getattr(logger, "handlers", ())
    )
    assert callable(APILogWorker.drain_all) and callable(EventsWorker.drain_all)


def test_what_makes_the_embedded_server_start_sooner_is_still_there():
    from prefect.server.api.server import API_ROUTERS

    assert set(embedded_server.EVERY_RUNS_ROUTES) <= {router.prefix for router in API_ROUTERS}
    assert all(map(find_spec, warming.IMPORTED_LATE))
    assert callable(Settings.hash_key) and callable(Settings.to_environment_variables)


def test_the_embedded_server_starts_and_makes_its_database_at_the_installed_revision(tmp_path):
    server = EmbeddedServer({"PREFECT_HOME": str(tmp_path)})
    try:
        assert answers(f"{server.wait_for_url()}/health")
    finally:
        server.stop()
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as database:
        assert database.execute("select * from alembic_version").fetchall() == [(installed_revision(),)]
