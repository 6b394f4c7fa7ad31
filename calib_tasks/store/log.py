"""One name's manifests, failed attempts and receipts."""

import re
from dataclasses import dataclass

from calib_tasks.store.encoding import Damaged, decode, sha256
from calib_tasks.store.files import Files, in_threads
from calib_tasks.store.layout import ATTEMPT_STEM, VERSION_STEM, name_folder, version_stem
from calib_tasks.store.models import Attempt, Manifest


@dataclass(frozen=True)
class Numbers:
    """The version numbers that have a manifest, and those that have a receipt."""

    present: list[int]
    receipted: list[int]

    @property
    def newest(self) -> int:
        """The highest number ever known to be published, even if its manifest is lost; 0 for none."""
        return max([0, *self.present, *self.receipted])


def receipt_for(content: bytes) -> bytes:
    return f"{sha256(content)}\n".encode()


def stems(files: Files, folder: str, pattern: re.Pattern[str], suffix: str) -> list[str]:
    """Whatever else lies in the folder, such as what a crash left, is no part of the store."""
    found = (child.removesuffix(suffix) for child in files.children(folder) if child.endswith(suffix))
    return sorted(filter(pattern.fullmatch, found))


class Log:
    """Made afresh for each operation, since it remembers the manifests that it has read."""

    def __init__(self, files: Files, name: str) -> None:
        self.files = files
        self.name = name
        self._folder = name_folder(name)
        self._contents: dict[int, bytes] = {}

    def manifest_path(self, version: int) -> str:
        return f"{self._folder}/versions/{version_stem(version)}.json"

    def attempt_path(self, attempt_id: str) -> str:
        return f"{self._folder}/attempts/{attempt_id}.json"

    def receipt_path(self, of: int | str) -> str:
        """`of` is a version's number or an attempt's id."""
        return f"{self._folder}/receipts/{version_stem(of) if isinstance(of, int) else of}.sha256"

    def numbers(self) -> Numbers:
        # Receipts first: each is written after its manifest, so a racing writer cannot make a version look lost.
        receipted = self._listed_numbers("receipts", ".sha256")
        present = self._listed_numbers("versions", ".json")
        if present and len(present) != present[-1]:
            # A listing is no snapshot: it may show a new file and miss the one made just before.
            present = [number for number in self._listed_numbers("versions", ".json") if number <= present[-1]]
        return Numbers(present, receipted)

    def _listed_numbers(self, folder: str, suffix: str) -> list[int]:
        return sorted(map(int, stems(self.files, f"{self._folder}/{folder}", VERSION_STEM, suffix)))

    def attempt_ids(self) -> list[str]:
        return stems(self.files, f"{self._folder}/attempts", ATTEMPT_STEM, ".json")

    def receipted_attempt_ids(self) -> list[str]:
        return stems(self.files, f"{self._folder}/receipts", ATTEMPT_STEM, ".sha256")

    def manifest_bytes(self, version: int) -> bytes:
        if version not in self._contents:
            self._contents[version] = self._read(self.manifest_path(version), self.where(version))
        return self._contents[version]

    def attempt_bytes(self, attempt_id: str) -> bytes:
        return self._read(self.attempt_path(attempt_id), self.where(attempt_id))

    def manifest(self, version: int) -> Manifest:
        manifest = decode(self.manifest_bytes(version), Manifest, self.where(version))
        if (manifest.name, manifest.version) != (self.name, version):
            raise Damaged(f"{self.where(version)} holds version {manifest.version} of {manifest.name!r} instead.")
        return manifest

    def manifests(self, versions: list[int]) -> list[Manifest]:
        in_threads(self.manifest_bytes, [version for version in versions if version not in self._contents])
        return [self.manifest(version) for version in versions]

    def attempt(self, attempt_id: str) -> Attempt:
        attempt = decode(self.attempt_bytes(attempt_id), Attempt, self.where(attempt_id))
        if (attempt.name, attempt.id) != (self.name, attempt_id):
            raise Damaged(f"{self.where(attempt_id)} holds attempt {attempt.id} of {attempt.name!r} instead.")
        return attempt

    def where(self, of: int | str) -> str:
        """The subject of a sentence about a version's or an attempt's own file."""
        if isinstance(of, int):
            return f"{label(of)}: the manifest {self.files.locate(self.manifest_path(of))}"
        return f"{label(of)}: the record {self.files.locate(self.attempt_path(of))}"

    def _read(self, path: str, where: str) -> bytes:
        content = self.files.read(path)
        if content is None:
            raise Damaged(f"{where} is missing.")
        return content


def label(of: int | str) -> str:
    return f"version {of}" if isinstance(of, int) else f"failed attempt {of}"
