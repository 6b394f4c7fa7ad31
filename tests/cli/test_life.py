"""approve, reject, withdraw, erase and export, and how the other commands show what they did."""

from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from calib_tasks import load_version
from calib_tasks.cli import main
from tests.cli.test_audit import calib
from tests.versions.publishing import OTHER_TOTALS, Survey


@pytest.fixture
def survey(tmp_path):
    """A version, and a pending draft that has a warning."""
    survey = Survey(tmp_path)
    survey.publish()
    survey.write("totals.csv", OTHER_TOTALS)
    survey.pending = survey.draft(steps=[], gates={"sign_off": True}).submit()
    return survey


def outcomes(survey):
    return [(row["outcome"], row["approved_by"]) for row in calib(survey, "history small --all --json")]


def test_approve_shows_the_warnings_and_the_report_and_history_the_approver(survey):
    draft = survey.pending
    assert f"Awaiting approval: draft {draft.id}" in calib(survey, "history small")
    assert outcomes(survey) == [("published", None), ("pending", None)]
    assert draft.report_location in calib(survey, "history small --all")
    text = calib(survey, "approve small --as reviewer --comment Fine")
    assert all(words in text for words in ("Warning [nonresponse-unadjusted]", draft.report_location, "version 2"))
    assert outcomes(survey) == [("published", None), ("published", "reviewer")]
    assert "reviewer" in calib(survey, "history small") and "reviewer: Fine" in calib(survey, "show small")
    again = calib(survey, f"approve small --as deputy --draft {draft.id} --json")
    assert (again["version"], again["new"], again["approval"]["name"]) == (2, False, "reviewer")
    assert "no pending draft" in calib(survey, "approve small", 2)


def test_reject(survey):
    assert Path(calib(survey, "reject small --as reviewer --comment No --json")["report"]).is_file()
    assert outcomes(survey) == [("published", None), ("rejected", None)]
    assert "was rejected by reviewer" in calib(survey, f"approve small --draft {survey.pending.id}", 2)


def test_withdraw_and_a_kept_digest(survey):
    calib(survey, "approve small")
    assert "--reason" in calib(survey, "withdraw small 2", 2)
    assert calib(survey, "withdraw small 2 --reason Unadjusted --json")["current"] == 1
    assert calib(survey, "show small --json")["version"] == 1 and load_version("small", 2, survey.store).withdrawn
    assert all("Unadjusted" in calib(survey, command) for command in ("show small 2", "history small"))
    verified = calib(survey, "verify small --json")
    assert "that of event 2" in calib(survey, f"verify small --digest {verified['event_digest']}")
    both = ["verify", "small", "--store", str(survey.store), "--digest", "{digest}\n{event_digest}".format(**verified)]
    assert CliRunner().invoke(main, both).output.count("is that of") == 2
    for path in survey.store.glob("names/small/*/*000002.*"):
        path.unlink()
    assert "No record has the digest" in calib(survey, f"verify small --digest {verified['digest']}", 1)
    assert "64 hexadecimal" in calib(survey, "verify small --digest abc", 2)


def test_erase(survey):
    for faulty in ("", "1 --before 2020-01-01", "--before yesterday", "7"):
        calib(survey, f"erase small {faulty} --reason Expired", 2)
    assert "Nothing of small" in calib(survey, "erase small --before 2020-01-01 --reason Expired")
    calib(survey, "approve small")
    assert "sample.csv, which is needed by" in calib(survey, "erase small 1 --reason Expired")
    assert calib(survey, "erase small --before 2999-01-01 --reason Expired --json")["left"] == []
    shown = calib(survey, "show small --json")
    assert (shown["erased"]["reason"], shown["report"], len(shown["estimates"])) == ("Expired", None, 3)
    assert "Warning [nonresponse-unadjusted]" in calib(survey, "show small")
    assert (
        "Microdata erased" in calib(survey, "history small --all") and calib(survey, "verify small --json")["verified"]
    )
    assert all("were erased" in calib(survey, command, 2) for command in ("reproduce small 1", "diff small 1 2"))


def test_export_takes_the_current_or_the_named_version(survey, tmp_path):
    calib(survey, "approve small")
    assert calib(survey, f"export small {tmp_path}/out --json")["version"] == 2
    calib(survey, "withdraw small 1 --reason Old")
    assert "was withdrawn on" in calib(survey, f"export small 1 {tmp_path}/refused", 2)
    assert not (tmp_path / "refused").exists()
    assert "is withdrawn" in calib(survey, f"export small 1 {tmp_path}/out --format parquet --withdrawn")
    assert "is withdrawn" in calib(survey, "diff small 1 2")
    assert pd.read_parquet(tmp_path / "out/WITHDRAWN-weights.parquet")["weight"].sum() == pytest.approx(1000)
    for faulty in ("1", f"first {tmp_path}/out", f"3 {tmp_path}/out"):
        calib(survey, f"export small {faulty}", 2)


def test_approving_again_does_not_export_a_version_that_was_withdrawn(survey, tmp_path):
    calib(survey, "approve small")
    calib(survey, "withdraw small 2 --reason Unadjusted")
    assert "(Unadjusted)" in calib(survey, f"approve small --draft {survey.pending.id} --export {tmp_path}/out", 2)
    assert not (tmp_path / "out").exists()
