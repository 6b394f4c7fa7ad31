"""The sample's columns as the stages need them: checked, cached, and with their units named in refusals."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from math import prod

import numpy as np
import pandas as pd

from calib_tasks import editions, limits
from calib_tasks.errors import EXAMPLES_SHOWN, CalibError, Problems, counted
from calib_tasks.expressions import parse_expression
from calib_tasks.statistics.arrays import Index, Mask, Vector, crossing, one_of_each
from calib_tasks.survey.design_codes import cluster_codes
from calib_tasks.tables import Codes, Table, merge_spellings
from calib_tasks.tables.keys import position_named
from calib_tasks.tables.missing import missing_words_in, words_as_codes
from calib_tasks.tables.numerals import looks_numeric

_MANY_CATEGORIES = 20


@dataclass(frozen=True)
class Among:
    """Some units, and what to call one of them."""

    units: Mask
    noun: str


class Sample:
    """`declared` holds, for each variable, the spellings that the totals or the recipe use."""

    def __init__(
        self,
        table: Table,
        id_column: str | None,
        declared: Mapping[str, Collection[str]],
        edition: int = editions.CURRENT,
    ) -> None:
        self.table, self.name, self.size = table, table.name, table.rows
        self.everyone = Among(np.ones(table.rows, bool), "unit")
        self.notices: list[str] = []
        self.numeric: dict[str, Vector] = {}
        self._id_column, self._declared = id_column, declared
        self._codes: dict[str, Codes] = {}
        self._counted: dict[str, Mask] = {}
        self._clusters: dict[str, Codes] = {}
        self.edition = edition
        self.ids = table.ids(id_column) if id_column and table.find(id_column) else None

    def check_ids(self) -> None:
        if self._id_column is None:
            return
        ids, problems = self.table.ids(self._id_column) if self.ids is None else self.ids, Problems()
        where = f"{self.name}: the id column {self._id_column!r}"
        if ids.hasnans:
            rows = np.flatnonzero(ids.isna()).tolist()
            problems.add(
                CalibError(
                    f"{where} is blank for {counted(len(rows), 'unit')}.",
                    map(self.table.place, rows),
                    "Give each unit an id.",
                )
            )
        if not _ascending(ids) and (repeated := ids.duplicated() & ids.notna()).any():
            rows = np.flatnonzero(repeated).tolist()
            advice = "Remove the repeated rows, or name a column that tells the units apart."
            problems.add(CalibError(f"{where} repeats {counted(len(rows), 'id')}.", map(self.unit, rows), advice))
        problems.raise_if_any()

    def has(self, name: str) -> bool:
        """Whether another file's column is here too. Its `#1` is not."""
        return position_named(name) is None and self.table.find(name) is not None

    def unit(self, row: int) -> str:
        place = self.table.place(int(row))
        return place if self.ids is None or pd.isna(self.ids.iloc[row]) else f"unit {self.ids.iloc[row]} ({place})"

    def refusal(self, column: str, problem: str, units: Mask, advice: str, values: Vector | None = None) -> CalibError:
        rows = np.flatnonzero(units)
        examples = (
            self.unit(row) + ("" if values is None else f": {values[row]:.10g}") for row in rows[: EXAMPLES_SHOWN + 1]
        )
        return CalibError(f"{self.name}: column {column!r} {problem}.", examples, advice)

    def codes(self, column: str, among: Among | None = None, advice: str = "") -> Codes:
        """Refuses blanks `among` those units."""
        if column not in self._codes:
            where = f"{self.name}, column {column!r}"
            self._codes[column], notices = merge_spellings(
                self.table.codes(column), self._declared.get(column, ()), where
            )
            self.notices += notices
        return self._complete(column, self._codes[column], among, advice)

    def words_as_categories(self, columns: Iterable[str], among: Mask) -> Iterator[str]:
        """Warnings of `NA` and the like, in those of the columns that were read as codes."""
        for column in (column for column in columns if column in self._codes):
            codes, declared = self._codes[column], self._declared.get(column, ())
            if words := missing_words_in(codes):
                unused = [word for word in words if list(codes.values).index(word) not in codes.index[among]]
                yield from words_as_codes(codes, [*declared, *unused], f"{self.name}, column {column!r}")

    def labels(self, column: str, among: Among) -> Codes:
        """For ids, whose spellings are never merged."""
        return self._complete(column, self.table.codes(column), among, "")

    def clusters(self, column: str, among: Among) -> Codes:
        """Clusters or households. Of their spellings only `3` and `3.0`, or padded ones, are sure to be the same."""
        if column not in self._clusters:
            where, codes = f"{self.name}, column {column!r}", self.table.codes(column)
            self._clusters[column], notices = cluster_codes(codes, where, self.edition)
            self.notices += notices
        return self._complete(column, self._clusters[column], among, "")

    def groups(self, columns: Sequence[str], among: Among, blanks: bool = False) -> "Classes":
        """The households that some columns name together. With `blanks`, a unit that lacks a code is in none."""
        codes = [self.clusters(name, Among(among.units & (not blanks), among.noun)) for name in columns]
        units = among.units & np.all([column.index >= 0 for column in codes], axis=0)
        return Classes(tuple(columns), tuple(codes), *crossing([(c.index, len(c.values)) for c in codes], units))

    def numbers(self, column: str, among: Among | None = None, advice: str = "") -> Vector:
        if column not in self.numeric:
            self.numeric[column] = self.table.numbers(column)
        values = self.numeric[column]
        if among is not None:
            self._require_present(column, np.isnan(values), among, advice)
            self.counts_as_amounts([column], among)
        return values

    def counts_as_amounts(self, columns: Iterable[str], among: Among) -> None:
        """Says whose values enter a figure. Asking for `numbers` among some units does so too."""
        for column in columns if self.table.labels else ():
            self._counted[column] = among.units | self._counted.get(column, False)

    def codes_as_amounts(self) -> list[str]:
        return [doubt for column, rows in self._counted.items() for doubt in self.table.doubts_on_amounts(column, rows)]

    def positive(self, column: str, among: Among, what: str, at_most: float = np.inf, or_zero: bool = False) -> Vector:
        values = self.numbers(column, among)
        if (wrong := ((values < 0 if or_zero else values <= 0) | (values > at_most)) & among.units).any():
            rule = ("0 or more" if or_zero else "above 0") + ("" if np.isinf(at_most) else f" and at most {at_most:g}")
            problem = f"must be {rule}, and is not for {counted(int(wrong.sum()), among.noun)}"
            raise self.refusal(column, problem, wrong, f"Correct these {what}.", values)
        return values

    def holds(self, text: str, variables: Mapping[str, str], place: str, among: Among, unknown: str = "") -> Mask:
        """Where an expression holds. Units for which it is missing are refused, or counted in the notice `unknown`."""
        holds, missing = parse_expression(text).verdicts(self.table, variables, place)
        if len(rows := np.flatnonzero(missing & among.units).tolist()):
            problem = f"{place} is missing for {counted(len(rows), among.noun)}"
            if not unknown:
                raise CalibError(f"{self.name}: {problem}.", map(self.unit, rows), "Fill in the columns that it reads.")
            self.notices.append(f"{problem}, {unknown}.")
        return holds & among.units

    def require(self, among: Among, factors: Sequence[str] = (), numbers: Sequence[str] = (), advice: str = "") -> None:
        """Reports all of these columns' faults at once."""
        problems = Problems()
        for read, columns in ((self.codes, factors), (self.numbers, numbers)):
            for column in dict.fromkeys(columns):
                with problems.collecting():
                    read(column, among, advice)
        problems.raise_if_any()

    def quantity_hint(self, columns: Iterable[str]) -> str:
        """A sentence to add to a refusal, if one of these categorical variables looks like a quantity."""
        for column in columns:
            values = self.codes(column).values
            if len(values) > _MANY_CATEGORIES and all(map(looks_numeric, islice(values, 100))):
                return f" If {column} is a quantity, write num({column})."
        return ""

    def classes(self, columns: Sequence[str], among: Among) -> "Classes":
        """The combinations of the columns' codes that occur."""
        self.require(among, columns)
        codes = [self.codes(column) for column in columns]
        require_crossable(columns, codes)
        index, count = crossing([(column.index, len(column.values)) for column in codes], among.units)
        return Classes(tuple(columns), tuple(codes), index, count)

    def _complete(self, column: str, codes: Codes, among: Among | None, advice: str) -> Codes:
        if among is not None and codes.index.min() < 0:
            self._require_present(column, codes.index < 0, among, advice)
        return codes

    def _require_present(self, column: str, missing: Mask, among: Among, advice: str) -> None:
        if (blank := missing & among.units).any():
            problem = f"is missing for {counted(int(blank.sum()), among.noun)}"
            raise self.refusal(
                column, problem, blank, advice or "Fill in or impute these values, or use another variable."
            )


