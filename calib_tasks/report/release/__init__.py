"""The tables for people outside, as a page and a workbook. They are made from figures and labels, never from units."""

from calib_tasks.report.content import Report
from calib_tasks.report.release.contents import release_of
from calib_tasks.report.release.page import render_tables
from calib_tasks.report.release.workbook import write_workbook

RELEASE = ("tables.html", "tables.xlsx")


def release_files(report: Report) -> dict[str, bytes]:
    """None for a run without estimates. Equal reports give equal bytes, whenever they were made."""
    if report.tables["estimates"].empty:
        return {}
    release = release_of(report)
    return dict(zip(RELEASE, (render_tables(release), write_workbook(release)), strict=True))
