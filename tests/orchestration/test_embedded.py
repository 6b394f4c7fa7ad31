"""`calib run` and plain scripts, where no server is set."""

import json
import os
import re
import shlex
import signal
import socket
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

from tests.orchestration.runs import CALIB, ROOT, amend, calib, name_of
from tests.servers import LOOPBACK, PREFECT_QUIET, running, wait_until

PROFILE = 'active = "own"\n\n[profiles.own]\nPREFECT_SERVER_EPHEMERAL_ENABLED = "false"\n'
# Loaded by every Python process of the test. It notes each address, and lets nothing leave the machine.
WATCHER = """
import os, sys

def watch(event, arguments):
    if event in ("socket.getaddrinfo", "socket.connect", "socket.bind"):
        address = arguments[0] if event == "socket.getaddrinfo" else arguments[1][0]
        with open(os.environ["ADDRESSES"], "a") as file:
            print(address, file=file)
        if address not in ("127.0.0.1", "::1"):
            raise OSError("not loopback")

sys.addaudithook(watch)
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user's Prefect home, with analytics at their defaults and a profile that forbids a temporary server."""
    folder = tmp_path / "prefect"
    folder.mkdir()
    (folder / "profiles.toml").write_text(PROFILE)
    (tmp_path / "sitecustomize.py").write_text(WATCHER)
    for variable in PREFECT_QUIET:
        monkeypatch.delenv(variable)
    search = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    for variable, value in {"PREFECT_HOME": folder, "PYTHONPATH": search, "ADDRESSES": tmp_path / "asked"}.items():
        monkeypatch.setenv(variable, str(value))
    monkeypatch.setenv("CALIB_STORE", str(tmp_path / "store"))
    return folder


def recorded(home, query, file="prefect.db") -> list:
    with closing(sqlite3.connect(home / file, timeout=60)) as database:
        return [row[0] for row in database.execute(query)]


def addresses() -> set[str]:
    return set(Path(os.environ["ADDRESSES"]).read_text().split()) - {"::1"}


@pytest.mark.slow
def test_two_first_runs_at_once_are_quiet_and_lose_no_record(home, recipe):
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: calib("run", recipe), range(2)))

    assert [(run.returncode, run.stderr) for run in runs] == [(0, "")] * 2
    for version in (1, 2):
        assert sum(f"Published {name_of(recipe)} version {version} " in run.stdout for run in runs) == 1
    assert recorded(home, "select state_name from flow_run") == ["Completed"] * 2
    assert recorded(home, "select state_name from task_run") == ["Completed"] * 18
    assert len(recorded(home, "select id from log where message like 'Finished in state%'")) == 20
    assert len(recorded(home, "select id from artifact where key like '%estimates'")) == 2
    names = recorded(home, "select event from events")
    assert (names.count("calib.published"), names.count("prefect.flow-run.Completed")) == (2, 2)
    assert (home / "profiles.toml").read_text() == PROFILE
    assert addresses() == {LOOPBACK}
    assert recorded(home, "select key from configuration where key like 'TELEMETRY%'") == []


@pytest.mark.slow
@pytest.mark.parametrize(("example", "has_suite"), [("labour_force", False), ("business", True)])
def test_great_expectations_is_imported_only_for_a_suite(prefect, store, example, has_suite):
    ran = calib("run", ROOT / "flows" / example / "recipe.yaml", "--store", store.location, PYTHONPROFILEIMPORTTIME="1")
    assert (ran.returncode, "great_expectations" in ran.stderr) == (0, has_suite)


@pytest.mark.slow
def test_a_failed_gate_is_recorded_and_exits_with_1(home, recipe):
    amend(recipe, gates={"min_response_rate": 0.99})
    ran = calib("run", recipe, "--json")
    assert (ran.returncode, json.loads(ran.stdout)["exit_status"]) == (1, 1)
    assert ran.stderr.count("min_response_rate") == 1 and "Traceback" not in ran.stderr
    assert recorded(home, "select state_name from flow_run") == ["Failed"]
    assert recorded(home, "select state_name from task_run where name = 'check_gates'") == ["Failed"]
    assert "calib.gate-failed" in recorded(home, "select event from events")


