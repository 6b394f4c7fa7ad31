"""deployments/production.py and deployments/prefect.yaml, as shipped."""

import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime

import psutil
import pytest
from playwright.sync_api import expect
from prefect.client.orchestration import SyncPrefectClient

from calib_tasks.store import Store
from calib_tasks.versions.approval import load_draft
from tests.browser import chromium, visit
from tests.orchestration.runs import (
    ROOT,
    amend,
    announced,
    answer,
    artifact,
    backfill,
    documented,
    name_of,
    paused_run,
    scale_totals,
    task_runs,
)
from tests.postgres import postgres_server
from tests.servers import LOOPBACK, free_port, running, wait_until

pytestmark = pytest.mark.slow
PANEL = "labour-force-monthly"
PATIENCE_MS = 90_000


def kill(processes) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


class Production:
    def __init__(self, folder):
        self.port, self.log, self.store = free_port(), folder / "production.log", Store(folder / "store")
        self.url = f"http://{LOOPBACK}:{self.port}"
        self.environment = os.environ | {
            "PREFECT_HOME": str(folder / "prefect"),
            "CALIB_STORE": self.store.location,
            "PREFECT_WORKER_QUERY_SECONDS": "1",
        }
        self.client = SyncPrefectClient(f"{self.url}/api")

    @contextmanager
    def started(self, until: str, stop_with: int):
        """At the end, checks that the signal stops the script and all that it started."""
        command = [*documented("python deployments/production.py"), "--port", self.port]
        with running(command, self.log, cwd=ROOT, env=self.environment) as process:
            wait_until(lambda: process.poll() is not None or until in self.log.read_text(), 600)
            assert process.poll() is None, self.log.read_text()
            self.script = psutil.Process(process.pid)
            yield self
            children = self.script.children(recursive=True)
            os.killpg(process.pid, stop_with)
            assert process.wait(120) == 0
            assert not [child for child in children if child.is_running()]
            assert "Traceback" not in self.log.read_text()

    @contextmanager
    def killed_at_the_end(self):
        command = [*documented("python deployments/production.py"), "--port", self.port]
        with running(command, self.log, cwd=ROOT, env=self.environment) as process:
            wait_until(lambda: process.poll() is not None or "Ready: " in self.log.read_text(), 600)
            assert process.poll() is None, self.log.read_text()
            self.script = psutil.Process(process.pid)
            yield self
            kill([self.script, *self.script.children(recursive=True)])

    def finished(self, run_id):
        wait_until(lambda: self.client.read_flow_run(run_id).state.is_final(), 400)
        return self.client.read_flow_run(run_id).state.name

    def start(self, name, /, **parameters):
        deployment = self.client.read_deployment_by_name(name)
        return self.client.create_flow_run_from_deployment(deployment.id, parameters=parameters).id


@pytest.fixture(scope="module")
def production(tmp_path_factory):
    with Production(tmp_path_factory.mktemp("production")).started("Ready: ", signal.SIGINT) as started:
        yield started


@pytest.fixture(scope="module")
def first_run(production):
    """The id of a run that the monthly schedule set, once it is finished."""
    monthly = production.client.read_deployment_by_name("weighting/monthly")
    (schedule,) = monthly.schedules
    assert not schedule.active
    production.client.update_deployment_schedule(monthly.id, schedule.id, active=True)
    run_id = backfill(production.client, monthly.id, datetime(2026, 1, 1, tzinfo=UTC))["id"]
    assert production.finished(run_id) == "Completed", production.log.read_text()
    return run_id


def test_all_listens_on_loopback(production):
    connections = [found for child in production.script.children(recursive=True) for found in child.net_connections()]
    assert {found.laddr.ip for found in connections} == {LOOPBACK}


