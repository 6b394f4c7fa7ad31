"""Copies of a name's records and of the figures that a publication compares with, so that one request reads them all.

As with Delta Lake's checkpoints, the records stay the truth: a checkpoint may be stale, damaged or absent.
"""

import base64
import gzip
import json
import threading
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from calib_tasks.store.encoding import is_sealed, sha256
from calib_tasks.store.files import Files
from calib_tasks.store.layout import name_folder, object_path
from calib_tasks.store.models import FileRef
from calib_tasks.store.objects import read_object

_ILLEGIBLE = (ValueError, LookupError, TypeError, AttributeError, OSError, EOFError, zlib.error)


class Copy(NamedTuple):
    """`tag` is the one that a listing gave the record's file when it was read."""

    tag: str
    content: bytes


class Checkpoint:
    """It is read when first needed, and then also remembers what this process reads."""

    def __init__(self, files: Files, name: str) -> None:
        self.files, self.path = files, f"{name_folder(name)}/checkpoint.json.gz"
        self._records: dict[str, Copy] = {}
        self._figures: dict[str, bytes] = {}
        self._figures_used: set[str] = set()
        self._loaded = self._changed = False

    def record(self, path: str, tag: str) -> bytes | None:
        """The record's bytes, from a copy only if the listing shows that the file is still the same."""
        if not (tag and self.files.remote):
            return self.files.read(path)
        self._load()
        if (copy := self._records.get(path)) and copy.tag == tag:
            return copy.content
        if (content := self.files.read(path)) is not None and _may_be_copied(path, content):
            self._records[path], self._changed = Copy(tag, content), True
        return content

    def figures(self, ref: FileRef) -> bytes:
        """An object that holds no microdata."""
        if not self.files.remote:
            return read_object(self.files, ref)
        self._load()
        if (content := self._figures.get(path := object_path(ref))) is None or sha256(content) != ref.sha256:
            content = self._figures[path] = read_object(self.files, ref)
            self._changed = True
        self._figures_used.add(path)
        return content

    def save(self, paths: Collection[str]) -> None:
        """Keeps these records, and the figures that were asked for since the last time. Racing writers may all win."""
        records = {path: copy for path in paths if (copy := self._records.get(path))}
        if used := self._figures_used:
            self._figures = {path: content for path, content in dict(self._figures).items() if path in used}
        self._figures_used = set()
        # A single record is as quickly read itself.
        if self._changed and len(records) > 1:
            document = {
                "records": {path: [copy.tag, copy.content.decode()] for path, copy in records.items()},
                "figures": {path: base64.b64encode(content).decode() for path, content in dict(self._figures).items()},
            }
            self.files.replace(self.path, gzip.compress(json.dumps(document).encode(), compresslevel=3))
            self._changed = False

    def faults(self, intact: dict[str, bytes]) -> Iterator[str]:
        """`intact` has the records that passed their own checks, by path."""
        if (content := self.files.read(self.path)) is None:
            return
        with suppress(*_ILLEGIBLE):
            records, figures = _unpacked(content)
            if all(intact.get(path, copy.content) == copy.content for path, copy in records.items()) and all(
                sha256(table) in path for path, table in figures.items()
            ):
                return
        yield (
            f"The checkpoint {self.files.locate(self.path)} differs from the files that it copies. "
            "If those are sound, remove it: the next publication writes a new one."
        )

    def _load(self) -> None:
        with _LOADING:
            if not self._loaded and (content := self.files.read(self.path)) is not None:
                with suppress(*_ILLEGIBLE):
                    records, self._figures = _unpacked(content)
                    self._records = {path: copy for path, copy in records.items() if is_sealed(copy.content)}
            self._loaded = True


# Not each checkpoint's own, since a store can be pickled.
_LOADING = threading.Lock()


def _unpacked(content: bytes) -> tuple[dict[str, Copy], dict[str, bytes]]:
    document = json.loads(gzip.decompress(content))
    records = {path: Copy(tag, text.encode()) for path, (tag, text) in document["records"].items()}
    return records, {path: base64.b64decode(text) for path, text in document["figures"].items()}


def _may_be_copied(path: str, content: bytes) -> bool:
    """An attempt of format 1 may quote ids, and an erasure removes it whole."""
    with suppress(*_ILLEGIBLE):
        return is_sealed(content) and not (json.loads(content)["format"] == 1 and path.split("/")[-2] == "attempts")
    return False
