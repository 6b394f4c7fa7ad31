"""Where everything lies in a store. Stores in use depend on these paths, so none may change within a format."""

import re
import unicodedata

from calib_tasks.store.encoding import sha256
from calib_tasks.store.models import FileRef

NAMES, OBJECTS, CLAIMS, ERASING = "names", "objects", "claims", "erasing"

_ORDINARY_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]")
_SUFFIX = re.compile(r"(\.[a-z0-9]{1,10}(?=\.(gz|bz2|xz|zst|zip)\Z))?\.[a-z0-9]{1,10}\Z")
VERSION_STEM = re.compile(r"(?!0{6})[0-9]{6}|[1-9][0-9]{6,17}")
ATTEMPT_STEM = re.compile(r"[0-9]{8}T[0-9]{12}Z-[0-9a-f]{8}")
DRAFT_STEM = re.compile(r"[0-9a-f]{12}")
OBJECT_NAME = re.compile(r"[0-9a-f]{64}(\.[a-z0-9]{1,10}){0,2}")


def is_ordinary(name: str) -> bool:
    """Whether the name can be its own folder on any disk."""
    return bool(_ORDINARY_NAME.fullmatch(name)) and not _WINDOWS_DEVICE.fullmatch(name)


def name_folder(name: str) -> str:
    """Any other name becomes a readable part and a hash, joined by `~`, which no ordinary name has."""
    if is_ordinary(name):
        return f"{NAMES}/{name}"
    # Unicode 3.2's tables are frozen, so a newer Python finds the same folder.
    letters = unicodedata.ucd_3_2_0.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    readable = "-".join(re.findall(r"[a-z0-9]+", letters))[:40] or "name"
    return f"{NAMES}/{readable}~{sha256(name.encode('utf-8', 'surrogatepass'))[:16]}"


def suffix_of(logical_name: str) -> str:
    match = _SUFFIX.search(logical_name.partition("?")[0].lower())
    return match[0] if match else ""


def object_path(ref: FileRef) -> str:
    return object_at(f"{ref.sha256}{ref.suffix}")


def object_at(file_name: str) -> str:
    return f"{OBJECTS}/{file_name[:2]}/{file_name}"