def test_the_worker_publishes_a_scheduled_run_and_the_next_months_change(production, first_run):
    run = production.store.manifest(PANEL, period="2026-01").run
    assert (run.flow_run_id, run.scheduled_for) == (first_run, datetime(2026, 1, 1, 6, tzinfo=UTC))
    monthly = production.client.read_deployment_by_name("weighting/monthly")
    second = backfill(production.client, monthly.id, datetime(2026, 2, 1, tzinfo=UTC))
    assert production.finished(second["id"]) == "Completed"
    assert production.store.table(production.store.manifest(PANEL), "changes.parquet")["against"][0] == "2026-01"


def test_runs_by_hand(production):
    simulation = production.start("simulation/simulation", repetitions=10)
    environment = production.environment | {"PREFECT_API_URL": f"{production.url}/api"}
    ran = subprocess.run(documented("prefect deployment run"), env=environment, capture_output=True, timeout=400)
    assert ran.returncode == 0, ran.stdout
    assert production.finished(simulation) == "Completed"
    kinds = [production.store.manifest(name).kind for name in production.store.names() if name != PANEL]
    assert sorted(kinds) == ["simulation", "weighting"]


def test_a_reviewer_approves_in_the_ui_and_sees_tasks_and_versions(production, first_run):
    client = production.client
    with chromium() as browser:
        run_id = production.start("weighting/monthly", sign_off=True, variables={"period": "2026-03"})
        assert paused_run(client, PANEL, 400) == str(run_id)
        opened = visit(browser, f"{production.url}/v2/runs/flow-run/{run_id}")
        page = opened.page
        page.set_default_timeout(PATIENCE_MS)
        page.get_by_role("button", name="Open menu").click()
        page.get_by_role("menuitem", name="Resume").click()
        form = page.get_by_role("dialog")
        form.get_by_role("textbox").first.fill("reviewer")
        form.get_by_role("button", name="Select Decision").click()
        page.get_by_role("option", name="approve").click()
        form.get_by_role("button", name="Resume").click()
        assert production.finished(run_id) == "Completed"
        assert production.store.manifest(PANEL, period="2026-03").approval.name == "reviewer"

        steps = task_runs(client, run_id, "publish")
        page.goto(f"{production.url}/v2/runs/flow-run/{run_id}")
        page.get_by_role("tab", name="Task Runs").click()
        for step in steps:
            expect(page.get_by_role("link", name=step["name"], exact=True)).to_be_visible(timeout=PATIENCE_MS)

        page.goto(f"{production.url}/v2/artifacts/key/{PANEL}-estimates")
        for each in (first_run, run_id):
            expect(page.locator(f"a[href*='flow-run/{each}']").first).to_be_visible(timeout=PATIENCE_MS)
        assert opened.outside_requests == []


@pytest.mark.parametrize("name", ["weighting/on-demand", "simulation/simulation"])
def test_the_form_of_a_run_shows_a_box_for_an_optional_parameter(production, name):
    deployment = production.client.read_deployment_by_name(name)
    with chromium() as browser:
        page = visit(browser, f"{production.url}/v2/deployments/deployment/{deployment.id}/run").page
        expect(page.get_by_text("dask (Optional)")).to_be_visible(timeout=PATIENCE_MS)
        assert "Property is type" not in page.inner_text("body")


def test_a_reviewer_follows_the_link_to_the_approval_form(production, recipe):
    name = name_of(recipe)
    amend(recipe, gates={"sign_off": True})
    run_id = production.start("weighting/on-demand", recipe=str(recipe))
    assert production.finished(run_id) == "AwaitingApproval"
    link = re.search(r"\[Open the approval form\]\((\S+)\)", artifact(production.client, run_id, "-approval"))[1]
    with chromium() as browser:
        page = visit(browser, link).page
        page.set_default_timeout(PATIENCE_MS)
        expect(page.get_by_role("textbox").nth(2)).to_have_value(
            load_draft(production.store, name).entry.digest, timeout=PATIENCE_MS
        )
        # The link names no UI, and Prefect has two, whose controls differ.
        page.goto(link.replace("/deployments/", "/v2/deployments/"))
        page.get_by_role("textbox", name="reviewer").fill("reviewer")
        assert "Property is type" not in page.content()
        page.get_by_role("button", name="Select decision").click()
        page.get_by_role("option", name="approve").click()
        expect(page.get_by_role("button", name="Select decision")).to_have_text("approve", timeout=PATIENCE_MS)
        with page.expect_response("**/create_flow_run") as submitted:
            page.get_by_role("button", name="Submit").click()
        approval = submitted.value.json()["id"]
    assert production.finished(approval) == "Completed", production.client.read_flow_run(approval).state.message
    assert production.store.manifest(name).approval.name == "reviewer"


