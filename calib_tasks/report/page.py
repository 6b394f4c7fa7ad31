"""The self-contained report.html."""

from html import escape

from calib_tasks.report.content import Report


def render_page(report: Report) -> bytes:
    tables = "".join(report.tables[name].to_html() for name in ("estimates", "margins") if name in report.tables)
    return (
        f"<!doctype html><meta charset=utf-8><h1>{escape(report.record.name)}: {report.outcome}</h1>{tables}".encode()
    )
