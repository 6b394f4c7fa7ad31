"""How a run ended, in words that quote none of its data."""

from dataclasses import dataclass
from typing import Any, Literal

from calib_tasks.errors import counted
from calib_tasks.report.content import Report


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
            return Verdict("caution" if warned else "good", f"Published as version {report.version}", tally)
        case "awaiting_sign_off":
            return Verdict("caution", "Awaiting sign-off", f"{tally} Nothing is published until someone approves.")
        case "gate_failed":
            detail = f"{failed:,} of {counted(len(report.record.gates), 'check')} failed."
            return Verdict("bad", "Not published: a gate failed", detail)
        case "refused":
            return Verdict("bad", "Not published: refused", "The input or the recipe has to be corrected.")
        case "rejected":
            return Verdict("bad", "Not published: sign-off was not given", tally)
