"""A store's files on S3, where a conditional write decides each race."""

import hashlib
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from importlib.util import find_spec
from typing import Any

from calib_tasks.errors import CalibError
from calib_tasks.locations import missing_driver, shown_location, translated_faults
from calib_tasks.store.files import StoreUnavailable

# The second is S3's answer while another write to the key is under way.
_RACE_LOST = ("PreconditionFailed", "ConditionalRequestConflict")


class S3Files:
    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        if shown_location(url) != url:
            raise CalibError(
                f"The store's URL {shown_location(url)} holds credentials or a query.",
                advice="Give credentials in the environment or in the storage options.",
            )
        self._root = url.partition("://")[2].strip("/")
        if not self._root:
            raise CalibError(f"The store's URL {url} names no bucket.", advice="Write it as s3://bucket/folder.")
        if find_spec("s3fs") is None:
            raise missing_driver(url, "s3")
        self.location = f"s3://{self._root}"
        self._options = dict(options)

    @cached_property
    def _filesystem(self) -> Any:
        import fsspec

        # A remembered listing would hide the versions of other writers.
        return fsspec.filesystem("s3", **{**self._options, "use_listings_cache": False, "skip_instance_cache": True})

    def locate(self, path: str) -> str:
        return f"{self.location}/{path}"

    def children(self, folder: str) -> list[str]:
        with self._faults("read", folder), suppress(FileNotFoundError):
            return [key.rpartition("/")[2] for key in self._filesystem.ls(self.locate(folder), refresh=True)]
        return []

    def read(self, path: str) -> bytes | None:
        with self._faults("read", path), suppress(FileNotFoundError):
            return bytes(self._filesystem.cat_file(self.locate(path)))
        return None

    def sha256(self, path: str) -> str | None:
        content = self.read(path)
        return None if content is None else hashlib.sha256(content).hexdigest()

    def create(self, path: str, content: bytes) -> bool:
        with self._faults("write", path):
            try:
                self._put(path, content, "create")
            except OSError as error:
                response = getattr(error.__cause__, "response", None) or {}
                if response.get("Error", {}).get("Code") in _RACE_LOST:
                    return False
                raise
        return True

    def replace(self, path: str, content: bytes) -> None:
        with self._faults("write", path):
            self._put(path, content, "overwrite")

    def _put(self, path: str, content: bytes, mode: str) -> None:
        try:
            self._filesystem.pipe_file(self.locate(path), content, mode=mode)
        except FileNotFoundError:
            raise CalibError(
                f"The bucket of the store {self.location} does not exist.", advice="Create it, or correct the URL."
            ) from None

    def _faults(self, verb: str, path: str) -> AbstractContextManager[None]:
        return translated_faults(f"Cannot {verb} {path} in the store {self.location}", StoreUnavailable)
