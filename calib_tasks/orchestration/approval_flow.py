"""The flow that decides on a pending draft. Its parameter form is the approval form of Prefect's UI."""

from typing import Annotated, Any, Literal

from prefect.states import Completed
from pydantic import Field

from calib_tasks.orchestration.delivery import Delivery, deliver
from calib_tasks.orchestration.drafts import APPROVAL_FLOW, reject
from calib_tasks.orchestration.events import announcing_refusals
from calib_tasks.orchestration.parameters import ExportFormat, OptionalLocation, describe_run, discreet_flow
from calib_tasks.orchestration.publication import Approved, published
from calib_tasks.orchestration.run_log import log
from calib_tasks.orchestration.sources import open_store
from calib_tasks.orchestration.stage_task import stage
from calib_tasks.store import Approval, Store
from calib_tasks.versions.approval import StoredDraft, load_draft
from calib_tasks.versions.version import Version


@discreet_flow(name=APPROVAL_FLOW)
def approval_flow(
    name: str,
    draft: str,
    reviewer: Annotated[str, Field(pattern=r"\S", max_length=200)],
    decision: Literal["approve", "reject"],
    comment: Annotated[str, Field(max_length=4000)] = "",
    store: OptionalLocation = None,
    export: OptionalLocation = None,
    export_format: ExportFormat = "csv",
) -> Any:
    """Approves a pending draft, which publishes it as it was stored, or rejects it.

    Args:
        name: The recipe's name.
        draft: The id or digest of the draft whose report you have read. The decision holds for that draft alone.
        reviewer: Your name, for the version's manifest.
        decision: A rejection publishes nothing.
        comment: Kept with the decision. Quote no ids.
        store: A folder, an s3:// URL or block://NAME. By default the worker's store.
        export: A folder or s3:// URL that gets a copy of the version's tables and report.
        export_format: Of the exported tables.
    """
    with announcing_refusals(lambda: name):
        describe_run(f"{decision} {name}", {})
        opened, s3_options = open_store(store)
        stored, given = read_draft(opened, name, draft.strip()), Approval(name=reviewer.strip(), comment=comment)
        if decision == "reject":
            reject_draft(stored, given)
            return Completed(name="Rejected", message=f"{given.name} rejected draft {stored.id}.")
        delivery = Delivery.checked(export, export_format, stored.entry.variables, s3_options)
        return deliver(approve_draft(stored, given), delivery)


@stage
def read_draft(store: Store, name: str, draft: str) -> StoredDraft:
    stored = load_draft(store, name, draft)
    store.require_writable(name)
    log(f"Draft {stored.id} is {stored.state()}. Its digest is {stored.entry.digest}.")
    return stored


@stage
def approve_draft(draft: StoredDraft, approval: Approval) -> Version:
    return published(Approved(draft, approval))


@stage
def reject_draft(draft: StoredDraft, decision: Approval) -> None:
    log(f"Rejected by {decision.name}. The attempt's report: {reject(draft, decision)}")
