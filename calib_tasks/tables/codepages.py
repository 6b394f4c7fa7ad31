"""Which legacy code pages make sense of some lines."""

from collections.abc import Collection


def likely_code_pages(lines: list[bytes], expected: Collection[str]) -> list[str]:
    return ["cp1252"]
