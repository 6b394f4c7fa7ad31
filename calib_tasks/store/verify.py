"""Finding every stored file of a name that was altered or removed."""

from collections.abc import Iterator
from itertools import pairwise

from calib_tasks.store.encoding import Damaged, sha256
from calib_tasks.store.files import Files, in_threads
from calib_tasks.store.layout import object_path
from calib_tasks.store.log import Log, Numbers, label, receipt_for
from calib_tasks.store.models import Entry, Manifest


def find_faults(log: Log) -> list[str]:
    numbers = log.numbers()
    attempt_ids = sorted({*log.receipted_attempt_ids(), *log.attempt_ids()})
    faults = list(_missing_versions(log, numbers))
    intact: dict[int | str, Entry] = {}
    everything: list[int | str] = [*numbers.present, *attempt_ids]
    for of in everything:
        try:
            intact[of] = log.manifest(of) if isinstance(of, int) else log.attempt(of)
            faults.extend(_receipt_faults(log, of, numbers.newest))
        except Damaged as damage:
            faults.append(damage.fault)
    return [*faults, *_broken_links(log, intact), *_object_faults(log.files, intact)]


def _missing_versions(log: Log, numbers: Numbers) -> Iterator[str]:
    for before, after in pairwise([0, *numbers.present, numbers.newest + 1]):
        # A stray file with a huge number must not give a fault for each number below it.
        if after - before > 100:
            yield f"versions {before + 1} to {after - 1}: the manifests are missing."
        else:
            yield from (f"{log.where(version)} is missing." for version in range(before + 1, after))


def _receipt_faults(log: Log, of: int | str, newest: int) -> Iterator[str]:
    path = log.receipt_path(of)
    receipt = log.files.read(path)
    if receipt is None:
        # A crash may leave out the last receipt, but no version is published before the one below it has its own.
        if isinstance(of, int) and of < newest:
            yield f"{label(of)}: the receipt {log.files.locate(path)} is missing."
    elif receipt != receipt_for(log.manifest_bytes(of) if isinstance(of, int) else log.attempt_bytes(of)):
        yield f"{log.where(of)} does not match its receipt {path}: one of them was altered."


def _broken_links(log: Log, intact: dict[int | str, Entry]) -> Iterator[str]:
    for manifest in intact.values():
        if isinstance(manifest, Manifest) and (before := manifest.version - 1) in intact:
            chained = manifest.previous == sha256(log.manifest_bytes(before))
            if not chained:
                yield f"{log.where(before)} is not the one that version {manifest.version} was published after."


def _object_faults(files: Files, intact: dict[int | str, Entry]) -> Iterator[str]:
    uses = [
        (f"{label(of)}: the {role} {logical_name}", ref)
        for of, entry in intact.items()
        for role, refs in (("input", entry.inputs), ("output", entry.outputs))
        for logical_name, ref in refs.items()
    ]
    paths = sorted({object_path(ref) for _, ref in uses})
    found = dict(zip(paths, in_threads(files.sha256, paths), strict=True))
    for subject, ref in uses:
        path = object_path(ref)
        if found[path] != ref.sha256:
            yield f"{subject} ({files.locate(path)}) {'is missing' if found[path] is None else 'was altered'}."
