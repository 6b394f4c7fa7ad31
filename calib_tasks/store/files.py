"""The few operations that the store asks of a disk or an object store."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from calib_tasks.locations import Unavailable

THREADS = 4

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class StoreUnavailable(Unavailable):
    """The store cannot be read or written just now: a full disk, a lost connection."""


class Files(Protocol):
    """Paths are relative to the store, with `/` between parts. No file is ever seen half-written."""

    location: str

    def locate(self, path: str) -> str:
        """A path or URL that a person can open."""

    def children(self, folder: str) -> list[str]:
        """The names in a folder now; none if it does not exist."""

    def read(self, path: str) -> bytes | None:
        """None if there is no such file."""

    def sha256(self, path: str) -> str | None:
        """The hash of what the file holds now; None if there is no such file."""

    def create(self, path: str, content: bytes) -> bool:
        """Writes the file only if the path is free, and tells whether it did. Of racing writers one succeeds."""

    def replace(self, path: str, content: bytes) -> None:
        """Writes the file, whether or not it exists."""


def in_threads(function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """Hashing, writing and waiting for a server all release the interpreter's lock."""
    if len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(function, items))
