"""Periods that are named as months, quarters or years: 2026-01, 2026-Q1, 2026."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from calib_tasks.errors import CalibError

_FORMS = {
    12: re.compile(r"(\d{4})([-_/]?[Mm]?)(0[1-9]|1[0-2])"),
    4: re.compile(r"(\d{4})([-_/ ]?[Qq])([1-4])"),
    1: re.compile(r"(\d{4})()()"),
}


def periods_in(text: str) -> list[str]:
    """From a list with commas, whose items may be ranges FROM..TO."""
    found = []
    for item in text.split(","):
        first, dots, last = (part.strip() for part in item.partition(".."))
        if not dots and first:
            found.append(first)
            continue
        per_year, mark, numbers = _numbered([first, last])
        if not numbers or numbers[0] > numbers[1]:
            raise CalibError(
                f"{item!r} is no range of months, quarters or years.",
                advice="Write 2025-01..2025-12, 2025-Q1..2025-Q4 or 2020..2025; or list the periods with commas.",
            )
        for year, part in (divmod(number, per_year) for number in range(numbers[0], numbers[1] + 1)):
            found.append(f"{year:04}{mark}" + {12: f"{part + 1:02}", 4: f"{part + 1}", 1: ""}[per_year])
    return sorted(set(found))


def gaps_in(periods: Sequence[str], absent: Collection[str] = ()) -> list[tuple[str, str]]:
    """The neighbours that lie further apart than the closest do.

    Where the calendar cannot tell, those with one of the `absent` periods between them.
    """
    steps = [later - earlier for earlier, later in pairwise(_numbered(periods)[2])]
    if len(steps) > 1 or steps == [1]:
        return [pair for pair, step in zip(pairwise(periods), steps, strict=True) if step > min(steps)]
    return [pair for pair in pairwise(periods) if any(pair[0] < period < pair[1] for period in absent)]


def _numbered(periods: Sequence[str]) -> tuple[int, str, list[int]]:
    """The periods in a year, the mark after the year, and each one's place; none unless all have one form."""
    for per_year, form in _FORMS.items():
        matches = list(filter(None, map(form.fullmatch, periods)))
        if len(matches) == len(periods) and len({match[2] for match in matches}) == 1:
            return per_year, matches[0][2], [int(match[1]) * per_year + int(match[3] or 1) - 1 for match in matches]
    return 0, "", []
