"""Drafts that wait in the store, and what approving or rejecting them does."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from calib_tasks import CalibError
from calib_tasks.gates import GateFailed
from calib_tasks.handles import record_of
from calib_tasks.report import artifacts, render_page
from calib_tasks.store import Approval, Record, Store
from calib_tasks.versions.approval import AwaitingApproval, load_draft, pending_drafts
from calib_tasks.versions.fingerprints import unchanged_version
from calib_tasks.versions.reports import version_summary
from calib_tasks.versions.reproduction import reproduce
from tests.versions.publishing import OTHER_TOTALS, TOTALS, flip, small_sample

SIGN_OFF = {"sign_off": True}
REVIEWER = Approval(name="reviewer", comment="Fine")


@pytest.fixture
def store(survey):
    return Store(survey.store)


def page(store, entry, name="report.html"):
    return store.read(entry.outputs[name]).decode()


def test_approval_publishes_the_stored_bytes_whatever_became_of_the_inputs(survey, store, monkeypatch):
    monkeypatch.setattr("calib_tasks.versions.draft.render_page", render_page)
    entry = survey.draft(gates=SIGN_OFF).submit().entry
    assert store.history("small") == [] and store.names() == ["small"] and store.verify("small") == []
    assert "Awaiting sign-off" in page(store, entry) and entry.id in page(store, entry)
    survey.write("totals.csv", OTHER_TOTALS)

    version = load_draft(Store(survey.store), "small").approve(REVIEWER)

    manifest = record_of(version).manifest
    assert (version.version, version.new, manifest.approval, manifest.draft) == (1, True, REVIEWER, entry.ref)
    assert version.weights["weight"].sum() == pytest.approx(1000)
    assert (manifest.inputs, manifest.run, manifest.notices) == (entry.inputs, entry.run, entry.notices)
    assert manifest.outputs == entry.outputs | {
        "draft-report.html": entry.outputs["report.html"],
        **{name: manifest.outputs[name] for name in ("report.html", "tables.html", "tables.xlsx")},
    }
    assert all(words in page(store, manifest) for words in ("Published as version 1", "Approved by reviewer", entry.id))
    shutil.rmtree(survey.folder)
    assert reproduce(version).reproduced and store.verify("small") == [] and pending_drafts(store, "small") == []


def test_no_route_publishes_without_approval(survey, store):
    draft = survey.draft(gates=SIGN_OFF)
    draft.record.approval = REVIEWER
    with pytest.raises(AwaitingApproval) as raised:
        draft.publish()
    (pending,) = pending_drafts(store, "small")
    assert (raised.value.exit_status, raised.value.draft, raised.value.report) == (
        3,
        pending.id,
        pending.report_location,
    )
    with pytest.raises(CalibError, match="only an approved draft"):
        store.publish(Record(name="small", recipe={"gates": SIGN_OFF}), {}, {})
    assert store.history("small") == []


def test_a_run_that_fails_a_gate_leaves_no_draft(survey, store):
    with pytest.raises(GateFailed):
        survey.draft(gates=SIGN_OFF | {"max_cv": 0.001}).submit()
    assert pending_drafts(store, "small") == []


def test_the_same_inputs_wait_in_one_draft_and_others_in_their_own(survey, store):
    first = survey.draft(gates=SIGN_OFF).submit()
    assert survey.draft(gates=SIGN_OFF).submit().entry == first.entry
    survey.write("totals.csv", OTHER_TOTALS)
    second = survey.draft(gates=SIGN_OFF).submit()
    with pytest.raises(CalibError, match=rf"(?s)2 pending drafts.*--draft.*{first.id}.*{second.id}"):
        load_draft(store, "small")
    assert load_draft(store, "small", second.entry.digest).id == load_draft(store, "small", second.id).id == second.id
    with pytest.raises(CalibError, match="no draft 123"):
        load_draft(store, "small", "123")


def test_a_retry_finds_its_version_but_other_inputs_under_its_key_need_their_own_approval(survey):
    def retried():
        draft = survey.draft(gates=SIGN_OFF)
        draft.key = "run"
        return draft

    retried().submit().approve(REVIEWER)
    assert retried().publish().version == 1
    survey.write("totals.csv", OTHER_TOTALS)
    second = retried().submit()
    assert (second.state(), second.decision()) == ("pending", None)
    assert second.approve(REVIEWER).weights["weight"].sum() == pytest.approx(1100)


def test_approvals_at_once_give_one_version(survey, store):
    draft = survey.draft(gates=SIGN_OFF).submit()

    def approve(number):
        return load_draft(Store(survey.store), "small", draft.id).approve(Approval(name=f"reviewer {number}"))

    with ThreadPoolExecutor(4) as pool:
        versions = list(pool.map(approve, range(4)))
    (manifest,) = store.history("small")
    assert [version.version for version in versions] == [1] * 4 and sum(version.new for version in versions) == 1
    assert (draft.state(), draft.decision()) == ("published", manifest.approval)
    with pytest.raises(CalibError, match="is published"):
        draft.reject(REVIEWER)


@pytest.mark.parametrize("gate", [{"max_shift": 3}, {"max_sample_change": 0.05}], ids=str)
def test_gates_are_judged_again_against_the_current_version(survey, store, gate):
    draft = survey.draft(gates=SIGN_OFF | gate).submit()
    survey.write("totals.csv", TOTALS.replace("0\n", "00\n"))
    survey.publish(small_sample()[:40])
    with pytest.raises(GateFailed, match=rf"(?s){next(iter(gate))}.*stays pending"):
        draft.approve(REVIEWER)
    assert draft.state() == "pending"
    store.withdraw("small", 1, "Tenfold totals")
    assert draft.approve(REVIEWER).version == 2


def test_a_version_records_the_gates_as_they_were_judged_last(survey):
    draft = survey.draft(gates=SIGN_OFF | {"max_sample_change": 0}).submit()
    survey.publish()
    (check,) = (check for check in draft.approve(REVIEWER).manifest["gates"] if check["name"] == "max_sample_change")
    assert check["observed"].startswith("48 units after 48")


@pytest.mark.parametrize("gates", [{}, {"gates": SIGN_OFF}])
def test_rejected_inputs_need_a_new_approval(survey, store, gates):
    draft = survey.draft(**gates).submit()
    attempt = draft.reject(Approval(name="reviewer", comment="Too high"))
    assert (draft.state(), draft.decision().comment, store.attempts("small")) == ("rejected", "Too high", [attempt])
    assert attempt.outcome == "rejected" and "Too high" in page(store, attempt)
    with pytest.raises(CalibError, match="was rejected by reviewer"):
        draft.approve(REVIEWER)

    with pytest.raises(AwaitingApproval) as raised:
        survey.publish()
    assert raised.value.draft != draft.id and store.history("small") == []
    load_draft(store, "small").approve(REVIEWER)
    assert survey.publish().version == 2


def test_a_rejection_holds_back_only_its_own_inputs_also_when_kept_as_an_attempt(survey):
    survey.draft().abandon(CalibError("Rejected."), "rejected")
    assert survey.draft().needs_approval()
    survey.write("totals.csv", OTHER_TOTALS)
    assert survey.publish().version == 1


def test_a_run_is_unchanged_only_beside_a_current_version_with_the_approval_that_it_needs(survey, store):
    plain, signed = survey.draft(), survey.draft(gates=SIGN_OFF)
    plain.publish()
    assert unchanged_version(store, plain.inputs).version == 1
    assert unchanged_version(store, plain.inputs, sign_off=True) is unchanged_version(store, signed.inputs) is None
    signed.submit().approve(REVIEWER)
    assert unchanged_version(store, signed.inputs).version == 2
    store.withdraw("small", 2, "Wrong")
    assert unchanged_version(store, signed.inputs) is None


def test_a_damaged_draft_is_not_published(survey, store):
    draft = survey.draft(gates=SIGN_OFF | {"max_cv": 9}, steps=[]).submit()
    refs = [draft.entry.inputs["sample.csv"], draft.entry.outputs["parameters.parquet"], draft.entry.details]
    for path in [*map(store.locate, refs), *survey.store.glob("names/small/*/*")]:
        flip(path)
        with pytest.raises(CalibError, match="altered"):
            draft.approve(REVIEWER)
        assert Path(path).name in store.verify("small")[0]
        flip(path)
    assert store.history("small") == [] and draft.state() == "pending"


def test_artifacts_point_to_the_report(survey, monkeypatch):
    draft = survey.draft(gates=SIGN_OFF).submit()
    (waiting,) = artifacts(draft.summary())
    assert draft.id in waiting.content and Path(draft.report_location).name in waiting.content
    monkeypatch.setenv("CALIB_REPORT_URL", "https://user:secret@reports.example/my store/")
    version = draft.approve(REVIEWER)
    digest = version.manifest["outputs"]["report.html"]["sha256"]
    link = f"[the report](https://reports.example/my%20store/objects/{digest[:2]}/{digest}.html)"
    assert link in artifacts(version_summary(version))[0].content
