"""`sign_off=True`: a run that waits for the decision on its draft."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from prefect import flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.flow_engine import run_flow
from prefect.states import Cancelling, Pending, Scheduled

from calib_tasks import CalibError
from calib_tasks.flow import weighting_flow
from calib_tasks.notices import CODES
from calib_tasks.store import Approval, Store
from calib_tasks.versions.approval import load_draft, pending_drafts
from tests.orchestration.runs import (
    CALIB,
    amend,
    announced,
    answer,
    artifact,
    in_background,
    name_of,
    paused_run,
    runs_named,
    scale_totals,
)
from tests.servers import free_port, prefect_server, running

APPROVAL = {"name": "reviewer", "decision": "approve", "comment": "Margins look right."}
WAITING = {"sign_off": True, "sign_off_hours": 0.05}


@pytest.fixture
def first_approval_fails(monkeypatch):
    def refuse(*_):
        monkeypatch.setattr(Store, "approve", working)
        raise CalibError("The store is read-only.")

    working = Store.approve
    monkeypatch.setattr(Store, "approve", refuse)


def test_an_approval_enters_the_manifest_and_outlasts_a_retry(prefect, recipe, store, first_approval_fails):
    name = name_of(recipe)

    @flow(retries=1)
    def publishes_at_the_second_try():
        return weighting_flow(recipe, store, **WAITING)

    with in_background(publishes_at_the_second_try) as ended:
        run_id = paused_run(prefect, name)
        assert store.history(name) == []
        assert answer(prefect, run_id, name=" ", decision="approve") == "REJECT"
        assert answer(prefect, run_id, name="reviewer") == "REJECT"
        assert answer(prefect, run_id, **APPROVAL) == "ACCEPT"

    assert ended.result().version == 1
    assert [run["state_type"] for run in runs_named(prefect, name)] == ["FAILED", "COMPLETED"]
    approval = store.manifest(name).approval
    assert (approval.name, approval.comment) == ("reviewer", "Margins look right.")
    (event,) = announced(prefect, name, "awaiting-sign-off")
    assert event["payload"]["url"].endswith(run_id)


def test_a_forced_retry_with_other_totals_asks_again(prefect, recipe, store, first_approval_fails):
    name, parameters = name_of(recipe), {"recipe": recipe, "store": store, **WAITING}
    amend(recipe, gates={})
    with in_background(weighting_flow, **parameters) as ended:
        run_id = paused_run(prefect, name)
        answer(prefect, run_id, **APPROVAL)
    assert "read-only" in str(ended.exception())
    scale_totals(recipe, 10)
    for state in (Scheduled(name="AwaitingRetry"), Pending()):
        prefect.set_flow_run_state(run_id, state, force=True)

    with in_background(run_flow, weighting_flow, prefect.read_flow_run(run_id), parameters) as ended:
        assert paused_run(prefect, name) == run_id
        answer(prefect, run_id, name="second reviewer", decision="reject")

    assert "second reviewer rejected" in str(ended.exception())
    assert store.history(name) == []


@pytest.mark.parametrize("approved", [True, False])
def test_the_form_shows_warnings_and_report_and_a_decision_in_the_store_ends_the_wait(prefect, recipe, store, approved):
    name = name_of(recipe)
    amend(recipe, gates={})
    scale_totals(recipe, 10)
    with in_background(weighting_flow, recipe, store, **WAITING) as ended:
        run_id = paused_run(prefect, name)
        keys = prefect.read_flow_run(run_id).state.state_details.run_input_keyset
        form, draft = prefect.read_flow_run_input(run_id, keys["description"]), load_draft(store, name)
        (draft.approve if approved else draft.reject)(Approval(name="colleague"))

    code = "totals-far-from-weights"
    assert code in form and CODES[code] in form
    assert Path(draft.report_location).is_file() and Path(draft.report_location).stem in form
    if approved:
        assert ended.result().manifest["approval"]["name"] == "colleague"
        assert "version 1" in artifact(prefect, run_id, "-summary").lower()
    else:
        assert "colleague rejected" in str(ended.exception())
        assert len(store.attempts(name)) == 1
    assert announced(prefect, name, "published" if approved else "rejected")
    assert prefect.read_flow_run(run_id).state.name == ("Completed" if approved else "Failed")


def test_cancelling_ends_the_wait_and_leaves_the_draft(prefect, recipe, store):
    with in_background(weighting_flow, recipe, store, **WAITING) as ended:
        run_id = paused_run(prefect, name_of(recipe))
        prefect.set_flow_run_state(run_id, Cancelling(), force=True)
    assert "cancelled" in str(ended.exception())
    assert prefect.read_flow_run(run_id).state.is_cancelled()
    assert (len(pending_drafts(store, name_of(recipe))), store.history(name_of(recipe))) == (1, [])


def test_a_time_out_publishes_nothing(prefect, recipe, store):
    with pytest.raises(CalibError, match="Nobody signed off") as refusal:
        weighting_flow(recipe, store, sign_off=True, sign_off_hours=0.0003)
    assert refusal.value.exit_status == 1
    assert [attempt.outcome for attempt in store.attempts(name_of(recipe))] == ["rejected"]
    assert store.history(name_of(recipe)) == []
    assert runs_named(prefect, name_of(recipe))[0]["state_type"] == "FAILED"


@pytest.mark.slow
def test_the_wait_outlasts_a_restart_of_the_server(recipe, store, tmp_path):
    port, name, log = free_port(), name_of(recipe), tmp_path / "run.log"
    with ExitStack() as first, ExitStack() as run:
        url = first.enter_context(prefect_server(tmp_path, port))
        command = [*CALIB, "run", recipe, "--store", store.location, "--sign-off"]
        process = run.enter_context(running(command, log, env=os.environ | {"PREFECT_API_URL": url}))
        client = SyncPrefectClient(url)
        run_id = paused_run(client, name, 400)
        first.close()
        with prefect_server(tmp_path, port):
            assert answer(client, run_id, **APPROVAL) == "ACCEPT"
            assert process.wait(240) == 0, log.read_text()
            assert client.read_flow_run(run_id).state.is_completed()
    assert store.manifest(name).approval.name == "reviewer"


@pytest.mark.slow
def test_a_rejection_ends_calib_run_with_status_1(prefect, recipe, store, tmp_path):
    log = tmp_path / "run.log"
    with running([*CALIB, "run", recipe, "--store", store.location, "--sign-off"], log) as process:
        run_id = paused_run(prefect, name_of(recipe))
        answer(prefect, run_id, name="reviewer", decision="reject", comment="The totals are last year's.")
        assert process.wait(240) == 1
    assert f"/runs/flow-run/{run_id}" in log.read_text()
    assert "Traceback" not in log.read_text()
    (attempt,) = store.attempts(name_of(recipe))
    assert attempt.outcome == "rejected"
    assert "reviewer" in attempt.reason and "last year's" in attempt.reason
    assert store.history(name_of(recipe)) == []
    assert announced(prefect, name_of(recipe), "rejected")
