"""A store's files on S3, where a conditional write decides each race."""

import hashlib
import secrets
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from importlib.util import find_spec
from typing import Any

from calib_tasks.errors import CalibError
from calib_tasks.locations import content_type, missing_bucket, missing_driver, shown_location, translated_faults
from calib_tasks.store.files import PARTIAL, THREADS, StoreUnavailable, ignores_conditions

# The second is S3's answer while another write to the key is under way.
_RACE_LOST = ("PreconditionFailed", "ConditionalRequestConflict")


class S3Files:
    remote = True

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
        self._bucket, _, self._prefix = self._root.partition("/")

    @cached_property
    def _filesystem(self) -> Any:
        import fsspec

        # A remembered listing would hide the versions of other writers.
        fresh = {"use_listings_cache": False, "skip_instance_cache": True}
        # With more, s3fs asks for each file's size before it reads it.
        return fsspec.filesystem("s3", **{"max_concurrency": 1, **self._options, **fresh})

    def locate(self, path: str) -> str:
        return f"{self.location}/{path}"

    def children(self, folder: str) -> dict[str, str]:
        """Not by s3fs's listing, which asks again about an empty folder, and takes a missing bucket for one."""
        prefix, found = f"{self._prefix}/{folder}/".lstrip("/"), dict[str, str]()
        query = {"Bucket": self._bucket, "Prefix": prefix, "Delimiter": "/"}
        with self._faults("read", folder):
            while True:
                try:
                    page = self._filesystem.call_s3("list_objects_v2", **query, **self._filesystem.req_kw)
                except FileNotFoundError:
                    raise missing_bucket(self.location) from None
                found |= {each["Prefix"][len(prefix) : -1]: "" for each in page.get("CommonPrefixes", ())}
                found |= {each["Key"][len(prefix) :]: each.get("ETag", "") for each in page.get("Contents", ())}
                if not page.get("IsTruncated"):
                    return {name: tag for name, tag in found.items() if name}
                query["ContinuationToken"] = page["NextContinuationToken"]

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

    def walk(self, folder: str) -> list[str]:
        with self._faults("read", folder):
            return [key.removeprefix(f"{self._root}/") for key in self._filesystem.find(self.locate(folder))]

    def move(self, path: str, target: str) -> None:
        with self._faults("move", path), suppress(FileNotFoundError):
            self._filesystem.cp_file(self.locate(path), self.locate(target))
            self._filesystem.rm_file(self.locate(path))

    def remove(self, path: str) -> None:
        with self._faults("remove", path), suppress(FileNotFoundError):
            self._filesystem.rm_file(self.locate(path))

    def probe(self, folder: str) -> None:
        path = f"{folder}/{PARTIAL}{secrets.token_hex(8)}"
        # Three times, since an erasure may remove the file once in between.
        overwrites = all(self.create(path, b"") for _ in range(3))
        with suppress(CalibError):  # Only erasing needs the permission to delete.
            self.remove(path)
        if overwrites:
            raise ignores_conditions(self.location)

    def keeps_removed(self) -> bool:
        with self._faults("read", "the versioning"):
            try:
                return "Status" in self._filesystem.call_s3("get_bucket_versioning", Bucket=self._bucket)
            except OSError:
                return True  # It will not say, so it may.

    def _put(self, path: str, content: bytes, mode: str) -> None:
        try:
            self._filesystem.pipe_file(
                self.locate(path), content, mode=mode, max_concurrency=THREADS, ContentType=content_type(path)
            )
        except FileNotFoundError:
            raise missing_bucket(self.location) from None

    def _faults(self, verb: str, path: str) -> AbstractContextManager[None]:
        return translated_faults(f"Cannot {verb} {path} in the store {self.location}", StoreUnavailable)
