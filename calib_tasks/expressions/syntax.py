"""From an expression's text to its tree. Whatever is not listed here is refused."""

import ast
from itertools import pairwise

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.expressions.tokens import Tokens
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
    is_none,
)

# The least and the most arguments.
FUNCTIONS = {
    "missing": (1, 1),
    "abs": (1, 1),
    "log": (1, 1),
    "exp": (1, 1),
    "sqrt": (1, 1),
    "round": (1, 2),
    "min": (2, limits.EXPRESSION_LENGTH),
    "max": (2, limits.EXPRESSION_LENGTH),
    "first_number": (1, 1),
}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
_COMPARISONS = {ast.Eq: "==", ast.NotEq: "==", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_MIRRORED = {"==": "==", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_SYNTAX = 'Write it like `age >= 18 and sex in ["F", "M"]`, with backquotes around a name that has spaces.'
_MISSING = "Write missing(x) to ask whether x is missing."


def read_tree(text: str) -> Node:
    limits.require(len(text), limits.EXPRESSION_LENGTH, "The length of an expression")
    tokens = Tokens(text)
    if not tokens.source:
        raise CalibError("The expression is empty.", advice=_SYNTAX)
    try:
        root = ast.parse(tokens.source, mode="eval").body
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise _too_deep() from None
        advice = "This bracket is not closed." if "never closed" in error.msg else _SYNTAX
        raise tokens.fault((error.offset or 0) - 1, advice) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    return _Reader(tokens).node(root, 0)


def _too_deep() -> CalibError:
    return CalibError(
        f"The expression is nested more than {limits.EXPRESSION_NESTING} deep.",
        advice="Give parts of it a name under `columns`.",
    )


class _Reader:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def node(self, written: ast.expr, depth: int) -> Node:
        if depth > limits.EXPRESSION_NESTING:
            raise _too_deep()
        depth += 1
        match written:
            case ast.Name(placeholder):
                return self._tokens.leaves[placeholder]
            case ast.BoolOp(joiner, parts):
                return Joined("and" if isinstance(joiner, ast.And) else "or", self._nodes(parts, depth))
            case ast.UnaryOp(ast.Not() | ast.Invert(), part):
                return Not(self.node(part, depth))
            case ast.UnaryOp(sign, part):
                return _signed("-" if isinstance(sign, ast.USub) else "+", self.node(part, depth))
            case ast.BinOp():
                return self._arithmetic(written, depth)
            case ast.Compare():
                return self._chain(written, depth)
            case ast.IfExp(test, then, otherwise):
                return Choice(*self._nodes([test, then, otherwise], depth))
            case ast.Call(ast.Name(placeholder), arguments, []):
                return self._function(written, self._word(placeholder), self._nodes(arguments, depth))
            case ast.Call(ast.Attribute(owner, placeholder), arguments, []):
                return self._method(written, self.node(owner, depth), self._word(placeholder), arguments, depth)
        raise self._fault(written, _SYNTAX)

    def _nodes(self, written: list[ast.expr], depth: int) -> tuple[Node, ...]:
        return tuple(self.node(part, depth) for part in written)

    def _fault(self, written: ast.expr, advice: str) -> CalibError:
        return self._tokens.fault(written.col_offset, advice)

    def _word(self, placeholder: str) -> str:
        leaf = self._tokens.leaves[placeholder]
        return leaf.name if isinstance(leaf, Column) else ""

    def _arithmetic(self, written: ast.expr, depth: int) -> Node:
        """A long sum is a row of terms, and does not count as nested."""
        rest = []
        while isinstance(written, ast.BinOp):
            if type(written.op) not in _SIGNS:
                raise self._fault(written.right, _SYNTAX)
            rest.append((_SIGNS[type(written.op)], self.node(written.right, depth)))
            written = written.left
        return Arithmetic(self.node(written, depth), tuple(reversed(rest)))

    def _chain(self, written: ast.Compare, depth: int) -> Node:
        operands = [written.left, *written.comparators]
        # An operand between two signs is read and evaluated twice, so chains within chains would double at each level.
        for operand in operands[1:-1]:
            if any(isinstance(inner, ast.Compare) and len(inner.ops) > 1 for inner in ast.walk(operand)):
                raise self._fault(operand, "Join these comparisons with `and`.")
        links = [self._link(*pair, sign, depth) for sign, pair in zip(written.ops, pairwise(operands), strict=True)]
        return links[0] if len(links) == 1 else Joined("and", tuple(links))

    def _link(self, left: ast.expr, right: ast.expr, sign: ast.cmpop, depth: int) -> Node:
        if isinstance(sign, ast.Is | ast.IsNot):
            raise self._fault(right, f"Write == to compare. {_MISSING}")
        is_listed = isinstance(sign, ast.Eq | ast.NotEq) and isinstance(right, ast.List | ast.Tuple)
        if is_listed or isinstance(sign, ast.In | ast.NotIn):
            link: Node = Member(self.node(left, depth), self._choices(right, depth))
        else:
            first, second = self._nodes([left, right], depth)
            if is_none(first) or is_none(second):
                raise self._fault(left, _MISSING)
            link = _compared(first, _COMPARISONS[type(sign)], second)
        return Not(link) if isinstance(sign, ast.NotEq | ast.NotIn) else link

    def _choices(self, written: ast.expr, depth: int) -> tuple[Number | Text, ...]:
        choices = []
        for item in written.elts if isinstance(written, ast.List | ast.Tuple) else [written]:
            choice = self.node(item, depth)
            if is_none(choice):
                raise self._fault(item, _MISSING)
            if not isinstance(choice, Number | Text):
                raise self._fault(item, 'A list holds numbers and quoted codes, as in [1, 2] or ["F", "M"].')
            choices.append(choice)
        return tuple(choices)

    def _function(self, written: ast.expr, name: str, arguments: tuple[Node, ...]) -> Node:
        match name, arguments:
            # Great Expectations writes columns and dates so.
            case "col", (Text(text),) if text:
                return Column(text)
            case "date", (Text() as date,):
                return date
            case "round", (_, digits) if not (isinstance(digits, Number) and digits.value in range(-15, 16)):
                raise self._fault(written, "`round` takes a whole number of digits, up to 15.")
        if name not in FUNCTIONS:
            raise self._fault(written, f"The functions are {', '.join(FUNCTIONS)}. Put backquotes around a name.")
        least, most = FUNCTIONS[name]
        if not least <= len(arguments) <= most:
            takes = "one value" if most == 1 else "one or two values" if most == 2 else "two or more values of a row"
            raise self._fault(written, f"`{name}` takes {takes}.")
        return Call(name, arguments)

    def _method(self, written: ast.expr, owner: Node, name: str, arguments: list[ast.expr], depth: int) -> Node:
        match name.lower(), arguments:
            case "isna" | "isnull", []:
                return Call("missing", (owner,))
            case "notna" | "notnull", []:
                return Not(Call("missing", (owner,)))
            case "isin", [choices]:
                return Member(owner, self._choices(choices, depth))
        raise self._fault(written, "The methods are isna(), isnull(), notna(), notnull() and isin([...]).")


def _signed(sign: str, operand: Node) -> Node:
    if isinstance(operand, Number) and not is_none(operand):
        return operand if sign == "+" else Number(0 - operand.value, f"-{operand.text}".removeprefix("--"))
    return Arithmetic(Number(0.0, "0"), ((sign, operand),))


def _compared(left: Node, sign: str, right: Node) -> Node:
    if isinstance(left, Number | Text) and not isinstance(right, Number | Text):
        left, sign, right = right, _MIRRORED[sign], left
    if sign == "==" and isinstance(right, Number | Text):
        return Member(left, (right,))
    return Comparison(left, sign, right)
