"""Prefect's artifacts: their keys, and Markdown in which users' labels stay text, not HTML or images to load."""

import base64
import hashlib
import re
import unicodedata
from collections.abc import Iterable, Sequence

_SYNTAX = re.compile(
    r"""[\\`*\[\]<>|~&$#@]
    | (?<![^\W_])_ | _(?![^\W_])  # Inside a word, an underscore means nothing.
    | :(?=//) | (?<=www)\.        # These would begin a link,
    | ^[-+=] | (?<=\d)[.)](?=\s|$)  # and these a list or a rule.
    """,
    re.VERBOSE | re.IGNORECASE,
)


def escape_markdown(text: object) -> str:
    """One line that shows as it is, in a paragraph, a heading or a table's cell."""
    return _SYNTAX.sub(r"\\\g<0>", " ".join(str(text).split()))


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Escapes every cell. The columns after the first `text_columns` are aligned right."""
    rule = [":--" if at < text_columns else "--:" for at in range(len(headings))]
    heading, *body = ([escape_markdown(cell) for cell in row] for row in (headings, *rows))
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (heading, rule, *body))


def markdown_image(description: str, svg: bytes) -> str:
    return f"![{escape_markdown(description)}](data:image/svg+xml;base64,{base64.b64encode(svg).decode()})"


_ORDINARY = re.compile(r"[a-z0-9]+(-[a-z0-9]+)*")
_LONGEST = 64


def artifact_key(name: str, suffix: str) -> str:
    """`labour-force-estimates`. Distinct names never share a key, provided that suffixes are single words."""
    if len(name) <= _LONGEST and _ORDINARY.fullmatch(name):
        return f"{name}-{suffix}"
    # Unicode 3.2's tables are frozen, so a newer Python makes the same key.
    letters = unicodedata.ucd_3_2_0.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    readable = "-".join(re.findall(r"[a-z0-9]+", letters))[:40].rstrip("-") or "survey"
    digest = hashlib.sha256(name.encode("utf-8", "surrogatepass")).hexdigest()[:12]
    # No ordinary name has two dashes in a row.
    return f"{readable}--{digest}-{suffix}"
