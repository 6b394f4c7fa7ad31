"""One name's files: its manifests, failed attempts, drafts and events, and their receipts."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from calib_tasks.store.checkpoint import Checkpoint
from calib_tasks.store.encoding import Damaged, decode, sealed, sha256
from calib_tasks.store.files import Files, in_threads
from calib_tasks.store.layout import ATTEMPT_STEM, DRAFT_STEM, NAMES, VERSION_STEM, is_ordinary, name_folder
from calib_tasks.store.models import Attempt, DraftEntry, Entry, Event, Manifest

# The first release knows no events, and reads only `versions/`. It takes this for the newest version, and refuses.
_BARRIER_STEM = "9" * 18
BARRIER = sealed({"format": 2, "note": "This is no version. It stops releases that know no withdrawal or erasure."})


@dataclass(frozen=True)
class Kind:
    """`key` is the field that must agree with a file's name."""

    folder: str
    noun: str
    model: type[Entry | Event]
    key: str
    stem: re.Pattern[str]
    receipt_prefix: str = ""


VERSIONS = Kind("versions", "version", Manifest, "version", VERSION_STEM)
ATTEMPTS = Kind("attempts", "failed attempt", Attempt, "id", ATTEMPT_STEM)
DRAFTS = Kind("drafts", "draft", DraftEntry, "id", DRAFT_STEM, "draft-")
EVENTS = Kind("events", "event", Event, "number", VERSION_STEM, "event-")
KINDS = (VERSIONS, ATTEMPTS, DRAFTS, EVENTS)


class Place(NamedTuple):
    """A record's kind, and its number or id."""

    kind: Kind
    key: int | str

    @property
    def stem(self) -> str:
        return f"{self.key:06d}" if isinstance(self.key, int) else self.key

    def __str__(self) -> str:
        return f"{self.kind.noun} {self.key}"


def place_of(record: Entry | Event) -> Place:
    kind = next(kind for kind in KINDS if isinstance(record, kind.model))
    return Place(kind, getattr(record, kind.key))


@dataclass(frozen=True)
class Numbers:
    """The numbers that have a record, and those that have a receipt."""

    present: list[int]
    receipted: list[int]

    @property
    def newest(self) -> int:
        """The highest number ever known to be taken, even if its record is lost; 0 for none."""
        return max([0, *self.present, *self.receipted])


def receipt_for(content: bytes) -> bytes:
    return f"{sha256(content)}\n".encode()


class Log:
    """Made afresh for each operation, since it remembers what it has read. Without a checkpoint it reads each file."""

    def __init__(self, files: Files, name: str, checkpoint: Checkpoint | None = None) -> None:
        self.files = files
        self.name = name
        self.folder = name_folder(name)
        self.barrier_path = f"{self.folder}/{VERSIONS.folder}/{_BARRIER_STEM}.json"
        self._checkpoint = checkpoint
        self._contents: dict[Place, bytes] = {}
        self._tags: dict[str, str] = {}

    def path(self, place: Place) -> str:
        return f"{self.folder}/{place.kind.folder}/{place.stem}.json"

    def receipt_path(self, place: Place) -> str:
        return f"{self.folder}/receipts/{place.kind.receipt_prefix}{place.stem}.sha256"

    def listed(self, kind: Kind) -> list[str]:
        tags = _stems(self.files, f"{self.folder}/{kind.folder}", kind.stem, "", ".json")
        self._tags |= {self.path(Place(kind, stem)): tag for stem, tag in tags.items()}
        return list(tags)

    def receipted(self, kind: Kind) -> list[str]:
        return list(_stems(self.files, f"{self.folder}/receipts", kind.stem, kind.receipt_prefix, ".sha256"))

    def numbers(self, kind: Kind = VERSIONS) -> Numbers:
        # Receipts first: each is written after its record, so a racing writer cannot make one look lost.
        receipted = sorted(map(int, self.receipted(kind)))
        present = sorted(map(int, self.listed(kind)))
        if present and len(present) != present[-1]:
            # A listing is no snapshot: it may show a new file and miss the one made just before.
            present = sorted(number for number in map(int, self.listed(kind)) if number <= present[-1])
        return Numbers(present, receipted)

    def content(self, place: Place) -> bytes:
        if place not in self._contents:
            if (content := self._read(self.path(place))) is None:
                raise Damaged(f"{self.where(place)} is missing.")
            self._contents[place] = content
        return self._contents[place]

    def load(self, place: Place) -> Any:
        """A record of the place's kind, without its details."""
        record: Any = decode(self.content(place), place.kind.model, self.where(place))
        if (record.name, place_of(record)) != (self.name, place):
            raise Damaged(f"{self.where(place)} holds {place_of(record)} of {record.name!r} instead.")
        return record

    def load_all(self, kind: Kind, keys: Iterable[int | str]) -> list[Any]:
        places = [Place(kind, key) for key in keys]
        in_threads(self.content, [place for place in places if place not in self._contents])
        return [self.load(place) for place in places]

    def require_receipt_met(self, place: Place) -> bytes | None:
        """The receipt, or None where a crash left it out."""
        path = self.receipt_path(place)
        if (receipt := self.files.read(path)) not in (None, receipt_for(self.content(place))):
            raise Damaged(f"{self.where(place)} does not match its receipt {path}: one of them was altered.")
        return receipt

    def where(self, place: Place) -> str:
        """The subject of a sentence about a record's own file."""
        noun = "manifest" if place.kind is VERSIONS else "record"
        return f"{place}: the {noun} {self.files.locate(self.path(place))}"

    def save_checkpoint(self) -> None:
        """With every record that there is now."""
        if self._checkpoint is not None and self.files.remote:
            paths = [self.path(Place(kind, stem)) for kind in KINDS for stem in self.listed(kind)]
            in_threads(self._read, paths)
            self._checkpoint.save(paths)

    def _read(self, path: str) -> bytes | None:
        if self._checkpoint is None:
            return self.files.read(path)
        return self._checkpoint.record(path, self._tags.get(path, ""))


def names_by_folder(files: Files) -> dict[str, str | None]:
    """Each folder that holds a record, and its name; None where no record is legible enough to tell it."""
    found: dict[str, str | None] = {}
    for child in files.children(NAMES):
        if is_ordinary(child) or "~" in child:
            folder = f"{NAMES}/{child}"
            for path in (
                f"{folder}/{kind.folder}/{stem}.json"
                for kind in KINDS
                for stem in _stems(files, f"{folder}/{kind.folder}", kind.stem, "", ".json")
            ):
                # A folder with a hash in its name does not spell the name, so the first legible file is asked.
                found[folder] = child if is_ordinary(child) else _name_in(files, path, folder)
                if found[folder] is not None:
                    break
    return found


def _name_in(files: Files, path: str, folder: str) -> str | None:
    with suppress(ValueError, LookupError, TypeError):
        name: str = json.loads(files.read(path) or b"")["name"]
        if name_folder(name) == folder:
            return name
    return None


def _stems(files: Files, folder: str, pattern: re.Pattern[str], prefix: str, suffix: str) -> dict[str, str]:
    """In order, with their tags. Whatever else lies in the folder, as what a crash left, is no part of the store."""
    tags = {
        child.removeprefix(prefix).removesuffix(suffix): tag
        for child, tag in files.children(folder).items()
        if child.startswith(prefix) and child.endswith(suffix)
    }
    return {stem: tags[stem] for stem in sorted(tags) if pattern.fullmatch(stem) and stem != _BARRIER_STEM}
