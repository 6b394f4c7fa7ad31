"""A parsed expression, and its value in a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from calib_tasks.errors import counted
from calib_tasks.expressions.evaluation import Evaluation, Readable
from calib_tasks.expressions.ordering import Floats, Mask
from calib_tasks.expressions.syntax import read_tree
from calib_tasks.expressions.tree import Column, Comparison, Joined, Member, Node, Not, Text, walk
from calib_tasks.expressions.variables import variables_in
from calib_tasks.notices import WarningNotice
from calib_tasks.tables import Codes

T = TypeVar("T")


class Verdicts(NamedTuple):
    """The rows in which a condition holds, and those in which it is missing."""

    holds: Mask
    missing: Mask


@dataclass(frozen=True)
class Expression:
    """To evaluate it, give the run's variables and its `place` in the recipe. Warnings join the table's notices."""

    text: str
    tree: Node

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(node.name for node in walk(self.tree) if isinstance(node, Column)))

    @property
    def variables(self) -> list[str]:
        texts = [*self.columns, *(node.text for node in walk(self.tree) if isinstance(node, Text))]
        return list(dict.fromkeys(name for text in texts for name in variables_in(text)))

    @property
    def named(self) -> dict[str, list[str]]:
        """The codes that it names, by column."""
        named: dict[str, list[str]] = {}
        for node in walk(self.tree):
            if isinstance(node, Member) and isinstance(node.item, Column):
                named.setdefault(node.item.name, []).extend(choice.text for choice in node.choices)
        return named

    def verdicts(self, table: Readable, variables: Mapping[str, str] | None = None, place: str = "") -> Verdicts:
        truth = self._evaluated(Evaluation.truth, table, variables, place)
        return Verdicts(truth == 1, np.isnan(truth))

    def numbers(self, table: Readable, variables: Mapping[str, str] | None = None, place: str = "") -> Floats:
        return self._evaluated(Evaluation.numbers, table, variables, place)

    def codes(self, table: Readable, variables: Mapping[str, str] | None = None, place: str = "") -> Codes:
        return self._evaluated(Evaluation.codes, table, variables, place)

    def numbered(self, table: Readable, values: Floats, variables: Mapping[str, str], place: str) -> Codes | None:
        """The codes whose first numbers these, its own values, are. Only a quantity has any."""
        if isinstance(self.tree, Member | Comparison | Not | Joined):
            return None
        return Evaluation(table, variables, place).numbered(self.tree, values, np.ones(table.rows, dtype=bool))

    def _evaluated(
        self,
        read: Callable[[Evaluation, Node, Mask], T],
        table: Readable,
        variables: Mapping[str, str] | None,
        place: str,
    ) -> T:
        place = place or f"The expression {self.text[:60]!r}"
        evaluation = Evaluation(table, variables or {}, place)
        values = read(evaluation, self.tree, np.ones(table.rows, dtype=bool))
        if rows := int(evaluation.undefined.sum()):
            text = (
                f"{place}: in {counted(rows, 'row')}, a division by zero or the like gave a missing value."
                " Say what it should be, as in `x / y if y != 0 else None`."
            )
            evaluation.note(WarningNotice("division-by-zero", text))
        return values


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Expression:
    """Raises `CalibError`, with the place at fault."""
    return Expression(text, read_tree(text))
