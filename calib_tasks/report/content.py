"""What a report is made from, and how its run ended, in words that quote none of its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import pandas as pd

from calib_tasks.errors import counted
from calib_tasks.store import Record
from calib_tasks.store.encoding import package_versions
from calib_tasks.store.models import now


@dataclass(frozen=True)
class Earlier:
    """`period` is set if it stands for an earlier period than the report's, and is then `revised` or not."""

    version: int
    created: datetime
    estimates: pd.DataFrame
    period: str | None = None
    revised: bool = False

    @property
    def name(self) -> str:
        return self.period or f"v{self.version}"

    @property
    def label(self) -> str:
        return self.name + (" r" if self.period and self.revised else "")


@dataclass(frozen=True)
class Report:
    """`tables` is empty if the run stopped before it had weights. `inputs` gives each input's SHA-256."""

    record: Record
    outcome: Literal["published", "awaiting_sign_off", "gate_failed", "refused", "rejected", "preview"]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    inputs: Mapping[str, str] = field(default_factory=dict)
    history: Sequence[Earlier] = ()
    version: int | None = None
    reason: str = ""
    created: datetime = field(default_factory=now)
    packages: Mapping[str, str] = field(default_factory=package_versions)
    draft: str | None = None
    """The id of the draft that this is, or was."""
    location: str | None = None
    """Where the page is stored, once it is; `link` is its web address, if it has one."""
    link: str | None = None
    caution: str = ""
    """For the tables for people outside: what has become of a version since it was published."""


@dataclass(frozen=True)
class Artifact:
    """Markdown, or a table's rows."""

    key: str
    description: str
    content: str | list[dict[str, Any]]


@dataclass(frozen=True)
class Verdict:
    tone: Literal["good", "caution", "bad"]
    title: str
    detail: str


def checks_with(report: Report, outcome: str) -> list[dict[str, Any]]:
    return [check for check in report.record.gates if check["outcome"] == outcome]


def verdict_of(report: Report) -> Verdict:
    passed, warned, failed = (len(checks_with(report, outcome)) for outcome in ("passed", "warning", "failed"))
    tally = f"{counted(passed, 'check')} passed" + (f", and {warned:,} drew a warning." if warned else ".")
    match report.outcome:
        case "published":
            return Verdict(
                "caution" if warned or report.record.open_warnings else "good",
                f"Published as version {report.version}",
                tally,
            )
        case "awaiting_sign_off":
            which = f" draft {report.draft}" if report.draft else ""
            detail = f"{tally} Nothing is published until someone approves{which}."
            return Verdict("caution", "Awaiting sign-off", detail)
        case "gate_failed":
            detail = f"{failed:,} of {counted(len(report.record.gates), 'check')} failed."
            return Verdict("bad", "Not published: a gate failed", detail)
        case "preview":
            judged = f"{failed:,} of {counted(len(report.record.gates), 'check')} failed." if failed else tally
            detail = judged if report.record.gates else "No gate has been applied."
            return Verdict("bad" if failed else "caution", "Preview: not published", detail)
        case "refused":
            return Verdict("bad", "Not published: refused", "The input or the recipe has to be corrected.")
        case "rejected":
            return Verdict("bad", "Not published: sign-off was not given", tally)
