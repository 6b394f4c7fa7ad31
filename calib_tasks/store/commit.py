"""Writing, as Delta Lake commits: data first, then the next numbered record if that number is free."""

import re
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from calib_tasks.errors import CalibError
from calib_tasks.store.claims import Claims
from calib_tasks.store.details import DETAILS, set_apart
from calib_tasks.store.encoding import Damaged, decode, encode, package_versions
from calib_tasks.store.files import Files, StoreUnavailable, ignores_conditions
from calib_tasks.store.ledger import Ledger
from calib_tasks.store.log import ATTEMPTS, BARRIER, EVENTS, VERSIONS, Log, Place, receipt_for
from calib_tasks.store.models import Act, Attempt, DraftEntry, Event, FileRef, Manifest, Outcome, Record, now
from calib_tasks.store.objects import Contents, put_objects

Finish = Callable[[int, list[Manifest]], Mapping[str, bytes]]

# A lost race means that another writer got on, so only tries that nobody won are counted.
FRUITLESS_TRIES = 8
PAUSE_SECONDS = 0.1


@dataclass
class Cargo:
    """A run's record and files on their way in. `draft` is the stored draft that they come from, if any."""

    log: Log
    claims: Claims
    record: Record
    inputs: Contents
    outputs: Contents
    draft: DraftEntry | None = None
    _stored: list[dict[str, FileRef]] = field(default_factory=list)

    def store_files(self, earlier: Sequence[Manifest] = ()) -> None:
        """Some are likely to be the `earlier` versions' too."""
        if not self._stored:
            expected = {ref for each in earlier for refs in (each.inputs, each.outputs) for ref in refs.values()}
            self._stored = put_objects(self.claims, [self.inputs, self.outputs], self.record.notices, expected)

    def fields(self, late_outputs: Mapping[str, bytes], reason: str = "") -> dict[str, Any]:
        """Stores whatever is not stored yet, and gives what every entry says."""
        self.store_files()
        (inputs, outputs), (late,) = self._stored, put_objects(self.claims, [late_outputs], self.record.notices)
        fields, details = set_apart(self.record, reason)
        fields |= {
            "packages": self.draft.packages if self.draft else package_versions(),
            "inputs": inputs,
            "outputs": outputs | late,
            "details": details and put_objects(self.claims, [{DETAILS: details}], self.record.notices)[0][DETAILS],
        }
        self.claims.require_fresh()
        return fields | {"draft": self.draft and self.draft.ref}


def tries(log: Log) -> Iterator[Ledger]:
    """A fresh view for each try at a commit."""
    seen: list[tuple[int, int]] = []
    while True:
        ledger = Ledger(log)
        state = ledger.numbers.newest, len(ledger.events)
        if seen.count(state) >= FRUITLESS_TRIES:
            raise StoreUnavailable(f"The store {log.files.location} keeps refusing to write.", advice="Try again.")
        time.sleep(PAUSE_SECONDS * seen.count(state))
        seen.append(state)
        yield ledger


def publish(cargo: Cargo, finish: Finish | None, key: str | None) -> Manifest:
    if (cargo.record.recipe.get("gates") or {}).get("sign_off"):
        raise CalibError(f"{cargo.record.name!r} has the gate `sign_off`, so only an approved draft is published.")
    views = tries(cargo.log)
    while True:
        ledger = next(views)
        if found := ledger.version_with(key):
            return confirmed(ledger, found)
        if manifest := commit_version(ledger, prepare_version(ledger, cargo, finish), key):
            return manifest


def prepare_version(ledger: Ledger, cargo: Cargo, finish: Finish | None) -> dict[str, Any]:
    """All but the commit."""
    newest, notices = ledger.numbers.newest, cargo.record.notices
    previous = settle_newest(ledger)
    lost = f"Version {newest} was published, but its manifest is missing. Its number is not used again."
    if newest and newest not in ledger.numbers.present and lost not in notices:
        notices.append(lost)
    cargo.store_files(ledger.versions)
    return {"previous": previous} | cargo.fields(finish(newest + 1, ledger.standing) if finish else {})


