"""Summaries for Prefect's server, which is never given a unit's answers.

So nothing here may read the weights, a check's examples, the reason for a refusal or the text of a notice.
"""

from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import pandas as pd

from calib_tasks.errors import counted
from calib_tasks.notices import CODES
from calib_tasks.report.changes import Comparison, comparisons
from calib_tasks.report.content import Artifact, Report, checks_with, verdict_of
from calib_tasks.report.estimates import Group, confidence_of, estimate_groups
from calib_tasks.report.formats import clipped, decimals, known, number, percent, whole
from calib_tasks.report.jinja import render
from calib_tasks.report.margins import margin_gaps
from calib_tasks.report.markdown import artifact_key, escape_markdown, markdown_image, markdown_table

HEADLINE_ROWS = 12
TABLE_ROWS = 200
CHECKS_SHOWN = 10
# One respondent's mean is that respondent's answer, and either of two can work out the other's.
FEWEST_RESPONDENTS = 3

Rows = list[dict[str, Any]]


def artifacts(report: Report) -> list[Artifact]:
    """A version has the same keys every time. A run that published nothing has one key, of its own."""
    name, title, estimates = report.record.name, escape_markdown(report.record.title), _shareable(report, "estimates")
    headline = "\n\n".join(_headline(report, estimates))
    if report.outcome != "published":
        suffix = "pending" if report.outcome == "awaiting_sign_off" else "attempt"
        return [Artifact(artifact_key(name, suffix), f"{title}. {verdict_of(report).title}.", headline)]
    margins = report.tables["margins"]
    rows = _estimate_rows(
        estimate_groups(estimates, [one for one in report.history[-1:] if not one.period], TABLE_ROWS)
    )
    part = _part(len(rows), len(report.tables["estimates"]))
    worst = _part(min(len(margins), TABLE_ROWS), len(margins), "the worst ")
    contents: dict[str, tuple[str, str | Rows]] = {
        "summary": ("verdict and leading estimates", headline),
        "estimates": (f"estimates with {confidence_of(report)} intervals{part}", rows),
        "margins": (f"totals before and after calibration{worst}", _margin_rows(margins)),
        "steps": ("each step's factors and design effect", [_step_row(step) for step in report.record.steps]),
    }
    if "changes" in report.tables:
        contents["changes"] = "changes since earlier periods", _change_rows(_comparisons(report, TABLE_ROWS))
    return [
        # An empty table is still posted, or its key would go on showing an earlier version's.
        Artifact(
            artifact_key(name, suffix),
            f"{title}, version {report.version}: {words}.",
            content or [{"note": f"This version has no {suffix} to show."}],
        )
        for suffix, (words, content) in contents.items()
    ]


def _comparisons(report: Report, limit: int) -> list[Comparison]:
    return comparisons(_shareable(report, "changes"), limit) if "changes" in report.tables else []


def _shareable(report: Report, name: str) -> pd.DataFrame:
    table = report.tables.get(name)
    if table is None:
        return pd.DataFrame()
    shareable = table["n"] >= FEWEST_RESPONDENTS
    if id_column := report.record.recipe["sample"].get("id"):
        shareable &= table["variable"] != id_column
    return table[shareable]


