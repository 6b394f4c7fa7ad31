"""`gates: {sign_off: true}`: runs that leave a draft and end, and the flow that decides on it."""

import json
import re
import shlex
import socket
from datetime import UTC, datetime
from urllib.parse import unquote

import pytest
from click.testing import CliRunner
from prefect import flow
from prefect.settings import PREFECT_API_URL, temporary_settings

from calib_tasks import CalibError, tasks
from calib_tasks.blocks import CalibStore
from calib_tasks.cli import main
from calib_tasks.flow import AwaitingApproval, approval_flow, weighting_flow
from calib_tasks.versions.approval import load_draft, pending_drafts
from tests.orchestration.runs import (
    amend,
    announced,
    answer,
    artifact,
    ask,
    in_background,
    name_of,
    paused_run,
    run_as_scheduled,
    runs_named,
)
from tests.servers import LOOPBACK

MARCH = datetime(2025, 2, 28, tzinfo=UTC)


@pytest.fixture
def gated(recipe):
    amend(recipe, gates={"max_cv": 1, "sign_off": True})
    return recipe


def left_draft(recipe, store, **options) -> str:
    with pytest.raises(AwaitingApproval) as awaited:
        weighting_flow(recipe, store, **options)
    return awaited.value.draft


def test_the_run_ends_and_links_to_a_form_that_publishes_and_exports_its_draft(prefect, gated, store, tmp_path):
    name = name_of(gated)
    CalibStore(location=store.location).save(name)
    deployment_id = approval_flow.to_deployment(name).apply()

    left_draft(gated, f"block://{name}", export=tmp_path / "out")

    (run,) = runs_named(prefect, name)
    assert (run["state_name"], run["state_type"]) == ("AwaitingApproval", "COMPLETED")
    assert store.history(name) == [] and not (tmp_path / "out").exists()
    link = re.search(rf"\((http\S+/{deployment_id}/run\?parameters=(\S+))\)", artifact(prefect, run["id"], "-approval"))
    assert announced(prefect, name, "awaiting-sign-off")[0]["payload"]["url"] == link[1]
    filled_in = json.loads(unquote(link[2]))
    assert (filled_in["draft"], filled_in["store"]) == (load_draft(store, name).entry.digest, f"block://{name}")

    state = approval_flow(**filled_in, reviewer="reviewer", decision="approve", return_state=True)

    assert state.result().manifest["approval"]["name"] == "reviewer"
    assert artifact(prefect, state.state_details.flow_run_id, "-estimates")
    assert announced(prefect, name, "published")[0]["payload"]["version"] == 1
    assert (tmp_path / "out" / "weights.csv").exists()


@pytest.mark.parametrize("decision", ["approve", "reject"])
def test_a_decision_at_the_command_line_reaches_the_server(prefect, gated, store, tmp_path, decision):
    name = name_of(gated)
    left_draft(gated, store, export=tmp_path / "out", export_format="parquet")
    guide = artifact(prefect, runs_named(prefect, name)[0]["id"], "-approval")
    words = shlex.split(re.search(r"calib approve (.*)", guide)[1])

    ran = CliRunner().invoke(main, [decision, *(words if decision == "approve" else words[:5])], catch_exceptions=False)

    assert ran.exit_code == 0 and "Prefect" not in ran.output, ran.output
    assert announced(prefect, name, "published" if decision == "approve" else "rejected")
    key = f"{name}-{'summary' if decision == 'approve' else 'attempt'}"
    assert ask(prefect, "/artifacts/filter", artifacts={"key": {"any_": [key]}})
    assert (tmp_path / "out" / "weights.parquet").exists() == (decision == "approve")


def test_a_withdrawal_takes_its_figures_off_the_newest_artifacts(prefect, recipe, store):
    name = name_of(recipe)
    for _ in range(2):
        weighting_flow(recipe, store)
    for number, words in ((2, "version 1"), (1, "is withdrawn")):
        ran = CliRunner().invoke(main, ["withdraw", name, str(number), "--reason", "Wrong", "--store", store.location])
        assert ran.exit_code == 0 and "Prefect" not in ran.output, ran.output
        for key in ("summary", "estimates"):
            (newest,) = ask(prefect, "/artifacts/latest/filter", artifacts={"key": {"any_": [f"{name}-{key}"]}})
            assert words in newest["description"]
    assert announced(prefect, name, "withdrawn")[0]["payload"]["version"] in (1, 2)


def test_an_approval_holds_where_the_server_is_down(prefect, gated, store):
    left_draft(gated, store)
    with socket.socket() as reserved:
        reserved.bind((LOOPBACK, 0))
        with temporary_settings(updates={PREFECT_API_URL: f"http://{LOOPBACK}:{reserved.getsockname()[1]}/api"}):
            ran = CliRunner().invoke(main, ["approve", name_of(gated), "--store", store.location])
    assert (ran.exit_code, "Prefect has no event" in ran.output, len(store.history(name_of(gated)))) == (0, True, 1)


def test_a_decision_holds_for_the_draft_that_it_names(prefect, gated, store):
    name, draft = name_of(gated), left_draft(gated, store)
    with pytest.raises(CalibError, match="has no draft"):
        approval_flow(name, "0" * 64, "reviewer", "approve", store=store)

    state = approval_flow(name, draft, "reviewer", "reject", "The totals are old.", store, return_state=True)

    assert (state.name, announced(prefect, name, "rejected")[0]["payload"]) == ("Rejected", {"draft": draft})
    with pytest.raises(CalibError, match="was rejected by reviewer"):
        approval_flow(name, draft, "colleague", "approve", store=store)
    amend(gated, gates={"max_cv": 1})
    assert left_draft(gated, store) != draft
    assert store.history(name) == []


def test_the_publish_task_cannot_publish_unapproved(prefect, gated, store):
    @flow(retries=1)
    def own():
        weighting = tasks.calibrate(tasks.fit_propensity(tasks.validate_frame(gated)))
        tasks.publish(tasks.compute_variance(tasks.linearize(weighting)), store)

    with pytest.raises(AwaitingApproval, match="calib approve"):
        own()
    name = name_of(gated)
    assert (len(pending_drafts(store, name)), store.history(name), store.attempts(name)) == (1, [], [])


def test_a_run_that_needs_approval_is_unchanged_only_from_an_approved_version_that_stands(prefect, recipe, store):
    name, parameters = name_of(recipe), {"recipe": recipe, "store": store}
    amend(recipe, gates={"max_cv": 1})
    weighting_flow(**parameters)

    waiting = parameters | {"sign_off": True, "sign_off_hours": 0.05}
    with in_background(run_as_scheduled, prefect, weighting_flow, MARCH, **waiting) as ended:
        answer(prefect, paused_run(prefect, name), name="reviewer", decision="approve")
    assert ended.result().result().version == 2

    amend(recipe, gates={"max_cv": 1, "sign_off": True})
    assert run_as_scheduled(prefect, weighting_flow, MARCH, **parameters).name == "Unchanged"
    store.withdraw(name, 2, "Wrong month.")
    assert run_as_scheduled(prefect, weighting_flow, MARCH, **parameters).name == "AwaitingApproval"
