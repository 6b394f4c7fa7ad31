"""Categories such as `60-69` and `Under 5`, for which their first number may be no fair stand-in."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.tables import Codes

_NUMBER = r"(\d{1,15})(?!\d)"
_DIGITS = re.compile(r"\d+")
_TO = r"(?:[-–—_]|to|t|through|bis|à|a|até|tot|till)"
_AND = r"\D*\b(?:and|or|und|oder|ou|et|y|o|e|&) "
# Each starts at the code's first number, and the first that fits counts.
_FORMS = {
    kind: re.compile(pattern, re.IGNORECASE)
    for kind, pattern in {
        "half-open": rf"{_NUMBER}\D*?(?:under|unter|less than|moins de|<)\s*{_NUMBER}|\[{_NUMBER}, ?{_NUMBER}\)",
        "range": rf"{_NUMBER}(?: ?[^\W\d_]+ |\s*){_TO}\s*(?:age |y)?{_NUMBER}|between {_NUMBER} and {_NUMBER}",
        "up to": rf"(?:\bup to|\bbis|_LE|<=|≤)\s*{_NUMBER}|{_NUMBER}{_AND}(?:under|younger|less|below|jünger|moins)\b",
        "under": rf"(?:\b(?:under|below|less than|younger than|unter|moins de|menos de)|_LT|<)\s*{_NUMBER}",
        "from": rf"(?:_GE|>=|≥|\bab )\s*{_NUMBER}|{_NUMBER}(?:\D{{0,7}}\+|\s*plus\b"
        rf"|{_AND}(?:over|older|more|above|up|mehr|älter|plus|más|mais|più)\b)",
        "over": rf"(?:\b(?:over|above|more than|older than|über|plus de|más de)|_GT|>)\s*{_NUMBER}",
    }.items()
}


class Span(NamedTuple):
    """From `low` to under `high`. A single value has both the same."""

    low: float
    high: float

    def overlaps(self, other: "Span") -> bool:
        first, second = sorted((self, other))
        return first != second and (second.low < first.high or first.low == second.low)


def first_number(code: str) -> float:
    digits = _DIGITS.search(code)
    return number if digits and math.isfinite(number := float(digits[0])) else np.nan


def span_of(code: str) -> tuple[float, float, float] | None:
    """The code's first number and its ends as written, if these leave no doubt where it starts."""
    kind, start, end = _written(code)
    return None if kind in ("single", "over") else (first_number(code), start, end + (kind == "up to"))


def spans_of(codes: Sequence[str]) -> list[Span]:
    """What each code stands for. Whether `20-30` takes in 30 is told by where the others start."""
    written = list(map(_written, codes))
    starts = {start for kind, start, _ in written if kind not in ("under", "up to", "over")}
    ends = [end for kind, _, end in written if kind in ("range", "up to")]
    beyond = int(sum(end + 1 in starts for end in ends) >= max(sum(end in starts for end in ends), 1))
    return [Span(start + (kind == "over"), end + beyond * (kind in ("range", "up to"))) for kind, start, end in written]


def require_uncut(codes: Codes, edges: Iterable[float], place: str) -> None:
    """Each row's code must lie wholly on that side of each edge on which its first number does."""
    spans, edges = spans_of(codes.values), list(edges)
    cut = [
        codes.values[at]
        for at in np.unique(codes.index[codes.index >= 0]).tolist()
        for (low, high), first in [(spans[at], first_number(codes.values[at]))]
        if any(low < edge < high or (low >= edge) != (first >= edge) for edge in edges)
    ]
    if cut:
        raise CalibError(
            f"{place}: `first_number` would put these categories in a range that they do not lie within.",
            map(repr, cut),
            "Leave out a subtotal with `where`, and choose edges that the table has. Give a category such as "
            '"Under 5" its start: `0 if age == "Under 5" else first_number(age)`.',
        )


def _written(code: str) -> tuple[str, float, float]:
    first, digits = first_number(code), _DIGITS.search(code)
    for kind, form in _FORMS.items() if digits else ():
        found = form.search(code)
        if found is None or (digits and found.start() > digits.start()):
            continue
        last = float(next(filter(None, reversed(found.groups()))))
        if kind in ("under", "up to"):
            return kind, 0, last
        if kind in ("from", "over"):
            return kind, first, math.inf
        if last > first:
            return kind, first, last
    return "single", first, first
