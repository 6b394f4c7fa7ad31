"""The order of codes for which none is declared: that of dates, or else of the alphabet."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from calib_tasks.errors import CalibError
from calib_tasks.expressions.dates import looks_like_a_date, sortable_date
from calib_tasks.notices import WarningNotice
from calib_tasks.tables import Codes, loose_key, natural_key, parse_number
from calib_tasks.tables.numerals import MISSING_WORDS

Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]

_SPAN_OF_YEARS = re.compile(r"\d{4}[-/]\d\d")
_WORD = re.compile(r"[^\W\d_]{3}")


def by_code(codes: Codes, values: Sequence[float] | Floats, blank: float = np.nan) -> Floats:
    return np.append(np.asarray(values, dtype=np.float64), blank)[codes.index]


def are_dates(codes: Codes) -> bool:
    return len(codes.values) > 0 and all(map(sortable_date, codes.values))


def compares_as_numbers(codes: Codes, limit: str) -> bool:
    has_numbers = len(codes.values) > 0 and all(map(_is_number, codes.values[:100]))
    return has_numbers or (_is_number(limit) and not are_dates(codes))


def sides_of_text(codes: Codes, sign: str, limit: str, needed: Mask, place: str) -> tuple[Floats, list[str]]:
    """-1, 0 or 1 for a code before, at or after the limit; and a warning if that is hardly what was meant."""
    used = set(np.unique(codes.index[needed]).tolist())
    # Years such as 2023-24 sort as they are written.
    if not any(map(looks_like_a_date, [limit, *codes.values[:100]])) or all(
        _SPAN_OF_YEARS.fullmatch(code) and code[4] == limit[4] for code in (limit, *codes.values)
    ):
        words = [code.strip() for code in codes.values]
        doubts = _on_alphabet([word for at, word in enumerate(words) if at in used], limit, place)
        return _sides(codes, words, limit), doubts
    if (day := limit if _is_number(limit) else sortable_date(limit)) is None:
        raise _unclear_dates([limit], place)
    dates = list(map(sortable_date, codes.values))
    if unclear := [
        code
        for at, code in enumerate(codes.values)
        if dates[at] is None and at in used and loose_key(code) not in MISSING_WORDS
    ]:
        raise _unclear_dates(unclear, place)
    within = (date for at, date in enumerate(dates) if at in used and date and date != day and date.startswith(day))
    if sign in ("<=", ">") and any(within):
        text = f"{place}: {limit!r} stands for its first moment, so the rest of it counts as later."
        advice = "Compare by < or >= with the start of the next."
        return _sides(codes, dates, day), [WarningNotice("order-guessed", f"{text} {advice}")]
    return _sides(codes, dates, day), []


def common_ranks(left: Codes, right: Codes) -> tuple[Floats, Floats]:
    """Where only one of them has value labels, those are compared with the other's codes."""
    key = sortable_date if are_dates(left) and are_dates(right) else loose_key
    first, second = (
        [str(key(code if left.labels and right.labels else codes.labels.get(code, code))) for code in codes.values]
        for codes in (left, right)
    )
    ranks = {code: rank for rank, code in enumerate(sorted({*first, *second}))}
    return by_code(left, [ranks[code] for code in first]), by_code(right, [ranks[code] for code in second])


def _on_alphabet(words: Sequence[str], limit: str, place: str) -> list[str]:
    """It puts High before Low, 10-14 before 5-9, and B before a."""
    is_word = _WORD.search(limit) and not any(map(str.isdigit, limit))
    odd = [word for word in words if (word < limit) != (natural_key(word) < natural_key(limit))]
    odd += [word for word in words if word[:1].isdigit() != limit[:1].isdigit()]
    if not (found := odd or (is_word and [word for word in words if word != limit])):
        return []
    text = (
        f"{place}: codes were ordered by the alphabet, in which {found[0]!r} comes "
        f"{'before' if found[0] < limit else 'after'} {limit!r}. "
        "Give the column an `order`, or list the codes with `in`."
    )
    return [WarningNotice("order-guessed", text)]


def _sides(codes: Codes, keys: Sequence[str | None], limit: str) -> Floats:
    return by_code(codes, [np.nan if key is None else (key > limit) - (key < limit) for key in keys])


def _unclear_dates(texts: Sequence[str], place: str) -> CalibError:
    return CalibError(
        f"{place}: dates can be ordered only when they are written year first, as 2024-12-31, or with the "
        "month's English name.",
        map(repr, texts),
        "Write them so, or list them with `in`.",
    )


def _is_number(text: str) -> bool:
    try:
        parse_number(text)
    except CalibError:
        return False
    return True
