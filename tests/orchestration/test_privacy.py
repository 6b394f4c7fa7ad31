"""Each test searches all that the API returns, and Prefect's result storage, for what must not be there."""

import base64
import json
from contextlib import suppress

import pandas as pd
import pytest
import yaml
from prefect import flow
from prefect.settings import PREFECT_LOCAL_STORAGE_PATH, temporary_settings

from calib_tasks import CalibError
from calib_tasks.flow import weighting_flow
from calib_tasks.orchestration.stage_task import UnexpectedError, stage
from tests.orchestration.runs import all_that_is_known, amend, announced, name_of, runs_named
from tests.servers import LOOPBACK

PRIVATE = "confidential"


@pytest.fixture
def results(tmp_path):
    """Gives the bytes of whatever Prefect has pickled."""
    with suppress(ImportError):
        from tblib import pickling_support

        pickling_support.install()  # As importing Dask does: an error is then pickled with its whole chain.
    folder = tmp_path / "results"
    with temporary_settings(updates={PREFECT_LOCAL_STORAGE_PATH: folder}):
        yield lambda: b"".join(pickled(file.read_bytes()) for file in folder.glob("*"))


def pickled(content: bytes) -> bytes:
    """Prefect 3.6 wraps it in JSON."""
    return base64.b64decode(json.loads(content)["result"] if content.startswith(b"{") else content)


def alter_sample(recipe, **first_row):
    path = recipe.with_name("sample.csv")
    sample = pd.read_csv(path, dtype=str).assign(person=lambda table: f"{PRIVATE}-" + table["person"])
    for column, value in first_row.items():
        sample.loc[0, column] = value
    sample.to_csv(path, index=False)


def failing_suite(recipe, gate):
    expectation = {"type": "expect_column_values_to_match_regex", "kwargs": {"column": "person", "regex": "^[0-9]"}}
    recipe.with_name("suite.yaml").write_text(yaml.safe_dump({"name": "ids", "expectations": [expectation]}))
    amend(recipe, gates={gate: "suite.yaml"})


@pytest.mark.parametrize(
    ("fault", "last"), [("value", "validate_frame"), ("sample", "validate_frame"), ("weights", "check_gates")]
)
def test_ids_and_values_reach_the_terminal_and_the_store_alone(prefect, recipe, store, results, capfd, fault, last):
    if fault == "value":
        alter_sample(recipe, hours=f"{PRIVATE} hours", status=f"{PRIVATE} status", base_weight=f"{PRIVATE} weight")
    else:
        alter_sample(recipe)
        failing_suite(recipe, fault)

    with pytest.raises(CalibError) as refusal:
        weighting_flow(recipe, store)

    assert PRIVATE in refusal.value.details
    assert PRIVATE in capfd.readouterr().err
    assert PRIVATE in store.attempts(name_of(recipe))[0].reason
    if fault != "value":
        assert len(announced(prefect, name_of(recipe), "gate-failed")) == 1
    known = all_that_is_known(prefect, runs_named(prefect, name_of(recipe))[0]["id"], last)
    assert refusal.value.summary.splitlines()[0] in known
    assert PRIVATE not in known
    assert PRIVATE.encode() not in results()


def test_a_published_run_names_no_unit(prefect, recipe, store):
    alter_sample(recipe)
    weighting_flow(recipe, store)
    known = all_that_is_known(prefect, runs_named(prefect, name_of(recipe))[0]["id"], "publish")
    assert "unemployment_rate" in known.replace("\\", "")
    assert PRIVATE not in known


def test_a_draft_names_no_unit(prefect, recipe, store, results):
    alter_sample(recipe)
    amend(recipe, gates={"sign_off": True})
    run_id = weighting_flow(recipe, store, return_state=True).state_details.flow_run_id
    known = all_that_is_known(prefect, run_id, "store_draft")
    assert "calib approve" in known and PRIVATE not in known


def test_credentials_in_parameters_stay_here(prefect, recipe, store, results):
    # An unknown scheme, so that nothing is asked for.
    path = f"nowhere://user:{PRIVATE}@{LOOPBACK}/{{period}}.csv?token={{code}}"
    declared = {"name": name_of(recipe), "sample": {"path": path}}
    changed = weighting_flow.with_options(description="Also with options")

    state = changed(declared, store, {"period": "2026-01", "code": PRIVATE}, return_state=True)

    run = prefect.read_flow_run(state.state_details.flow_run_id)
    assert run.state.is_failed()
    assert (run.parameters["store"], run.parameters["variables"]["period"]) == (store.location, "2026-01")
    assert PRIVATE not in all_that_is_known(prefect, run.id, "validate_frame")
    assert PRIVATE.encode() not in results()


@pytest.mark.parametrize("raised", [CalibError, UnexpectedError])
def test_a_cause_or_a_bug_may_quote_the_data(prefect, results, raised):
    @stage
    def parse(text):
        try:
            return float(text)
        except ValueError as error:
            if raised is CalibError:
                raise CalibError("It is no number.") from error
            raise

    state = flow(lambda: parse(PRIVATE), name="parsing")(return_state=True)

    assert type(state.result(raise_on_failure=False)) is raised
    assert PRIVATE not in all_that_is_known(prefect, state.state_details.flow_run_id, "parse")
    assert results() and PRIVATE.encode() not in results()
