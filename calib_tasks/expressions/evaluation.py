"""A tree's value in every row of a table.

A truth is 1, 0 or NaN. Each part is told the rows in which it is `needed`, and only there is a cell judged or a
division by zero counted: `x / y if y > 0 else 0` draws no warning. In the other rows its value means nothing.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from calib_tasks.errors import CalibError
from calib_tasks.expressions.ordering import (
    Floats,
    Mask,
    are_dates,
    by_code,
    common_ranks,
    compares_as_numbers,
    sides_of_text,
)
from calib_tasks.expressions.spans import first_number, require_uncut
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
    walk,
)
from calib_tasks.expressions.variables import filled
from calib_tasks.notices import WarningNotice
from calib_tasks.tables import Codes, loose_key, match_codes, merge_spellings, parse_number
from calib_tasks.tables.cells import as_typed
from calib_tasks.tables.codes import encode
from calib_tasks.tables.missing import words_as_codes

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


class Readable(Protocol):
    """What an expression needs of a table."""

    rows: int
    notices: list[str]

    def find(self, column: str) -> str | None: ...

    def codes(self, column: str) -> Codes: ...

    def numbers(self, column: str) -> Floats: ...

    def doubts_on_amounts(self, column: str, rows: Mask, named: Collection[str] = ()) -> list[str]: ...

    def order(self, column: str) -> list[str] | None: ...

    def take(self, rows: Mask) -> "Readable": ...


@runtime_checkable
class Prepared(Protocol):
    def numbered(self, column: str) -> Codes | None:
        """The codes whose first numbers the column holds."""


class Evaluation:
    """`place` names the expression in messages. Notices go to the table's."""

    def __init__(self, table: Readable, variables: Mapping[str, str], place: str) -> None:
        self._table, self._variables, self._place = table, variables, place
        self._refused: set[int] = set()
        self.undefined = np.zeros(table.rows, dtype=bool)

    def numbers(self, node: Node, needed: Mask) -> Floats:
        match node:
            case Column():
                return self._read(node, needed)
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

    def numbered(self, node: Node, values: Floats, needed: Mask) -> Codes | None:
        """The codes that `first_number` read, in the rows whose value is that number."""
        for inner in walk(node):
            codes = None
            with suppress(CalibError):
                if isinstance(inner, Call) and inner.function == "first_number":
                    codes = self.codes(inner.arguments[0], needed)
                elif isinstance(inner, Column) and isinstance(self._table, Prepared):
                    codes = self._table.numbered(self._filled(inner.name))
            if codes is not None and (same := needed & (values == _first_numbers(codes))).any():
                return Codes(np.where(same, codes.index, -1), codes.values)
        return None

    def note(self, *notices: str) -> None:
        self._table.notices.extend(notice for notice in notices if notice not in self._table.notices)

    def _filled(self, text: str) -> str:
        return filled(text, self._variables)

    def _as_number(self, text: str) -> float:
        try:
            return parse_number(self._filled(text))
        except CalibError as error:
            raise error.within(f"{self._place}: the text {text!r} is used as a number.") from None

    def _read(self, node: Node, needed: Mask, named: Collection[str] = (), limit: Node | None = None) -> Floats:
        """As numbers. A column's labelled codes have been thought of if they are `named`, or one is the `limit`."""
        if not isinstance(node, Column):
            return self.numbers(node, needed)
        name = self._filled(node.name)
        with suppress(CalibError):
            values = self._table.numbers(name)
            doubts = self._table.doubts_on_amounts(name, needed, named)
            if doubts and not (
                isinstance(limit, Number) and self._table.doubts_on_amounts(name, values == limit.value)
            ):
                self.note(*doubts)
            return values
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
                return _first_numbers(self.codes(argument, needed))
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
            values = self._read(item, needed, [self._filled(choice.text) for choice in choices])
            return np.where(np.isnan(values), np.nan, np.isin(as_typed(values, figures), figures))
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
        return by_code(codes, chosen, blank=1 if len(named) < len(spellings) else np.nan)

    def _comparison(self, node: Comparison, needed: Mask) -> Floats:
        if "numbers" in (kind_of(node.left), kind_of(node.right)):
            left, right = self._read(node.left, needed, limit=node.right), self.numbers(node.right, needed)
            if isinstance(node.right, Number):
                left = self._beside_limit(node, left, node.right.value, needed)
        elif isinstance(node.right, Text):
            left, right = self._beside_text(node, self._filled(node.right.text), needed)
        else:
            left, right = self._side_by_side(node, needed)
        return np.where(np.isnan(left) | np.isnan(right), np.nan, _COMPARISONS[node.sign](left, right))

    def _beside_limit(self, node: Comparison, values: Floats, limit: float, needed: Mask) -> Floats:
        if (codes := self.numbered(node.left, values, needed)) is not None:
            require_uncut(codes, [np.ceil(limit) if node.sign in ("<", ">=") else np.floor(limit) + 1], self._place)
        return as_typed(values, [limit])

    def _beside_text(self, node: Comparison, text: str, needed: Mask) -> tuple[Floats, Floats]:
        """Ranks to order by: a declared order, else numbers if the limit is one or its label, else text's own."""
        codes = self.codes(node.left, needed)
        if isinstance(node.left, Column) and (order := self._table.order(name := self._filled(node.left.name))):
            found, _ = match_codes([text], Codes(codes.index, order, codes.labels), self._place)
            if not found:
                raise CalibError(f"{self._place}: {text!r} is not in the order of {name!r}.")
            ranks = {code: rank for rank, code in enumerate(order)}
            return by_code(codes, [ranks.get(code, np.nan) for code in codes.values]), np.array(found[text], float)
        text = {loose_key(label): code for code, label in codes.labels.items()}.get(loose_key(text), text)
        if compares_as_numbers(codes, text):
            values, limit = self.numbers(node.left, needed), self._as_number(text)
            return self._beside_limit(node, values, limit, needed), np.array(limit)
        sides, doubts = sides_of_text(codes, node.sign, text, needed, self._place)
        self.note(*doubts)
        return sides, np.array(0.0)

    def _side_by_side(self, node: Comparison, needed: Mask) -> tuple[Floats, Floats]:
        """Two columns: as numbers if both are, and else as codes, of which only dates have an order."""
        try:
            return self.numbers(node.left, needed), self.numbers(node.right, needed)
        except CalibError:
            left, right = self.codes(node.left, needed), self.codes(node.right, needed)
            if node.sign != "==" and not (are_dates(left) and are_dates(right)):
                raise
        return common_ranks(left, right)


def _first_numbers(codes: Codes) -> Floats:
    return by_code(codes, [first_number(code) for code in codes.values])


def _either(holds: Mask, then: Codes, fails: Mask, otherwise: Codes) -> Codes:
    values = sorted({*then.values, *otherwise.values})
    positions = {value: position for position, value in enumerate(values)}
    first, second = (np.array([*map(positions.get, side.values), -1])[side.index] for side in (then, otherwise))
    index = np.where(holds, first, np.where(fails, second, -1))
    codes = encode(pd.Series(pd.Categorical.from_codes(index, pd.Index(values, dtype=object))))
    return Codes(codes.index, codes.values, {**otherwise.labels, **then.labels})