@pytest.fixture(params=["sqlite", "postgresql"])
def database_settings(request):
    if request.param == "sqlite":
        yield {}
        return
    with postgres_server() as url:
        yield {"PREFECT_SERVER_DATABASE_CONNECTION_URL": url.replace("+psycopg", "+asyncpg")}


def test_drafts_and_answers_outlast_the_death_of_every_process(tmp_path, example, database_settings):
    recipes = {}
    for name in ("left", "answered", "unanswered"):
        recipes[name] = shutil.copytree(example.parent, tmp_path / name) / "recipe.yaml"
        amend(recipes[name], name=name, gates={"sign_off": name == "left"})
    production = Production(tmp_path)
    production.environment |= database_settings
    client, store = production.client, production.store

    with production.killed_at_the_end():
        left = production.start("weighting/on-demand", recipe=str(recipes["left"]))
        answered = production.start("weighting/monthly", recipe=str(recipes["answered"]), sign_off=True)
        unanswered = production.start("weighting/on-demand", recipe=str(recipes["unanswered"]), sign_off=True)
        assert production.finished(left) == "AwaitingApproval"
        paused_run(client, "answered", 400), paused_run(client, "unanswered", 400)
        (worker,) = [child for child in production.script.children() if "worker" in child.cmdline()]
        worker.suspend()
        kill(worker.children(recursive=True))
        assert answer(client, answered, name="reviewer", decision="approve") == "ACCEPT"
    drafts = {name: load_draft(store, name).entry for name in recipes}
    scale_totals(recipes["left"], 10), scale_totals(recipes["answered"], 10)

    with production.started("Ready: ", signal.SIGTERM):
        form = {"name": "left", "draft": drafts["left"].digest, "decision": "approve"}
        approvals = [production.start("approval/drafts", reviewer=who, **form) for who in ("reviewer", "colleague")]
        wait_until(lambda: client.read_flow_run(unanswered).run_count == 2, 400)
        answer(client, paused_run(client, "unanswered", 400), name="reviewer", decision="approve")
        assert [production.finished(run) for run in (*approvals, answered, unanswered)] == ["Completed"] * 4
        assert client.read_deployment_by_name("weighting/monthly").global_concurrency_limit.active_slots == 0
        assert len(announced(client, "left", "published")) == 1

    assert (tmp_path / "prefect" / "prefect.db").exists() == (not database_settings)
    for name, draft in drafts.items():
        (version,) = store.history(name)
        assert (version.draft, version.inputs) == (draft.ref, draft.inputs)
        assert version.outputs["weights.parquet"] == draft.outputs["weights.parquet"]


def test_a_database_of_another_release_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as database:
        database.execute("create table alembic_version as select '9e83011d1f2a' as version_num")
    command = [*documented("python deployments/production.py"), "--port", str(free_port())]
    ran = subprocess.run(command, cwd=ROOT, env=os.environ | {"PREFECT_HOME": str(tmp_path)}, capture_output=True)
    assert (ran.returncode, b"of another release" in ran.stderr) == (1, True)


def test_sigterm_stops_it_while_it_is_starting(tmp_path):
    with Production(tmp_path).started("Starting the server", signal.SIGTERM) as started:
        assert wait_until(started.script.children)


def test_a_port_in_use_is_refused():
    with socket.create_server((LOOPBACK, 0)) as taken:
        command = [*documented("python deployments/production.py"), "--port", str(taken.getsockname()[1])]
        ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert (ran.returncode, "is in use" in ran.stderr) == (1, True)
