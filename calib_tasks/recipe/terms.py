"""Bethlehem and Keller's notation for weighting schemes: `region + sex × age + num(income)`."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

from calib_tasks import limits
from calib_tasks.errors import CalibError

_NAME = r"[^\s`+×:*(),~=/^|;'\"\[\]{}]+"
_TOKEN = re.compile(rf"`[^`]+`|{_NAME}|\S")
_SYNTAX = (
    "Join margins with +, cross variables with × or :, write num(x) for a quantity, and put a name with spaces "
    "in backquotes."
)


@dataclass(frozen=True, eq=False)
class Term:
    """The categories of the `factors` crossed, times the product of the `numbers`. With neither, the constant."""

    factors: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __str__(self) -> str:
        return " × ".join([*map(quoted, self.factors), *(f"num({quoted(name)})" for name in self.numbers)]) or "1"

    def __mul__(self, other: "Term") -> "Term":
        return Term(
            tuple(dict.fromkeys(self.factors + other.factors)), tuple(dict.fromkeys(self.numbers + other.numbers))
        )

    def spans(self, other: "Term", free: Collection[str] = ()) -> bool:
        """Whether the other's totals are sums of this one's. A cell of `free` codes mixes all other variables."""
        if other.factors and any(name in free and name not in other.factors for name in self.factors):
            return False
        return set(self.numbers) == set(other.numbers) and set(self.factors) >= set(other.factors)

    def one_order_lower(self) -> list["Term"]:
        return [Term(factors, self.numbers) for factors in combinations(self.factors, len(self.factors) - 1)]

    @property
    def _key(self) -> tuple[frozenset[str], frozenset[str]]:
        return frozenset(self.factors), frozenset(self.numbers)


Terms = tuple[Term, ...]


def quoted(name: str) -> str:
    return name if re.fullmatch(_NAME, name) and name not in ("1", "-") else f"`{name}`"


def written(terms: Terms) -> str:
    return " + ".join(map(str, terms))


def variables(terms: Terms) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.factors + term.numbers))


def maximal(terms: Terms, free: Collection[str] = ()) -> Terms:
    """The terms that no other spans."""
    terms = tuple(dict.fromkeys(terms))
    return tuple(term for term in terms if not any(other is not term and other.spans(term, free) for other in terms))


@lru_cache(maxsize=256)
def parse_terms(text: str) -> Terms:
    limits.require(len(text), limits.TERMS_LENGTH, "The length of the terms")
    parser = _Parser(text)
    terms = parser.sum(depth=0)
    parser.expect("")
    return terms


class _Parser:
    """× binds tighter than *, and * tighter than +."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = ["", *reversed(_TOKEN.findall(text))]

    def sum(self, depth: int) -> Terms:
        terms = self._factorial(depth)
        while self._accept("+"):
            terms = _distinct(terms + self._factorial(depth))
        return terms

    def expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self._unexpected(repr(token) if token else "an operator")
        self._tokens.pop()

    def _factorial(self, depth: int) -> Terms:
        terms = self._crossing(depth)
        while self._accept("*"):
            right = self._crossing(depth)
            terms = _distinct(terms + right + _crossed(terms, right))
        return terms

    def _crossing(self, depth: int) -> Terms:
        terms = self._atom(depth)
        while self._accept("×") or self._accept(":"):
            terms = _crossed(terms, self._atom(depth))
        return terms

    def _atom(self, depth: int) -> Terms:
        if self._accept("("):
            limits.require(depth + 1, limits.RECIPE_NESTING, "The depth of parentheses in the terms")
            terms = self.sum(depth + 1)
            self.expect(")")
            return terms
        if self._accept("1"):
            return (Term(),)
        name = self._name()
        if name != "num" or not self._accept("("):
            return (Term(factors=(name,)),)
        name = self._name()
        self.expect(")")
        return (Term(numbers=(name,)),)

    def _name(self) -> str:
        token = self._tokens[-1]
        if token == "-" or not re.fullmatch(rf"`[^`]+`|{_NAME}", token):
            raise self._unexpected("a variable")
        return self._tokens.pop().strip("`")

    def _accept(self, token: str) -> bool:
        return self._tokens[-1] == token and bool(self._tokens.pop())

    def _unexpected(self, expected: str) -> CalibError:
        found = repr(self._tokens[-1][:40]) if self._tokens[-1] else "the end"
        return CalibError(
            f"In the terms {self._text[:200]!r}, {expected} was expected but {found} was found.", advice=_SYNTAX
        )


def _crossed(left: Terms, right: Terms) -> Terms:
    return _distinct(tuple(a * b for a in left for b in right))


def _distinct(terms: Terms) -> Terms:
    terms = tuple(dict.fromkeys(terms))
    limits.require(len(terms), limits.TERMS, "The number of terms", "Cross fewer variables with *.")
    return terms
