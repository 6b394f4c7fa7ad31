"""tables.html and tables.xlsx."""

import io
import re
import shutil
import subprocess
import time
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from calib_tasks.pipeline import Inputs
from calib_tasks.report import release_files
from calib_tasks.versions.preview import preview
from tests.browser import chromium, visit
from tests.report.reports import AWKWARD_LABELS, FLOWS, text_of
from tests.surveys import DESIGNS, RESPONSE, calibration, survey

FRAME = survey(5, 600).assign(
    id=lambda frame: "unit-" + frame["id"].astype(str), tick=lambda frame: 1 * (frame["u"] > 0)
)
ANSWERED = FRAME[FRAME["status"] == "ok"]
FORMULAS = ["=1+1", "@SUM(A1)", "<r><t>x</t></r>", "https://example.org/", "R&G &[Picture]", "{=A1}"]


def report_on(*estimates, frame=FRAME, **sections):
    recipe = {
        "name": "small",
        "sample": {"id": "id"},
        "design": DESIGNS["clustered"],
        "response": RESPONSE,
        "steps": [calibration(FRAME)],
        "estimates": [{"name": f"e{number}", **spec} for number, spec in enumerate(estimates)],
    }
    return preview(Inputs.of(recipe | sections, frame), gates=False)[0]


def page(report):
    return text_of(release_files(report)["tables.html"].decode().replace("<sup>", "").replace("</sup>", ""))


def book(report):
    return openpyxl.load_workbook(io.BytesIO(release_files(report)["tables.xlsx"]))


def rows(sheet):
    return [[cell for cell in row if cell not in (None, "")] for row in sheet.values]


@pytest.fixture(scope="module")
def poll():
    return preview(Inputs.of(FLOWS / "poll" / "recipe.yaml"), gates=False)[0]


def test_a_question_goes_down_and_the_banner_across(poll):
    found = poll.tables["estimates"].query("variable == 'q1' and category == 'Somewhat approve'")
    margins, marks = 50 * (found["upper"] - found["lower"]), np.where(found["unreliable"].isna(), "", "†")
    text, sheet = page(poll), rows(book(poll)["Table 1"])
    assert "Do you approve of the way the council is doing its job? Percentage. Base: all respondents" in text
    assert "Sex Age Total Male Female 20-34 35-49 50-64 65+ (missing) Strongly approve" in text
    shares = " ".join(f"{share:.1%}{mark}" for share, mark in zip(found["estimate"], marks, strict=True))
    assert "†" in shares
    assert f"Somewhat approve {shares} Margin of error {' '.join(f'±{margin:.1f}' for margin in margins)}" in text
    assert f"Unweighted base {' '.join(f'{n:,}' for n in found['n'])}" in text
    at = [row[:1] for row in sheet].index(["Somewhat approve"])
    assert sheet[at][1:] == pytest.approx(found["estimate"].tolist())
    assert sheet[at + 1][1:] == pytest.approx(margins.tolist())
    assert ["Unweighted base", *found["n"]] in sheet
    assert book(poll)["Table 1"].cell(at + 1, 9).number_format == '#,##0.0%"†"'


@pytest.mark.parametrize(
    "spec",
    [
        {"proportion": ["age", "region"], "by": ["stratum"], "banner": ["sex", "psu"]},
        {"count": "age", "by": ["sex", "region"]},
        {"count": "sex", "by": ["psu"]},
        {"proportion": "sex", "banner": ["home"]},
        {"proportion": "age"},
        {"mean": ["y", "tick"], "banner": ["sex"]},
        {"total": ["y", "x"], "by": ["sex", "age"]},
        {"total": "y", "by": ["sex"], "banner": ["home"]},
        {"quantile": ["y", "x"], "p": [0.1, 0.5], "banner": ["age"]},
        {"quantile": "y", "p": [0.1, 0.5], "by": ["age"]},
        {"ratio": ["y", "x"]},
        {"gini": "y", "by": ["age"], "versus": "old"},
        {"poverty_rate": "x", "banner": ["sex"]},
    ],
)
def test_every_row_is_there_once(spec):
    report = report_on(spec, reliability={"suppress_below": 0})
    shown = []
    for sheet in book(report).worksheets[1:-1]:
        is_list = any("Margin of error" in row[1:] for row in sheet.values)
        for label, *cells in sheet.values:
            if label not in ("Margin of error", "Unweighted base"):
                shown += [cell for cell in cells[: 1 if is_list else None] if isinstance(cell, int | float)]
    assert sorted(shown) == pytest.approx(sorted(report.tables["estimates"]["estimate"]))
    figures = re.findall(r'<tr class="figure.*?</tr>', release_files(report)["tables.html"].decode())
    assert sum(len(re.findall(r"<td[^>]*>[-−+\d&]", line)) for line in figures) >= len(shown)


