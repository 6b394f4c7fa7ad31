"""Reading a `row_condition` in any of GX's forms. Text is parsed and never evaluated; a refusal is a ValueError."""

import ast
import re
from itertools import pairwise
from typing import Any

from calib_tasks.gates.conditions import EQUALITIES, ORDERINGS, Blank, Condition, Joined, Member, Not, Ordered, Paired
from calib_tasks.gates.document import Unquoted, as_text, as_values

CONDITION_LENGTH = 10_000

_SIGNS = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.In: "IN",
    ast.NotIn: "NOT_IN",
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
# Quoted text comes first, so that nothing inside it is rewritten.
_PANDAS_TOKENS = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|`([^`]*)`|([&|])|(?<![\w.])(0\d+)(?![\w.])""")
_UNSUPPORTED = (
    "row_condition may only compare columns with values or with each other, "
    'as in `age >= 16 and sex in ["F", "M"] and income.notnull()`'
)


def read_condition(written: Any) -> Condition:
    if isinstance(written, str):
        return _from_text(written)
    match written:
        case {"type": "pass_through", "pass_through_filter": str(text)}:
            return _from_text(text)
        case {"type": "and" | "or" as word, "conditions": [_, *_] as parts}:
            return Joined(word, tuple(map(read_condition, parts)))
        case {"type": "nullity", "column": column, "is_null": is_null} if isinstance(as_values(is_null), bool):
            return Blank(_named(column)) if as_values(is_null) else Not(Blank(_named(column)))
        case {"type": "comparison", "column": column, "operator": str(sign), "parameter": parameter}:
            return _comparison(_named(column), sign, parameter)
        case {"type": "column_comparison", "column": column, "operator": str(sign), "other_column": other}:
            return _paired(_named(column), sign, _named(other))
    raise ValueError("row_condition is neither text nor one of Great Expectations' conditions")


def _named(column: Any) -> str:
    name = as_text(column.get("name") if isinstance(column, dict) else column)
    if not isinstance(name, str):
        raise ValueError("a column in row_condition is written {name: age}")
    return name


def _comparison(column: str, sign: str, parameter: Any) -> Condition:
    if sign in ORDERINGS and isinstance(parameter, str | Unquoted):
        limit = as_values(parameter)
        return Ordered(column, sign, limit if isinstance(limit, int | float) else as_text(parameter))
    codes = as_text(parameter if isinstance(parameter, list) else [parameter])
    if sign not in (*EQUALITIES, "IN", "NOT_IN") or not all(isinstance(code, str) for code in codes):
        raise ValueError(_UNSUPPORTED)
    member = Member(column, tuple(codes))
    return member if sign in ("==", "IN") else Not(member)


def _paired(column: str, sign: str, other: str) -> Condition:
    if sign not in _MIRRORED:
        raise ValueError(_UNSUPPORTED)
    return Paired(column, sign, other)


def _from_text(text: str) -> Condition:
    """pandas' `age > 15` and GX's `col("age") > 15` are both Python's syntax, after a few tokens are respelled."""
    if len(text) > CONDITION_LENGTH:
        raise ValueError(f"row_condition is longer than {CONDITION_LENGTH:,} characters")
    source = _PANDAS_TOKENS.sub(_respelled, " ".join(text.splitlines())).strip()
    try:
        return _from_tree(ast.parse(source, mode="eval").body, source)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(_UNSUPPORTED) from None


def _respelled(token: re.Match[str]) -> str:
    quoted, backquoted, joiner, padded_code = token.groups()
    if backquoted is not None:
        return f"col({backquoted!r})"
    if joiner:  # In pandas these bind as loosely as the words do.
        return " and " if joiner == "&" else " or "
    return quoted or repr(padded_code)


def _from_tree(node: ast.expr, source: str) -> Condition:
    match node:
        case ast.BoolOp(joiner, parts):
            word = "and" if isinstance(joiner, ast.And) else "or"
            return Joined(word, tuple(_from_tree(part, source) for part in parts))
        case ast.UnaryOp(ast.Not() | ast.Invert(), part):
            return Not(_from_tree(part, source))
        case ast.Compare(first, signs, others):
            links = [
                _link(left, _SIGNS.get(type(sign), ""), right, source)
                for sign, (left, right) in zip(signs, pairwise([first, *others]), strict=True)
            ]
            return links[0] if len(links) == 1 else Joined("and", tuple(links))
        case ast.Call(ast.Attribute(owner, method), arguments, []) if column := _column(owner):
            if method.lower() in ("isnull", "isna", "notnull", "notna") and not arguments:
                return Blank(column) if method.startswith("is") else Not(Blank(column))
            if method == "isin" and len(arguments) == 1:
                return _comparison(column, "IN", _literal(arguments[0], source))
        case _ if column := _column(node):
            return Member(column, ("true", "True", "TRUE", "1"))
    raise ValueError(_UNSUPPORTED)


def _link(left: ast.expr, sign: str, right: ast.expr, source: str) -> Condition:
    column, other = _column(left), _column(right)
    if column and other:
        return _paired(column, sign, other)
    if column:
        return _comparison(column, sign, _literal(right, source))
    if other and sign in _MIRRORED:
        return _comparison(other, _MIRRORED[sign], _literal(left, source))
    raise ValueError(_UNSUPPORTED)


def _column(node: ast.expr) -> str | None:
    match node:
        case ast.Name(name) | ast.Call(ast.Name("col"), [ast.Constant(str(name))], []):
            return name
    return None


def _literal(node: ast.expr, source: str) -> Any:
    match node:
        case ast.Constant(str(text)) | ast.Call(ast.Name("date"), [ast.Constant(str(text))], []):
            return text
        case ast.List(items) | ast.Tuple(items):
            return [_literal(item, source) for item in items]
        case ast.Constant(int(number) | float(number)):
            return Unquoted(ast.get_source_segment(source, node) or "", number)
        case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
            return Unquoted(ast.get_source_segment(source, node) or "", -number)
    raise ValueError(_UNSUPPORTED)
