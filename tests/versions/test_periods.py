"""Versions as periods: baselines, changes, staleness, and the commands that read them."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from calib_tasks import CalibError, combine, load_version
from calib_tasks.calendars import gaps_in, periods_in
from calib_tasks.gates import GateFailed
from calib_tasks.handles import record_of
from calib_tasks.report import artifacts
from calib_tasks.store import Approval, Store
from calib_tasks.versions.fingerprints import unchanged_version
from calib_tasks.versions.reports import version_summary
from calib_tasks.versions.reproduction import reproduce
from tests.cli.test_audit import calib
from tests.report.reports import sections
from tests.versions.publishing import Survey, small_sample

ESTIMATES = [{"name": "income", "mean": "income", "change": [1, 2]}, {"name": "people", "count": "sex"}]
RISE = {"2026-01": 0, "2026-02": 4, "2026-03": 9, "2026-04": 12}


class Monthly(Survey):
    def drafted(self, period, rise=None, sample=None, **changed):
        rise = RISE[period] if rise is None else rise
        frame = small_sample()
        frame["income"] += rise + np.random.default_rng(rise).integers(-20, 21, len(frame))
        self.write(f"sample-{period}.csv", frame if sample is None else sample)
        recipe = {"period": "{period}", "sample": {"path": "sample-{period}.csv", "id": "id"}, "estimates": ESTIMATES}
        return self.draft(variables={"period": period}, **recipe | changed)

    def month(self, *arguments, **keywords):
        return self.drafted(*arguments, **keywords).publish()

    def load(self, **which):
        return load_version("small", store=self.store, **which)


@pytest.fixture
def survey(tmp_path):
    survey = Monthly(tmp_path)
    survey.versions = [survey.month(period) for period in ("2026-01", "2026-02", "2026-03")]
    return survey


def test_a_change_is_the_combination_and_blank_without_a_predecessor(survey):
    january, february, march = survey.versions
    assert january.changes["estimate"].isna().all() and january.changes["against"].isna().all()
    assert march.changes[["name", "lag", "against"]].to_numpy().tolist() == [
        ["income", 1, "2026-02"],
        ["income", 2, "2026-01"],
    ]
    results = [survey.drafted(period).result for period in ("2026-01", "2026-03")]
    columns = ["estimate", "se", "lower", "upper", "p_value", "correlation"]
    for items in (results, [january, march], [january, results[1]]):
        assert list(combine(items, [-1, 1])[columns].iloc[0]) == pytest.approx(list(march.changes[columns].iloc[1]))
    assert march.changes["se"][0] < march.estimates["se"][0] / 5
    assert march.manifest["rests_on"] == {"1": february.manifest["digest"], "2": january.manifest["digest"]}


def test_the_default_version_is_the_newest_periods(survey):
    revised = survey.month("2026-01", rise=1)
    assert (survey.load().version, survey.load(period="2026-01").version, revised.period) == (3, 4, "2026-01")
    with pytest.raises(CalibError, match="Its periods are 2026-01, 2026-02, 2026-03"):
        survey.load(period="2026-1")
    with pytest.raises(CalibError, match="Both a version and a period"):
        survey.load(version=1, period="2026-01")


def test_max_shift_judges_a_new_period_by_the_error_of_its_change(survey):
    with pytest.raises(GateFailed, match="max_shift"):
        survey.month("2026-04", rise=40, gates={"max_shift": 4})
    assert survey.month("2026-04", gates={"max_shift": 4}).version == 4


def test_max_shift_judges_a_revision_against_its_own_period(survey):
    survey.month("2026-04", rise=900)
    assert survey.month("2026-01", rise=40, gates={"max_shift": 4}).version == 5
    with pytest.raises(GateFailed, match="max_shift"):
        survey.month("2026-01", rise=901, gates={"max_shift": 4})


@pytest.mark.parametrize(("scale", "passes"), [(1.01, True), (10, False)])
def test_totals_may_drift_from_one_period_to_the_next(survey, scale, passes):
    survey.write("totals.csv", pd.read_csv(survey.folder / "totals.csv").eval(f"total = total * {scale}"))
    draft = survey.drafted("2026-04", gates={"max_shift": 4})
    if passes:
        assert {check["outcome"] for check in draft.publish().manifest["gates"]} == {"passed"}
    else:
        with pytest.raises(GateFailed, match="moved without having a variance"):
            draft.publish()


def test_a_revision_makes_later_periods_stale_until_they_are_run_again(survey):
    _, february, march = survey.versions
    assert unchanged_version(Store(survey.store), survey.drafted("2026-02").inputs).version == 2
    survey.month("2026-01", rise=1)
    assert february.stale and march.stale
    assert reproduce(february).reproduced and reproduce(march).reproduced
    assert "rests on version 1 of 2026-01, where there is now version 4 of 2026-01" in calib(survey, "show small")
    assert unchanged_version(Store(survey.store), survey.drafted("2026-02").inputs) is None
    assert not survey.month("2026-03").stale
    assert not survey.month("2026-02").stale and not survey.load().stale


def test_withdrawing_or_filling_in_a_period_makes_later_ones_stale(survey):
    assert "Version 3 is stale" in calib(survey, "withdraw small --period 2026-02 --reason wrong")
    assert [bool(row["stale"]) for row in calib(survey, "history small --json")] == [False, False, True]
    assert reproduce(survey.versions[2]).reproduced
    with pytest.raises(CalibError, match="are withdrawn"):
        survey.load(period="2026-02")
    survey.month("2025-12", rise=2)
    assert survey.versions[0].stale


def test_a_rewritten_change_does_not_reproduce(survey, monkeypatch):
    monkeypatch.setattr("calib_tasks.estimation.periods.combination.repaired", lambda found: found**2)
    assert [found.what for found in reproduce(survey.versions[2]).comparisons if found.problem] == ["changes"]


def test_an_erased_period_leaves_a_change_without_its_error(survey):
    calib(survey, "erase small --period 2026-03 --reason law")
    april = survey.month("2026-04")
    assert april.changes[["estimate", "se"]].isna().to_numpy().tolist() == [[False, True], [False, False]]
    assert any("its microdata are erased" in notice for notice in april.notices)
    assert survey.versions[2].changes["se"].notna().all() and reproduce(april).reproduced
    with pytest.raises(CalibError, match="were erased"):
        combine([survey.versions[2], april], [-1, 1])


def test_versions_without_periods_are_run_again_to_be_combined(tmp_path):
    survey = Survey(tmp_path)
    results = [survey.weigh(small_sample().assign(income=small_sample(seed)["income"])) for seed in (0, 1)]
    versions = [survey.publish(small_sample().assign(income=small_sample(seed)["income"])) for seed in (0, 1)]
    assert "link_units.parquet" not in versions[0].manifest["outputs"]
    expected = combine(results, [-1, 1])
    pd.testing.assert_frame_equal(combine(versions, [-1, 1]), expected)
    assert calib(survey, "change small 1 2 --json")["estimates"][0]["se"] == pytest.approx(expected["se"][0])


def test_a_draft_is_judged_against_the_period_before_when_it_is_approved(survey):
    pending = survey.drafted("2026-04", gates={"sign_off": True, "max_shift": 4}).submit()
    survey.month("2026-03", rise=300)
    with pytest.raises(GateFailed, match="max_shift"):
        pending.approve(Approval(name="reviewer"))
    calib(survey, "withdraw small 4 --reason wrong")
    april = pending.approve(Approval(name="reviewer"))
    assert april.changes["against"][0] == "2026-03" and not april.stale and reproduce(april).reproduced


@pytest.mark.parametrize(
    ("period", "sample", "words"),
    [
        ("2026-05", None, "no period between 2026-03 and 2026-05"),
        ("2026-003", None, "ordered as text"),
        ("2026-04", "sample-2026-03.csv", "the very file that was published for 2026-03"),
        ("2026-04", "reused", "share ids that disagree"),
    ],
)
def test_doubts_about_a_period_stop_it(survey, period, sample, words):
    others = small_sample().assign(id=np.random.default_rng(0).permutation(48) + 1)
    sample = sample and (others if sample == "reused" else (survey.folder / sample).read_text())
    draft = survey.drafted(period, 12, sample, gates={"warnings": "fail"}, accept=["small-sample"])
    with pytest.raises(GateFailed, match=words):
        draft.publish()
    assert {warning.code for warning in draft.record.open_warnings} <= {"periods-irregular", "ids-reused"}


def test_a_period_without_a_value_is_not_published(survey):
    with pytest.raises(CalibError, match="has no value"):
        survey.publish(period="{period}")


def test_independent_periods_need_no_ids(tmp_path):
    survey, sections = Monthly(tmp_path), {"independent_periods": True, "design": {"weight": "d"}}
    january, february = (survey.month(period, **sections) for period in ("2026-01", "2026-02"))
    assert february.changes["se"][0] == pytest.approx(np.hypot(january.estimates["se"][0], february.estimates["se"][0]))


def test_series_change_and_average(survey):
    rows = [row for row in calib(survey, "series small --json")["series"] if row["name"] == "income"]
    assert [(row["period"], row["change"] is None) for row in rows] == [
        ("2026-01", True),
        ("2026-02", False),
        ("2026-03", False),
    ]
    assert rows[2]["change_se"] == pytest.approx(survey.versions[2].changes["se"][0])
    for command, coefficients in {
        "change small 2026-01 2026-03": [-1, 0, 1],
        "average small 2026-01..2026-03": [1 / 3] * 3,
        "average small 2026-02..2026-03 --against 2026-01..2026-02": [-0.5, 0, 0.5],
    }.items():
        row, expected = (
            calib(survey, f"{command} --json")["estimates"][0],
            combine(survey.versions, coefficients).iloc[0],
        )
        assert [row["estimate"], row["se"], row["overlap"]] == pytest.approx([expected["estimate"], expected["se"], 1])
        assert "Overlap: 100%" in calib(survey, command)
    for command, words in {
        "average small 2026-01..2026-12": "no period 2026-12",
        "average small 2026-01..": "lacks an end",
        "average small 1..3": "may hold a period twice",
        "change small 2026-01 2026-01": "against itself",
    }.items():
        assert words in calib(survey, command, 2)


def test_the_report_and_the_artifacts_name_periods_and_changes(survey):
    survey.month("2026-02", rise=5)
    draft = survey.drafted("2026-03", rise=10)
    version, page = draft.publish(), sections(draft.report)
    assert "small 2026-03 version 5" in page["header"] and "Revision of v3" in page["estimates"].replace("\xa0", " ")
    assert "Since 2026-02" in page["changes"] and "Since 2026-01" in page["changes"]
    assert [earlier.label for earlier in draft.report.history] == ["2026-01", "2026-02 r", "v3"]
    posted = {artifact.key: artifact for artifact in artifacts(version_summary(version))}
    assert posted["small-changes"].content[0]["se"] == pytest.approx(version.changes["se"][0], abs=0.05)
    assert "2026-03" in posted["small-estimates"].description
    assert "changes.parquet" in record_of(version).manifest.outputs


def test_ranges_and_gaps():
    assert periods_in("2025-11..2026-01") == ["2025-11", "2025-12", "2026-01"]
    assert periods_in("2025Q4..2026Q1, spring") == ["2025Q4", "2026Q1", "spring"]
    assert gaps_in(["2025-01", "2025-04", "2025-07", "2026-01"]) == [("2025-07", "2026-01")]
    assert gaps_in(["autumn", "spring", "winter"]) == []
    for text in ("2026-03..2026-01", "a..b", "2025..2026-01", ""):
        with pytest.raises(CalibError, match="no range"):
            periods_in(text)


def test_two_periods_can_be_taken_apart(survey):
    found = calib(survey, "diff small --period 2026-01 --period 2026-02 --json")
    assert found["estimates"][0]["shares"]["sample"] == pytest.approx(survey.versions[1].changes["estimate"][0])


def test_a_new_estimate_on_a_period(survey):
    assert survey.versions[0].estimate({"name": "hours", "mean": "hours"})["se"][0] > 0
    with pytest.raises(CalibError, match="cannot have a `change`"):
        survey.versions[0].estimate({"name": "hours", "mean": "hours", "change": 1})


SIGNED, REVIEWER = {"sign_off": True}, Approval(name="reviewer")


@pytest.mark.parametrize("meanwhile", ["revised", "withdrawn", "filled in"])
def test_a_stale_draft_is_not_published_and_a_new_run_replaces_it(survey, meanwhile):
    period = "2026-05" if meanwhile == "filled in" else "2026-04"
    first = survey.drafted(period, 15, gates=SIGNED).submit()
    if meanwhile == "withdrawn":
        calib(survey, "withdraw small 3 --reason wrong")
    else:
        survey.month("2026-03" if meanwhile == "revised" else "2026-04", rise=10)
    assert f"Run {period} again" in calib(survey, "approve small", 2) and first.state() == "pending"
    second = survey.drafted(period, 15, gates=SIGNED).submit()
    assert (first.state(), second.state()) == ("replaced", "pending")
    assert survey.drafted(period, 15, gates=SIGNED).submit().id == second.id
    assert "was replaced" in calib(survey, f"approve small --draft {first.id}", 2)
    version = survey.load(version=calib(survey, "approve small --json")["version"])
    before = survey.load(period=version.changes["against"][0])
    assert version.changes["estimate"][0] == pytest.approx(combine([before, version], [-1, 1])["estimate"][0])
    assert not version.stale and reproduce(version).reproduced and calib(survey, "verify small --json")["verified"]


def test_a_draft_may_be_approved_after_a_later_period(survey):
    april = survey.drafted("2026-04", gates=SIGNED).submit()
    may = survey.month("2026-05", 15)
    text = calib(survey, "approve small")
    assert "Version 4 is stale" in text and "older than" not in text
    assert survey.load().version == may.version and not april.version().stale


@pytest.mark.parametrize("gate", ["fail", "show"])
def test_doubts_that_arise_while_a_draft_waits_are_judged_at_its_approval(survey, gate):
    sections = {"gates": SIGNED | {"warnings": gate}, "accept": ["small-sample"], "estimates": ESTIMATES[1:]}
    april = survey.drafted("2026-04", **sections).submit()
    may = survey.drafted("2026-05", 12, **sections).submit()
    assert not april.approve(REVIEWER).warnings
    assert "the very file that was published for 2026-04" in calib(survey, "approve small", int(gate == "fail"))
    if gate == "fail":
        assert may.state() == "pending"
    else:
        assert [warning.code for warning in may.version().warnings] == ["periods-irregular"]


def test_a_revision_of_the_codes_alone_makes_the_next_period_stale(survey):
    sample = pd.read_csv(survey.folder / "sample-2026-02.csv")
    revised = survey.month("2026-02", sample=sample.assign(psu="x" + sample["psu"].astype(str)))
    assert revised.estimates.equals(survey.versions[1].estimates) and survey.versions[2].stale


@pytest.mark.parametrize("periods", [("2026-01", "2026-02", "2026-03"), ("wave-a", "wave-b", "wave-c")])
@pytest.mark.parametrize("absent", ["withdrawn", "pending"])
def test_a_period_without_figures_is_not_passed_over_in_silence(tmp_path, periods, absent):
    survey, (first, second, third) = Monthly(tmp_path), periods
    survey.month(first, 0)
    if absent == "pending":
        survey.drafted(second, 4, gates=SIGNED).submit()
    else:
        calib(survey, f"withdraw small {survey.month(second, 4).version} --reason wrong")
    words = f"no period between {first} and {third}"
    assert any(words in warning for warning in survey.month(third, 9).warnings)
    assert words in calib(survey, f"average small {first}..{third}") and words in calib(survey, "series small")


def test_max_shift_still_judges_a_period_that_follows_an_erased_one(survey):
    calib(survey, "erase small --period 2026-03 --reason law")
    with pytest.raises(GateFailed, match="max_shift"):
        survey.month("2026-04", rise=900, gates={"max_shift": 4})
    assert survey.month("2026-04", gates={"max_shift": 4}).manifest["gates"][-1]["outcome"] == "passed"


@pytest.mark.parametrize("erased", ["--period 2026-02", "--before 2999-01-01"])
def test_published_changes_keep_their_errors_after_an_erasure(survey, erased):
    def incomes(command, key):
        return [row for row in calib(survey, f"{command} --json")[key] if row["name"] == "income"]

    asked = {"series small": "series", "change small 2026-02 2026-03": "estimates"}
    before = [incomes(*each) for each in asked.items()]
    calib(survey, f"erase small {erased} --reason law")
    assert [incomes(*each) for each in asked.items()] == before and before[1][0]["se"] > 0
    survey.month("2026-03")
    assert incomes("change small 2026-02 2026-03", "estimates") == before[1]
    series = calib(survey, "series small --json")
    assert {row["change_se"] for row in series["series"] if row["name"] == "people"} == {None}
    assert "only if it was published" in series["notices"][0]
    assert "were erased" in calib(survey, "average small 2026-02..2026-03", 2)


def test_printed_rows_say_which_variable_and_which_difference_they_are(tmp_path):
    estimates = [
        {"name": "work", "mean": ["income", "hours"], "change": 1},
        {"name": "gap", "mean": "income", "by": ["sex"], "versus": "M", "change": 1},
    ]
    survey = Monthly(tmp_path)
    for period in ("2026-01", "2026-02"):
        survey.month(period, estimates=estimates)
    for command, times in {"series small": 2, "change small 1 2": 1, "show small": 2, "diff small 1 2": 1}.items():
        text = calib(survey, command)
        assert [text.count(words) for words in ("work: income", "work: hours", "sex=F less M")] == [times] * 3


def test_exports_of_withdrawn_and_stale_versions_are_marked(survey, tmp_path):
    def marked(folder, words):
        def text(path):
            return zipfile.ZipFile(path).read("xl/sharedStrings.xml") if path.suffix == ".xlsx" else path.read_bytes()

        return {path.name for path in (tmp_path / folder).iterdir() if words.encode() in text(path)}

    calib(survey, f"export small {tmp_path}/fresh")
    assert "2026-02 has no figures now" in calib(survey, "withdraw small 2 --reason wrong")
    calib(survey, f"export small 2 {tmp_path}/withdrawn --withdrawn --with-sample")
    assert "are stale" in calib(survey, f"export small {tmp_path}/stale")
    pages = {"report.html", "tables.html", "tables.xlsx"}
    assert all(path.name.startswith("WITHDRAWN-") for path in (tmp_path / "withdrawn").iterdir())
    assert marked("withdrawn", "do not use") == {f"WITHDRAWN-{name}" for name in pages}
    assert (marked("stale", "out of date"), marked("fresh", "out of date")) == (pages, set())
    assert marked("stale", "2026-02") == marked("fresh", "2026-02") >= pages


def test_withdrawing_and_erasing_a_period_tell_of_its_other_versions(survey):
    survey.month("2026-01", rise=1), survey.month("2026-01", rise=2)
    assert "2026-01 are now those of version 4" in calib(survey, "withdraw small --period 2026-01 --reason wrong")
    left = calib(survey, "erase small --period 2026-01 --reason law --json")["left"]
    assert "Version 2 has the same figures" in calib(
        survey, f"withdraw small {survey.month('2026-02').version} --reason x"
    )
    assert left[-2:] == [f"The microdata of version {number}, which is of 2026-01 too." for number in (1, 5)]


def test_a_draft_keeps_its_changes_when_the_period_before_is_erased(survey):
    pending = survey.drafted("2026-04", gates=SIGNED | {"max_shift": 4}).submit()
    calib(survey, "erase small --period 2026-03 --reason law")
    april = pending.approve(REVIEWER)
    assert april.changes["se"].notna().all() and april.notices == pending.entry.notices and reproduce(april).reproduced
