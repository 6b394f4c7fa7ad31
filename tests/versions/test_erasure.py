"""Erasing real runs: what goes, what stays, and what an erased version still gives."""

from datetime import timedelta

import pandas as pd
import pytest

from calib_tasks import CalibError, load_version
from calib_tasks.gates import GateFailed
from calib_tasks.report import render_page
from calib_tasks.store import Approval, Store
from calib_tasks.versions.diff import diff
from calib_tasks.versions.erasure import erase_before, erase_version
from calib_tasks.versions.reproduction import reproduce
from tests.store.publishing import stored_files
from tests.versions.publishing import OTHER_TOTALS, small_sample

REVIEWER = Approval(name="reviewer")
SUITE = """expectations:
  - {type: expect_column_values_to_match_regex, kwargs: {column: id, regex: '^[0-9]'}, severity: %s}"""


@pytest.fixture
def store(survey):
    return Store(survey.store)


def sample_of(mark, seed=0):
    return small_sample(seed).assign(id=lambda table: f"{mark}-" + table["id"].astype(str))


def holders(survey, mark):
    """Parquet is compressed, so it is searched as a table too."""

    def text(path):
        return path.read_bytes() + (pd.read_parquet(path).to_csv().encode() if path.suffix == ".parquet" else b"")

    return [path for path in stored_files(survey.store) if mark.encode() in text(path)]


def fail(survey, frame=None, **sections):
    draft = survey.draft(frame, **{"gates": {"max_cv": 0.001}} | sections)
    with pytest.raises(GateFailed) as raised:
        draft.publish()
    return draft.abandon(raised.value)


def test_no_erased_id_is_left_in_any_byte(survey, store, monkeypatch):
    monkeypatch.setattr("calib_tasks.versions.draft.render_page", render_page)
    survey.write("suite.yaml", SUITE % "critical")
    survey.write("sample.csv", sample_of("erased", seed=1))
    assert "erased-" in fail(survey, gates={"sample": "suite.yaml"}).reason
    survey.draft().submit().reject(REVIEWER)
    survey.write("suite.yaml", SUITE % "warning")
    survey.write("sample.csv", sample_of("erased"))
    sections = {"gates": {"sample": "suite.yaml"}, "variance": {"method": "bootstrap", "replicates": 4}}
    assert "erased-" in str(survey.draft(**sections).submit().approve(REVIEWER).manifest["gates"])
    fail(survey, name="other")
    stale = survey.draft().submit()
    (survey.store / "objects/.partial-1").write_text("erased-1")
    survey.write("sample.csv", sample_of("kept"))
    survey.publish()
    waiting, later = survey.draft(steps=[]).submit(), fail(survey)
    assert {path.suffix for path in holders(survey, "erased-")} == {".csv", ".parquet", ".html", ".json", ""}

    erasure = erase_version(store, "small", 1, "Expired")

    assert holders(survey, "erased-") == []
    assert [sentence for sentence in erasure.left if "sample.csv" in sentence] == []
    assert store.verify("small") == store.verify("other") == []
    assert reproduce(load_version("small", 2, store)).reproduced
    assert (stale.state(), waiting.state(), store.ledger("small").erasure(later)) == ("erased", "pending", None)
    with pytest.raises(CalibError, match="was erased"):
        stale.approve(REVIEWER)
    assert waiting.approve(REVIEWER).version == 3


def test_a_sample_stays_until_the_last_version_of_any_name_lets_it_go(survey, store):
    frame = sample_of("erased")
    survey.publish(frame), survey.publish(frame, name="other")
    waiting = survey.draft(frame, steps=[]).submit()
    left = erase_version(store, "small", 1, "Expired").left
    assert any(line.startswith("<DataFrame>.parquet") and "version 1 of 'other'" in line for line in left)
    assert reproduce(load_version("other", 1, store)).reproduced and waiting.state() == "pending"
    assert store.verify("small") == []
    with pytest.raises(CalibError, match="were erased"):
        load_version("small", 1, store).table("weights")
    assert erase_version(store, "other", 1, "Expired").left == []
    assert holders(survey, "erased-") == [] and store.verify("small") == store.verify("other") == []


def test_an_erased_version_gives_its_figures_and_refuses_the_rest(survey, store):
    published = survey.publish()
    estimates, margins = published.estimates, published.margins
    survey.write("totals.csv", OTHER_TOTALS)
    second = survey.publish(small_sample(1))
    erase_version(store, "small", 1, "Expired")
    erase_version(store, "small", 2, "Expired")
    version = load_version("small", 1, store)
    assert version.erased and version.estimates.equals(estimates) and version.margins.equals(margins)
    for ask in (
        lambda: version.weights,
        lambda: published.table("units"),
        version.linearized_totals,
        lambda: version.estimate({"name": "pay", "mean": "income"}),
        lambda: reproduce(version),
        lambda: diff(version, second),
    ):
        with pytest.raises(CalibError, match=r"microdata of version 1 of 'small' were erased on .* \(Expired\)"):
            ask()
    third = survey.publish(small_sample(1), gates={"max_shift": 1})
    assert "the largest shift is 0" in third.manifest["gates"][-1]["observed"] and reproduce(third).reproduced


def test_before_takes_versions_attempts_and_drafts_up_to_that_time(survey, store):
    survey.publish(sample_of("old-version"))
    fail(survey, sample_of("old-attempt"))
    survey.draft(sample_of("old-draft")).submit()
    time = store.manifest(survey.publish(sample_of("new")).name).created
    assert erase_before(store, "small", time - timedelta(days=1), "Expired").erased == []
    assert len(erase_before(store, "small", time, "Expired").erased) == 3
    assert holders(survey, "old-") == [] and reproduce(load_version("small", store=store)).reproduced
    with pytest.raises(CalibError, match="has nothing"):
        erase_before(store, "smal", time, "Expired")