def _headline(report: Report, estimates: pd.DataFrame) -> Iterator[str]:
    record, verdict = report.record, verdict_of(report)
    yield f"## {escape_markdown(record.title)}"
    yield f"**{verdict.title}.** {verdict.detail}"
    for code in dict.fromkeys(warning.code for warning in record.open_warnings):
        yield f"**Warning** `{code}`: {CODES.get(code, 'See the report')}."
    if faults := checks_with(report, "failed") + checks_with(report, "warning"):
        cells = ([check["outcome"], check["name"], check["observed"]] for check in faults[:CHECKS_SHOWN])
        yield markdown_table(["Outcome", "Check", "Found"], cells, text_columns=3)
        if len(faults) > CHECKS_SHOWN:
            yield f"And {len(faults) - CHECKS_SHOWN:,} more."
    if diagnostics := record.diagnostics:
        rate = "" if record.response_rate is None else f"weighted response rate {percent(record.response_rate)}, "
        yield (
            f"{counted(diagnostics['statuses']['respondent']['units'], 'respondent')}, "
            f"{rate}design effect {diagnostics['design_effect']:.2f}, "
            f"effective sample size {whole(diagnostics['effective_sample_size'])}."
        )
    if groups := estimate_groups(estimates, report.history[-1:], HEADLINE_ROWS):
        yield from _leading_estimates(report, groups)
        if len(estimates) > HEADLINE_ROWS:
            yield f"These are {HEADLINE_ROWS} of {len(estimates):,} estimates."
    for comparison in (each for each in _comparisons(report, HEADLINE_ROWS) if each.against):
        headings = ["Name", f"Change since {comparison.against}", "SE", f"{confidence_of(report)} interval", "p"]
        rows = (row for group in comparison.groups for row in group.rows)
        yield markdown_table(
            headings,
            ([clipped(r.title), r.signed_text, number(r.se, r.places), r.interval_text, r.p_text] for r in rows),
        )
    if withheld := len(report.tables.get("estimates", ())) - len(estimates):
        yield f"Left out, since they could reveal a unit's answers: {counted(withheld, 'estimate')}."
    notices = counted(len(routine), "routine notice") if (routine := record.routine_notices) else "No routine notices"
    yield f"{notices}. The details are in {_pointer(report)}."


def _pointer(report: Report) -> str:
    if report.link:
        return f"[the report]({quote(report.link, safe=':/%')})"
    if report.location:
        return f"the report: {escape_markdown(report.location)}"
    return "this run's report.html, in the store"


def _leading_estimates(report: Report, groups: list[Group]) -> Iterator[str]:
    previous, confidence = report.history[-1] if report.history else None, confidence_of(report)
    chart = render("headline.svg", groups=groups, previous=previous, confidence=confidence)
    yield markdown_image(f"Estimates with {confidence} intervals", chart)
    compared = previous is not None and not previous.period
    headings = [
        "Name",
        "Estimate",
        f"{confidence} interval",
        *([f"Change since {previous.name}"] if previous and compared else []),
    ]
    cells = (
        [clipped(row.title), row.value_text, row.interval_text, row.change_text][: len(headings)]
        for group in groups
        for row in group.rows
    )
    yield markdown_table(headings, cells)


def _estimate_rows(groups: list[Group]) -> Rows:
    rows = []
    for row in (row for group in groups for row in group.rows):
        figures = {"estimate": row.now.value, "se": row.se, "lower": row.now.lower, "upper": row.now.upper}
        figures |= {"change": row.change} if row.history else {}
        rows.append({"name": clipped(row.title)} | {key: _rounded(value, row.places) for key, value in figures.items()})
    return rows


def _change_rows(found: list[Comparison]) -> Rows:
    rows = []
    for comparison, row in ((each, row) for each in found for group in each.groups for row in group.rows):
        figures = {"change": row.now.value, "se": row.se, "lower": row.now.lower, "upper": row.now.upper}
        rounded = {key: _rounded(value, row.places) for key, value in figures.items()}
        rows.append({"name": clipped(row.title), "since": comparison.against, **rounded, "p": _rounded(row.p_value, 4)})
    return rows


def _margin_rows(margins: pd.DataFrame) -> Rows:
    return [
        {
            "step": row["step"],
            "margin": clipped(f"{row['term']}: {row['label']}") + (" (soft)" if row["soft"] else ""),
            **{when: _rounded(row[when], decimals(row["scale"], 4)) for when in ("total", "before", "after")},
        }
        for row in margin_gaps(margins, TABLE_ROWS).to_dict("records")
    ]


def _step_row(step: dict[str, Any]) -> dict[str, Any]:
    return {
        "step": f"{step['step']}. {step['kind']} ({step['method']})",
        "min factor": _rounded(step["factor_min"], 3),
        "max factor": _rounded(step["factor_max"], 3),
        "design effect": _rounded(step["design_effect"], 3),
        "effective n": _rounded(step["effective_sample_size"], 0),
    }


def _rounded(value: float | None, places: int) -> float | int | None:
    if not known(value):
        return None
    return round(float(value), places) + 0.0 if places else round(float(value))


def _part(shown: int, count: int, which: str = "") -> str:
    return f" ({which}{shown:,} of {count:,})" if shown < count else ""
