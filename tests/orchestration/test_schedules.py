import shutil
from datetime import UTC, datetime

import pytest
from prefect import flow
from prefect.flow_engine import run_flow
from prefect.states import Pending, Scheduled

from calib_tasks import CalibError
from calib_tasks.flow import weighting_flow
from tests.orchestration.runs import amend, announced, logs, name_of, run_as_scheduled

# 00:30 on 1 March in Berlin, when it is still February in UTC.
MARCH = datetime(2025, 2, 28, 23, 30, tzinfo=UTC)


@pytest.fixture
def monthly(recipe):
    for period in ("2025-02", "2025-03"):
        shutil.copy(recipe.with_name("sample.csv"), recipe.with_name(f"{period}.csv"))
    amend(recipe, sample={"path": "{period}.csv", "id": "person"})
    return recipe


def test_the_period_is_that_of_the_schedules_time_zone(prefect, monthly, store):
    state = run_as_scheduled(prefect, weighting_flow, MARCH, recipe=monthly, store=store)

    manifest = store.manifest(name_of(monthly))
    assert (manifest.variables, manifest.run.scheduled_for) == ({"period": "2025-03"}, MARCH)
    assert prefect.read_flow_run(state.state_details.flow_run_id).name == f"{name_of(monthly)} 2025-03"


def test_subflows_share_the_schedule_and_a_given_value_wins(prefect, monthly, store):
    @flow
    def two_waves():
        return [weighting_flow(monthly, store, given).version for given in ({"period": "2025-02"}, None)]

    assert [run_as_scheduled(prefect, two_waves, MARCH).result() for _ in range(2)] == [[1, 2], [1, 2]]
    assert [manifest.variables["period"] for manifest in store.history(name_of(monthly))] == ["2025-02", "2025-03"]


def test_a_run_by_hand_does_not_guess_the_period(prefect, monthly, store):
    with pytest.raises(CalibError, match="--set period="):
        weighting_flow(monthly, store)


def test_a_scheduled_run_publishes_only_what_has_changed(prefect, recipe, store):
    suite = recipe.with_name("suite.yaml")
    suite.write_text("name: s\nexpectations: [{type: expect_column_to_exist, kwargs: {column: se}}]\n")
    amend(recipe, gates={"estimates": suite.name})
    weighting_flow(recipe, store)

    state = run_as_scheduled(prefect, weighting_flow, MARCH, recipe=recipe, store=store)
    assert (state.name, state.is_completed(), state.result().version, state.result().new) == (
        "Unchanged",
        True,
        1,
        False,
    )
    assert any("nothing new is published" in line for line in logs(prefect, state.state_details.flow_run_id))
    assert announced(prefect, name_of(recipe), "unchanged")[0]["payload"] == {"version": 1}

    suite.write_text(suite.read_text().replace("se}", "cv}"))
    assert run_as_scheduled(prefect, weighting_flow, MARCH, recipe=recipe, store=store).result().version == 2


def test_a_retry_from_the_ui_finds_its_version_and_asks_nobody(prefect, recipe, store):
    run_id = run_as_scheduled(prefect, weighting_flow, MARCH, recipe=recipe, store=store).state_details.flow_run_id
    recipe.with_name("sample.csv").unlink()
    for state in (Scheduled(name="AwaitingRetry"), Pending()):
        prefect.set_flow_run_state(run_id, state)

    parameters = {"recipe": recipe, "store": store, "sign_off": True, "sign_off_hours": 0.001}
    again = run_flow(weighting_flow, flow_run=prefect.read_flow_run(run_id), parameters=parameters)

    assert (again.version, again.new, len(store.history(again.name))) == (1, False, 1)