def test_a_cell_on_few_respondents_is_in_neither_file():
    few = FRAME["id"].isin(ANSWERED["id"].iloc[::50].iloc[:4])
    frame = FRAME.assign(group=np.where(few, "few", "many"), y=FRAME["y"].mask(few, 987.25))
    specs = [{"banner": ["group"]}, {"by": ["group"]}, {"by": ["group"], "versus": "few"}]
    specs = [{"quantile": "y", "p": 0.5, **spec} for spec in specs]
    report = report_on(*specs, frame=frame)
    with zipfile.ZipFile(io.BytesIO(release_files(report)["tables.xlsx"])) as parts:
        assert not any(b"987.25" in parts.read(name) for name in parts.namelist())
    assert "987" not in page(report) and "x Suppressed: fewer than 10 respondents." in page(report)
    assert ["few", "x", 4] in rows(book(report)["Table 2"]) and ["many", "x", 4] in rows(book(report)["Table 3"])
    assert "987" in page(report_on(*specs, frame=frame, reliability={"suppress_below": 4}))


def test_nothing_tells_of_a_unit_or_of_the_run():
    specs = [{"mean": "y", "by": ["id"]}, {"count": "id"}, {"mean": "y", "where": "id != 'unit-7'"}]
    report = report_on(*specs, reliability={"suppress_below": 0})
    for text in (page(report), str([list(sheet.values) for sheet in book(report)])):
        assert "unit-" not in text and report.record.run.host not in text.split()
        assert "2 estimates that would show respondents’ ids" in text


def test_indicators_and_differences_are_in_percent_and_points():
    report = report_on(
        {"mean": "tick", "label": "Ticked"}, {"mean": "tick", "by": ["sex"], "versus": "F", "base": "us"}
    )
    level, gap = report.tables["estimates"].itertuples()
    assert "Ticked Tick: percentage. Base: all respondents" in page(report)
    assert f"Percentage {level.estimate:.1%}" in page(report)
    assert "Difference from F, in percentage points. Base: us" in page(report)
    figures = [100 * value for value in (gap.estimate, (gap.upper - gap.lower) / 2, gap.lower, gap.upper)]
    (line,) = (row for row in rows(book(report)["Table 2"]) if row[:1] == ["M"])
    assert line[1:] == pytest.approx([*figures, gap.p_value, gap.n])


def test_an_answer_that_nobody_gave_has_its_whole_interval_for_a_margin():
    report = report_on({"proportion": "sex"}, sample={"columns": {"sex": {"order": ["F", "M", "X"]}}})
    upper = report.tables["estimates"]["upper"].iloc[-1]
    assert f"X 0.0% ±{100 * upper:.1f} 0.0% {upper:.1%}" in page(report)


def test_the_method_follows_the_recipe():
    steps = [{"propensity": {"terms": "region + num(x)"}}, {"trim": {"max": 40}}, calibration(FRAME, "greg")]
    variance = {"method": "bootstrap", "replicates": 5, "confidence": 0.9}
    text = page(report_on({"mean": "y"}, steps=steps, variance=variance))
    for words in (
        f"rest on {len(ANSWERED)} respondents, from a sample of 600",
        "60 clusters in 3 strata",
        "a logistic model on region and x. The largest weights were trimmed.",
        "generalized regression to the population’s figures for region and sex by age.",
        "a 90% confidence interval",
        "from the bootstrap, and allow for the strata, the clusters and the weighting",
    ):
        assert words in text
    assert "The figures are not weighted" in page(report_on({"mean": "y"}, steps=[], design={}))


