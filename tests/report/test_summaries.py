import json
import re
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from calib_tasks.report import Report, artifact_key, artifacts, escape_markdown, markdown_table
from calib_tasks.report.summaries import TABLE_ROWS
from calib_tasks.store import Record
from tests.report.reports import AWKWARD_LABELS, chart_of, report_of, with_record

MARKDOWN = MarkdownIt().enable(["table", "strikethrough"])
SYNTAX = st.text("\\`*_{}[]()<>#+-=.!|~&$:;/ a1")


def contents(report):
    return {artifact.key.rpartition("-")[2]: artifact.content for artifact in artifacts(report)}


def cells(markdown):
    return [unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", MARKDOWN.render(markdown))]


def test_every_version_has_the_same_keys(published, tmp_path):
    bare = report_of(pd.DataFrame({"y": [1, 2]}), tmp_path, name="labour-force")
    for report in (published, bare):
        found = artifacts(report)
        assert [artifact.key for artifact in found] == [
            f"labour-force-{suffix}" for suffix in ("summary", "estimates", "margins", "steps")
        ]
        assert all(artifact.content and f"version {report.version}" in artifact.description for artifact in found)


def test_headline(published):
    headline = contents(with_record(published, notices=["one", "two"]))["summary"]
    row = published.tables["estimates"].iloc[0]
    assert "**Published as version 2.**" in headline
    assert "Change since v1" in headline
    assert "2 routine notices" in headline
    interval = f"{row.lower:,.0f} to {row.upper:,.0f}"
    assert cells(headline)[:4] == ["unemployed: Central", f"{row.estimate:,.0f}", interval, f"+{row.estimate / 10:.0f}"]
    chart = ElementTree.fromstring(chart_of(headline))
    assert chart[0].get("fill") == "#fff"
    assert len(chart.findall("{*}circle")) == 2 * len(published.tables["estimates"])


def test_tables_are_narrow_rounded_and_plain(published):
    estimates = published.tables["estimates"].copy()
    estimates.loc[1, ["se", "upper"]] = np.nan, np.inf
    found = contents(replace(published, tables={**published.tables, "estimates": estimates}))
    for row in found["estimates"] + found["margins"] + found["steps"]:
        assert len(row) <= 6
        assert {type(value) for value in row.values()} <= {str, int, float, type(None)}
    assert found["estimates"][0]["estimate"] == round(estimates["estimate"][0])
    assert (found["estimates"][1]["se"], found["estimates"][1]["upper"]) == (None, None)
    margin = published.tables["margins"].iloc[0]
    expected = {"total": round(margin.total), "before": round(margin.before), "after": round(margin.total)}
    assert found["margins"][0] == {"step": 2, "margin": "region: Central", **expected}
    assert found["steps"][1]["design effect"] == round(published.record.diagnostics["design_effect"], 3)


def test_long_tables_are_capped_and_say_so(published):
    tables = {name: pd.concat([published.tables[name]] * 100, ignore_index=True) for name in ("estimates", "margins")}
    _, estimates, margins, _ = artifacts(replace(published, tables=tables))
    assert len(estimates.content) == len(margins.content) == TABLE_ROWS
    assert f"{TABLE_ROWS} of 1,100" in estimates.description
    assert f"the worst {TABLE_ROWS} of 1,600" in margins.description


@pytest.mark.parametrize(
    ("outcome", "suffix"),
    [("gate_failed", "attempt"), ("refused", "attempt"), ("rejected", "attempt"), ("awaiting_sign_off", "pending")],
)
def test_unpublished_runs_keep_off_the_published_keys(published, outcome, suffix):
    assert list(contents(replace(published, outcome=outcome, version=None))) == [suffix]


def test_failed_checks_are_named(gate_failed):
    assert cells(contents(gate_failed)["attempt"])[:2] == ["failed", "max_cv"]


def test_refusal_is_announced_without_its_reason():
    (artifact,) = artifacts(Report(Record(name="x"), "refused", reason="SECRET"))
    assert "Not published: refused" in artifact.content
    assert "SECRET" not in repr(artifact)


@pytest.mark.parametrize("outcome", ["published", "gate_failed", "awaiting_sign_off"])
def test_nothing_about_a_unit_reaches_the_server(tmp_path, outcome):
    sample = pd.DataFrame({"id": [f"SECRET{at}" for at in range(6)], "area": list("aaaaab"), "y": [1] * 5 + [777]})
    estimates = [
        {"name": "by_area", "mean": "y", "by": ["area"]},
        {"name": "by_unit", "mean": "y", "by": ["id"]},
        {"name": "units", "proportion": "id"},
    ]
    check = {"gate": "sample", "name": "y", "outcome": "warning", "observed": "1 of 6", "examples": ["SECRET"]}
    report = with_record(report_of(sample, tmp_path, id="id", estimates=estimates), gates=[check], notices=["SECRET"])
    found = artifacts(replace(report, outcome=outcome, reason="SECRET"))
    told = json.dumps([vars(artifact) for artifact in found]) + chart_of(found[0].content).decode()
    assert "by_area: a" in told
    assert "a unit's answers: 13 estimates" in told
    assert not re.search(r"SECRET|\b777\b", told)


def test_labels_stay_text_in_the_headline_and_its_chart(awkward):
    headline = contents(awkward)["summary"]
    assert "<h2>../&lt;b&gt;x&lt;/b&gt;</h2>" in MARKDOWN.render(headline)
    assert sorted(cells(headline)[::3]) == sorted(f"<u>y: {label}" for label in AWKWARD_LABELS)
    assert set(AWKWARD_LABELS) <= {text.text for text in ElementTree.fromstring(chart_of(headline))}


def test_control_characters_do_not_break_the_chart(published):
    estimates = published.tables["estimates"].replace("Central", "Cen\x0btral")
    headline = contents(replace(published, tables={**published.tables, "estimates": estimates}))["summary"]
    assert "Cen tral" in {text.text for text in ElementTree.fromstring(chart_of(headline))}


@given(SYNTAX.filter(str.strip))
def test_escaped_text_renders_as_itself(text):
    shown = " ".join(text.split())
    assert unescape(re.fullmatch(r"<p>([^<]*)</p>\n", MARKDOWN.render(escape_markdown(text)))[1]) == shown
    assert cells(markdown_table(["a", "b"], [[text, "end"]])) == [shown, "end"]


def test_names_get_valid_keys_of_their_own():
    names = ["labour-force", "labour_force", "Labour-Force", "labour--force", "../x", "x", "x\n", "東京", "大阪", "-"]
    names += ["a" * 400, "a" * 401, artifact_key("東京", "a").removesuffix("-a")]
    keys = [artifact_key(name, "estimates") for name in names]
    assert keys[0] == "labour-force-estimates"
    assert len(set(keys)) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9-]{0,99}", key) for key in keys)
