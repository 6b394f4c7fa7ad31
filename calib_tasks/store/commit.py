"""Publishing, as Delta Lake commits: data first, then the next numbered manifest if that number is free."""

import re
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from calib_tasks.errors import CalibError
from calib_tasks.store.encoding import Damaged, decode, encode
from calib_tasks.store.files import Files, StoreUnavailable
from calib_tasks.store.log import Log, Numbers, receipt_for
from calib_tasks.store.models import Attempt, FileRef, Manifest, Outcome, Record, now
from calib_tasks.store.objects import put_objects

Finish = Callable[[int, list[Manifest]], Mapping[str, bytes]]

# A lost race means that another writer got on, so only tries that nobody won are counted.
FRUITLESS_TRIES = 8
PAUSE_SECONDS = 0.1


def publish(
    files: Files,
    record: Record,
    inputs: Mapping[str, bytes],
    outputs: Mapping[str, bytes],
    finish: Finish | None,
    key: str | None,
) -> Manifest:
    log = Log(files, record.name)
    stored: tuple[dict[str, FileRef], dict[str, FileRef]] | None = None
    tried: list[int] = []
    while True:
        numbers = log.numbers()
        earlier = log.manifests(numbers.present)
        for manifest in earlier:
            if key is not None and manifest.key == key:
                _try_receipt(log, manifest.version, log.manifest_bytes(manifest.version))
                return manifest
        version = numbers.newest + 1
        _pause_if_stuck(files, tried.count(version))
        tried.append(version)

        previous = _settle_newest(log, numbers, record.notices)
        stored = stored or (put_objects(files, inputs, record.notices), put_objects(files, outputs, record.notices))
        late_outputs = put_objects(files, finish(version, earlier), record.notices) if finish else {}
        content = encode(
            record,
            {"version": version, "previous": previous, "key": key},
            {"inputs": stored[0], "outputs": stored[1] | late_outputs},
        )
        # Read back first, so that nothing unreadable is ever published.
        manifest = decode(content, Manifest, "The new manifest")
        if _create(files, log.manifest_path(version), content):
            _try_receipt(log, version, content)
            return manifest


def record_failure(
    files: Files,
    record: Record,
    reason: str,
    inputs: Mapping[str, bytes],
    outputs: Mapping[str, bytes],
    outcome: Outcome,
) -> Attempt:
    log = Log(files, record.name)
    refs = {
        "inputs": put_objects(files, inputs, record.notices),
        "outputs": put_objects(files, outputs, record.notices),
    }
    attempt_id = f"{now():%Y%m%dT%H%M%S%f}Z-{secrets.token_hex(4)}"
    identity = {"id": attempt_id, "outcome": outcome, "after_version": log.numbers().newest or None}
    content = encode(record, identity, {"reason": reason, **refs})
    attempt = decode(content, Attempt, "The new record")
    files.replace(log.attempt_path(attempt_id), content)
    _try_receipt(log, attempt_id, content)
    return attempt


def _pause_if_stuck(files: Files, tries: int) -> None:
    if tries >= FRUITLESS_TRIES:
        raise StoreUnavailable(f"The store {files.location} keeps refusing the next version.", advice="Try again.")
    time.sleep(PAUSE_SECONDS * tries)


def _settle_newest(log: Log, numbers: Numbers, notices: list[str]) -> str | None:
    """The hash that the next manifest chains to. Writes the newest version's receipt if a crash left it out."""
    newest = numbers.newest
    if not newest:
        return None
    path = log.receipt_path(newest)
    if newest not in numbers.receipted:
        log.files.create(path, receipt_for(log.manifest_bytes(newest)))
    receipt = log.files.read(path) or b""
    if newest in numbers.present:
        if receipt != receipt_for(log.manifest_bytes(newest)):
            raise Damaged(f"{log.where(newest)} does not match its receipt {path}: one of them was altered.")
    elif re.fullmatch(rb"[0-9a-f]{64}\n", receipt):
        notice = f"Version {newest} was published, but its manifest is missing. Its number is not used again."
        if notice not in notices:
            notices.append(notice)
    else:
        raise Damaged(f"{log.where(newest)} is missing, and its receipt {path} was altered.")
    # Some imitations of S3 accept a conditional write and ignore the condition. The same bytes test that harmlessly.
    if log.files.create(path, receipt):
        raise CalibError(
            f"The server of {log.files.location} ignores conditional writes, so one version could overwrite another.",
            advice="Use a server that honours If-None-Match, or a folder.",
        )
    return receipt.decode().strip()


def _create(files: Files, path: str, content: bytes) -> bool:
    """A write can succeed and its acknowledgement be lost, so after any answer but yes, what is there decides."""
    try:
        return files.create(path, content) or files.read(path) == content
    except StoreUnavailable:
        if files.read(path) == content:
            return True
        raise


def _try_receipt(log: Log, of: int | str, content: bytes) -> None:
    """The commit has happened and must not be reported as a failure. The next publisher makes up for a receipt."""
    with suppress(CalibError):
        log.files.create(log.receipt_path(of), receipt_for(content))
