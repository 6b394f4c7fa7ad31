"""The tables for people outside, through a version's life."""

import re

import pytest

from calib_tasks import combine
from calib_tasks.gates import GateFailed
from calib_tasks.handles import record_of
from calib_tasks.report import RELEASE
from calib_tasks.store import Approval
from calib_tasks.versions.erasure import erase_version
from calib_tasks.versions.export import Destination, export_version
from calib_tasks.versions.reproduction import reproduce
from tests.report.reports import text_of
from tests.versions.publishing import RECIPE, flip
from tests.versions.test_periods import Monthly

LABELLED = RECIPE["sample"] | {"columns": {"income": {"label": "What did you earn?"}}}


def page(store, entry):
    return store.read(entry.outputs["tables.html"]).decode()


def test_approval_turns_a_drafts_tables_into_those_of_a_direct_publication(survey):
    draft = survey.draft(sample=LABELLED, gates={"sign_off": True}).submit()
    assert "Draft: not approved" in page(draft.store, draft.entry)
    approved = record_of(draft.approve(Approval(name="Grace"))).manifest
    assert "What did you earn?" in page(draft.store, approved) and "Draft" not in page(draft.store, approved)
    survey.store = survey.store.with_name("other")
    direct = record_of(survey.publish(sample=LABELLED)).manifest
    assert [approved.outputs[name] for name in RELEASE] == [direct.outputs[name] for name in RELEASE]


def test_what_was_not_published_leaves_no_tables_to_send_out(survey):
    rejected = survey.draft(gates={"sign_off": True}).submit().reject(Approval(name="Grace"))
    draft = survey.draft(gates={"max_cv": 1e-6})
    with pytest.raises(GateFailed) as failure:
        draft.publish()
    for attempt in (rejected, draft.abandon(failure.value)):
        assert "estimates.parquet" in attempt.outputs and not attempt.outputs.keys() & set(RELEASE)


def test_they_outlast_an_erasure(survey, tmp_path):
    version = survey.publish()
    stored = record_of(version)
    before = [stored.store.read(stored.manifest.outputs[name]) for name in RELEASE]
    erase_version(stored.store, "small", 1, "Expired")
    export_version(version, Destination(tmp_path / "out"))
    assert [(tmp_path / "out" / name).read_bytes() for name in RELEASE] == before


@pytest.mark.parametrize("name", RELEASE)
def test_an_alteration_is_found(survey, name):
    version = survey.publish()
    flip(next(survey.store.rglob(f"{record_of(version).manifest.outputs[name].sha256}*")))
    assert [fault.partition(":")[0] for fault in reproduce(version).faults] == [name]


def test_those_of_another_export_are_pointed_out(survey, tmp_path):
    export_version(survey.publish(), Destination(tmp_path / "out"))
    (notice,) = export_version(survey.publish(estimates=[]), Destination(tmp_path / "out")).notices
    assert notice.endswith("tables.html, tables.xlsx.")


def test_a_periods_tables_show_its_changes_but_none_of_a_suppressed_figure(tmp_path):
    survey = Monthly(tmp_path)
    estimates = [
        {"name": "pay", "mean": "income", "change": [1, 12]},
        {"name": "all", "mean": "income", "banner": ["region", "psu"], "change": 1},
    ]
    survey.month("2026-01", estimates=[spec | {"label": "Earlier wording"} for spec in estimates])
    version = survey.month("2026-02", rise=30, estimates=estimates)
    text = text_of(page(record_of(version).store, record_of(version).manifest))
    change = version.changes.iloc[0]
    assert "2026-02 · Version 2" in text and "allows for the samples’ overlap" in text
    assert text.count("Since 2026-01") == 1 and "Since None" not in text
    marks = "*" + "†" * version.estimates["unreliable"].notna().tolist()[0]
    assert f"+{change.estimate:.0f} {marks} ±{change.upper - change.estimate:.0f} <0.001" in text
    (line,) = re.findall(r"Change since 2026-01 (.*?) Margin", text)[:1]
    assert line.count("+") == 3 and "x" not in line


def test_an_average_of_differences_is_not_cut_off_at_zero(tmp_path):
    survey, estimates = Monthly(tmp_path), [{"name": "gap", "proportion": "sex", "by": ["age"], "versus": "young"}]
    versions = [survey.month(period, estimates=estimates) for period in ("2026-01", "2026-02")]
    found = combine(versions, [0.5, 0.5])
    assert (found["lower"] < 0).all()
    assert (found["upper"] + found["lower"]).tolist() == pytest.approx((2 * found["estimate"]).tolist())
