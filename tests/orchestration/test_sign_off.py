import contextvars
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from prefect import flow

from calib_tasks import CalibError
from calib_tasks.flow import weighting_flow
from tests.orchestration.runs import CALIB, announced, ask, name_of, of_run, runs_named
from tests.servers import running, wait_until

APPROVAL = {"name": "reviewer", "decision": "approve", "comment": "Margins look right."}


def paused_run(client, recipe):
    """The form is saved a moment after the pause begins."""

    def with_form():
        for run in runs_named(client, name_of(recipe)):
            if run["state_type"] == "PAUSED" and ask(client, f"/flow_runs/{run['id']}/input/filter", prefix="paused"):
                return run["id"]
        return None

    return wait_until(with_form, 240)


def answer(client, run_id, **form) -> str:
    return ask(client, f"/flow_runs/{run_id}/resume", run_input=form)["status"]


def test_an_approval_enters_the_manifest_and_outlasts_a_retry(prefect, recipe, store):
    blocker = Path(store.location, "objects")

    @flow(retries=1)
    def publishes_at_the_second_try():
        try:
            return weighting_flow(recipe, store, sign_off=True, sign_off_hours=0.05)
        finally:
            if blocker.is_file():
                blocker.unlink()

    with ThreadPoolExecutor(1) as pool:
        running_flow = pool.submit(contextvars.copy_context().run, publishes_at_the_second_try)
        run_id = paused_run(prefect, recipe)
        assert ask(prefect, "/artifacts/filter", **of_run(run_id))
        assert store.history(name_of(recipe)) == []
        blocker.parent.mkdir()
        blocker.touch()
        assert answer(prefect, run_id, name=" ", decision="approve") == "REJECT"
        assert answer(prefect, run_id, name="reviewer") == "REJECT"
        assert answer(prefect, run_id, **APPROVAL) == "ACCEPT"
        assert running_flow.result().version == 1

    assert [run["state_type"] for run in runs_named(prefect, name_of(recipe))] == ["FAILED", "COMPLETED"]
    approval = store.manifest(name_of(recipe)).approval
    assert (approval.name, approval.comment) == ("reviewer", "Margins look right.")
    (event,) = announced(prefect, name_of(recipe), "awaiting-sign-off")
    assert event["payload"]["url"].endswith(run_id)


def test_a_time_out_publishes_nothing(prefect, recipe, store):
    with pytest.raises(CalibError, match="Nobody signed off") as refusal:
        weighting_flow(recipe, store, sign_off=True, sign_off_hours=0.0003)
    assert refusal.value.exit_status == 1
    assert [attempt.outcome for attempt in store.attempts(name_of(recipe))] == ["rejected"]
    assert store.history(name_of(recipe)) == []
    assert runs_named(prefect, name_of(recipe))[0]["state_type"] == "FAILED"


@pytest.mark.slow
def test_a_rejection_ends_calib_run_with_status_1(prefect, recipe, store, tmp_path):
    log = tmp_path / "run.log"
    with running([*CALIB, "run", recipe, "--store", store.location, "--sign-off"], log) as process:
        run_id = paused_run(prefect, recipe)
        answer(prefect, run_id, name="reviewer", decision="reject", comment="The totals are last year's.")
        assert process.wait(240) == 1
    assert f"/runs/flow-run/{run_id}" in log.read_text()
    assert "Traceback" not in log.read_text()
    (attempt,) = store.attempts(name_of(recipe))
    assert attempt.outcome == "rejected"
    assert "reviewer" in attempt.reason and "last year's" in attempt.reason
    assert store.history(name_of(recipe)) == []
    assert announced(prefect, name_of(recipe), "rejected")
