"""A file's columns, looked at before any recipe says what they are."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calib_tasks.errors import CalibError
from calib_tasks.statistics.arrays import Index, one_of_each
from calib_tasks.tables import Codes, Table, loose_key, merge_spellings, natural_key
from calib_tasks.tables.keys import position_named
from calib_tasks.tables.missing import missing_words_in, says_no_answer

_FEW_CATEGORIES = 30
_FEW_NUMBERED_CATEGORIES = 11
_CATEGORIES_SHOWN = 8


@dataclass(frozen=True, eq=False)
class Candidate:
    table: Table
    name: str

    @cached_property
    def key(self) -> str:
        """The name without case or separators: `baseweight` for `Base_Weight`."""
        return re.sub(r"[\W_]+", "", loose_key(self.name))

    @cached_property
    def label(self) -> str:
        return self.table.label(self.name) or ""

    @cached_property
    def codes(self) -> Codes:
        return merge_spellings(self.table.codes(self.name), (), self.name)[0]

    @cached_property
    def numbers(self) -> NDArray[np.float64] | None:
        with suppress(CalibError):
            if self.table.stored(self.name).dtype.kind not in "mM":
                return self.table.numbers(self.name)
        return None

    @cached_property
    def missing_words(self) -> list[str]:
        return missing_words_in(self.codes)

    @cached_property
    def blank(self) -> np.ndarray:
        positions = [list(self.codes.values).index(word) for word in self.missing_words]
        return np.isin(self.codes.index, [-1, *positions])

    @property
    def is_complete(self) -> bool:
        return not self.blank.any()

    @property
    def count(self) -> int:
        return len(self.codes.values) - len(self.missing_words)

    @property
    def has_fractions(self) -> bool:
        return self.numbers is not None and bool(np.nan_to_num(self.numbers % 1).any())

    @cached_property
    def is_categorical(self) -> bool:
        """Numbers are categories if all have labels, or if they are a few whole ones."""
        codes = self.codes
        if not 0 < self.count <= _FEW_CATEGORIES:
            return False
        if all(code in codes.labels for code in codes.values):
            return True
        if self.count > max(int((~self.blank).sum()) // 2, 2):
            return False
        return self.numbers is None or (self.count <= _FEW_NUMBERED_CATEGORIES and not self.has_fractions)

    @cached_property
    def categories(self) -> list[str]:
        """As a user knows them, and in their order."""
        codes = self.codes
        order = sorted(range(len(codes.values)), key=lambda at: natural_key(codes.values[at]))
        return [codes.shown(at) for at in order if codes.values[at] not in self.missing_words]

    @cached_property
    def as_listed(self) -> list[str]:
        """The categories in the order of their first rows."""
        found, rows = np.unique(self.codes.index[~self.blank], return_index=True)
        return [self.codes.shown(at) for at in found[np.argsort(rows)]]

    @property
    def no_answers(self) -> list[str]:
        return [category for category in self.categories if says_no_answer(category)]

    def is_named(self, pattern: str, label: str | None = None) -> bool:
        return bool(re.fullmatch(pattern, self.key) or (label and re.search(label, self.label.casefold())))

    def is_constant_within(self, groups: Index) -> bool:
        index = self.codes.index
        return bool((index == index[one_of_each(groups, int(groups.max()) + 1)][groups]).all())

    def described(self) -> str:
        """Quotes no single unit's answer, since the recipe's text outlives the microdata."""
        if self.is_categorical:
            more = self.count - _CATEGORIES_SHOWN
            holds = ", ".join(self.categories[:_CATEGORIES_SHOWN]) + f" and {more} more" * (more > 0)
        else:
            holds = f"{self.count:,} different {'texts' if self.numbers is None else 'numbers'}"
        blanks = f"; {int(self.blank.sum()):,} blank" * (not self.is_complete)
        return f"{self.name}: {self.label + ' ' if self.label else ''}({holds}{blanks})"


class Candidates:
    """The columns that a recipe can name. `taken` are those that have been given a role, or were thought of for one."""

    def __init__(self, table: Table) -> None:
        # What is noticed of columns that no recipe will use is of no interest.
        self.table = replace(table, notices=[])
        names = [name for name in table.columns if name.strip() and "`" not in name and table.columns.count(name) == 1]
        self._by_name = {name: Candidate(self.table, name) for name in names}
        self.taken: set[str] = set()

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self._by_name.values())

    def get(self, name: str) -> Candidate | None:
        """`#2` is another file's second column, and not this one's."""
        return self._by_name.get(name if position_named(name) is not None else self.table.find(name) or "")

    def named(self, pattern: str, label: str | None = None) -> list[Candidate]:
        return [column for column in self if column.name not in self.taken and column.is_named(pattern, label)]

    def take(self, pattern: str, label: str | None = None) -> list[Candidate]:
        found = self.named(pattern, label)
        self.taken.update(column.name for column in found)
        return found