@dataclass(frozen=True)
class Classes:
    """`index` gives each unit's class, or `count` for a unit in none."""

    columns: tuple[str, ...]
    codes: tuple[Codes, ...]
    index: Index
    count: int

    def positions(self) -> list[Index]:
        """For each column, each class's position among its codes."""
        unit = one_of_each(self.index, self.count)
        return [codes.index[unit] for codes in self.codes]

    def names(self, classes: Collection[int] | Index) -> Iterator[str]:
        positions = self.positions()
        for number in classes:
            yield cell_name(
                self.columns, [codes.shown(at[number]) for codes, at in zip(self.codes, positions, strict=True)]
            )


def cell_name(columns: Sequence[str], shown: Sequence[str]) -> str:
    return ", ".join(f"{column} = {value}" for column, value in zip(columns, shown, strict=True)) or "the whole sample"


def require_crossable(columns: Sequence[str], codes: Sequence[Codes]) -> None:
    advice = "Cross fewer variables, or group their categories. A quantity is written num(x)."
    cells = prod(len(column.values) for column in codes)
    limits.require(cells, limits.CROSSED_CELLS, f"The number of cells in {' × '.join(columns)}", advice)


def _ascending(ids: pd.Series) -> bool:
    """Spares the usual, numbered file a hash table."""
    if not isinstance(ids.dtype, np.dtype) or ids.dtype.kind not in "iu":
        return False
    values = ids.to_numpy()
    return bool((values[1:] > values[:-1]).all())
