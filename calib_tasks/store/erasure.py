"""Erasing: first the event, which is the decision, and then the files, which any later erasure also finishes."""

import secrets
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from calib_tasks.errors import counted
from calib_tasks.store import commit
from calib_tasks.store.claims import LEASE_HOURS, claimed_paths, claiming, remove_dead_claims
from calib_tasks.store.files import PARTIAL, Files
from calib_tasks.store.holdings import Holdings, uses_of
from calib_tasks.store.layout import CLAIMS, ERASING, NAMES, OBJECT_NAME, OBJECTS, object_at
from calib_tasks.store.log import Log, place_of
from calib_tasks.store.models import Act, Attempt, Entry, Manifest

NEEDERS_SHOWN = 4
_AGAIN = f"Erase again when it has ended, or after {LEASE_HOURS} hours if it was killed."


@dataclass(frozen=True)
class Erasure:
    """`removed` counts files. `left` has a sentence for each thing that may still hold the microdata."""

    erased: list[str]
    removed: int
    left: list[str]


def erase(files: Files, entries: Collection[Entry], reason: str) -> Erasure:
    Holdings(files)  # A record that cannot be read is refused before anything is decided.
    for name in dict.fromkeys(entry.name for entry in entries):
        _record(Log(files, name), [entry for entry in entries if entry.name == name], reason)
    doomed = {use.path for entry in entries for use in uses_of(entry) if use.is_microdata}
    removed, holdings = _sweep(files, doomed)
    for entry in filter(holds_texts_itself, entries):
        if isinstance(entry, Attempt):  # Unlike a manifest, it is in no chain.
            log = Log(files, entry.name)
            files.remove(log.receipt_path(place_of(entry)))
            files.remove(log.path(place_of(entry)))
            removed += 1
    erased = [f"{place_of(entry)} of {entry.name!r}" for entry in entries]
    return Erasure(erased, removed, list(dict.fromkeys(_left(files, entries, holdings))))


def holds_texts_itself(entry: Entry) -> bool:
    """Format 1 kept in the record what may quote ids and values."""
    examples = any(check.get("examples") for check in entry.gates)
    return entry.format == 1 and bool(entry.notices or examples or isinstance(entry, Attempt))


def _record(log: Log, entries: list[Entry], reason: str) -> None:
    for ledger in commit.tries(log):
        act = Act(action="erased", reason=reason)
        fresh = [place_of(entry) for entry in entries if not ledger.erasure(entry)]
        for kind, key in fresh:
            getattr(act, kind.folder).append(key)
        if not fresh or commit.record_event(ledger, act):
            return


def _sweep(files: Files, doomed: set[str]) -> tuple[int, Holdings]:
    """Removes the objects that nothing needs, and the partial files: a killed run leaves microdata in both.

    An object is set aside first, and the needs are read again. A writer that claimed it before that is seen, and it is
    put back. One that claims it later finds it gone, and writes its own copy.
    """
    found = {path: path.rpartition("/")[2] for folder in (OBJECTS, NAMES, CLAIMS) for path in files.walk(folder)}
    partial = [path for path, name in found.items() if name.startswith(PARTIAL)]
    for path in partial:
        files.remove(path)
    remove_dead_claims(files)
    holdings, token = Holdings(files), secrets.token_hex(8)
    aside = {
        path: f"{ERASING}/{token}-{name}"
        for path, name in found.items()
        if OBJECT_NAME.fullmatch(name) and path == object_at(name)
        if not holdings.holds(path) and (holdings.complete or path in doomed)
    }
    removed = len(partial)
    with claiming(files) as claims:
        claims.add(list(aside.values()))
        for path, target in aside.items():
            files.move(path, target)
        # Also what an erasure that was killed had set aside, but not what a living one is still moving.
        waiting = set(files.walk(ERASING))
        waiting -= claimed_paths(files) - set(aside.values())
        holdings = Holdings(files)
        for path in waiting:
            if holdings.holds(original := object_at(path.partition("-")[2])):
                files.move(path, original)
            else:
                files.remove(path)
                removed += 1
    return removed, holdings


def _left(files: Files, entries: Collection[Entry], holdings: Holdings) -> Iterator[str]:
    for entry in entries:
        for use in uses_of(entry):
            if use.is_microdata and (needers := holdings.needers.get(use.path)):
                more = f" and {len(needers) - NEEDERS_SHOWN:,} more" if len(needers) > NEEDERS_SHOWN else ""
                yield f"{use.logical_name}, which is needed by {', '.join(needers[:NEEDERS_SHOWN])}{more}."
            elif use.is_microdata and use.path in holdings.claimed:
                yield f"{use.logical_name}, which a run is storing just now. {_AGAIN}"
        if isinstance(entry, Manifest) and holds_texts_itself(entry):
            yield (
                f"The notices and the gates' examples of version {entry.version}, which may quote ids or values. "
                "Format 1 kept them in the manifest, which cannot change."
            )
    if unsettled := [path for path in holdings.claimed if path.startswith(OBJECTS) and path not in holdings.needers]:
        yield f"{counted(len(unsettled), 'file')} that another run is storing. {_AGAIN}"
    if waiting := files.walk(ERASING):
        yield f"{counted(len(waiting), 'file')} that another erasure has set aside. {_AGAIN}"
    if not holdings.complete:
        yield "Files that no record refers to, since a lost record may need them. `calib verify` names it."
    if files.keeps_removed():
        yield "The bucket's earlier versions of the removed files, if it keeps any. Let a lifecycle rule expire them."
