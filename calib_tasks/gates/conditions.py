"""Which rows an expectation applies to.

GX hands a `row_condition` to `DataFrame.query`, which runs it as Python. So it is never given one: every form is read
into the few conditions here, and the rows are chosen beforehand.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import pandas as pd

from calib_tasks.gates.values import CannotEvaluate, as_numbers, code_for, column_of, comparable

EQUALITIES = {"==": operator.eq, "!=": operator.ne}
ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Member:
    column: str
    codes: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.column} is {' or '.join(self.codes[:5])}{' or …' if len(self.codes) > 5 else ''}"


@dataclass(frozen=True)
class Ordered:
    column: str
    sign: str
    limit: float | str

    def __str__(self) -> str:
        return f"{self.column} {self.sign} {self.limit}"


@dataclass(frozen=True)
class Paired:
    column: str
    sign: str
    other: str

    def __str__(self) -> str:
        return f"{self.column} {self.sign} {self.other}"


@dataclass(frozen=True)
class Blank:
    column: str

    def __str__(self) -> str:
        return f"{self.column} is blank"


@dataclass(frozen=True)
class Not:
    part: "Condition"

    def __str__(self) -> str:
        return f"not ({self.part})"


@dataclass(frozen=True)
class Joined:
    word: str
    parts: tuple["Condition", ...]

    def __str__(self) -> str:
        return f" {self.word} ".join(f"({part})" if isinstance(part, Joined) else str(part) for part in self.parts)


Condition = Member | Ordered | Paired | Blank | Not | Joined


def columns_in(condition: Condition) -> Iterator[tuple[str, bool]]:
    """Each column, and whether it is compared as a number."""
    match condition:
        case Not(part):
            yield from columns_in(part)
        case Joined(_, parts):
            for part in parts:
                yield from columns_in(part)
        case Paired(column, _, other):
            yield from ((column, False), (other, False))
        case Ordered(column, _, limit):
            yield column, not isinstance(limit, str)
        case _:
            yield condition.column, False


def chosen_rows(condition: Condition, frame: pd.DataFrame) -> pd.Series:
    """A blank meets no comparison, and so meets its negation, as in pandas."""
    try:
        return _met(condition, frame).fillna(False).astype(bool)
    except (TypeError, ValueError):
        raise CannotEvaluate(f"the condition {condition} compares values of different kinds") from None


def _met(condition: Condition, frame: pd.DataFrame) -> pd.Series:
    if isinstance(condition, Not):
        return ~chosen_rows(condition.part, frame)
    if isinstance(condition, Joined):
        join = operator.and_ if condition.word == "and" else operator.or_
        return reduce(join, (chosen_rows(part, frame) for part in condition.parts))
    column = column_of(frame, condition.column)
    match condition:
        case Member(_, codes):
            return column.isin([code_for(column, code) for code in codes])
        case Ordered(_, sign, limit):
            return ORDERINGS[sign](column if isinstance(limit, str) else as_numbers(column), limit)
        case Paired(_, sign, other):
            left, right = comparable([column, column_of(frame, other)], ordered=sign in ORDERINGS)
            return (EQUALITIES | ORDERINGS)[sign](left, right) & left.notna() & right.notna()
    return column.isna()
