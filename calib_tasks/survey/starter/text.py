"""A recipe's text, with the reason for each line beside it."""

import json
import keyword
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

_PLAIN = re.compile(r"(\w|\.*/)[\w .+×/()-]*")
_NOT_TEXT = re.compile(r"(?i)null|yes|no|on|off|true|false|0\d+|\d+_[\d_]*")


@dataclass(frozen=True)
class Line:
    """One key, or with no key one item of a list. Its `value` may be further lines. Unless `used`, it is a comment."""

    key: str | None
    value: Any
    reason: str = ""
    used: bool = True


def values(lines: Iterable[Line]) -> dict[str, Any]:
    """What the lines in use say."""
    return {str(line.key): values(line.value) if _is_block(line.value) else line.value for line in lines if line.used}


def written(line: Line, indent: str = "") -> Iterator[str]:
    is_block = _is_block(line.value)
    start = "-" if line.key is None else f"{flow(line.key)}:"
    if is_block and line.key is None:
        first, *rest = (text for inner in line.value for text in written(inner, f"{indent}  "))
        yield from (f"{indent}- {first.lstrip()}", *rest)
        return
    reason = f"   {comment(line.reason)}" if line.reason else ""
    value = "" if is_block else flow(line.value)
    if line.key is None and len(line.value) == 1:
        value = value[1:-1]
    yield f"{indent}{'' if line.used else '# '}{start} {value}".rstrip() + reason
    for inner in line.value if is_block else ():
        yield from written(inner, f"{indent}  ")


def flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{flow(key)}: {flow(inner)}' for key, inner in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(flow, value))}]"
    if not isinstance(value, str):
        return f"{value:.12g}" if isinstance(value, float) else json.dumps(value)
    if _PLAIN.fullmatch(value) and value == value.strip() and not _NOT_TEXT.fullmatch(value):
        return value
    if '"' in value and value.isprintable():
        return "'" + value.replace("'", "''") + "'"
    return json.dumps(value, ensure_ascii=not value.isprintable())


def reference(column: str) -> str:
    """A column in an expression."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def quoted(code: str) -> str:
    """A code in an expression."""
    return json.dumps(code, ensure_ascii=False)


def comment(text: str) -> str:
    """A file's labels may hold line ends, after which they would be read as part of the recipe."""
    return "# " + "".join(character if character.isprintable() else " " for character in text)


def _is_block(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], Line)
