"""A store's files in a folder: private to their owner, synced, and complete before they get their name."""

import errno
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from calib_tasks.errors import CalibError
from calib_tasks.locations import translated_faults
from calib_tasks.store.files import StoreUnavailable


class DiskFiles:
    def __init__(self, root: Path) -> None:
        self._root = root.absolute()
        self.location = str(self._root)

    def locate(self, path: str) -> str:
        return str(self._root / path)

    def children(self, folder: str) -> list[str]:
        with self._faults("read", folder), suppress(FileNotFoundError):
            return [child.name for child in (self._root / folder).iterdir()]
        return []

    def read(self, path: str) -> bytes | None:
        with self._faults("read", path), suppress(FileNotFoundError):
            return (self._root / path).read_bytes()
        return None

    def sha256(self, path: str) -> str | None:
        with self._faults("read", path), suppress(FileNotFoundError), (self._root / path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
        return None

    def create(self, path: str, content: bytes) -> bool:
        target = self._root / path
        with self._faults("write", path):
            if target.exists():
                return False
            with self._staged(target, content) as staged:
                return self._name_if_free(staged, target)

    def replace(self, path: str, content: bytes) -> None:
        target = self._root / path
        with self._faults("write", path), self._staged(target, content) as staged:
            staged.replace(target)

    def _faults(self, verb: str, path: str) -> AbstractContextManager[None]:
        return translated_faults(f"Cannot {verb} {path} in the store {self.location}", StoreUnavailable)

    def _name_if_free(self, staged: Path, target: Path) -> bool:
        try:
            # Windows' rename never overwrites. Elsewhere only a hard link is both atomic and exclusive.
            (os.rename if os.name == "nt" else os.link)(staged, target)
        except FileExistsError:
            return False
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                raise
            raise CalibError(
                f"The store {self.location} is on a file system without hard links, so publishing there is not safe.",
                advice="Put the store on another disk, or on S3.",
            ) from None
        return True

    @contextmanager
    def _staged(self, target: Path, content: bytes) -> Iterator[Path]:
        """A complete, synced copy beside the target, for the caller to give its name."""
        self._make_folder(target.parent)
        descriptor, name = tempfile.mkstemp(prefix=".partial-", dir=target.parent)
        try:
            try:
                remaining = memoryview(content)
                while remaining:
                    remaining = remaining[os.write(descriptor, remaining) :]
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
            yield Path(name)
        finally:
            with suppress(OSError):
                Path(name).unlink()
        _sync_folder(target.parent)

    def _make_folder(self, folder: Path) -> None:
        if folder.is_dir():
            return
        if folder == self._root:
            folder.parent.mkdir(parents=True, exist_ok=True)
        else:
            self._make_folder(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        _sync_folder(folder.parent)


def _sync_folder(folder: Path) -> None:
    """Makes a new name survive a power cut, where the system allows a folder to be synced."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)
