import http.server
import os
import threading
import time
import uuid
from functools import partial
from types import SimpleNamespace

import pandas as pd
import pytest
import yaml
from prefect import flow
from prefect.logging.handlers import APILogWorker
from prefect.runtime import flow_run
from prefect.states import Cancelling

import calib_tasks
from calib_tasks import CalibError, tasks
from calib_tasks import pipeline as stages
from calib_tasks.flow import approval_flow, simulation_flow, weighting_flow
from calib_tasks.gates import GateFailed
from calib_tasks.handles import record_of
from calib_tasks.orchestration import late_inputs
from calib_tasks.recipe import load_recipe
from tests.orchestration.runs import amend, announced, ask, in_background, logs, name_of, of_run, runs_named, task_runs
from tests.servers import LOOPBACK, wait_until


def test_a_run_is_named_and_shows_each_step_after_the_one_before(prefect, recipe, store):
    version = weighting_flow(str(recipe), store.location)

    pd.testing.assert_frame_equal(version.estimates, calib_tasks.weigh(recipe).estimates)
    (run,) = runs_named(prefect, name_of(recipe))
    assert (run["name"], run["state_name"]) == (name_of(recipe), "Completed")
    assert store.manifest(version.name).run.flow_run_id == run["id"]
    steps = task_runs(prefect, run["id"], "publish")
    names = "read_recipe check_destinations validate_frame fit_propensity calibrate linearize compute_variance"
    names += " check_gates publish"
    assert [step["name"].split()[0] for step in steps] == names.split()
    assert "step 2" in steps[4]["name"]
    upstream = [{source["id"] for sources in step["task_inputs"].values() for source in sources} for step in steps]
    assert upstream == [set(), *({steps[at]["id"]} for at in (0, 0, 2, 3, 4, 5, 6, 7))]
    APILogWorker.drain_all()
    for step in steps:
        lines = ask(prefect, "/logs/filter", logs={"task_run_id": {"any_": [step["id"]]}})
        assert len([line for line in lines if not line["message"].startswith("Finished in state")]) == 1, step["name"]
    assert "3,000 units in 6 strata and 150 PSUs" in " ".join(logs(prefect, run["id"]))
    assert not any(step["cache_key"] or step["state"]["data"] for step in steps)
    assert any("estimates" in artifact["key"] for artifact in ask(prefect, "/artifacts/filter", **of_run(run["id"])))


def test_a_path_a_dict_and_a_recipe_each_publish_by_hand(prefect, recipe, store, monkeypatch):
    monkeypatch.chdir(recipe.parent)
    sources = [recipe, yaml.safe_load(recipe.read_text()), load_recipe(recipe)]
    stores = [store, recipe.parent.parent / "store", store.location]
    assert [weighting_flow(*pair).version for pair in zip(sources, stores, strict=True)] == [1, 2, 3]


@pytest.mark.parametrize(
    ("served", "required"),
    [
        (weighting_flow, ["recipe"]),
        (weighting_flow.with_options(retries=1), ["recipe"]),
        (simulation_flow, ["study"]),
        (approval_flow, ["name", "draft", "reviewer", "decision"]),
    ],
)
def test_the_form_has_a_box_and_a_description_for_each_parameter_and_still_takes_none(prefect, served, required):
    deployment = prefect.read_deployment(served.to_deployment(uuid.uuid4().hex).apply())
    schema = deployment.parameter_openapi_schema
    assert schema["required"] == required
    for field in schema["properties"].values():
        assert (
            field["description"]
            and field.get("anyOf", [field])[0]["type"] != "null"
            and field.get("default", "") is not None
        )
    given = dict.fromkeys(required, "approve") | {"store": None}
    assert prefect.create_flow_run_from_deployment(deployment.id, parameters=given).parameters == given


def test_the_released_parameters_keep_their_places():
    released = ["recipe", "store", "variables", "sign_off", "sign_off_hours", "dask"]
    assert list(weighting_flow.parameters.properties)[:6] == released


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


@pytest.mark.parametrize("fault", ["input", "recipe", "gate"])
def test_a_refusal_is_logged_and_announced_once_without_a_traceback(prefect, recipe, store, fault):
    name = name_of(recipe)
    if fault == "input":
        recipe.with_name("totals.csv").unlink()
    else:
        amend(recipe, gates={"min_response_rate": 0.99 if fault == "gate" else "high"})
    runs = []

    @flow
    def parent():
        runs.append(flow_run.id)
        state = weighting_flow(recipe, store, return_state=True)
        runs.append(state.state_details.flow_run_id)
        state.result()

    with pytest.raises(CalibError) as refusal:
        parent()

    log = "\n".join(line for run in runs for line in logs(prefect, run))
    assert log.count(refusal.value.summary.splitlines()[0]) == 1 and "Traceback" not in log
    (event,) = announced(
        prefect, str(recipe) if fault == "recipe" else name, "gate-failed" if fault == "gate" else "refused"
    )
    assert fault == "gate" or event["payload"] == {"reason": refusal.value.summary}


