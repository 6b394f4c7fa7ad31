"""What a user may say about a file that does not speak for itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FileOptions:
    """`missing_codes` mean missing in every column but the ids. Whatever is None is told from the file."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing_codes: tuple[str, ...] = ()
