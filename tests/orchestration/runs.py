"""Starting runs, and asking the server what it knows of them."""

import contextvars
import json
import os
import re
import shlex
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path

import pandas as pd
import yaml
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.events.worker import EventsWorker
from prefect.flow_engine import run_flow
from prefect.logging.handlers import APILogWorker
from prefect.states import Pending

from tests.servers import wait_until

ROOT = Path(__file__).parents[2]
CALIB = [sys.executable, "-m", "calib_tasks"]


def amend(recipe: Path, **sections) -> None:
    recipe.write_text(yaml.safe_dump(yaml.safe_load(recipe.read_text()) | sections))


def name_of(recipe: Path) -> str:
    return yaml.safe_load(recipe.read_text())["name"]


def calib(*arguments, **environment) -> subprocess.CompletedProcess:
    command = [*CALIB, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=400)


def ask(client, path: str, **body):
    return client.request("POST", path, json=body).json()


def of_run(run_id) -> dict:
    return {"flow_runs": {"id": {"any_": [str(run_id)]}}}


def runs_named(client, name: str) -> list[dict]:
    """The runs of one recipe. The server's filter takes any part of a name, and variables follow the recipe's."""
    found = ask(client, "/flow_runs/filter", flow_runs={"name": {"like_": name}}, sort="START_TIME_ASC")
    return [run for run in found if f"{run['name']} ".startswith(f"{name} ")]


def task_runs(client, run_id, last: str) -> list[dict]:
    """In order, once the task run named `last` and all others are recorded as ended."""

    def ended():
        runs = ask(client, "/task_runs/filter", **of_run(run_id), sort="EXPECTED_START_TIME_ASC")
        return last in [run["name"] for run in runs] and all(run["end_time"] for run in runs) and runs

    return wait_until(ended, 120)


def logs(client, run_id) -> list[str]:
    APILogWorker.drain_all()
    return [log["message"] for log in ask(client, "/logs/filter", logs={"flow_run_id": {"any_": [str(run_id)]}})]


def events(client, **conditions) -> list[dict]:
    page = ask(client, "/events/filter", filter=conditions | {"order": "ASC"}, limit=50)
    found = page["events"]
    while page["next_page"]:
        page = client.request("GET", "/events" + page["next_page"].partition("/events")[2]).json()
        found += page["events"]
    return found


def announced(client, name: str, event: str) -> list[dict]:
    conditions = {"event": {"name": [f"calib.{event}"]}, "resource": {"labels": {"prefect.resource.name": name}}}
    return wait_until(lambda: events(client, **conditions), 120)


def all_that_is_known(client, run_id, last: str) -> str:
    """Every record that the API has of a flow run, as one text."""
    EventsWorker.drain_all()
    tasks, resource = task_runs(client, run_id, last), f"prefect.flow-run.{run_id}"
    ends = {"name": ["prefect.flow-run.Failed", "prefect.flow-run.Completed", "prefect.flow-run.AwaitingApproval"]}
    wait_until(lambda: events(client, event=ends, resource={"id": [resource]}), 120)
    known = [
        ask(client, "/flow_runs/filter", **of_run(run_id)),
        client.request("GET", "/flow_run_states/", params={"flow_run_id": str(run_id)}).json(),
        tasks,
        [client.request("GET", "/task_run_states/", params={"task_run_id": task["id"]}).json() for task in tasks],
        logs(client, run_id),
        ask(client, "/artifacts/filter", **of_run(run_id)),
        events(client, any_resource={"id": [resource]}),
    ]
    return json.dumps(known, ensure_ascii=False)


def backfill(client, deployment_id, time) -> dict:
    """The run that the deployment's schedule sets for the first moment from `time` on."""
    known = {"deployments": {"id": {"any_": [str(deployment_id)]}}}
    earlier = {run["id"] for run in ask(client, "/flow_runs/filter", **known)}
    period = {"start_time": time.isoformat(), "end_time": (time + timedelta(days=2)).isoformat()}
    client.request("POST", f"/deployments/{deployment_id}/schedule", json=period | {"min_runs": 1, "max_runs": 1})
    runs = ask(client, "/flow_runs/filter", **known, sort="EXPECTED_START_TIME_ASC")
    return next(run for run in runs if run["id"] not in earlier)


def run_as_scheduled(client, flow, time, cron="30 0 1 * *", timezone="Europe/Berlin", **parameters):
    """The server schedules the run, and this process stands in for the worker. Returns the final state."""
    schedule = DeploymentScheduleCreate(schedule=CronSchedule(cron=cron, timezone=timezone))
    deployment_id = client.create_deployment(client.create_flow(flow), uuid.uuid4().hex, schedules=[schedule])
    run_id = backfill(client, deployment_id, time)["id"]
    client.set_flow_run_state(run_id, Pending())
    return run_flow(flow, flow_run=client.read_flow_run(run_id), parameters=parameters, return_type="state")


@contextmanager
def in_background(function, *arguments, **options):
    """Its future. The thread has this one's Prefect settings."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(contextvars.copy_context().run, partial(function, *arguments, **options))


def paused_run(client, name: str, seconds=120) -> str:
    """Its id, once its form is whole. The pause comes first, then the form's schema, and last its description."""

    def with_form():
        for run in runs_named(client, name):
            keys = run["state"]["state_details"]["run_input_keyset"]
            path = f"/flow_runs/{run['id']}/input/filter"
            if run["state_type"] == "PAUSED" and ask(client, path, prefix=keys["description"]):
                return run["id"]
        return None

    return wait_until(with_form, seconds)


def answer(client, run_id, **form) -> str:
    return ask(client, f"/flow_runs/{run_id}/resume", run_input=form)["status"]


def artifact(client, run_id, suffix: str) -> str:
    found = ask(client, "/artifacts/filter", **of_run(run_id), sort="CREATED_DESC")
    return next(each["data"] for each in found if (each["key"] or "").endswith(suffix))


def scale_totals(recipe: Path, factor: int) -> None:
    totals = pd.read_csv(recipe.with_name("totals.csv"))
    totals.assign(total=totals["total"] * factor).to_csv(recipe.with_name("totals.csv"), index=False)


def documented(start: str, **replacements: str) -> list[str]:
    """The manual's one command that starts so, with this environment's programs."""
    blocks = re.findall(r"```bash\n(.*?)\n```", (ROOT / "docs" / "production.md").read_text(), re.DOTALL)
    (command,) = [block for block in blocks if block.startswith(start)]
    for old, new in replacements.items():
        command = command.replace(old, new)
    program, *arguments = shlex.split(command)
    return [str(Path(sys.executable).with_name(program)), *arguments]
