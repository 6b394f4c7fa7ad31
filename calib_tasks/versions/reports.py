"""The content of a report, and so of Prefect's artifacts, from what is stored."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from calib_tasks.handles import record_of
from calib_tasks.report import Report
from calib_tasks.store import REPORT, Entry, Manifest, Record, Store
from calib_tasks.versions.baseline import history_of
from calib_tasks.versions.version import Version

SUMMARY_TABLES = ("estimates", "changes", "margins")
PAGE_TABLES = (*SUMMARY_TABLES, "weights", "units")


def stored_report(
    store: Store, entry: Entry, record: Record, outcome: Any, standing: Sequence[Manifest], tables: Collection[str]
) -> Report:
    """Of `entry`'s files, with what `record` says."""
    return Report(
        record,
        outcome,
        {name: store.table(entry, f"{name}.parquet") for name in tables if f"{name}.parquet" in entry.outputs},
        {name: ref.sha256 for name, ref in entry.inputs.items()},
        history_of(store, standing, record),
        packages=entry.packages,
    )


def placed(report: Report, store: Store, entry: Entry) -> Report:
    """With the place of the entry's page, to which the artifacts point."""
    page = entry.outputs[REPORT]
    return replace(report, location=store.locate(page), link=store.link(page))


def version_summary(version: Version) -> Report:
    """What `artifacts` needs for a weighting's version, whichever process published it."""
    store, manifest = record_of(version).store, record_of(version).manifest
    earlier = store.ledger(manifest.name).standing_before(manifest)
    report = stored_report(store, manifest, manifest.record, "published", earlier, SUMMARY_TABLES)
    return placed(replace(report, version=manifest.version, created=manifest.created), store, manifest)
