"""Paths and URLs: reading them, showing them without credentials, and telling which faults can pass."""

import errno
import os
import re
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from calib_tasks import limits
from calib_tasks.errors import CalibError

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)(?:::\S*?)?://")
# A secret key may hold slashes, so after `user:` all up to the last @ goes, unless the colon starts a port or a chain.
_USER = re.compile(r"(?<=://)(?:[^\s/:@]*:(?!:|\d{1,5}/)\S*|[^\s/]*)@")
_SECRET_PARAMETER = re.compile(r"(?i)([?&;][\w.-]*(?:sig|token|key|secret|pass|pwd|credential|auth)[\w.-]*=)[^\s&#]+")
_PASSING_ERRNO_NAMES = (
    "ENOSPC EDQUOT EFBIG EIO EREMOTEIO EBUSY EAGAIN EINTR ESTALE EMFILE ENFILE ENOMEM ENETDOWN ENETUNREACH "
    "EHOSTDOWN EHOSTUNREACH ENOTCONN"
)
_PASSING_ERRNOS = {getattr(errno, name) for name in _PASSING_ERRNO_NAMES.split() if hasattr(errno, name)}
# Matched by name, since botocore and aiohttp are optional.
_NETWORK_ERRORS = {
    "ConnectionError",
    "TimeoutError",
    "gaierror",
    "HTTPClientError",
    "IncompleteReadError",
    "ClientConnectionError",
    "ClientPayloadError",
}
_CREDENTIAL_ERRORS = {"NoCredentialsError", "PartialCredentialsError", "ProfileNotFound"}
_CHUNK_BYTES = 64 * 2**20
_DRIVERS = dict.fromkeys(("s3", "s3a"), "'calib-tasks[s3]'") | dict.fromkeys(("http", "https"), "'fsspec[http]'")
_CONTENT_TYPES = {
    "html": "text/html; charset=utf-8",
    "json": "application/json",
    "csv": "text/csv",
    "yaml": "text/plain; charset=utf-8",
    "sha256": "text/plain",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class Unavailable(CalibError):
    """A fault that can pass, such as a full disk or a lost connection. Trying again makes sense."""


def scheme(location: str | Path) -> str:
    """The scheme of a URL in lower case, and "" for a path."""
    match = _SCHEME.match(location) if isinstance(location, str) else None
    return match[1].lower() if match else ""


def local_path(location: str | Path) -> Path | None:
    """The path that a path or a file:// URL names; None for any other URL."""
    if not scheme(location):
        return Path(os.path.expanduser(location))  # noqa: PTH111 (Path.expanduser raises for a file named ~x)
    if scheme(location) != "file":
        return None
    from urllib.request import url2pathname

    return Path(url2pathname(re.sub(r"^localhost(?=/)", "", str(location).partition("://")[2])))


def without_credentials(text: str) -> str:
    """Any text, with the user, password and secret parameters of each URL in it taken out."""
    return _SECRET_PARAMETER.sub(r"\1***", _USER.sub("", text)) if "://" in text else text


def shown_location(location: str | Path) -> str:
    """A location for messages. A URL loses its whole query too, since any part of it may be a token."""
    return without_credentials(str(location)).partition("?")[0] if scheme(location) else str(location)


def missing_driver(location: str, protocol: str) -> CalibError:
    install = f"pip install {_DRIVERS[protocol]}" if protocol in _DRIVERS else "fsspec's documentation names it"
    return CalibError(
        f"{shown_location(location)}: the package that reads {protocol}:// is not installed.",
        advice=f"Install it: {install}.",
    )


def missing_bucket(location: str) -> CalibError:
    return CalibError(f"The bucket of {location} does not exist.", advice="Create it, or correct the URL.")


def content_type(path: str) -> str:
    """What an object store should tell a browser, which otherwise saves a report and does not show it."""
    return _CONTENT_TYPES.get(path.rpartition(".")[2], "application/octet-stream")


@contextmanager
def translated_faults(action: str, passing: type[Unavailable] = Unavailable) -> Iterator[None]:
    """Turns whatever a disk or a remote driver raises into a refusal that starts with `action`."""
    try:
        yield
    except (CalibError, MemoryError):
        raise
    except Exception as error:
        can_pass, cause, advice = _diagnosis(error)
        # The original may quote a URL or a key, so it stays out of tracebacks.
        raise (passing if can_pass else CalibError)(f"{action}: {cause}.", advice=advice) from None


def _diagnosis(error: BaseException) -> tuple[bool, str, str]:
    """Whether the fault can pass, its cause, and what to do. A driver's own words are never repeated."""
    # fsspec reports any HTTP fault as a missing file, with the true one as its cause.
    chain = [link for link in (error, error.__cause__) if link is not None]
    kinds = {kind.__name__ for link in chain for kind in type(link).__mro__}
    status = next(filter(None, map(_http_status, chain)), 0)
    number = getattr(error, "errno", None)
    if kinds & _CREDENTIAL_ERRORS:
        return False, "no credentials were found", "Set them in the environment or in the storage options."
    if status == 501:
        advice = "A store needs a server with conditional writes (If-None-Match). Upgrade it, or use a folder."
        return False, "the server does not support this kind of request (status 501)", advice
    if status >= 500 or status in (408, 409, 429):
        return True, f"the server answered with status {status}", "Try again later."
    if kinds & _NETWORK_ERRORS:
        return True, "the connection failed", "Check the address and the network, and try again."
    if status in (401, 403) or isinstance(error, PermissionError):
        return False, "permission denied", "Check the permissions, or the credentials of a remote location."
    if isinstance(error, FileNotFoundError):
        return False, "it does not exist", "Check the spelling of the path."
    if status:
        return False, f"the server answered with status {status}", "Check the address and the storage options."
    if isinstance(error, OSError) and isinstance(number, int):
        can_pass = number in _PASSING_ERRNOS
        advice = "Free some space or mend the disk, and try again." if can_pass else "Check the path."
        return can_pass, os.strerror(number).lower(), advice
    return False, f"it is not a usable location ({type(error).__name__})", "Check the path and the storage options."


def _http_status(error: BaseException) -> int:
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        return int(response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))
    status = getattr(error, "status", 0)
    return status if isinstance(status, int) else 0


