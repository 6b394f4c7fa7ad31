"""A stored draft, as Prefect's users hear of it: where its report is, and how to decide on it."""

import json
import shlex
from collections.abc import Mapping
from urllib.parse import quote

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowFilter
from prefect.runtime import deployment, flow_run
from prefect.utilities.urls import url_for

from calib_tasks.locations import shown_location
from calib_tasks.notices import CODES
from calib_tasks.orchestration.events import announce, post, slug
from calib_tasks.orchestration.origin import require_not_cancelled
from calib_tasks.orchestration.run_log import log
from calib_tasks.orchestration.stage_task import stage
from calib_tasks.report import Artifact, artifacts
from calib_tasks.report.markdown import artifact_key, escape_markdown
from calib_tasks.store import REPORT, Approval
from calib_tasks.versions.approval import AwaitingApproval, StoredDraft
from calib_tasks.versions.draft import Draft

APPROVAL_FLOW = "approval"


class DraftLeft(AwaitingApproval):
    """`name` is the recipe's."""

    name = ""


@stage
def store_draft(draft: Draft) -> StoredDraft:
    require_not_cancelled()
    stored = draft.submit()
    log(f"Stored draft {stored.id}. Its report: {report_of(stored)}")
    return stored


def announce_draft(draft: StoredDraft, url: str | None, how: str, approving: str) -> None:
    """`url` is where to decide, and `how` says so in Markdown. `approving` is the command."""
    guide = f"## Decide on draft {draft.id}\n\n{briefing(draft)}\n\n{how}\n\n```\n{approving}\n```"
    description = f"{escape_markdown(draft.name)}: how to approve or reject draft {draft.id}."
    post([*artifacts(draft.summary()), Artifact(artifact_key(draft.name, "approval"), description, guide)])
    announce("awaiting-sign-off", draft.name, url=url, draft=draft.id, report=report_of(draft))


def left_for_approval(draft: StoredDraft, filled_in: Mapping[str, str]) -> DraftLeft:
    """Announces the draft, and gives the error that ends the run. `filled_in` is for the approval form."""
    form = _form_url(draft, filled_in)
    how = f"[Open the approval form]({form}), or run:" if form else "To approve it, run:"
    announce_draft(draft, form or run_page(), how, command(draft, filled_in))
    error = DraftLeft(
        f"Draft {draft.id} of {draft.name!r} awaits approval, so nothing was published.",
        advice=f"Read its report. Then `calib reject` turns it down, and this approves it: {command(draft, filled_in)}"
        + (f"\nOr decide in Prefect's UI, from the artifacts of {run_page()}" if form else ""),
    )
    error.name, error.draft, error.report = draft.name, draft.id, draft.report_location
    return error


def reject(draft: StoredDraft, decision: Approval) -> str:
    """Returns the place of the rejected attempt's report."""
    attempt = draft.reject(decision)
    announce_rejection(draft)
    return draft.store.locate(attempt.outputs[REPORT])


def announce_rejection(draft: StoredDraft) -> None:
    post(artifacts(draft.summary("rejected")))
    announce("rejected", draft.name, once_for=f"rejected:{draft.entry.digest}", draft=draft.id)


def briefing(draft: StoredDraft) -> str:
    """What a reviewer must not miss, in Markdown. A warning's own text may quote the data, so its meaning stands in."""
    link = draft.store.link(draft.entry.outputs[REPORT])
    report = f"[the report]({quote(link, safe=':/%')})" if link else f"the report: {escape_markdown(report_of(draft))}"
    codes = dict.fromkeys(warning.code for warning in draft.entry.open_warnings)
    warnings = [f"- **Warning** `{code}`: {CODES.get(code, 'See the report')}." for code in codes]
    warnings += [
        f"- **Warning** from the {check['gate']} gate: {escape_markdown(check['name'])}."
        for check in draft.entry.gates
        if check["outcome"] != "passed"
    ]
    title = escape_markdown(" ".join([draft.name, *draft.entry.variables.values()]))
    passed = f"Draft {draft.id} of {title} has passed its gates{':' if warnings else ', with no warnings.'}"
    return "\n\n".join(filter(None, [passed, "\n".join(warnings), f"Before you decide, read {report}"]))


def command(draft: StoredDraft, filled_in: Mapping[str, str] | None = None) -> str:
    words = ["calib", "approve", draft.name, "--draft", draft.id, "--store", draft.store.location]
    if filled_in and "export" in filled_in:
        words += ["--export", filled_in["export"], "--format", filled_in["export_format"]]
    return shlex.join(words)


def report_of(draft: StoredDraft) -> str:
    return draft.store.link(draft.entry.outputs[REPORT]) or draft.report_location


def run_page() -> str | None:
    url = url_for("flow-run", obj_id=flow_run.id) if flow_run.id else None
    return url and shown_location(url)


def _form_url(draft: StoredDraft, filled_in: Mapping[str, str]) -> str | None:
    """Of the approval deployment that has this run's deployment's name or the recipe's, or else is on a work pool."""
    with get_client(sync_client=True) as client:
        found = client.read_deployments(flow_filter=FlowFilter.model_validate({"name": {"any_": [APPROVAL_FLOW]}}))
    own = [each for each in found if each.name in (deployment.name, slug(draft.name)) and not each.paused]
    chosen = next(iter(own or [each for each in found if each.work_pool_name]), None)
    if chosen is None or not (url := url_for("deployment", obj_id=chosen.id)):
        return None
    parameters = {"name": draft.name, "draft": draft.entry.digest, **filled_in}
    return f"{shown_location(url)}/run?parameters={quote(json.dumps(parameters, separators=(',', ':')), safe='')}"
