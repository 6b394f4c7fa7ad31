"""Keys of Prefect artifacts, which may hold only lower-case letters, digits and dashes."""

import hashlib
import re
import unicodedata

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
