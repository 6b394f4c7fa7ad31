"""Finding every stored file of a name that was altered or removed, or that should have been removed."""

from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import Any

from calib_tasks.store.checkpoint import Checkpoint
from calib_tasks.store.commit import is_open_to_first_release
from calib_tasks.store.encoding import Damaged, sha256
from calib_tasks.store.erasure import holds_texts_itself
from calib_tasks.store.files import in_threads
from calib_tasks.store.holdings import Holdings, uses_of
from calib_tasks.store.layout import ERASING
from calib_tasks.store.log import ATTEMPTS, BARRIER, DRAFTS, EVENTS, VERSIONS, Kind, Log, Numbers, Place
from calib_tasks.store.models import Entry, Event, Manifest

Intact = dict[Place, Any]
_UNFINISHED = "Run `calib erase` again."


def find_faults(log: Log, digests: Collection[str] = ()) -> list[str]:
    numbered = {kind: log.numbers(kind) for kind in (VERSIONS, EVENTS)}
    places = [Place(kind, number) for kind, numbers in numbered.items() for number in numbers.present]
    places += [
        Place(kind, key) for kind in (ATTEMPTS, DRAFTS) for key in sorted({*log.receipted(kind), *log.listed(kind)})
    ]
    faults = [fault for kind, numbers in numbered.items() for fault in _gaps(log, kind, numbers)]
    intact: Intact = {}
    for place in places:
        try:
            intact[place] = log.load(place)
            # A crash may leave out a receipt, but no version is published before the one below it has its own.
            needed = place.kind is VERSIONS and place.key != numbered[VERSIONS].newest
            if log.require_receipt_met(place) is None and needed:
                faults.append(f"{place}: the receipt {log.files.locate(log.receipt_path(place))} is missing.")
        except Damaged as damage:
            faults.append(damage.fault)
    known = {record.digest for record in intact.values()}
    return [
        *faults,
        *_broken_links(log, intact),
        *_barrier_faults(log, intact),
        *_object_faults(log, intact),
        *Checkpoint(log.files, log.name).faults({log.path(place): log.content(place) for place in intact}),
        *(
            f"No record has the digest {digest}: the history was rewritten or cut short, or it is another's digest."
            for digest in digests
            if digest not in known
        ),
    ]


def _gaps(log: Log, kind: Kind, numbers: Numbers) -> Iterator[str]:
    for before, after in pairwise([0, *numbers.present, numbers.newest + 1]):
        # A stray file with a huge number must not give a fault for each number below it.
        if after - before > 100:
            yield f"{kind.folder} {before + 1} to {after - 1}: the records are missing."
        else:
            yield from (f"{log.where(Place(kind, number))} is missing." for number in range(before + 1, after))


def _broken_links(log: Log, intact: Intact) -> Iterator[str]:
    for place, record in intact.items():
        links: dict[Place, str | None] = {}
        if isinstance(record, Manifest | Event):
            before = Place(VERSIONS, record.version - 1 if isinstance(record, Manifest) else record.after_version or 0)
            if before in intact and record.previous != sha256(log.content(before)):
                verb = "published" if isinstance(record, Manifest) else "recorded"
                yield f"{log.where(before)} is not the one that {place} was {verb} after."
            if isinstance(record, Event) and record.after_version:
                links[before] = None
            if record.after_event:
                links[Place(EVENTS, record.after_event.number)] = record.after_event.digest
            if record.draft:
                links[Place(DRAFTS, record.draft.id)] = record.draft.digest
        for target, digest in links.items():
            if target in intact and digest not in (None, intact[target].digest):
                yield f"{log.where(target)} is not the one that {place} refers to."
            elif target not in intact and log.files.read(log.path(target)) is None:
                yield f"{log.where(target)} is missing, though {place} refers to it."


def _barrier_faults(log: Log, intact: Intact) -> Iterator[str]:
    content = log.files.read(log.barrier_path)
    needed = is_open_to_first_release([record for record in intact.values() if isinstance(record, Manifest)]) and any(
        isinstance(record, Event) and record.action in ("withdrawn", "erased") for record in intact.values()
    )
    if content != BARRIER and (needed or content is not None):
        fault = "is missing" if content is None else "was altered"
        yield f"The file that stops older releases, {log.files.locate(log.barrier_path)}, {fault}."


def _object_faults(log: Log, intact: Intact) -> Iterator[str]:
    files = log.files
    erased = {
        Place(kind, key)
        for event in intact.values()
        if isinstance(event, Event) and event.action == "erased"
        for kind in (VERSIONS, ATTEMPTS, DRAFTS)
        for key in getattr(event, kind.folder)
    }
    uses = [(place, use) for place, entry in intact.items() if isinstance(entry, Entry) for use in uses_of(entry)]
    paths = sorted({use.path for _, use in uses})
    found = dict(zip(paths, in_threads(files.sha256, paths), strict=True))
    aside = {path.partition("-")[2] for path in files.children(ERASING)}
    lingering = []
    for place, use in uses:
        subject = f"{place}: the {use.role} {use.logical_name} ({files.locate(use.path)})"
        set_aside = use.path.rpartition("/")[2] in aside
        if place in erased and use.is_microdata:
            if found[use.path] or set_aside:
                lingering.append((subject, use.path, set_aside))
        elif found[use.path] is None:
            yield f"{subject} is missing." + (f" An erasure has set it aside. {_UNFINISHED}" if set_aside else "")
        elif found[use.path] != use.ref.sha256:
            yield f"{subject} was altered."
    for place in erased & intact.keys():
        if place.kind is ATTEMPTS and holds_texts_itself(intact[place]):
            yield f"{log.where(place)} was erased, but is still there. {_UNFINISHED}"
    try:
        holdings = Holdings(files) if lingering else None
    except Damaged:
        return  # Nothing tells what a damaged record needs, and its own name's check reports it.
    for subject, path, set_aside in lingering:
        if set_aside or (holdings and not holdings.holds(path)):
            yield f"{subject} was erased, but is still in the store. {_UNFINISHED}"
