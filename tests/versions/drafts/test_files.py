import re

import pytest
import yaml

from calib_tasks import CalibError
from calib_tasks.handles import record_of
from calib_tasks.survey import parquet_folder
from calib_tasks.versions.fingerprints import fingerprint
from calib_tasks.versions.reproduction import reproduce
from tests.versions.publishing import OTHER_TOTALS, RAKE, small_sample


@pytest.fixture
def web(survey, monkeypatch):
    """Serves the survey's folder at any URL, without a network."""
    read = parquet_folder.read_location
    monkeypatch.setattr(
        parquet_folder, "read_location", lambda url, *_, **__: read(survey.folder / re.search(r"\w+\.csv", url)[0])
    )


@pytest.mark.parametrize("frame", [None, small_sample()], ids=["file", "frame"])
def test_an_unchanged_input_is_stored_once(survey, frame):
    first = record_of(survey.publish(frame)).manifest
    survey.write("totals.csv", OTHER_TOTALS)
    second = record_of(survey.publish(frame)).manifest
    (unchanged,) = set(first.inputs.values()) & set(second.inputs.values())
    content = next(survey.store.rglob(f"{unchanged.sha256}*")).read_bytes()
    assert sum(path.read_bytes() == content for path in survey.store.rglob("*") if path.is_file()) == 1
    assert first.fingerprint != second.fingerprint == fingerprint(survey.draft(frame).inputs)


def test_only_the_first_draft_with_a_key_is_new(survey):
    drafts = [survey.draft(), survey.draft()]
    for draft in drafts:
        draft.key = "one run"
    assert [(version.version, version.new) for version in (draft.publish() for draft in drafts)] == [
        (1, True),
        (1, False),
    ]


@pytest.mark.parametrize(
    ("url", "variables"),
    [
        ("https://ann:hunter2@data.example/totals.csv", {}),
        ("https://data.example/totals.csv?year=2025&token=hunter2", {}),
        ("https://ann:{word}@data.example/{kind}.csv", {"word": "hunter2", "kind": "totals"}),
        ("https://data.example/totals.csv?sig={word}", {"word": "hunter2"}),
        ("{site}/totals.csv", {"site": "https://ann:hunter2@data.example"}),
    ],
)
def test_credentials_reach_no_stored_file(survey, web, url, variables):
    draft = survey.draft(variables=variables, steps=[{"calibrate": RAKE | {"totals": url}}])
    version = draft.publish()
    draft.abandon(CalibError("Withdrawn."))
    assert [path for path in survey.store.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()] == []
    assert "hunter2" not in repr(draft.report.record)
    assert (
        yaml.safe_load(record_of(version).store.read(record_of(version).manifest.outputs["recipe.yaml"]))["name"]
        == "small"
    )
    assert reproduce(version).reproduced


def test_urls_that_differ_only_in_a_credential_are_refused(survey, web):
    totals = [f"https://data.example/totals.csv?key={key}" for key in ("sex", "age")]
    with pytest.raises(CalibError, match="named twice"):
        survey.weigh(steps=[{"calibrate": RAKE | {"totals": totals}}])
