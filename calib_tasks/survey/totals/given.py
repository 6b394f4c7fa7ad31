"""Totals as given, before they meet the sample."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from calib_tasks.recipe.terms import Term
from calib_tasks.survey.sample import cell_name

if TYPE_CHECKING:
    from calib_tasks.survey.totals.frame import Frame

FREE = (-1,)
"""The key of a term's cell of respondents without a target."""


@dataclass(frozen=True)
class Entry:
    """One total. `codes` has a spelling for each factor of its margin."""

    codes: tuple[str, ...]
    total: float
    place: str
    percent: bool = False


@dataclass
class Totals:
    """A step's totals by margin. `labels` holds the value labels, by variable, of the `frame` that they came from."""

    source: str
    margins: dict[Term, list[Entry]] = field(default_factory=dict)
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    frame: "Frame | None" = None
    with_sums: set[str] = field(default_factory=set)
    """The variables whose own rows of sums show that their other codes do not overlap."""
    multiples: list[str] = field(default_factory=list)
    """What the tables say of their figures' being thousands or millions."""

    def add(self, codes: dict[str, str], of: Iterable[str], total: float, place: str, percent: bool = False) -> None:
        margin = Term(tuple(sorted(codes)), tuple(sorted(of)))
        entry = Entry(tuple(codes[name] for name in margin.factors), total, place, percent)
        self.margins.setdefault(margin, []).append(entry)

    @cached_property
    def column_sum(self) -> float:
        return math.fsum(entry.total for entries in self.margins.values() for entry in entries)

    def spellings(self) -> dict[str, dict[str, None]]:
        """Each variable's codes, in the order given."""
        found: dict[str, dict[str, None]] = {}
        for margin, entries in self.margins.items():
            for position, name in enumerate(margin.factors):
                found.setdefault(name, {}).update(dict.fromkeys(entry.codes[position] for entry in entries))
        return found


def figure(value: float) -> str:
    return f"{value:,.12g}" if abs(value) < 1e12 else f"{value:,.0f}"


@dataclass(frozen=True)
class Column:
    """`categories` has an entry for each of the term's factors."""

    term: Term
    categories: tuple[str, ...]
    of_households: bool = False

    @property
    def margin(self) -> str:
        return f"{self.term} (households)" if self.of_households else str(self.term)

    @property
    def category(self) -> str:
        return " × ".join(self.categories)

    def __str__(self) -> str:
        quantity = " × ".join(self.term.numbers)
        if not self.categories:
            size = "the number of households" if self.of_households else "the population size"
            return f"the total of {quantity}" if quantity else size
        cell = cell_name(self.term.factors, self.categories) + " (households)" * self.of_households
        return f"{quantity} for {cell}" if quantity else cell
