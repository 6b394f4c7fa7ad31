"""Numbers as people write them: either decimal mark, grouped digits, percent signs."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from calib_tasks.errors import CalibError
from calib_tasks.notices import WarningNotice
from calib_tasks.tables.cells import PADDING, flags, trimmed

MISSING_WORDS = ["", ".", "na", "n/a", "n.a.", "nan", "none", "null", "<na>", "#n/a", "#null!", "\\n", "._"]
MISSING_WORDS += [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "٫": ".", "٬": " ", "٪": "%"})
_CURRENCY = "[$€£¥₹]"
_MARK_NAMES = {".": "point", ",": "comma"}
_COMMA_REMARK = "the comma was read as the decimal mark"
_HEAD = 500


def _pattern(decimal: str, other: str) -> str:
    groups = [rf"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in (other, " ", "'", "_")]
    lakhs = [r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"] if other == "," else []
    whole = "|".join(["[0-9]+", *groups, *lakhs])
    return rf"^[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_COMPILED = {mark: re.compile(pattern, re.IGNORECASE) for mark, pattern in _PATTERNS.items()}
_EITHER_WAY = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_LIST_OF_CODES = re.compile(r"[1-9][0-9]?(,[1-9][0-9]?)*")
_NO_CODE = re.compile(r"[-+]?([0-9]+([.,][0-9]{3})+[.,][0-9]+|0[.,][0-9]{2,}|[0-9]+[.,][0-9]{4,})")

Refusal = Callable[[str, NDArray[np.bool_], str], CalibError]


@dataclass(frozen=True)
class Notation:
    """What hints at a file's decimal mark outside the column being read. `used` are positions in `first_rows`."""

    declared: str | None = None
    point_is_usual: bool = True
    first_rows: Sequence[Sequence[str]] = ()
    used: Collection[int] = ()


@dataclass(frozen=True)
class Numbers:
    values: NDArray[np.float64]
    percents: NDArray[np.bool_] | None = None
    remarks: list[str] = field(default_factory=list)


def looks_numeric(text: str) -> bool:
    return bool(_marks_that_fit(text))


def parse_number(text: str) -> float:
    """A number typed in a recipe, where the decimal mark is a point."""
    plain = _in_ascii(text).strip(PADDING)
    percent = plain.endswith("%")
    plain = re.sub(r"(?<=[0-9])_(?=[0-9])", "", plain.removesuffix("%").rstrip())
    if not _COMPILED["."].match(plain) or (re.match(_EITHER_WAY, plain) and "," in plain):
        problem = "A number is unclear." if looks_numeric(plain) else "A number was expected."
        raise CalibError(problem, [text], "Write it like 1200, 1_200_000, 0.6, 60% or 9.1e9.")
    number = float(re.sub("[, ']", "", plain))
    if not math.isfinite(number):
        raise CalibError("A number is too large.", [text], "Correct its exponent.")
    return number / 100 if percent else number


def parse_texts(texts: pa.ChunkedArray, notation: Notation, missing_codes: Collection[str], refuse: Refusal) -> Numbers:
    """`refuse(problem, rows, advice)` makes the error for the rows at fault."""
    if notation.declared != "," and (plain := _parse_plain(texts, notation, missing_codes)) is not None:
        return Numbers(plain)
    if notation.declared != "." and _has_commas_alone(texts):
        pointed_codes = [code.replace(",", ".") for code in missing_codes]
        plain = _parse_plain(pc.replace_substring(texts, ",", "."), notation, pointed_codes)
        if plain is not None:
            return Numbers(plain, remarks=[] if notation.declared else [_COMMA_REMARK])
    encoded = texts.fill_null("").dictionary_encode().combine_chunks()
    index = encoded.indices.to_numpy()

    def refuse_distinct(problem: str, distinct: NDArray[np.bool_], advice: str) -> CalibError:
        return refuse(problem, distinct[index], advice)

    parsed = _parse_written(encoded.dictionary, notation, missing_codes, refuse_distinct)
    return Numbers(parsed.values[index], None if parsed.percents is None else parsed.percents[index], parsed.remarks)


def _has_commas_alone(texts: pa.ChunkedArray) -> bool:
    has_commas = pc.any(pc.match_substring(texts[:_HEAD], ",")).as_py()
    return bool(has_commas) and not pc.any(pc.match_substring(texts, ".")).as_py()


def _parse_plain(texts: pa.ChunkedArray, notation: Notation, missing_codes: Collection[str]) -> NDArray | None:
    """The fast path: numbers as programs write them. None where the column needs a closer look."""
    missing = pa.array(["", "NA", ".", *missing_codes], texts.type)

    def cast(part: pa.ChunkedArray) -> NDArray:
        blank = pc.is_in(part, missing)
        return (pc.if_else(blank, None, part) if pc.any(blank).as_py() else part).cast(pa.float64()).to_numpy()

    try:
        cast(texts[:_HEAD])  # Arrow fails slowly on a long column.
        numbers = cast(texts)
    except pa.ArrowInvalid:
        return None
    if notation.declared:
        return numbers
    for part, parsed in ((texts[:_HEAD], numbers[:_HEAD]), (texts, numbers)):
        pointed = part.filter(flags(pc.match_substring(part, ".")) & ~np.isnan(parsed))
        if len(pointed) and not pc.all(pc.match_substring_regex(pointed, _EITHER_WAY)).as_py():
            return numbers
    return None if len(pointed) else numbers


