import http.server
import threading
import uuid
from functools import partial

import pandas as pd
import pytest
import yaml
from prefect import flow

import calib_tasks
from calib_tasks import CalibError, tasks
from calib_tasks import pipeline as stages
from calib_tasks.flow import weighting_flow
from calib_tasks.gates import GateFailed
from calib_tasks.handles import record_of
from calib_tasks.recipe import load_recipe
from tests.orchestration.runs import amend, announced, ask, name_of, of_run, runs_named, task_runs
from tests.servers import LOOPBACK, wait_until


def test_a_run_is_named_and_shows_each_step_after_the_one_before(prefect, recipe, store):
    version = weighting_flow(str(recipe), store.location)

    pd.testing.assert_frame_equal(version.estimates, calib_tasks.weigh(recipe).estimates)
    (run,) = runs_named(prefect, name_of(recipe))
    assert (run["name"], run["state_name"]) == (name_of(recipe), "Completed")
    assert store.manifest(version.name).run.flow_run_id == run["id"]
    steps = task_runs(prefect, run["id"], "publish")
    names = "read_recipe validate_frame fit_propensity calibrate linearize compute_variance check_gates publish"
    assert [step["name"].split()[0] for step in steps] == names.split()
    assert "step 2" in steps[3]["name"]
    upstream = [{source["id"] for sources in step["task_inputs"].values() for source in sources} for step in steps]
    assert upstream == [set(), *({step["id"]} for step in steps[:-1])]
    assert not any(step["cache_key"] or step["state"]["data"] for step in steps)
    assert any("estimates" in artifact["key"] for artifact in ask(prefect, "/artifacts/filter", **of_run(run["id"])))


def test_a_path_a_dict_and_a_recipe_each_publish_by_hand(prefect, recipe, store, monkeypatch):
    monkeypatch.chdir(recipe.parent)
    sources = [recipe, yaml.safe_load(recipe.read_text()), load_recipe(recipe)]
    stores = [store, recipe.parent.parent / "store", store.location]
    assert [weighting_flow(*pair).version for pair in zip(sources, stores, strict=True)] == [1, 2, 3]


def test_the_form_has_a_type_and_a_description_for_each_parameter():
    schema = weighting_flow.parameters
    assert list(schema.properties) == ["recipe", "store", "variables", "sign_off", "sign_off_hours", "dask"]
    assert schema.required == ["recipe"]
    assert all(field["description"] and {"type", "anyOf"} & set(field) for field in schema.properties.values())


def test_tasks_pass_the_data_on_without_a_copy_also_when_submitted(prefect, recipe, store):
    @flow
    def own():
        inputs = stages.Inputs.of(recipe, pd.read_csv(recipe.with_name("sample.csv")))
        first = tasks.validate_frame.submit(inputs)
        linearized = tasks.linearize.submit(tasks.calibrate.submit(tasks.fit_propensity.submit(first)))
        result = tasks.compute_variance.submit(linearized)
        assert record_of(result.result()).survey is record_of(first.result()).weighted.survey
        assert record_of(first.result()).weighted.survey.inputs is inputs
        return tasks.publish.submit(result, store).result()

    assert own().version == 1


def test_bad_input_is_tried_once_and_leaves_an_attempt(prefect, recipe, store):
    recipe.with_name("totals.csv").unlink()
    with pytest.raises(CalibError, match=r"totals\.csv") as refusal:
        weighting_flow(recipe, store)
    (run,) = runs_named(prefect, name_of(recipe))
    assert task_runs(prefect, run["id"], "validate_frame")[-1]["run_count"] == 1
    (attempt,) = store.attempts(name_of(recipe))
    assert (attempt.outcome, refusal.value.report) == ("refused", store.locate(attempt.outputs["report.html"]))


def test_a_fault_that_can_pass_is_tried_again(prefect, recipe, store):
    outage = threading.Event()
    outage.set()

    class Flaky(http.server.SimpleHTTPRequestHandler):
        def send_head(self):
            if not outage.is_set():
                return super().send_head()
            if self.command == "GET":
                outage.clear()
            return self.send_error(503)

    with http.server.ThreadingHTTPServer((LOOPBACK, 0), partial(Flaky, directory=recipe.parent)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        totals = f"http://{LOOPBACK}:{server.server_port}/totals.csv"
        amend(recipe, steps=[{"calibrate": {"method": "raking", "terms": "region", "totals": totals}}])
        try:
            assert weighting_flow(recipe, store).version == 1
        finally:
            server.shutdown()
    (run,) = runs_named(prefect, name_of(recipe))
    assert task_runs(prefect, run["id"], "publish")[1]["run_count"] == 2
    assert store.attempts(name_of(recipe)) == []


def test_a_retried_run_publishes_once(prefect, recipe, store):
    """Its subflow and its own task get new ids on each try."""
    versions = []

    @flow(retries=1)
    def fails_afterwards():
        weighting = tasks.calibrate(tasks.fit_propensity(tasks.validate_frame(recipe)))
        versions.append(tasks.publish(tasks.compute_variance(tasks.linearize(weighting)), store).version)
        versions.extend(weighting_flow(recipe, store).version for _ in range(2))
        if len(versions) == 3:
            raise ConnectionError

    fails_afterwards()
    assert versions == [1, 2, 3, 1, 2, 3]
    wait_until(lambda: len(announced(prefect, name_of(recipe), "published")) >= 3)
    assert [event["payload"]["version"] for event in announced(prefect, name_of(recipe), "published")] == [1, 2, 3]


def test_any_name_gives_events(prefect, recipe, store):
    name = f"../Enquête <b>*!%&/ {uuid.uuid4().hex}"
    amend(recipe, name=name)
    weighting_flow(recipe, store)
    (event,) = announced(prefect, name, "published")
    assert event["resource"]["prefect.resource.id"].startswith("calib.recipe.enquete-b-")
    assert event["payload"] == {"version": 1, "store": store.location, "variables": {}}


def test_an_automation_fires_on_a_failed_gate(prefect, recipe, store):
    amend(recipe, gates={"min_response_rate": 0.99})
    target = prefect.create_deployment(prefect.create_flow_from_name("follow-up"), name_of(recipe))
    match = {"prefect.resource.id": f"calib.recipe.{name_of(recipe)}"}
    trigger = {"type": "event", "posture": "Reactive", "expect": ["calib.gate-failed"], "match": match}
    action = {"type": "run-deployment", "source": "selected", "deployment_id": str(target)}
    ask(prefect, "/automations/", name=name_of(recipe), trigger=trigger, actions=[action])

    with pytest.raises(GateFailed):
        weighting_flow(recipe, store)

    assert wait_until(lambda: ask(prefect, "/flow_runs/filter", deployments={"id": {"any_": [str(target)]}}), 120)
    (event,) = announced(prefect, name_of(recipe), "gate-failed")
    assert event["payload"] == {"gates": ["min_response_rate"]}
    assert store.history(name_of(recipe)) == []
