"""A tree's value in every row of a table.

A truth is 1, 0 or NaN. Each part is told the rows in which it is `needed`, and only there is a cell judged or a
division by zero counted: `x / y if y > 0 else 0` draws no warning. In the other rows its value means nothing.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib_tasks.errors import CalibError
from calib_tasks.expressions.dates import looks_like_a_date, sortable_date
from calib_tasks.expressions.tree import (
    Arithmetic,
    Call,
    Choice,
    Column,
    Comparison,
    Joined,
    Member,
    Node,
    Not,
    Number,
    Text,
    kind_of,
)
from calib_tasks.expressions.variables import filled
from calib_tasks.notices import WarningNotice
from calib_tasks.tables import Codes, loose_key, match_codes, merge_spellings, parse_number
from calib_tasks.tables.codes import encode
from calib_tasks.tables.missing import words_as_codes
from calib_tasks.tables.numerals import MISSING_WORDS

Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "abs": np.abs,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
}
_COMPARISONS = {"==": np.equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_DIGITS = re.compile(r"\d+")
_SPAN_OF_YEARS = re.compile(r"\d{4}[-/]\d\d")


class Readable(Protocol):
    """What an expression needs of a table."""

    rows: int
    notices: list[str]

    def find(self, column: str) -> str | None: ...

    def codes(self, column: str) -> Codes: ...

    def numbers(self, column: str) -> Floats: ...

    def take(self, rows: Mask) -> "Readable": ...


@runtime_checkable
class HasOrders(Protocol):
    def order(self, column: str) -> list[str] | None: ...


class Evaluation:
    """`place` names the expression in messages. Notices go to the table's."""

    def __init__(self, table: Readable, variables: Mapping[str, str], place: str) -> None:
        self._table, self._variables, self._place = table, variables, place
        self._refused: set[int] = set()
        self.undefined = np.zeros(table.rows, dtype=bool)

    def numbers(self, node: Node, needed: Mask) -> Floats:
        match node:
            case Column(name):
                return self._column_numbers(self._filled(name), needed)
            case Number(value):
                return np.full(self._table.rows, value)
            case Text(text):
                return np.full(self._table.rows, self._as_number(text))
            case Arithmetic(first, rest):
                result = self.numbers(first, needed)
                for sign, operand in rest:
                    result = self._computed(_OPERATIONS[sign], [result, self.numbers(operand, needed)], needed)
                return result
            case Member(item, choices):
                return self._member(item, choices, needed)
            case Comparison():
                return self._comparison(node, needed)
            case Not(part):
                return 1 - self.truth(part, needed)
            case Joined(word, parts):
                return self._joined(float(word == "or"), parts, needed)
            case Choice(test, then, otherwise):
                holds, fails = self._branches(test, needed)
                rest_of_rows = np.where(fails, self.numbers(otherwise, fails), np.nan)
                return np.where(holds, self.numbers(then, holds), rest_of_rows)
            case Call(function, arguments):
                return self._call(function, arguments, needed)

    def codes(self, node: Node, needed: Mask) -> Codes:
        match node:
            case Column(name):
                return self._column_codes(self._filled(name), needed)
            case Text(text):
                code = encode(pd.Series([self._filled(text)], dtype=object))
                return Codes(np.full(self._table.rows, code.index[0]), code.values)
            case Choice(test, then, otherwise):
                holds, fails = self._branches(test, needed)
                return _either(holds, self.codes(then, holds), fails, self.codes(otherwise, fails))
        return encode(pd.Series(np.where(needed, self.numbers(node, needed), np.nan)))

    def truth(self, node: Node, needed: Mask) -> Floats:
        values = self.numbers(node, needed)
        # An answer coded 1 and 2 would otherwise be true in every row.
        is_test = isinstance(node, Member | Comparison | Not | Joined)
        if not is_test and (needed & (values != 0) & (values != 1) & ~np.isnan(values)).any():
            what = f"column {node.name!r}" if isinstance(node, Column) else "a part of it"
            raise CalibError(
                f"{self._place}: {what} is used as true or false, but has values other than 1 and 0.",
                advice="Compare it with something, as in `x == 1` or `x > 0`.",
            )
        return values

    def note(self, *notices: str) -> None:
        self._table.notices.extend(notice for notice in notices if notice not in self._table.notices)

    def _filled(self, text: str) -> str:
        return filled(text, self._variables)

    def _as_number(self, text: str) -> float:
        try:
            return parse_number(self._filled(text))
        except CalibError as error:
            raise error.within(f"{self._place}: the text {text!r} is used as a number.") from None

    def _column_numbers(self, name: str, needed: Mask) -> Floats:
        with suppress(CalibError):
            return self._table.numbers(name)
        values = np.full(self._table.rows, np.nan)
        try:
            values[needed] = self._table.take(needed).numbers(name)
        except CalibError as error:
            if self._table.find(name) is None:
                raise
            raise error.within(f"{self._place} reads {name!r} as numbers. To compare codes, quote them.") from None
        return values

    def _column_codes(self, name: str, needed: Mask) -> Codes:
        with suppress(CalibError):
            return self._table.codes(name)
        codes = self._table.take(needed).codes(name)
        index = np.full(self._table.rows, -1, dtype=np.intp)
        index[needed] = codes.index
        return Codes(index, codes.values, codes.labels)

    def _numbers_if_any(self, node: Node, needed: Mask) -> Floats | None:
        """To see which are missing, so doubts about their size do not count."""
        known = len(self._table.notices)
        try:
            return self.numbers(node, needed)
        except CalibError:
            return None
        finally:
            del self._table.notices[known:]

    def _computed(self, operation: Callable[..., Any], operands: Sequence[Floats], needed: Mask) -> Floats:
        with np.errstate(all="ignore"):
            result = operation(*operands)
        unknown = reduce(np.logical_or, map(np.isnan, operands))
        lost = ~np.isfinite(result)
        self.undefined |= lost & needed & ~unknown
        result[lost | unknown] = np.nan
        return result

    def _branches(self, test: Node, needed: Mask) -> tuple[Mask, Mask]:
        truth = self.truth(test, needed)
        return needed & (truth == 1), needed & (truth == 0)

    def _joined(self, deciding: float, parts: Sequence[Node], needed: Mask) -> Floats:
        """A part that is refused waits until the others have decided what rows they can."""
        decided, unknown = np.zeros((2, self._table.rows), dtype=bool)
        waiting = sorted(parts, key=lambda part: id(part) in self._refused)
        while waiting:
            part = waiting.pop(0)
            try:
                truth = self.truth(part, needed & ~decided)
            except CalibError:
                if id(part) in self._refused:
                    raise
                self._refused.add(id(part))
                waiting.append(part)
            else:
                decided |= truth == deciding
                unknown |= np.isnan(truth)
        return np.where(decided, deciding, np.where(unknown, np.nan, 1 - deciding))

    def _call(self, function: str, arguments: Sequence[Node], needed: Mask) -> Floats:
        match function, arguments:
            case "missing", (argument,):
                return self._missing(argument, needed).astype(np.float64)
            case "first_number", (argument,):
                codes = self.codes(argument, needed)
                return _by_code(codes, [_first_number(code) for code in codes.values])
            case "round", (argument, *digits):
                places = int(digits[0].value) if digits and isinstance(digits[0], Number) else 0
                return self._computed(lambda x: np.round(x, places), [self.numbers(argument, needed)], needed)
        operands = (self.numbers(argument, needed) for argument in arguments)
        if len(arguments) > 1:
            return reduce(_OPERATIONS[function], operands)
        return self._computed(_OPERATIONS[function], list(operands), needed)

    def _missing(self, node: Node, needed: Mask) -> Mask:
        """Among numbers, words such as NA are missing too."""
        if kind_of(node) == "numbers":
            return np.isnan(self.numbers(node, needed))
        if isinstance(node, Choice):
            holds, fails = self._branches(node.test, needed)
            return np.where(holds, self._missing(node.then, holds), ~fails | self._missing(node.otherwise, fails))
        if kind_of(node) == "either" and (numbers := self._numbers_if_any(node, needed)) is not None:
            return np.isnan(numbers)
        codes = self.codes(node, needed)
        if isinstance(node, Column):
            self.note(*words_as_codes(codes, (), f"{self._place}, column {node.name!r}"))
        return codes.index < 0

    def _member(self, item: Node, choices: Sequence[Number | Text], needed: Mask) -> Floats:
        figures = [choice.value for choice in choices if isinstance(choice, Number)]
        if kind_of(item) == "numbers" or (choices and len(figures) == len(choices) and kind_of(item) == "either"):
            figures += [self._as_number(choice.text) for choice in choices if isinstance(choice, Text)]
            values = self.numbers(item, needed)
            return np.where(np.isnan(values), np.nan, np.isin(values, figures))
        spellings = [self._filled(choice.text) for choice in choices]
        named = [spelling for spelling in spellings if spelling.strip()]
        codes, _ = merge_spellings(self.codes(item, needed), named, self._place)
        positions, notices = match_codes(named, codes, self._place)
        self.note(*notices)
        if isinstance(item, Column) and (unknown := [spelling for spelling in named if spelling not in positions]):
            text = f"{self._place}: no row has {' or '.join(map(repr, unknown[:5]))} in {self._filled(item.name)!r}."
            self.note(WarningNotice("unknown-code", f"{text} Check the spelling."))
        chosen = np.zeros(len(codes.values))
        chosen[list(positions.values())] = 1
        # The empty text stands for a blank.
        return _by_code(codes, chosen, blank=1 if len(named) < len(spellings) else np.nan)

    def _comparison(self, node: Comparison, needed: Mask) -> Floats:
        kinds = {kind_of(node.left), kind_of(node.right)}
        if "numbers" in kinds:
            left, right = self.numbers(node.left, needed), self.numbers(node.right, needed)
        elif isinstance(node.right, Text):
            left, right = self._beside_text(node.left, node.right, needed)
        else:
            left, right = self._side_by_side(node, needed)
        return np.where(np.isnan(left) | np.isnan(right), np.nan, _COMPARISONS[node.sign](left, right))

    def _beside_text(self, node: Node, limit: Text, needed: Mask) -> tuple[Floats, Floats]:
        """Ranks to order by: a declared order, else numbers if the limit is one or its label, else the alphabet."""
        text, codes = self._filled(limit.text), self.codes(node, needed)
        name = self._filled(node.name) if isinstance(node, Column) else None
        if name and isinstance(self._table, HasOrders) and (order := self._table.order(name)):
            ranks = {code: rank for rank, code in enumerate(order)}
            found, _ = match_codes([text], Codes(codes.index, order, codes.labels), self._place)
            if not found:
                raise CalibError(f"{self._place}: {text!r} is not in the order of {name!r}.")
            return _by_code(codes, [ranks.get(code, np.nan) for code in codes.values]), np.array(found[text], float)
        text = {loose_key(label): code for code, label in codes.labels.items()}.get(loose_key(text), text)
        has_numbers = len(codes.values) > 0 and all(map(_is_number, codes.values[:100]))
        if has_numbers or (_is_number(text) and not _are_dates(codes)):
            return self.numbers(node, needed), np.array(self._as_number(text))
        if not any(map(looks_like_a_date, [text, *codes.values[:100]])):
            return _ranks(codes, [code.strip() for code in codes.values], text)
        # Years such as 2023-24 sort as they are written.
        if all(_SPAN_OF_YEARS.fullmatch(code) and code[4] == text[4] for code in (text, *codes.values)):
            return _ranks(codes, codes.values, text)
        if (day := text if _is_number(text) else sortable_date(text)) is None:
            raise self._unclear_dates([text])
        return _ranks(codes, self._dates(codes, needed), day)

    def _dates(self, codes: Codes, needed: Mask) -> list[str | None]:
        dates, used = list(map(sortable_date, codes.values)), set(np.unique(codes.index[needed]).tolist())
        if unclear := [
            code
            for at, code in enumerate(codes.values)
            if dates[at] is None and at in used and loose_key(code) not in MISSING_WORDS
        ]:
            raise self._unclear_dates(unclear)
        return dates

    def _unclear_dates(self, texts: Sequence[str]) -> CalibError:
        return CalibError(
            f"{self._place}: dates can be ordered only when they are written year first, as 2024-12-31, or with the "
            "month's English name.",
            map(repr, texts),
            "Write them so, or list them with `in`.",
        )

    def _side_by_side(self, node: Comparison, needed: Mask) -> tuple[Floats, Floats]:
        """Two columns: as numbers if both are, and else as codes, of which only dates have an order."""
        try:
            return self.numbers(node.left, needed), self.numbers(node.right, needed)
        except CalibError:
            sides = self.codes(node.left, needed), self.codes(node.right, needed)
            are_dates = all(map(_are_dates, sides))
            if node.sign != "==" and not are_dates:
                raise
        is_labelled, key = [bool(codes.labels) for codes in sides], sortable_date if are_dates else loose_key
        keys = [
            [str(key(code if all(is_labelled) else codes.labels.get(code, code))) for code in codes.values]
            for codes in sides
        ]
        ranks = {code: rank for rank, code in enumerate(sorted({*keys[0], *keys[1]}))}
        left, right = (_by_code(codes, [ranks[code] for code in own]) for codes, own in zip(sides, keys, strict=True))
        return left, right