def _parse_written(texts: pa.Array, notation: Notation, missing_codes: Collection[str], refuse: Refusal) -> Numbers:
    remarks = []
    texts = pc.utf8_lower(trimmed(texts))
    words = [*MISSING_WORDS, *(code.strip().lower() for code in missing_codes)]
    texts = pc.if_else(pc.is_in(texts, pa.array(words, texts.type)), None, texts)
    if pc.all(pc.string_is_ascii(texts)).as_py() is False:
        texts = pa.array([text and _in_ascii(text) for text in texts.to_pylist()], texts.type)
    for word, digit in (("true", "1"), ("false", "0")):
        texts = pc.if_else(pc.equal(texts, word), pa.scalar(digit, texts.type), texts)

    percents = flags(pc.match_substring(texts, "%"))
    if percents.any():
        texts = pc.replace_substring_regex(texts, "^% ?([^%]*)$|^([^%]*?) ?%$", r"\1\2")
        remarks.append("percentages were read as fractions of 1")
    signs = pc.extract_regex(texts, f"(?P<sign>{_CURRENCY})").drop_null().field("sign").unique()
    if len(signs) == 1:
        texts = pc.replace_substring_regex(texts, f"^([-+]?){_CURRENCY} ?| ?{_CURRENCY}$", r"\1")
        remarks.append("a currency sign was ignored")

    known = flags(texts.is_valid())
    fits = {mark: flags(pc.match_substring_regex(texts, pattern)) for mark, pattern in _PATTERNS.items()}
    if (wrong := known & ~fits["."] & ~fits[","]).any():
        advice = "Correct the file, or list the codes that mean missing under `missing_codes`."
        raise refuse("has text where a number is expected", wrong, advice)
    mark = notation.declared or _decimal_mark(texts, fits, notation, refuse, remarks)
    if (wrong := known & ~fits[mark]).any():
        raise refuse(f'has numbers that do not fit `decimal: "{mark}"`', wrong, "Correct the file or the option.")

    bare = pc.replace_substring_regex(texts, "[, '_]" if mark == "." else "[. '_]", "")
    if pc.any(pc.not_equal(bare, texts)).as_py():
        remarks.append("digits were read as grouped in thousands")
    numbers = pc.replace_substring(bare, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)
    return Numbers(np.where(percents, numbers / 100, numbers), percents, remarks)


def _decimal_mark(
    texts: pa.Array, fits: dict[str, NDArray[np.bool_]], notation: Notation, refuse: Refusal, remarks: list[str]
) -> str:
    only_point, only_comma = fits["."] & ~fits[","], fits[","] & ~fits["."]
    if only_point.any() and only_comma.any():
        both = np.zeros(len(texts), dtype=bool)
        both[[only_point.argmax(), only_comma.argmax()]] = True
        raise refuse("mixes decimal points and decimal commas", both, "Write all its numbers in one way.")
    if only_comma.any():
        remarks.append(_COMMA_REMARK)
        return ","
    unclear = flags(pc.match_substring_regex(texts, _EITHER_WAY))
    if only_point.any() or not unclear.any():
        return "."

    shown, hinted = _marks_elsewhere(notation)
    usual = {"."} if notation.point_is_usual else set()
    has_commas = pc.any(pc.match_substring(texts, ",")).as_py()
    elsewhere = (shown if has_commas else shown | usual) or hinted
    if len(elsewhere) != 1:
        advice = 'Set `decimal: "."` or `decimal: ","` for this file, to say which is its decimal mark.'
        raise refuse("has numbers whose point or comma may mark either decimals or thousands", unclear, advice)
    (mark,) = elsewhere
    remark = f"the {_MARK_NAMES[mark]} was taken as the decimal mark"
    if mark in shown or (mark in usual and hinted <= usual):
        remarks.append(f"{remark} (set `decimal` if it is not)")
    else:
        example = texts[int(unclear.argmax())].as_py()
        reading = "has decimals" if mark in example else "is in the thousands"
        remark += f", so {example} {reading}. No other number settles it: set `decimal`"
        remarks.append(WarningNotice("decimal-guessed", remark))
    return mark


def _marks_elsewhere(notation: Notation) -> tuple[set[str], set[str]]:
    """The marks that other columns show, and those that they only hint at: `1,3` may be a list, and `2.1` a code."""
    shown, hinted = set(), set()
    for position, column in enumerate(zip_longest(*notation.first_rows, fillvalue="")):
        cells = {cell.strip() for cell in column if cell.strip().lower() not in MISSING_WORDS}
        telling = {cell: marks[0] for cell in cells if len(marks := _marks_that_fit(cell)) == 1}
        hinted |= set(telling.values())
        shown |= {mark for cell, mark in telling.items() if _NO_CODE.fullmatch(cell)}
        if position in notation.used and not all(map(is_list, telling)):
            shown |= set(telling.values())
    return shown, hinted


def is_list(text: str) -> bool:
    choices = [int(choice) for choice in text.split(",")] if _LIST_OF_CODES.fullmatch(text) else []
    return len(choices) > 1 and choices == sorted(set(choices))


def _marks_that_fit(text: str) -> list[str]:
    text = _in_ascii(text).strip().removesuffix("%").rstrip()
    return [mark for mark, pattern in _COMPILED.items() if pattern.match(text)]


def _in_ascii(text: str) -> str:
    """Digits of any script, and typographic signs and spaces. Not NFKC, which would make a footnote mark a digit."""
    if text.isascii():
        return text
    return "".join(map(_ascii_character, text.translate(_SIGNS)))


def _ascii_character(character: str) -> str:
    if character.isdecimal():
        return str(unicodedata.decimal(character))
    if character in "．，％－＋":
        return unicodedata.normalize("NFKC", character)
    return " " if character.isspace() else character
