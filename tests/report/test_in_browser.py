import pandas as pd
import pytest

from calib_tasks.report import artifacts, render_page
from tests.browser import chromium, visit
from tests.report.reports import AWKWARD_LABELS, after, report_of

DRAWN = "marks => marks.filter(mark => mark.getBoundingClientRect().width > 0).length"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    def show(report, width=1200):
        path = tmp_path / "report.html"
        path.write_bytes(render_page(report))
        return visit(browser, path.as_uri(), width)

    return show


def test_charts_are_drawn_without_errors_or_requests(show, published):
    opened = show(published)
    estimates, counts = len(published.tables["estimates"]), published.record.diagnostics["propensity"]
    marks = {
        "#estimates .strip .point": estimates,
        "#estimates .strip .interval": estimates,
        "#steps .point": 2,
        "#propensity .histogram rect": sum(count > 0 for series in counts.values() for count in series),
        "#margins .strip .earlier": len(published.tables["margins"]),
        "#history circle": 2 * estimates,
    }
    for media in ("screen", "print"):
        opened.page.emulate_media(media=media)
        assert {selector: opened.page.eval_on_selector_all(selector, DRAWN) for selector in marks} == marks
    # The colour comes from the style sheet, so the page's own policy has let that through.
    assert opened.page.eval_on_selector(".point", "mark => getComputedStyle(mark).fill") != "rgb(0, 0, 0)"
    assert opened.errors == []
    assert opened.requests == [opened.page.url]


def test_a_phone_gets_readable_rows_without_sideways_scrolling(show, published, gate_failed):
    for report in (published, gate_failed):
        page = show(report, width=360).page
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert max(page.eval_on_selector_all(".plotted tr", "rows => rows.map(row => row.offsetHeight)")) < 150


def test_labels_make_no_elements(show, awkward):
    opened = show(after(awkward, awkward.tables["estimates"]))
    assert sorted(opened.page.locator("#estimates .member").all_inner_texts()) == sorted(AWKWARD_LABELS)
    assert opened.page.locator("script, img, i, u").count() == 0
    assert opened.page.title().startswith("../<b>x</b>")
    assert opened.errors == opened.outside_requests == []


def test_a_long_estimate_unfolds_at_a_click(show, tmp_path):
    sample = pd.DataFrame({"area": list(range(40)) * 2, "y": range(80)})
    page = show(report_of(sample, tmp_path, estimates=[{"name": "local", "mean": "y", "by": ["area"]}])).page
    assert page.locator("#estimates th.member:visible").count() == 12
    page.emulate_media(media="print")
    assert page.locator("#estimates th.member:visible").count() == page.locator("#estimates th.member").count() > 12
    page.emulate_media(media="screen")
    page.click("#estimates summary")
    assert page.locator("#estimates th.member:visible").count() == 40


def test_the_headline_chart_loads_as_an_image(browser, awkward):
    uri = artifacts(awkward)[0].content.partition("intervals](")[2].partition(")")[0]
    page = browser.new_page()
    page.set_content(f'<img src="{uri}">')
    assert page.eval_on_selector("img", "image => image.naturalWidth") == 590
