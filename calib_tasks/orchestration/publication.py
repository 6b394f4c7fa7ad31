"""The one way by which a flow run publishes a weighting, and tells Prefect's server of it."""

from collections.abc import Mapping
from dataclasses import dataclass

from calib_tasks.errors import CalibError
from calib_tasks.handles import record_of
from calib_tasks.orchestration.attempts import abandoned_on_refusal
from calib_tasks.orchestration.drafts import left_for_approval
from calib_tasks.orchestration.events import announce, announce_version, post
from calib_tasks.orchestration.origin import require_not_cancelled
from calib_tasks.orchestration.run_log import log
from calib_tasks.report import Artifact, artifacts
from calib_tasks.report.markdown import escape_markdown
from calib_tasks.store import Approval, Event, Store
from calib_tasks.versions.approval import StoredDraft
from calib_tasks.versions.draft import Draft
from calib_tasks.versions.reports import version_summary
from calib_tasks.versions.version import Version


@dataclass(frozen=True)
class Approved:
    draft: StoredDraft
    approval: Approval


def approved_already(draft: StoredDraft, filled_in: Mapping[str, str]) -> Approved:
    """For a run that does not wait. Unless a retry finds its draft approved, the run ends here."""
    if draft.state() in ("approved", "published") and (approval := draft.decision()):
        return Approved(draft, approval)
    raise left_for_approval(draft, filled_in)


def announce_approved(version: Version) -> None:
    """Also where another process published it, since that may know no server."""
    store, manifest = record_of(version).store, record_of(version).manifest
    current = store.ledger(version.name).current()
    if current and current.version == version.version:
        post(artifacts(version_summary(version)))
    announce_version(store, manifest)


def announce_withdrawal(store: Store, event: Event) -> None:
    """The UI shows each key's newest artifact, which must not go on being the withdrawn version's."""
    ledger, number = store.ledger(event.name), event.versions[0]
    current, gone = ledger.current(), store.manifest(event.name, number)
    if gone.kind == "weighting":
        text = f"Version {number} of {escape_markdown(gone.title)} is withdrawn."
        keys = dict.fromkeys(artifact.key for artifact in artifacts(version_summary(Version(store, gone))))
        shown = {key: Artifact(key, text, text) for key in keys}
        if current and current.kind == "weighting":
            summary = version_summary(Version(store, ledger.detailed(current)))
            shown |= {artifact.key: artifact for artifact in artifacts(summary)}
        post(shown.values())
    announce("withdrawn", event.name, event.digest, version=number, current=current and current.version)


def published(cleared: Draft | Approved) -> Version:
    require_not_cancelled()
    if isinstance(cleared, Draft):
        with abandoned_on_refusal(cleared):
            version = cleared.publish()
        if version.new and cleared.report is not None:
            post(artifacts(cleared.report))
        announce_version(cleared.store, record_of(version).manifest)
    else:
        try:
            version = cleared.draft.approve(cleared.approval)
        except CalibError as error:
            error.report = cleared.draft.report_location  # The draft stays, so there is no failed attempt to keep.
            raise
        announce_approved(version)
    store, manifest = record_of(version).store, record_of(version).manifest
    done = "Published" if version.new else "Already published as"
    approved = f", approved by {manifest.approval.name}" if manifest.approval else ""
    log(f"{done} {version.name} version {version.version} in {store.location}{approved}.")
    return version
