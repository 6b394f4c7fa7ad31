"""A store's files in a folder: private to their owner or team, synced, and complete before they get their name."""

import errno
import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from calib_tasks.errors import CalibError
from calib_tasks.locations import translated_faults
from calib_tasks.store.files import PARTIAL, StoreUnavailable

_TEAM = stat.S_ISGID | stat.S_IWGRP
_STAGINGS = 3


class DiskFiles:
    remote = False

    def __init__(self, root: Path) -> None:
        self._root = root.absolute()
        self.location = str(self._root)

    def locate(self, path: str) -> str:
        return str(self._root / path)

    def children(self, folder: str) -> dict[str, str]:
        with self._faults("read", folder), suppress(FileNotFoundError):
            return {child.name: "" for child in (self._root / folder).iterdir()}
        return {}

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
            return not target.exists() and self._write(target, content, self._name_if_free)

    def replace(self, path: str, content: bytes) -> None:
        with self._faults("write", path):
            self._write(self._root / path, content, Path.replace)

    def walk(self, folder: str) -> list[str]:
        paths = [f"{folder}/{child}" for child in self.children(folder)]
        return [found for path in paths for found in (self.walk(path) if (self._root / path).is_dir() else [path])]

    def move(self, path: str, target: str) -> None:
        with self._faults("move", path), suppress(FileNotFoundError):
            self._make_folder((self._root / target).parent)
            (self._root / path).replace(self._root / target)
            for changed in (target, path):
                _sync_folder((self._root / changed).parent)

    def remove(self, path: str) -> None:
        with self._faults("remove", path), suppress(FileNotFoundError):
            (self._root / path).unlink()
            _sync_folder((self._root / path).parent)

    def probe(self, folder: str) -> None:
        wanted = self._root / folder
        with self._faults("write", folder):
            existing = next(path for path in (wanted, *wanted.parents) if path.exists())
            with tempfile.TemporaryDirectory(prefix=PARTIAL, dir=existing) as scratch:
                self._write(Path(scratch, "probe"), b"probe", self._name_if_free)

    def keeps_removed(self) -> bool:
        return False

    def _write(self, target: Path, content: bytes, name: Callable[[Path, Path], object]) -> bool:
        """An erasure removes all partial files, also those that are being written."""
        for _ in range(_STAGINGS):
            with suppress(FileNotFoundError), self._staged(target, content) as staged:
                named = bool(name(staged, target))
                _sync_folder(target.parent)
                return named
        raise OSError(errno.EBUSY, "")

    def _is_shared(self) -> bool:
        return self._root.is_dir() and self._root.stat().st_mode & _TEAM == _TEAM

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
        descriptor, name = tempfile.mkstemp(prefix=PARTIAL, dir=target.parent)
        try:
            try:
                if self._is_shared():
                    os.fchmod(descriptor, 0o660)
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

    def _make_folder(self, folder: Path) -> None:
        if folder.is_dir():
            return
        if folder == self._root:
            folder.parent.mkdir(parents=True, exist_ok=True)
        else:
            self._make_folder(folder.parent)
        if self._is_shared():
            _make_shared_folder(folder)
        else:
            folder.mkdir(mode=0o700, exist_ok=True)
        _sync_folder(folder.parent)


def _make_shared_folder(folder: Path) -> None:
    """It has its mode before its name, or a kill between the two would shut the team out."""
    staged = Path(tempfile.mkdtemp(prefix=PARTIAL, dir=folder.parent))
    try:
        staged.chmod(0o770 | stat.S_ISGID)
        staged.rename(folder)
    except OSError:
        staged.rmdir()
        if not folder.is_dir():
            raise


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
