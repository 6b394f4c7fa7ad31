"""Reports of real weightings, and a way to read their pages."""

import base64
import re
from dataclasses import replace
from html import unescape
from pathlib import Path

import pandas as pd

import calib_tasks
from calib_tasks.handles import record_of
from calib_tasks.report import Earlier, Report, render_page
from calib_tasks.store import Run, Store
from calib_tasks.versions.draft import Draft

FLOWS = Path(__file__).parents[2] / "flows"
RUN = Run(user="ada", host="office", flow_run_id="0f8fad5b-d9cb-469f-a165-70867728950e")
AWKWARD_LABELS = ["<NA>", "a|b", "![](x)", "<script>alert(1)</script>", '"><img src=x>', "*東京*", "&amp; `c` \\"]


def draft_of(recipe, store: Path, sample: pd.DataFrame | None = None) -> Draft:
    result = calib_tasks.weigh(recipe, sample=sample)
    return Draft(Store(store), record_of(result).survey.inputs, RUN, result)


def report_of(sample: pd.DataFrame, store: Path, name: str = "small", id: str | None = None, **recipe) -> Report:
    """As version 1, without running any gate."""
    recipe = {"name": name, "sample": {"path": "sample.csv"} | ({"id": id} if id else {}), **recipe}
    return draft_of(recipe, store, sample).describe("published", [], 1)


def after(report: Report, *earlier: pd.DataFrame) -> Report:
    """The same run, as the version that follows those with these estimates."""
    history = [Earlier(version, report.created, estimates) for version, estimates in enumerate(earlier, 1)]
    return replace(report, history=history, version=len(history) + 1)


def with_record(report: Report, **fields) -> Report:
    return replace(report, record=report.record.model_copy(update=fields))


def text_of(html: str) -> str:
    """What a reader sees outside the charts, with a space between cells."""
    html = re.sub(r"<(svg|head)\b.*?</\1>|</?(b|a|span|strong)\b[^>]*>", "", html, flags=re.DOTALL)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def sections(report: Report) -> dict[str, str]:
    """The text of the header and of each section, in the page's order."""
    html = render_page(report).decode()
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', html, flags=re.DOTALL)
    return {"header": text_of(html.partition("<main>")[0])} | {name: text_of(body) for name, body in found}


def chart_of(markdown: str) -> bytes:
    return base64.b64decode(re.search(r"\(data:image/svg\+xml;base64,([^)]+)\)", markdown)[1])
