"""A writer's word on the files that it is about to rely on, so that an erasure under way leaves them."""

import json
import os
import secrets
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from calib_tasks.errors import CalibError
from calib_tasks.store.files import Files, StoreUnavailable
from calib_tasks.store.layout import CLAIMS

LEASE_HOURS = 6


class Claims:
    """A path is claimed before it is looked at, and released once a record refers to it."""

    def __init__(self, files: Files) -> None:
        self.files = files
        self.written: list[str] = []
        self._since = time.time()

    def add(self, paths: Sequence[str]) -> None:
        if paths:
            self.written.append(f"{CLAIMS}/{secrets.token_hex(8)}.json")
            claim = {"machine": _machine(), "process": os.getpid(), "time": time.time(), "paths": paths}
            self.files.replace(self.written[-1], json.dumps(claim).encode())

    def require_fresh(self) -> None:
        """Half the lease is the margin for clocks that disagree."""
        if time.time() - self._since > LEASE_HOURS * 3600 / 2:
            raise StoreUnavailable(f"Writing to the store {self.files.location} took hours.", advice="Try again.")


@contextmanager
def claiming(files: Files) -> Iterator[Claims]:
    claims = Claims(files)
    try:
        yield claims
    finally:
        for path in claims.written:
            with suppress(CalibError):  # One that stays behind expires.
                files.remove(path)


def claimed_paths(files: Files) -> set[str]:
    """By writers that may still be at work."""
    return {path for claim in _claims(files).values() if _is_live(claim) for path in claim["paths"]}


def remove_dead_claims(files: Files) -> None:
    for path, claim in _claims(files).items():
        if not _is_live(claim):
            files.remove(path)


def _claims(files: Files) -> dict[str, dict[str, Any]]:
    found = {}
    for path in (f"{CLAIMS}/{child}" for child in files.children(CLAIMS) if child.endswith(".json")):
        with suppress(ValueError):
            found[path] = json.loads(files.read(path) or b"")
    return found


def _is_live(claim: dict[str, Any]) -> bool:
    if time.time() - claim["time"] > LEASE_HOURS * 3600:
        return False
    if os.name == "posix" and claim["machine"] == _machine():
        try:
            os.kill(claim["process"], 0)  # Sends nothing, and only asks whether the process exists.
        except OSError as error:
            return not isinstance(error, ProcessLookupError)
    return True


def _machine() -> str:
    """Containers may share a host's name, and not its process numbers."""
    processes = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {processes.readlink() if processes.is_symlink() else ''}"
