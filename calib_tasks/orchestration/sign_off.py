"""A run that waits for the decision on its draft. That comes by the paused run's form, or from any other process."""

import sys
import time
from contextlib import suppress
from typing import Any, Literal
from uuid import UUID, uuid4

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.exceptions import PrefectHTTPStatusError
from prefect.input import RunInput, create_flow_run_input, keyset_from_paused_state, read_flow_run_input
from prefect.runtime import flow_run
from prefect.states import Paused, Running
from pydantic import Field

from calib_tasks.errors import CalibError
from calib_tasks.locations import Unavailable
from calib_tasks.orchestration.drafts import (
    announce_draft,
    announce_rejection,
    briefing,
    command,
    reject,
    report_of,
    run_page,
)
from calib_tasks.orchestration.origin import origin, require_not_cancelled
from calib_tasks.orchestration.run_log import log
from calib_tasks.orchestration.session import despite_outage, require_server
from calib_tasks.store import Approval, Store
from calib_tasks.versions.approval import StoredDraft, pending_drafts

_LONGEST_LOOK_SECONDS = 10
# The server fails a pause that outlasts its time-out. That is for a run whose process has died.
_GRACE_SECONDS = 120


class SignOff(RunInput):
    name: str = Field(pattern=r"\S", max_length=200, description="Your name, for the version's manifest.")
    decision: Literal["approve", "reject"] = Field(description="A rejection publishes nothing.")
    comment: str = Field(default="", max_length=4000, description="Kept with the decision. Quote no ids.")


class NotApproved(CalibError):
    exit_status = 1

    @classmethod
    def of(cls, report: str, problem: str, advice: str) -> "NotApproved":
        error = cls(f"{problem}, so nothing was published.", advice=advice)
        error.report = report
        return error


def require_reachable_server() -> None:
    require_server("Sign-off needs a Prefect server on which the reviewer can answer.")


def obtain_approval(draft: StoredDraft, hours: float) -> Approval:
    """Pauses the flow run, unless this very draft has been decided, or an earlier try was given an answer for it."""
    with get_client(sync_client=True) as client:
        if not _settled(client, draft):
            _ask(client, draft, hours)
        answer = _take_answer(client, draft)
    if draft.state() == "pending":
        if answer is None:
            problem = f"Nobody signed off within {hours:g} h"
            report = reject(draft, Approval(name="The time limit", comment=f"{problem}."))
            raise NotApproved.of(report, problem, "Run it again to ask again.")
        given = Approval(name=answer.name.strip(), comment=answer.comment.strip())
        if answer.decision == "approve":
            return given
        raise NotApproved.of(reject(draft, given), f"{given.name} rejected the results", given.comment)
    decision, state = draft.decision(), draft.state()
    if decision is None or state == "erased":
        raise NotApproved.of(draft.report_location, f"Draft {draft.id} was {state}", "Run it again for a new draft.")
    if state == "rejected":
        announce_rejection(draft)
        raise NotApproved.of(draft.report_location, f"{decision.name} rejected the results", decision.comment)
    return decision


def draft_answered_meanwhile(store: Store, name: str) -> StoredDraft | None:
    """The draft for which this run's form was filled in while its process was dead."""
    with get_client(sync_client=True) as client:
        drafts = pending_drafts(store, name)
        return next((each for each in drafts if _form_answer(client, each) and not _taken_answer(each)), None)


def _ask(client: SyncPrefectClient, draft: StoredDraft, hours: float) -> None:
    """Returns, with the run running again, when the draft is settled or the time is up."""
    seconds, page = hours * 3600, run_page()
    announce_draft(draft, page, f"Choose Resume on [the run's page]({page}), or run:", command(draft))
    # The server skips a pause whose key it has seen, also on a retry.
    key = f"{draft.entry.digest}-{uuid4().hex}"
    paused: Any = Paused(timeout_seconds=round(seconds) + _GRACE_SECONDS, pause_key=key)
    paused.state_details.run_input_keyset = keyset = keyset_from_paused_state(paused)
    client.set_flow_run_state(_own_id(), paused)
    # Not earlier: the server clears a pause's inputs as it begins.
    SignOff.with_initial_data(description=briefing(draft)).save(keyset)
    log(f"Waiting up to {hours:g} h for sign-off.")
    sys.stderr.write(
        f"Waiting up to {hours:g} h for sign-off. The draft's report: {report_of(draft)}\n"
        f"Choose Resume at {page}\nor run: {command(draft)}\n"
    )
    began = time.monotonic()
    while (waited := time.monotonic() - began) < seconds:
        time.sleep(min(1 + waited / 60, _LONGEST_LOOK_SECONDS, seconds - waited))
        with despite_outage(), suppress(Unavailable):
            require_not_cancelled()
            if _settled(client, draft):
                break
    if (state := client.read_flow_run(_own_id()).state) and state.is_paused():
        client.set_flow_run_state(_own_id(), Running())


def _settled(client: SyncPrefectClient, draft: StoredDraft) -> bool:
    return bool(draft.state() != "pending" or _form_answer(client, draft) or _taken_answer(draft))


def _take_answer(client: SyncPrefectClient, draft: StoredDraft) -> SignOff | None:
    """It is kept with the outermost run, since a retry of that gives this one a new id."""
    if answer := _form_answer(client, draft):
        with suppress(PrefectHTTPStatusError):  # An earlier try, or a sibling subflow, has kept one.
            create_flow_run_input(_key_of_taken(draft), answer.model_dump(), origin().root)
    return answer or _taken_answer(draft)


def _form_answer(client: SyncPrefectClient, draft: StoredDraft) -> SignOff | None:
    kept = client.filter_flow_run_input(_own_id(), f"paused-{draft.entry.digest}-", limit=200, exclude_keys=set())
    return next((SignOff.model_validate_json(each.value) for each in kept if each.key.endswith("-response")), None)


def _taken_answer(draft: StoredDraft) -> SignOff | None:
    kept = read_flow_run_input(_key_of_taken(draft), origin().root)
    return SignOff.model_validate(kept) if kept else None


def _key_of_taken(draft: StoredDraft) -> str:
    return f"calib-answer-{draft.entry.digest}"


def _own_id() -> UUID:
    return UUID(flow_run.id)
