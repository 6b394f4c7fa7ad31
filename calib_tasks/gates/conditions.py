"""Which rows an expectation applies to.

GX hands a `row_condition` to `DataFrame.query`, which runs it as Python. So it is never given one: each of its forms
is read as an expression, and the rows are chosen beforehand.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calib_tasks.errors import CalibError
from calib_tasks.expressions import Expression, parse_expression
from calib_tasks.expressions.tree import Call, Column, Comparison, Joined, Member, Node, Not, Number, Text
from calib_tasks.gates.document import Unquoted, as_text, as_values
from calib_tasks.tables import Table

_ORDERINGS = ("<", "<=", ">", ">=")
_CODES_SHOWN = 5


def read_condition(written: Any) -> Expression:
    match written:
        case str(text) | {"type": "pass_through", "pass_through_filter": str(text)}:
            return parse_expression(text)
        case {"type": "and" | "or" as word, "conditions": [_, *_] as conditions}:
            parts = [read_condition(part) for part in conditions]
            texts = (f"({part.text})" if isinstance(part.tree, Joined) else part.text for part in parts)
            return Expression(f" {word} ".join(texts), Joined(word, tuple(part.tree for part in parts)))
        case {"type": "nullity", "column": column, "is_null": is_null} if isinstance(as_values(is_null), bool):
            blank, text = Call("missing", (_column(column),)), f"missing({_column(column).name})"
            return Expression(text, blank) if as_values(is_null) else Expression(f"not {text}", Not(blank))
        case {"type": "comparison", "column": column, "operator": str(sign), "parameter": parameter}:
            return _with_values(_column(column), sign, parameter)
        case {"type": "column_comparison", "column": column, "operator": str(sign), "other_column": other}:
            return _with_column(_column(column), sign, _column(other))
    raise _unknown_form()


def chosen_rows(condition: Expression, table: Table) -> NDArray[np.bool_]:
    """A blank meets no comparison, and so meets its negation, as in pandas."""
    # Braces mean nothing in a suite, so each variable stands for itself.
    variables = {name: f"{{{name}}}" for name in condition.variables}

    def met(node: Node) -> NDArray[np.bool_]:
        match node:
            case Not(part):
                return ~met(part)
            case Joined(word, parts):
                return (np.logical_and if word == "and" else np.logical_or).reduce([met(part) for part in parts])
            case Column():
                return met(Member(node, (Number(1, "1"),)))
            case Member(Column() as column, choices):
                with suppress(CalibError):
                    return holds(node)
                # In a column that also has words, a number is a code.
                return holds(Member(column, tuple(Text(choice.text) for choice in choices)))
        return holds(node)

    def holds(test: Node) -> NDArray[np.bool_]:
        return Expression(condition.text, test).verdicts(table, variables, "row_condition").holds

    return met(condition.tree)


def _column(written: Any) -> Column:
    name = as_text(written.get("name") if isinstance(written, dict) else written)
    if not isinstance(name, str):
        raise CalibError("A column in a condition is written {name: age}.")
    return Column(name)


def _with_values(column: Column, sign: str, parameter: Any) -> Expression:
    values = tuple(map(_constant, parameter if isinstance(parameter, list) else [parameter]))
    shown = ", ".join([*(value.text for value in values[:_CODES_SHOWN]), *["…"] * (len(values) > _CODES_SHOWN)])
    text = f"{column.name} {sign.lower().replace('_', ' ')} {f'[{shown}]' if isinstance(parameter, list) else shown}"
    if sign in _ORDERINGS and len(values) == 1:
        return Expression(text, Comparison(column, sign, values[0]))
    if sign not in ("==", "IN", "!=", "NOT_IN"):
        raise _unknown_form()
    return Expression(text, Member(column, values) if sign in ("==", "IN") else Not(Member(column, values)))


def _with_column(left: Column, sign: str, right: Column) -> Expression:
    text = f"{left.name} {sign} {right.name}"
    if sign in (*_ORDERINGS, "=="):
        return Expression(text, Comparison(left, sign, right))
    if sign != "!=":
        raise _unknown_form()
    # In this form alone, GX lets no blank meet `!=`.
    blanks = (Call("missing", (column,)) for column in (left, right))
    return Expression(text, Not(Joined("or", (Comparison(left, "==", right), *blanks))))


def _constant(written: Any) -> Number | Text:
    text = as_text(written)
    if not isinstance(text, str):
        raise _unknown_form()
    if isinstance(written, bool | Unquoted):
        with suppress(CalibError):
            if isinstance(number := parse_expression(text).tree, Number):
                return number
    return Text(text)


def _unknown_form() -> CalibError:
    advice = 'Write it as text, as in `age >= 16 and sex in ["F", "M"] and income.notnull()`.'
    return CalibError("It is neither text nor one of Great Expectations' conditions.", advice=advice)
