"""A run as a person reads it: report.html, and the summaries for Prefect."""

from calib_tasks.report.content import Artifact, Earlier, Report
from calib_tasks.report.keys import artifact_key
from calib_tasks.report.markdown import escape_markdown, markdown_table
from calib_tasks.report.page import render_page
from calib_tasks.report.summaries import artifacts

__all__ = [
    "Artifact",
    "Earlier",
    "Report",
    "artifact_key",
    "artifacts",
    "escape_markdown",
    "markdown_table",
    "render_page",
]