def test_the_bytes_do_not_depend_on_the_clock_or_on_who_ran_it(poll):
    first = release_files(poll)
    time.sleep(2)  # A zip file's clock ticks every two seconds.
    again = preview(Inputs.of(FLOWS / "poll" / "recipe.yaml"), gates=False)[0]
    again.record.run.user = "another"
    assert release_files(again) == first


def test_only_a_version_goes_without_a_caution(poll):
    assert page(poll).count("Preview: not published") > 4
    assert rows(book(poll)["Table 2"])[0] == ["Preview: not published"]
    published = page(replace(poll, outcome="published", version=3))
    assert "Version 3" in published and "not published" not in published


@pytest.fixture(scope="module")
def hostile():
    labels = AWKWARD_LABELS + FORMULAS
    frame = FRAME.assign(g=np.resize(labels, len(FRAME)))
    return report_on(
        {"proportion": "g", "banner": ["g"], "base": "R&G <i>"},
        {"mean": "y", "by": ["g"], "label": "=A1", "versus": "=1+1"},
        frame=frame,
        sample={"columns": {"g": {"label": "=<u>&G"}}},
        tables={"title": "<script>x</script>", "note": "=2+2\n<b>bell\a"},
    )


def test_labels_make_no_formulas_or_links(hostile):
    cells = [cell for sheet in book(hostile) for row in sheet.iter_rows() for cell in row if cell.value is not None]
    assert {*AWKWARD_LABELS, *FORMULAS, "=2+2", "=A1", "=<u>&G"} <= {cell.value for cell in cells}
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert {cell.value for cell in cells if cell.hyperlink} == {"Table 1", "Table 2", "Method"}


def test_in_a_browser_labels_stay_text_and_a_wide_table_fits_the_paper(hostile, tmp_path):
    (path := tmp_path / "tables.html").write_bytes(release_files(hostile)["tables.html"])
    with chromium() as browser:
        opened = visit(browser, path.as_uri(), 1017)  # A4 on its side, within the margins.
        assert set(opened.page.locator("#table-1 .figure th").all_inner_texts()) == {*AWKWARD_LABELS, *FORMULAS}
        assert opened.page.locator("script, img, i, u").count() == 0
        assert opened.errors == [] and opened.requests == [opened.page.url]
        assert opened.page.eval_on_selector("table", "table => getComputedStyle(table).borderCollapse") == "collapse"
        assert opened.page.locator("thead th:text-is('Total')").count() == 2
        opened.page.emulate_media(media="print")
        assert opened.page.evaluate("document.documentElement.scrollWidth") == 1017


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_libreoffice_shows_the_figures_as_the_page_does(poll, tmp_path):
    (tmp_path / "t.xlsx").write_bytes(release_files(poll)["tables.xlsx"])
    as_shown = "csv:Text - txt - csv (StarCalc):9,,76,1,,1033,false,true,true,false,false,-1"
    command = ["soffice", f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless", "--convert-to"]
    subprocess.run([*command, as_shown, "t.xlsx"], cwd=tmp_path, check=True, capture_output=True)
    for number in (1, 3):
        table = pd.read_csv(tmp_path / f"t-Table {number}.csv", sep="\t", header=None, dtype=str).dropna()
        lines = [" ".join(" ".join(row).split()) for row in table.to_numpy()]
        assert len(lines) >= 3
        assert all(line in page(poll).replace("−", "-") for line in lines)


@pytest.mark.parametrize("size", [1, 1e4, 1e9])
def test_in_a_browser_long_figures_and_labels_cut_a_table_sooner(size, tmp_path):
    number = np.arange(len(FRAME))
    frame = FRAME.assign(big=size * (1 + number % 7), zone=number % 12, word=[f"Independent{n % 11}" for n in number])
    report = report_on({"total": "big", "banner": ["zone", "word"], "missing": "omit"}, frame=frame)
    (tmp_path / "tables.html").write_bytes(release_files(report)["tables.html"])
    with chromium() as browser:
        shown = visit(browser, (tmp_path / "tables.html").as_uri(), 1200).page
        assert shown.evaluate("[...document.querySelectorAll('.scroll')].every(e => e.scrollWidth <= e.clientWidth)")
        assert shown.locator("thead tr + tr th").count() == 23 + 2 * shown.locator("table").count()
