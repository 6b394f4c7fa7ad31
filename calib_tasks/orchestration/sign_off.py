"""A person's approval, between the gates and the publication."""

import sys
from contextlib import suppress
from typing import Literal
from uuid import UUID, uuid4

from prefect.client.orchestration import get_client
from prefect.exceptions import FlowPauseTimeout, ObjectNotFound, PrefectHTTPStatusError
from prefect.flow_runs import pause_flow_run
from prefect.input import RunInput
from prefect.logging import get_run_logger
from prefect.runtime import flow_run
from prefect.settings import get_current_settings
from pydantic import Field

from calib_tasks.errors import CalibError
from calib_tasks.locations import shown_location
from calib_tasks.orchestration.attempts import abandon
from calib_tasks.orchestration.events import announce, post
from calib_tasks.orchestration.origin import origin
from calib_tasks.orchestration.session import require_server
from calib_tasks.report import artifacts
from calib_tasks.store import Approval
from calib_tasks.versions.draft import Draft, fingerprint

_POLL_SECONDS = 2


class SignOff(RunInput):
    name: str = Field(pattern=r"\S", max_length=200, description="Your name, for the version's manifest.")
    decision: Literal["approve", "reject"] = Field(description="A rejection publishes nothing.")
    comment: str = Field(default="", max_length=4000, description="Kept with the version or the rejected attempt.")


class NotApproved(CalibError):
    exit_status = 1


def require_reachable_server() -> None:
    require_server("Sign-off needs a Prefect server on which the reviewer can answer.")


def obtain_approval(draft: Draft, hours: float) -> None:
    """Pauses the flow run, unless an earlier try had these very inputs approved."""
    root, key = origin().root, f"calib-approval-{fingerprint(draft.inputs)}"
    assert root is not None
    approval = _earlier_approval(root, key)
    if approval is None:
        try:
            approval = _ask(draft, hours)
        except NotApproved as error:
            abandon(draft, error, "rejected")
            announce("rejected", draft.record.name)
            raise
        # A conflict means that a sibling subflow has just had the same inputs approved.
        with get_client(sync_client=True) as client, suppress(PrefectHTTPStatusError):
            client.create_flow_run_input(root, key, approval.model_dump_json())
    get_run_logger().info("Approved by %s.", approval.name)
    draft.record.approval = approval


def _earlier_approval(root: UUID, key: str) -> Approval | None:
    with get_client(sync_client=True) as client, suppress(ObjectNotFound, PrefectHTTPStatusError):
        return Approval.model_validate_json(client.read_flow_run_input(root, key))
    return None


def _ask(draft: Draft, hours: float) -> Approval:
    name = draft.record.name
    post(artifacts(draft.describe("awaiting_sign_off", draft.store.history(name))))
    page = f"{shown_location(get_current_settings().ui_url or '').rstrip('/')}/v2/runs/flow-run/{flow_run.id}"
    announce("awaiting-sign-off", name, url=page)
    sys.stderr.write(f"Waiting up to {hours:g} h for sign-off. Choose Resume in the menu at {page}\n")
    form = SignOff.with_initial_data(description="The gates are passed. The run's artifacts show the results.")
    # Under a key that an earlier try has used, Prefect would give that try's answer without asking.
    key, seconds = uuid4().hex, max(1, round(hours * 3600))
    try:
        answer = pause_flow_run(form, timeout=seconds, poll_interval=_POLL_SECONDS, key=key, _sync=True)  # type: ignore[call-overload]
    except FlowPauseTimeout:
        raise NotApproved(
            f"Nobody signed off within {hours:g} h, so nothing was published.", advice="Run it again to ask again."
        ) from None
    approval = Approval(name=answer.name.strip(), comment=answer.comment.strip())
    if answer.decision != "approve":
        raise NotApproved(f"{approval.name} rejected the results, so nothing was published.", advice=approval.comment)
    return approval
