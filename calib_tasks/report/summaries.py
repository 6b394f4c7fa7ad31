"""Summaries for Prefect's server, which is never given a unit's answers."""

import json
import re

from calib_tasks.report.content import Artifact, Report


def artifacts(report: Report) -> list[Artifact]:
    key = re.sub("[^a-z0-9]+", "-", report.record.name.lower())
    names = [name for name in ("estimates", "margins") if name in report.tables]
    return [
        Artifact(f"{key}-{name}", name, json.loads(report.tables[name].to_json(orient="records"))) for name in names
    ]
