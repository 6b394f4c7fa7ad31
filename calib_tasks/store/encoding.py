"""A store's records as bytes: strict JSON that ends with a digest of itself."""

import hashlib
import json
import math
import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import to_jsonable_python

from calib_tasks.errors import CalibError
from calib_tasks.locations import without_credentials
from calib_tasks.store.models import FORMAT, now

PACKAGES = (
    "calib-tasks",
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "pydantic",
    "pandera",
    "great-expectations",
    "prefect",
    "scikit-learn",
    "pyreadstat",
    "python-calamine",
)

Stored = TypeVar("Stored", bound=BaseModel)


class Damaged(CalibError):
    """A stored file is missing, or is not what was written."""

    def __init__(self, fault: str, advice: str = "Restore it from a backup. `calib verify` lists every fault.") -> None:
        super().__init__(fault, advice=advice)
        self.fault = fault


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def encode(identity: Mapping[str, Any], fields: Mapping[str, Any]) -> bytes:
    """`identity` has the name and the key, which are looked up again and so stay exactly as given."""
    return sealed(plain({"format": FORMAT, **identity, "created": now(), **fields}) | dict(identity))


def sealed(document: Mapping[str, Any]) -> bytes:
    body = json_bytes(document).removesuffix(b"\n}") + b",\n"
    return body + _seal(body)


def is_sealed(content: bytes) -> bool:
    body = content[: -len(_seal(b""))]
    return content == body + _seal(body)


def json_bytes(document: Mapping[str, Any]) -> bytes:
    # The handler writes a lone surrogate, as from an undecodable file name, in JSON's own escape.
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False).encode("utf-8", "backslashreplace")


def decode(content: bytes, model: type[Stored], where: str) -> Stored:
    """`where` is the subject of any refusal."""
    try:
        document = json.loads(content.decode())
    except (ValueError, RecursionError):
        document = None
    written_format = document.get("format") if isinstance(document, dict) else None
    intact = is_sealed(content)
    if isinstance(written_format, int) and written_format > FORMAT:
        problem = f"{where} is in store format {written_format}, newer than this release's format {FORMAT}"
        advice = "Upgrade calib-tasks to open it."
        raise CalibError(f"{problem}.", advice=advice) if intact else Damaged(f"{problem}, or was altered.", advice)
    if not intact:
        raise Damaged(f"{where} was altered: it does not match its own digest.")
    try:
        return model.model_validate(document)
    except ValidationError as error:
        fields = sorted({str(detail["loc"][0]) for detail in error.errors() if detail["loc"]})
        raise Damaged(f"{where} is not valid in format {FORMAT} ({', '.join(fields) or 'not an object'}).") from None


def _seal(body: bytes) -> bytes:
    return f'  "digest": "{sha256(body)}"\n}}\n'.encode()


def plain(value: Any) -> Any:
    """JSON's own types only, with null for numbers that it lacks, and no credentials in any URL."""
    if isinstance(value, str):
        return without_credentials(value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Mapping | BaseModel):
        return {without_credentials(str(key)): plain(item) for key, item in dict(value).items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if type(value).__name__ in ("NAType", "NaTType"):  # By name, so as not to import pandas.
        return None
    return plain(value.tolist() if hasattr(value, "tolist") else to_jsonable_python(value))


@cache
def package_versions() -> dict[str, str]:
    from importlib import metadata

    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
