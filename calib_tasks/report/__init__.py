"""A run as a person reads it: report.html, the tables for people outside, and the summaries for Prefect."""

from calib_tasks.report.content import Artifact, Earlier, Report
from calib_tasks.report.markdown import artifact_key, escape_markdown, markdown_table
from calib_tasks.report.page import render_page
from calib_tasks.report.release import RELEASE, release_files
from calib_tasks.report.summaries import artifacts
