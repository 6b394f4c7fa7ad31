"""Codes that mean missing: those that the recipe lists, and those that it may have overlooked."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from calib_tasks.errors import CalibError, counted
from calib_tasks.notices import WarningNotice
from calib_tasks.tables.cells import cell_text
from calib_tasks.tables.codes import Codes, IntegerValues
from calib_tasks.tables.keys import retyped_key
from calib_tasks.tables.numerals import looks_numeric, parse_number

_NO_ANSWER = re.compile(
    r"\b(n/?a|n\.a|niu|dk|refus\w*|missing|unknown|inapplicable|skipped|(don't|do not|does not|doesn't) know|can't say"
    r"|no (answer|response)|not (applicable|stated|asked|answered|known|ascertained|reported|in universe)|prefer not"
    r"|weiss nicht|keine angabe|ne sait pas|nsp|no sabe|no contesta|weet niet|non sa|não sabe|vet (ej|ikke))\b"
)
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_LIKE_A_CODE = re.compile(r"9+[0-9]?(\.9+[0-9]?)?|8+|77+")
_WORDS = {"NA", ".", "NaN", "nan", "NULL", "<NA>", "\\N"}
_WORDS |= {"#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"}
_ABBREVIATION = re.compile(r"[A-Z]{2,5}")
_MOST_CATEGORIES = 10_000
_SHOWN = 4


def numeric_codes(codes: Collection[str]) -> Sequence[float]:
    numbers = []
    for code in codes:
        with suppress(CalibError):
            numbers.append(parse_number(code))
    return numbers


def as_stored(listed: Collection[str], labels: Mapping[str, str], in_four_bytes: bool) -> list[str]:
    """The listed codes, those whose value label is listed, and what a 4-byte float makes of each."""
    # A label such as "9" belongs to a point of a scale, whatever its code.
    words = {retyped_key(code) for code in listed if not looks_numeric(code)}
    labelled = [code for code, label in labels.items() if retyped_key(label) in words]
    with np.errstate(over="ignore"):
        rounded = [np.float32(number) for number in numeric_codes(listed) if in_four_bytes or not number.is_integer()]
    return [*listed, *labelled, *(cell_text(float(number)) for number in rounded if np.isfinite(number))]


def says_no_answer(label: str) -> bool:
    """Not if it is an answer too, as "Other/Don't know" is."""
    return bool(_NO_ANSWER.match(key := retyped_key(label)) or key == "ref") and key not in ("na", "dk")


def labelled_gaps(values: NDArray[np.float64], labels: Mapping[str, str], named: Collection[str]) -> dict[float, str]:
    """The labelled values that say there is no answer, or that stand apart from the rest."""
    labelled = {float(code): label for code, label in labels.items() if _NUMBER.fullmatch(code)}
    present = np.unique(values[~np.isnan(values)])
    plain = present[~np.isin(present, list(labelled))]
    scale, known = np.union1d(plain, list(labelled)), {*map(retyped_key, named)}
    suspects = []
    for value in np.intersect1d(present, list(labelled)).tolist():
        code, label = cell_text(value), retyped_key(labelled[value])
        is_named = bool(known & {code, label})
        if is_named and not len(plain):
            return {}  # These are categories, as in `status == 1`.
        # A label with a figure of its own, such as "90 or more", describes an amount.
        is_amount = any(map(str.isdigit, re.sub(rf"^\W*{re.escape(code)}[.):=] ", "", label)))
        if not is_named and (_NO_ANSWER.search(label) or (not is_amount and _stands_apart(value, scale, plain))):
            suspects.append(value)
    return {value: labelled[value] for value in suspects}


def codes_in_quantity(
    values: NDArray[np.float64], rows: NDArray[np.bool_], labels: Mapping[str, str], named: Collection[str], where: str
) -> list[str]:
    labelled, values = labelled_gaps(values, labels, named), values[rows]
    if not (suspects := [value for value in labelled if value in values]):
        return []
    shown = ", ".join(f"{cell_text(value)} ({labelled[value][:60]!r})" for value in suspects[:_SHOWN])
    text = (
        f"{where}: {shown}{' and others' * (len(suspects) > _SHOWN)} counted as an amount in "
        f"{counted(int(np.isin(values, suspects).sum()), 'row')}. If a label means missing, list it under this "
        "column's `missing_codes`, in `columns`."
    )
    return [WarningNotice("code-in-quantity", text)]


def missing_words_in(codes: Codes) -> list[str]:
    """The categories that are a program's word for a missing value, or a spreadsheet's for an error."""
    if isinstance(codes.values, IntegerValues) or len(codes.values) > _MOST_CATEGORIES:
        return []
    words = _WORDS.intersection(codes.values)
    # Among abbreviations, NA is Namibia or North America.
    if any(_ABBREVIATION.fullmatch(value) and value not in (*_WORDS, "TRUE", "FALSE") for value in codes.values):
        words.discard("NA")
    return sorted(words)


def words_as_codes(codes: Codes, named: Collection[str], where: str) -> list[str]:
    if not (words := [word for word in missing_words_in(codes) if word not in named]):
        return []
    text = f"{where}: {' and '.join(map(repr, words))} was read as a category."
    return [WarningNotice("missing-as-code", f"{text} If it means missing, list it under `missing_codes`.")]


def _stands_apart(value: float, scale: NDArray[np.float64], plain: NDArray[np.float64]) -> bool:
    """`scale` has every value and labelled code, and `plain` the values without a label."""
    if value < 0:
        rest = scale[scale >= 0]
        gap = rest[0] - scale[scale < 0][-1] if len(rest) else 0
        return bool(gap > 1 or (gap and len(plain) > 2)) and not (plain < 0).any()
    if len(plain) and value < plain[-1]:
        return False
    # Codes come in runs, such as 97, 98 and 99, so the gap that counts is the one below the run.
    start = int(np.searchsorted(scale, value))
    while start and scale[start] - scale[start - 1] <= 1:
        start -= 1
    if start < 2:
        return False
    gap, span = scale[start] - scale[start - 1], scale[start - 1] - scale[0]
    if len(plain) and scale[start] <= plain[-1]:
        return False
    return bool(_LIKE_A_CODE.fullmatch(cell_text(value)) or (len(plain) > 2 and gap > span))
