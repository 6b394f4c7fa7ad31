"""Keys under which spellings count as the same, from the strictest to the loosest."""

import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_TYPOGRAPHY = str.maketrans("‐‑‒–—−‘’“”", "------''\"\"")
# Not exactly three zeros: 1.000 may be a thousand.
_SAVED_AS_FLOAT = re.compile(r"(-?[0-9]+)\.(?:0{1,2}|0{4,})")
_PADDED_NUMBER = re.compile(r"(-?)0*([0-9]{1,100})(?:,00?)?")
_DIGITS = re.compile(r"([0-9]+)")
_BY_POSITION = re.compile(r"#([1-9][0-9]{0,8})")


def position_named(column: str) -> int | None:
    """`#2` is a file's second column, at position 1."""
    number = _BY_POSITION.fullmatch(column)
    return int(number[1]) - 1 if number else None


def tidy_key(text: str) -> str:
    """Without padding or differences of Unicode form. Case is kept."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def loose_key(text: str) -> str:
    """Without case, padding, differences of Unicode form, or the `.0` of a whole number."""
    key = tidy_key(text).casefold()
    whole = _SAVED_AS_FLOAT.fullmatch(key)
    return whole[1] if whole else key


def retyped_key(text: str) -> str:
    """Also without what a spreadsheet or word processor changes: leading zeros, dashes and quotes."""
    key = loose_key(text).translate(_TYPOGRAPHY)
    number = _PADDED_NUMBER.fullmatch(key)
    return number[1] + number[2] if number else key


def natural_key(text: str) -> tuple[tuple[tuple[int, str], ...], str]:
    """Sorts `2` before `10`, and `age 5` before `Age 16`."""
    parts = _DIGITS.split(unicodedata.normalize("NFD", text.casefold()))
    # Runs of digits compare by length and then as text, which needs no conversion however long they are.
    return tuple(
        (len(part.lstrip("0")), part.lstrip("0")) if position % 2 else (0, part) for position, part in enumerate(parts)
    ), text
