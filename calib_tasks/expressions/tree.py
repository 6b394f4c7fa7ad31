"""What an expression is made of. `a != b`, `not in` and chained comparisons are written with `Not` and `Joined`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Number:
    """`None` is the number NaN. `text` is as typed."""

    value: float
    text: str


@dataclass(frozen=True)
class Text:
    """Also a number that can only be a code: `01`, or one with more digits than a double holds."""

    text: str


@dataclass(frozen=True)
class Arithmetic:
    """Each of `rest`, a sign and an operand, applies to the result so far."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True)
class Member:
    """`item in [...]`, and `item == constant`."""

    item: "Node"
    choices: tuple[Number | Text, ...]


@dataclass(frozen=True)
class Comparison:
    """`sign` is one of == < <= > >=. A constant stands on the right."""

    left: "Node"
    sign: str
    right: "Node"


@dataclass(frozen=True)
class Not:
    part: "Node"


@dataclass(frozen=True)
class Joined:
    word: Literal["and", "or"]
    parts: tuple["Node", ...]


@dataclass(frozen=True)
class Choice:
    test: "Node"
    then: "Node"
    otherwise: "Node"


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Node", ...]


Node = Column | Number | Text | Arithmetic | Member | Comparison | Not | Joined | Choice | Call
Kind = Literal["numbers", "codes", "either"]


def parts_of(node: Node) -> tuple[Node, ...]:
    match node:
        case Arithmetic(first, rest):
            return first, *(operand for _, operand in rest)
        case Member(item, choices):
            return item, *choices
        case Comparison(left, _, right):
            return left, right
        case Not(part):
            return (part,)
        case Joined(_, parts) | Call(_, parts):
            return parts
        case Choice(test, then, otherwise):
            return test, then, otherwise
    return ()


def walk(node: Node) -> Iterator[Node]:
    yield node
    for part in parts_of(node):
        yield from walk(part)


def is_none(node: Node) -> bool:
    return isinstance(node, Number) and node.text == "None"


def kind_of(node: Node) -> Kind:
    """A column is `either`: what stands beside it decides."""
    if isinstance(node, Choice):
        kinds = {kind_of(node.then), kind_of(node.otherwise)}
        return "codes" if "codes" in kinds else "numbers" if "numbers" in kinds else "either"
    if isinstance(node, Column) or is_none(node):
        return "either"
    return "codes" if isinstance(node, Text) else "numbers"
