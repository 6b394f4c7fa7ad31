"""Drafts stored, approved and rejected, and versions withdrawn. The order of a name's events settles every race."""

import json
from collections.abc import Callable, Mapping

from calib_tasks.errors import CalibError
from calib_tasks.store import commit
from calib_tasks.store.commit import Cargo, Finish
from calib_tasks.store.encoding import encode, sha256
from calib_tasks.store.ledger import Ledger
from calib_tasks.store.log import DRAFTS, Log, Place, place_of
from calib_tasks.store.models import Act, Approval, DraftEntry, Event, Manifest
from calib_tasks.store.objects import read_object

FinishDraft = Callable[[str], Mapping[str, bytes]]


def submit(cargo: Cargo, finish: FinishDraft, key: str | None) -> DraftEntry:
    record = cargo.record
    views = commit.tries(cargo.log)
    while True:
        ledger = next(views)
        alike = ledger.drafts_like(record)
        for draft in alike:
            state = ledger.state(draft)
            waits = state in ("pending", "approved") and not ledger.staleness(draft)
            if waits or (state == "published" and key is not None and draft.key == key):
                return ledger.detailed(draft)
        # Runs that race with the same inputs come to the same id, so one of them stores the draft.
        seed = json.dumps([record.name, record.fingerprint, record.variables, [d.id for d in alike]], sort_keys=True)
        place = Place(DRAFTS, sha256(seed.encode())[:12])
        commit.settle_newest(ledger)
        cargo.store_files(ledger.versions)
        fields = cargo.fields(finish(place.stem)) | {"after_version": ledger.numbers.newest or None}
        del fields["draft"]
        if stored := commit.commit(
            ledger.log, place, encode({"name": record.name, "id": place.key, "key": key}, fields)
        ):
            return ledger.detailed(stored)


def approve(cargo: Cargo, approval: Approval, finish: Finish) -> tuple[Manifest, bool]:
    """The version, and whether this call published it."""
    draft = cargo.draft
    assert draft is not None
    views = commit.tries(cargo.log)
    while True:
        ledger = next(views)
        if published := ledger.version_of(draft):
            return commit.confirmed(ledger, published), False
        _require_undecided(ledger, draft, or_approved=True)
        if draft.details:
            read_object(ledger.log.files, draft.details)  # Or the version would lose its notices unseen.
        # An approval that is on record, and whose version is not yet, is the one that gets carried out.
        earlier = ledger.decision(draft)
        cargo.record.approval = earlier.decision if earlier else approval
        fields = commit.prepare_version(ledger, cargo, finish)
        act = Act(action="approved", versions=[ledger.numbers.newest + 1], draft=draft.ref, decision=approval)
        if earlier or commit.record_event(ledger, act):
            # A retry that read other inputs leaves a second draft under the first one's key.
            key = None if ledger.version_with(draft.key) else draft.key
            if manifest := commit.commit_version(ledger, fields, key):
                return manifest, True


def reject(log: Log, draft: DraftEntry, decision: Approval) -> Event:
    views = commit.tries(log)
    act = Act(action="rejected", draft=draft.ref, fingerprint=draft.fingerprint, decision=decision)
    while True:
        ledger = next(views)
        _require_undecided(ledger, draft)
        if event := commit.record_event(ledger, act):
            return event


def withdraw(log: Log, version: int, reason: str) -> Event:
    views = commit.tries(log)
    act = Act(action="withdrawn", versions=[version], reason=reason)
    while True:
        ledger = next(views)
        if event := ledger.withdrawal(version) or commit.record_event(ledger, act):
            return event


def _require_undecided(ledger: Ledger, draft: DraftEntry, or_approved: bool = False) -> None:
    title, place = f"Draft {draft.id} of {draft.name!r}", place_of(draft)
    ledger.log.require_receipt_met(place)
    if ledger.log.load(place).digest != draft.digest:
        raise CalibError(f"{title} is not the one that was read: its digest has changed.", advice="Run `calib verify`.")
    version, event = ledger.version_of(draft), ledger.decision(draft)
    decision = version.approval if version else event.decision if event else None
    who = decision and decision.name
    match ledger.state(draft):
        case "published":
            problem, advice = f"was approved by {who}, and is published", "`calib withdraw` takes a version back."
        case "approved" if not or_approved:
            problem, advice = f"was approved by {who}", "`calib approve` finishes its publication."
        case "rejected":
            problem, advice = f"was rejected by {who}", "Run the recipe again for a new draft."
        case "erased":
            problem, advice = "was erased", "Run the recipe again for a new draft."
        case "replaced":
            problem, advice = "was replaced by a newer one", "`calib history --all` lists it."
        case _:
            return
    raise CalibError(f"{title} {problem}.", advice=advice)