def _by_code(codes: Codes, values: Sequence[float] | Floats, blank: float = np.nan) -> Floats:
    return np.append(np.asarray(values, dtype=np.float64), blank)[codes.index]


def _ranks(codes: Codes, keys: Sequence[str | None], limit: str) -> tuple[Floats, Floats]:
    return _by_code(codes, [np.nan if key is None else (key > limit) - (key < limit) for key in keys]), np.array(0.0)


def _first_number(code: str) -> float:
    digits = _DIGITS.search(code)
    return number if digits and math.isfinite(number := float(digits[0])) else np.nan


def _is_number(text: str) -> bool:
    try:
        parse_number(text)
    except CalibError:
        return False
    return True


def _are_dates(codes: Codes) -> bool:
    return len(codes.values) > 0 and all(map(sortable_date, codes.values))


def _either(holds: Mask, then: Codes, fails: Mask, otherwise: Codes) -> Codes:
    values = sorted({*then.values, *otherwise.values})
    positions = {value: position for position, value in enumerate(values)}
    first, second = (np.array([*map(positions.get, side.values), -1])[side.index] for side in (then, otherwise))
    index = np.where(holds, first, np.where(fails, second, -1))
    codes = encode(pd.Series(pd.Categorical.from_codes(index, pd.Index(values, dtype=object))))
    return Codes(codes.index, codes.values, {**otherwise.labels, **then.labels})
