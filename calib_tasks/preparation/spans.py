"""Categories such as `60-69` and `Under 5`, which `first_number` may put in a band that they do not lie in."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.expressions import Expression
from calib_tasks.expressions.tree import Call, walk
from calib_tasks.tables import Table

_UNDER = re.compile(r"(?i)(?:\b(?:under|below|less than|unter|moins de|menos de)|_LT|<)\s*(\d{1,15})\b")
_RANGE = re.compile(r"(?i)(\d{1,15})\s*(?:[-–—]|to|bis|à|a)\s*(?:under|unter|<)?\s*(\d{1,15})\b")
_OPEN = re.compile(r"(?i)_GE(\d{1,15})|(\d{1,15})(?:\s*\+|\D*\b(?:and|or|und|ou|et) (?:over|older|more|mehr|plus)\b)")


def require_whole_spans(
    table: Table,
    expression: Expression,
    variables: Mapping[str, str],
    values: np.ndarray,
    edges: Sequence[float],
    place: str,
) -> None:
    """`values` are the expression's. A row counts where its value is the first number of its code."""
    for node in walk(expression.tree):
        if not (isinstance(node, Call) and node.function == "first_number"):
            continue
        try:
            codes = Expression("", node.arguments[0]).codes(table, variables, place)
        except CalibError:
            continue
        cut = [
            code
            for position, code in enumerate(codes.values)
            if (span := span_of(code))
            and any(span[1] < edge < span[2] or span[1] < edge == span[0] for edge in edges)
            and (values[codes.index == position] == span[0]).any()
        ]
        if cut:
            raise CalibError(
                f"{place}: `first_number` would put these categories in a band that they do not lie within.",
                map(repr, cut),
                "Leave out a subtotal with `where`, and choose edges that the table has. Give a category such as "
                '"Under 5" its start: `0 if age == "Under 5" else first_number(age)`.',
            )


def span_of(code: str) -> tuple[float, float, float] | None:
    """The code's first number, and the ends of what it stands for."""
    first = re.search(r"\d+", code)
    for pattern in (_RANGE, _UNDER, _OPEN):
        found = pattern.search(code)
        if first and found and first.start() in (found.start(1), found.start(found.lastindex or 1)):
            number = float(first[0])
            if pattern is _RANGE:
                return number, number, float(found[2])
            return (number, 0, number) if pattern is _UNDER else (number, number, math.inf)
    return None