@pytest.mark.slow
def test_a_recipe_that_needs_approval_exits_with_3_and_says_how_to_approve(home, recipe):
    amend(recipe, gates={"sign_off": True})
    ran = calib("run", recipe, "--json")
    left = json.loads(ran.stdout)
    assert (ran.returncode, left["exit_status"]) == (3, 3)
    assert left["estimates"] and Path(left["report"]).is_file() and left["report"] in ran.stderr
    assert recorded(home, "select state_name from flow_run") == ["AwaitingApproval"]
    approved = calib(*shlex.split(re.search(r"calib (approve .*)", ran.stderr)[1]))
    assert approved.returncode == 0 and "version 1" in approved.stdout


@pytest.mark.slow
def test_ctrl_c_is_recorded_as_a_crash(home, recipe, tmp_path):
    sample = recipe.with_name("sample.csv")
    sample.unlink()
    os.mkfifo(sample)
    with running([*CALIB, "run", recipe], tmp_path / "run.log") as process:

        def writer():
            try:
                return os.open(sample, os.O_WRONLY | os.O_NONBLOCK)
            except OSError:
                return None

        descriptor = wait_until(writer, 300)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(120) == 1
        os.close(descriptor)
    assert "Traceback" not in (tmp_path / "run.log").read_text()
    assert recorded(home, "select state_name from flow_run") == ["Crashed"]


@pytest.mark.slow
def test_the_server_ends_with_a_killed_run(home, recipe, tmp_path):
    with running([*CALIB, "run", recipe], tmp_path / "run.log") as process:
        (server,) = wait_until(psutil.Process(process.pid).children, 120)
        process.kill()

    def ended():
        with suppress(psutil.NoSuchProcess):
            return server.status() == psutil.STATUS_ZOMBIE
        return True

    assert wait_until(ended, 120)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "last_line", "flows", "tasks"),
    [("weigh_waves.py", "2026-03: version 3,", 4, 30), ("own_task.py", "Published labour-force version 1", 1, 7)],
)
def test_the_example_flows_are_as_quiet(home, tmp_path, script, last_line, flows, tasks):
    ran = subprocess.run([sys.executable, ROOT / "flows" / script], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert ran.stdout.splitlines()[-1].startswith(last_line)
    assert recorded(home, "select state_name from flow_run") == ["Completed"] * flows
    assert recorded(home, "select state_name from task_run") == ["Completed"] * tasks
    assert addresses() == {LOOPBACK}


@pytest.mark.slow
def test_a_dead_server_in_the_profile_is_named(home, recipe):
    with socket.socket() as reserved:
        reserved.bind((LOOPBACK, 0))
        url = f"http://{LOOPBACK}:{reserved.getsockname()[1]}/api"
        (home / "profiles.toml").write_text(f'{PROFILE}PREFECT_API_URL = "{url}"\n')
        ran = calib("run", recipe)
    assert ran.returncode == 2
    assert ran.stderr.startswith(f"The Prefect server at {url} does not answer")
    assert not (home / "prefect.db").exists()


@pytest.mark.slow
@pytest.mark.parametrize("revision", ["9e83011d1f2a", "of-a-later-release"])
def test_a_database_at_another_revision_is_left_as_it_is(home, recipe, revision):
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        database.execute("create table alembic_version as select ? as version_num", [revision])

    ran = calib("run", recipe)

    assert ran.returncode == 0, ran.stderr
    assert recorded(home, "select name from sqlite_master") == ["alembic_version"]
    assert recorded(home, "select version_num from alembic_version") == [revision]
    (own,) = home.glob("calib-*.db")
    assert ran.stderr.endswith(f"recorded in {own}\n")
    assert recorded(home, "select state_name from flow_run", own.name) == ["Completed"]


@pytest.mark.slow
def test_a_damaged_database_is_reported(home, recipe):
    (home / "prefect.db").write_text("no database " * 100)
    ran = calib("run", recipe)
    assert ran.returncode == 2
    assert ran.stderr.startswith("Prefect's embedded server did not start.")
    assert "not a database" in ran.stderr and "Traceback" not in ran.stderr


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [("run", "--sign-off"), ("serve", "--cron", "0 6 1 * *")])
def test_what_needs_a_real_server_says_so(home, recipe, arguments):
    ran = calib(*arguments, recipe)
    assert ran.returncode == 2
    assert "prefect server start" in ran.stderr
