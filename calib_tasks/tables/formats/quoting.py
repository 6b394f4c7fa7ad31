"""What a text file's quotes tell: R and its like quote all text, so a bare NA or point is no text."""

import re

BARE_MISSING = ("NA", ".")

_QUOTED = r'"[^"]*(?:""[^"]*)*"'
_NEEDS_NO_QUOTES = re.compile(r'"\w+"')
_NOT_TEXT = re.compile(r'"|NA|NaN|-?Inf|TRUE|FALSE|[-+\d.,:/ ]*([eET][-+\d.:]+Z?)?')


def quotes_its_text(header: str, body: str, separator: str) -> bool:
    if '"' not in header + body or not any(map(_NEEDS_NO_QUOTES.fullmatch, re.findall(_QUOTED, header + body))):
        return False
    cells = re.split(f"[\r\n{re.escape(separator)}]", re.sub(_QUOTED, '"', body))
    return all(_NOT_TEXT.fullmatch(cell.strip()) for cell in set(cells))


def without_bare_missing(record: str, separator: str) -> str:
    """Each becomes an empty cell."""
    inside = f"[^\r\n{re.escape(separator)}]"
    bare = rf"({_QUOTED})|(?<!{inside})(?:NA|\.)(?!{inside})"
    return re.sub(bare, lambda found: found[1] or '""', record)