def commit_version(ledger: Ledger, fields: Mapping[str, Any], key: str | None) -> Manifest | None:
    """None if another writer took the number."""
    place = Place(VERSIONS, ledger.numbers.newest + 1)
    identity = {"name": ledger.log.name, "version": place.key, "key": key}
    manifest = commit(ledger.log, place, encode(identity, {**fields, "after_event": _newest_event(ledger)}))
    return manifest and ledger.detailed(manifest)


def confirmed(ledger: Ledger, manifest: Manifest) -> Manifest:
    """A version that an earlier try published, and may have left without its receipt."""
    _try_receipt(ledger.log, Place(VERSIONS, manifest.version))
    return ledger.detailed(manifest)


def record_failure(cargo: Cargo, reason: str, outcome: Outcome) -> Attempt:
    log = cargo.log
    fields = cargo.fields({}, reason) | {"reason": "", "after_version": log.numbers().newest or None}
    ledger = Ledger(log)
    while True:
        place = Place(ATTEMPTS, f"{now():%Y%m%dT%H%M%S%f}Z-{secrets.token_hex(4)}")
        if attempt := commit(log, place, encode({"name": log.name, "id": place.key, "outcome": outcome}, fields)):
            return ledger.detailed(attempt)


def record_event(ledger: Ledger, act: Act) -> Event | None:
    """Adds it to the ledger too. None if another event came first, so that what led to this one may no longer hold."""
    log, place = ledger.log, Place(EVENTS, len(ledger.events) + 1)
    links = {"after_version": ledger.numbers.newest or None, "previous": settle_newest(ledger)}
    if act.action in ("withdrawn", "erased") and is_open_to_first_release(ledger.versions):
        log.files.create(log.barrier_path, BARRIER)
    fields = dict(act) | links | {"after_event": _newest_event(ledger)}
    if event := commit(log, place, encode({"name": log.name, "number": place.key}, fields)):
        ledger.events.append(event)
    return event


def is_open_to_first_release(versions: list[Manifest]) -> bool:
    return all(manifest.format == 1 for manifest in versions)


def commit(log: Log, place: Place, content: bytes) -> Any:
    """The record, or None if its place was taken."""
    # Read back first, so that nothing unreadable is ever committed.
    record = decode(content, place.kind.model, f"The new {place.kind.noun}")
    if not _create(log.files, log.path(place), content):
        return None
    _try_receipt(log, place, content)
    return record


def settle_newest(ledger: Ledger) -> str | None:
    """The hash of the newest manifest. Writes its receipt if a crash left it out, and tests conditional writes."""
    log, numbers = ledger.log, ledger.numbers
    if not numbers.newest:
        log.files.probe(log.folder)
        return None
    place = Place(VERSIONS, numbers.newest)
    path = log.receipt_path(place)
    if numbers.newest not in numbers.receipted:
        log.files.create(path, receipt_for(log.content(place)))
    receipt = (log.require_receipt_met(place) if numbers.newest in numbers.present else log.files.read(path)) or b""
    if not re.fullmatch(rb"[0-9a-f]{64}\n", receipt):
        raise Damaged(f"{log.where(place)} is missing, and its receipt {path} was altered.")
    # Some imitations of S3 accept a conditional write and ignore the condition. The same bytes test that harmlessly.
    if log.files.create(path, receipt):
        raise ignores_conditions(log.files.location)
    return receipt.decode().strip()


def _newest_event(ledger: Ledger) -> object:
    return ledger.events[-1].ref if ledger.events else None


def _create(files: Files, path: str, content: bytes) -> bool:
    """A write can succeed and its acknowledgement be lost, so after any answer but yes, what is there decides."""
    try:
        return files.create(path, content) or files.read(path) == content
    except StoreUnavailable:
        if files.read(path) == content:
            return True
        raise


def _try_receipt(log: Log, place: Place, content: bytes | None = None) -> None:
    """The commit has happened and must not be reported as a failure. The next writer makes up a version's receipt."""
    with suppress(CalibError):
        log.files.create(log.receipt_path(place), receipt_for(content or log.content(place)))
