"""The few operations that the store asks of a disk or an object store."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from calib_tasks.errors import CalibError
from calib_tasks.locations import Unavailable

THREADS = 4
PARTIAL = ".partial-"
"""How the name of a file starts that is no part of the store, and that anyone may remove."""

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class StoreUnavailable(Unavailable):
    """The store cannot be read or written just now: a full disk, a lost connection."""


class Files(Protocol):
    """Paths are relative to the store, with `/` between parts. No file is ever seen half-written."""

    location: str
    remote: bool
    """Whether each read is a request, so that a checkpoint pays."""

    def locate(self, path: str) -> str:
        """A path or URL that a person can open."""

    def children(self, folder: str) -> dict[str, str]:
        """The names in a folder now, if it exists. Each has a tag that changes with the file's bytes, or is empty."""

    def read(self, path: str) -> bytes | None:
        """None if there is no such file."""

    def sha256(self, path: str) -> str | None:
        """The hash of what the file holds now; None if there is no such file."""

    def create(self, path: str, content: bytes) -> bool:
        """Writes the file only if the path is free, and tells whether it did. Of racing writers one succeeds."""

    def replace(self, path: str, content: bytes) -> None:
        """Writes the file, whether or not it exists."""

    def walk(self, folder: str) -> list[str]:
        """The paths of all files below a folder."""

    def move(self, path: str, target: str) -> None:
        """Overwrites the target. Does nothing if there is no such file."""

    def remove(self, path: str) -> None:
        """Does nothing if there is no such file."""

    def probe(self, folder: str) -> None:
        """Refuses if `create` would fail in this folder, or would overwrite. Leaves nothing behind."""

    def keeps_removed(self) -> bool:
        """Whether a removed file can still be fetched, as from a bucket with versioning."""


def ignores_conditions(location: str) -> CalibError:
    return CalibError(
        f"The server of {location} ignores conditional writes, so one version could overwrite another.",
        advice="Use a server that honours If-None-Match, with botocore 1.36 or later; or a folder.",
    )


def in_threads(function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """Hashing, writing and waiting for a server all release the interpreter's lock."""
    if len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(function, items))