def read_location(path_or_url: str | Path, options: Mapping[str, Any] | None = None) -> bytes:
    """The bytes of an input file, from disk or from any URL that fsspec knows. `options` are its storage options."""
    shown = shown_location(path_or_url)
    with translated_faults(f"Cannot read {shown}"):
        path = local_path(path_or_url)
        if path is None:
            return _read_url(str(path_or_url), options or {}, shown)
        status = path.stat()
        _require_file(shown, stat.S_ISDIR(status.st_mode), status.st_size)
        with path.open("rb") as file:
            return file.read() if stat.S_ISREG(status.st_mode) else _read_stream(file, shown)


def _read_url(url: str, options: Mapping[str, Any], shown: str) -> bytes:
    import fsspec

    if scheme(url) not in fsspec.available_protocols():
        raise CalibError(f"{shown}: {scheme(url)}:// is not a known kind of URL.", advice="Check its spelling.")
    try:
        # A cached instance would remember the size that the file had in an earlier run.
        filesystem, path = fsspec.core.url_to_fs(url, **{**options, "skip_instance_cache": True})
    except ImportError:
        raise missing_driver(url, scheme(url)) from None
    details = filesystem.info(path)
    _require_file(shown, details["type"] == "directory", details.get("size") or 0)
    if details.get("size"):
        return bytes(filesystem.cat_file(path))
    with filesystem.open(path, "rb") as file:
        return _read_stream(file, shown)


def _read_stream(file: IO[bytes], shown: str) -> bytes:
    """For a source that does not tell its size beforehand."""
    content = bytearray()
    while chunk := file.read(_CHUNK_BYTES):
        content += chunk
        _require_file(shown, False, len(content))
    return bytes(content)


def _require_file(shown: str, is_folder: bool, size: int) -> None:
    if is_folder:
        raise CalibError(f"{shown} is a folder.", advice="Name a file in it.")
    limits.require(size, limits.FILE_BYTES, f"{shown}: the size in bytes", "Keep only the columns that are needed.")
