"""Bytes to text: by a byte-order mark, the user's option, or what the bytes allow."""

import codecs
import re
from collections.abc import Collection
from dataclasses import dataclass, field

import pyarrow as pa

from calib_tasks.errors import CalibError
from calib_tasks.tables.formats.codepages import likely_code_pages

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_HEAD_BYTES = 2**16


@dataclass(frozen=True)
class Utf8:
    """With a `doubt`, only the ASCII in `data` can be trusted."""

    data: bytes
    notices: list[str] = field(default_factory=list)
    doubt: CalibError | None = None


def decode_text(name: str, data: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text without its byte-order mark, and a notice if the encoding was guessed."""
    text = to_utf8(name, data, encoding)
    if text.doubt:
        raise text.doubt
    return text.data.decode(), text.notices


def to_utf8(name: str, data: bytes, encoding: str | None, expected: Collection[str] = ()) -> Utf8:
    """`expected` are words likely to be in the text, which help to tell a code page."""
    declared = None if encoding is None else known_encoding(name, encoding)
    for mark, marked in _MARKS.items():
        if data.startswith(mark):
            notices = []
            if declared and not marked.startswith(declared.removesuffix("-sig")):
                notices = [f"{name}: read as {marked}, as its byte-order mark says, and not as {encoding}."]
            return Utf8(_recoded(name, data[len(mark) :], marked), notices)
    wide = _wide_encoding(data[:_HEAD_BYTES])
    if declared:
        return Utf8(_recoded(name, data, wide if wide and wide.startswith(declared) else declared))
    if wide:
        return Utf8(_recoded(name, data, wide), [f"{name}: read as {wide}."])
    if b"\x1b$B" in data[:_HEAD_BYTES] and data.isascii():
        return Utf8(_recoded(name, data, "iso2022_jp"), [f"{name}: read as iso2022_jp."])
    _refuse_binary(name, data)
    return Utf8(data.removeprefix(codecs.BOM_UTF8)) if _is_utf8(data) else _from_legacy(name, data, expected)


def known_encoding(name: str, encoding: str) -> str:
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        advice = "Give a name such as utf-8, utf-16, windows-1252, windows-1251 or shift_jis."
        raise CalibError(f"{name}: the `encoding` {encoding!r} is not known.", advice=advice) from None


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _wide_encoding(head: bytes) -> str | None:
    """Without a mark, UTF-16 and UTF-32 show in where the zero bytes of digits and separators fall."""
    zeros = [head[offset::4].count(0) for offset in range(4)]
    if sum(zeros) < max(2, len(head) // 20):
        return None
    if min(zeros[2:]) > 0.9 * (len(head) // 4) and zeros[0] < zeros[3] / 2:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 * (len(head) // 4) and zeros[3] < zeros[0] / 2:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    return "utf-16-le" if odd > 4 * even else "utf-16-be" if even > 4 * odd else None


def _recoded(name: str, data: bytes, encoding: str) -> bytes:
    try:
        if encoding != "utf-8" or not _is_utf8(data):
            data = data.decode(encoding).encode()
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)]
        line = before.decode(encoding if encoding.startswith("utf") else "latin-1", "replace").count("\n") + 1
        advice = "Set `encoding` to the one it was saved in, or save it again as UTF-8."
        raise CalibError(f"{name}: line {line} is not valid {encoding}.", advice=advice) from None
    _refuse_binary(name, data)
    return data.removeprefix(codecs.BOM_UTF8)


def _refuse_binary(name: str, data: bytes) -> None:
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise CalibError(
            f"{name} is damaged, or is neither text nor a format that can be read: line {line} has a zero byte.",
            advice="Save it again from its source. If it is UTF-16 text, set `encoding`.",
        )


def _from_legacy(name: str, data: bytes, expected: Collection[str]) -> Utf8:
    lines = _lines_beyond_ascii(data)
    in_utf8 = sum(map(_is_utf8, lines))
    # A short legacy word can be valid UTF-8 by chance, but not a fair share of the lines.
    mixed = in_utf8 > len(lines) / 4
    candidates = [] if mixed else likely_code_pages(lines, expected)
    if len(candidates) == 1:
        try:
            notice = f"{name}: not UTF-8, so read as {candidates[0]}. Set `encoding` if its letters come out wrong."
            return Utf8(data.decode(candidates[0]).encode(), [notice])
        except UnicodeError:
            candidates = []

    start = _first_fault(data)
    line = data.count(b"\n", 0, start) + 1
    cell = re.split(rb"[\r\n,;\t]", data[max(0, start - 20) : start])[-1]
    cell += re.split(rb"[\r\n,;\t]", data[start : start + 30])[0]
    if mixed:
        problem = f"{name} is partly UTF-8, but line {line} is not: it is damaged or mixes encodings."
        advice = "Save all of it as UTF-8; or, if it is all in one code page, set `encoding`."
    else:
        problem = f"{name}: line {line} is not UTF-8, and its code page cannot be told for certain."
        advice = f"Set `encoding`, as in `encoding: {(candidates or ['cp1252'])[0]}`, or save the file as UTF-8."
    examples = [f"{page}: {cell.decode(page, 'replace')}" for page in candidates or ["cp1252"]]
    return Utf8(data.decode("latin-1").encode(), doubt=CalibError(problem, examples, advice))


def _first_fault(data: bytes) -> int:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error.start
    return 0


def _lines_beyond_ascii(data: bytes) -> list[bytes]:
    """Distinct lines from the first blocks that have any, wherever in the file they are, and from the first fault."""
    starts = (at for at in range(0, len(data), _HEAD_BYTES) if not data[at : at + _HEAD_BYTES].isascii())
    lines: dict[bytes, None] = {}
    for start in [_first_fault(data), *(start for _, start in zip(range(8), starts, strict=False))]:
        begin = max(data.rfind(b"\n", 0, start), data.rfind(b"\r", 0, start)) + 1
        ends = [end for mark in b"\n\r" if (end := data.find(mark, start + _HEAD_BYTES, start + 4 * _HEAD_BYTES)) >= 0]
        block = data[begin : min(ends, default=start + 4 * _HEAD_BYTES)]
        lines |= dict.fromkeys(line for line in block.splitlines() if not line.isascii())
    return list(lines)