@pytest.mark.parametrize("place", ["store", "export"])
def test_a_place_that_cannot_be_written_is_found_before_the_work(prefect, recipe, store, tmp_path, place):
    (tmp_path / "file").touch()
    with pytest.raises(CalibError, match="file"):
        weighting_flow(recipe, **{"store": store, place: tmp_path / "file" / "below"})
    (run,) = runs_named(prefect, name_of(recipe))
    assert [step["name"] for step in task_runs(prefect, run["id"], "check_destinations")][-1] == "check_destinations"
    assert announced(prefect, name_of(recipe), "refused")


def test_the_version_is_exported_to_a_folder_named_by_a_variable(prefect, recipe, store, tmp_path):
    amend(recipe, sample={"path": "{wave}.csv", "id": "person"})
    with pytest.raises(CalibError, match=r"no variable \{year\}"):
        weighting_flow(recipe, store, {"wave": "sample"}, export=tmp_path / "{year}")
    version = weighting_flow(recipe, store, {"wave": "sample"}, export=tmp_path / "{wave}", export_format="parquet")
    assert pd.read_parquet(tmp_path / "sample" / "weights.parquet")["weight"].equals(version.weights["weight"])
    assert (tmp_path / "sample" / "report.html").exists()


def test_a_retry_makes_up_for_a_failed_export_and_publishes_no_more(prefect, recipe, store, tmp_path):
    blocker, refusals = tmp_path / "out" / "weights.csv", []
    blocker.mkdir(parents=True)

    @flow(retries=1)
    def parent():
        try:
            return weighting_flow(recipe, store, export=tmp_path / "out").version
        except CalibError as error:
            refusals.append(error.summary)
            blocker.rmdir()
            raise

    assert parent() == 1 and blocker.is_file()
    assert refusals[0].startswith("Version 1 is published, but was not exported.")
    assert store.attempts(name_of(recipe)) == []


def test_a_late_input_is_waited_for_until_it_has_stopped_growing(prefect, recipe, store, monkeypatch):
    sample = recipe.with_name("sample.csv")
    lines = sample.read_text().splitlines(keepends=True)
    sample.unlink()
    arriving = iter([lines[:2701], lines, lines])
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: sample.write_text("".join(next(arriving))))
    monkeypatch.setattr(late_inputs, "time", clock)
    assert len(weighting_flow(recipe, store, wait_hours=1).weights) == 3000


def test_a_folder_of_parts_is_waited_for_until_it_has_stopped_growing(prefect, recipe, store, monkeypatch):
    sample, folder = pd.read_csv(recipe.with_name("sample.csv"), dtype={"region": str}), recipe.with_name("parts")
    amend(recipe, sample={"path": "parts", "id": "person"})
    folder.mkdir()
    arriving = iter([None, 0, 1500, None])

    def arrive(_seconds):
        if (start := next(arriving)) is not None:
            sample[start : start + 1500].to_parquet(folder / f"{start}.parquet", index=False)

    monkeypatch.setattr(late_inputs, "time", SimpleNamespace(monotonic=time.monotonic, sleep=arrive))
    assert len(weighting_flow(recipe, store, wait_hours=1).weights) == 3000


def test_an_input_that_never_comes_is_refused(prefect, recipe, store):
    recipe.with_name("sample.csv").unlink()
    with pytest.raises(CalibError, match=r"sample\.csv: it does not exist"):
        weighting_flow(recipe, store, wait_hours=0.0001)
    assert any("in vain" in line for line in logs(prefect, runs_named(prefect, name_of(recipe))[0]["id"]))
    assert announced(prefect, name_of(recipe), "refused")


@pytest.mark.parametrize("cancelled", ["own", "parent"])
def test_a_cancelled_run_publishes_nothing(prefect, recipe, store, cancelled):
    totals, parents = recipe.with_name("totals.csv"), []
    content = totals.read_bytes()
    totals.unlink()
    os.mkfifo(totals)

    @flow
    def parent():
        parents.append(flow_run.id)
        weighting_flow(recipe, store)

    with in_background(parent) as ended, totals.open("wb") as pipe:
        (run,) = runs_named(prefect, name_of(recipe))
        prefect.set_flow_run_state(run["id"] if cancelled == "own" else parents[0], Cancelling())
        pipe.write(content)

    with pytest.raises(CalibError, match="cancelled"):
        ended.result()
    assert prefect.read_flow_run(run["id"]).state.is_cancelled()
    assert store.names() == []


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
    assert task_runs(prefect, run["id"], "publish")[2]["run_count"] == 2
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
