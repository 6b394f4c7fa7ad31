"""Markdown in which users' labels stay text. Prefect drops what looks like HTML, and loads what looks like an image."""

import base64
import re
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
