from datetime import UTC, datetime

import pytest

from calib_tasks import CalibError
from calib_tasks.cli.schedule import checked_parameters, cron_schedule
from calib_tasks.flow import weighting_flow
from tests.orchestration.runs import ROOT, amend, ask, backfill, documented
from tests.servers import running, wait_until


@pytest.mark.slow
def test_a_served_recipe_runs_on_schedule_and_pauses_on_sigterm(prefect, store, tmp_path):
    log, name = tmp_path / "serve.log", tmp_path.name

    def deployments():
        assert process.poll() is None, log.read_text()
        found = ask(prefect, "/deployments/filter", deployments={"name": {"any_": [name]}})
        return len(found) == 2 and sorted(found, key=lambda each: "approval" in each["entrypoint"])

    with running([*documented("calib serve"), "--store", store.location, "--name", name], log, cwd=ROOT) as process:
        deployment, approval = wait_until(deployments, 240)
        assert approval["parameters"] == {"name": "labour-force", "store": store.location}
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/London"
        run = backfill(prefect, deployment["id"], datetime(2025, 7, 1, tzinfo=UTC))
        wait_until(lambda: prefect.read_flow_run(run["id"]).state.is_final(), 300)
        process.terminate()
        assert process.wait(120) == 0, log.read_text()

    assert store.manifest("labour-force").run.scheduled_for == datetime(2025, 7, 1, 5, tzinfo=UTC)
    assert prefect.read_deployment(deployment["id"]).paused
    assert "Traceback" not in log.read_text()


@pytest.mark.parametrize(("cron", "zone", "fault"), [("monthly", "UTC", "cron"), ("0 6 1 * *", "Mars/Base", "zone")])
def test_a_bad_schedule_is_refused(cron, zone, fault):
    with pytest.raises(CalibError, match=fault):
        cron_schedule(cron, zone)


def test_what_every_scheduled_run_would_refuse_is_refused_at_once(recipe):
    amend(recipe, sample={"path": "s3://bucket/{period}/{wave}.csv?token={code}"})
    with pytest.raises(CalibError, match=r"\{wave\} has no value"):
        checked_parameters(str(recipe), None, {})
    with pytest.raises(CalibError, match="credentials"):
        checked_parameters(str(recipe), None, {"wave": "1", "code": "hidden"})


def test_a_deployment_may_be_given_none_for_an_optional_parameter(prefect):
    given = {"recipe": "recipe.yaml", "store": None, "variables": None, "dask": None}
    made = weighting_flow.to_deployment("nones", parameters=given).apply()
    assert prefect.read_deployment(made).parameters == given
