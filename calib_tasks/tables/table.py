"""A table whose columns are read as codes, numbers or ids, as the caller asks."""

import difflib
import textwrap
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, partial
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from calib_tasks import editions
from calib_tasks.errors import EXAMPLES_SHOWN, CalibError, counted
from calib_tasks.notices import reworded
from calib_tasks.tables.cells import (
    TEXT,
    as_texts,
    categorical_order,
    cell_text,
    flags,
    is_text,
    narrowed,
    trimmed,
    whole_as_integers,
)
from calib_tasks.tables.codes import Codes, encode, without_missing
from calib_tasks.tables.keys import loose_key, position_named
from calib_tasks.tables.missing import as_stored, codes_in_quantity, numeric_codes
from calib_tasks.tables.numerals import Notation, Numbers, Refusal, parse_texts


@dataclass(frozen=True)
class FileOptions:
    """`missing_codes` mean missing in every column but the ids. Whatever is None is told from the file.

    `named` has, for each column, the codes that the recipe names. `rows` are the header's and the last line, from 1.
    """

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing_codes: tuple[str, ...] = ()
    edition: int = editions.CURRENT
    named: Mapping[str, Collection[str]] = field(default_factory=dict)
    rows: tuple[int, int | None] | None = None


def _row_place(row: int) -> str:
    return f"row {row + 1}"


@dataclass(frozen=True, eq=False)
class _TakenPlace:
    place: Callable[[int], str]
    rows: NDArray[np.intp]

    def __call__(self, row: int) -> str:
        return self.place(int(self.rows[row]))


@dataclass(frozen=True, eq=False, repr=False)
class LazyCells(Mapping[int, pd.Series]):
    """Columns that are made only when they are asked for. `column` must be fit to pickle."""

    positions: Collection[int]
    column: Callable[[int], pd.Series]

    def __len__(self) -> int:
        return len(self.positions)

    def __iter__(self) -> Iterator[int]:
        return iter(self.positions)

    def __contains__(self, position: object) -> bool:
        return position in self.positions

    def __getitem__(self, position: int) -> pd.Series:
        return self.column(position)


def _taken(cells: Mapping[int, pd.Series], rows: NDArray[np.intp], position: int) -> pd.Series:
    return cells[position].take(rows).reset_index(drop=True)


@dataclass(eq=False, repr=False)
class Table:
    """`cells` and the labels are keyed by position in `columns`. Arrays that come out may be shared and read-only.

    Any column can be asked for as `#2`. `file_positions` says where `columns` are in a file that has unnamed ones too.
    Text files and workbooks declare no types.
    """

    name: str
    rows: int
    columns: list[str]
    cells: Mapping[int, pd.Series]
    place: Callable[[int], str] = _row_place
    notices: list[str] = field(default_factory=list)
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    notation: Notation = field(default_factory=Notation)
    missing_codes: Collection[str] = ()
    stores_integers_as_doubles: bool = False
    file_positions: Sequence[int] | None = None
    is_typed: bool = True
    edition: int = editions.CURRENT
    named: Mapping[str, Collection[str]] = field(default_factory=dict)
    column_labels: Mapping[int, str] = field(default_factory=dict)

    def find(self, column: str) -> str | None:
        """The file's name for a column: the same name, or else the only one that is loosely the same."""
        if column in self._positions:
            return column
        if (position := self._by_position(column)) is not None:
            title = self.columns[position]
            return title if len(self._positions[title]) == 1 else column
        similar = self._similar(column)
        if len(similar) != 1:
            return None
        self._notice(f"{self.name}: column {similar[0]!r} was taken for {column!r}.")
        return similar[0]

    def codes(self, column: str) -> Codes:
        position = self._position(column)
        cells = self.cells[position]
        try:
            written = encode(cells)
        except UnicodeError:
            raise self._broken_text(column) from None
        codes = without_missing(written, self._missing(position, cells))
        if codes is not written:
            self._count_missing(position, (codes.index < 0) & (written.index >= 0))
        return Codes(codes.index, codes.values, self.labels.get(position, {}))

    def numbers(self, column: str) -> NDArray[np.float64]:
        return self._numbers(column).values

    def doubts_on_amounts(self, column: str, rows: NDArray[np.bool_], named: Collection[str] = ()) -> list[str]:
        """A warning if these rows have a labelled code, such as 9999999, that the caller has not `named`."""
        if not (labels := self.labels.get(self._position(column))):
            return []
        return codes_in_quantity(self.numbers(column), rows, labels, named, f"{self.name}, column {column!r}")

    def percents(self, column: str) -> NDArray[np.bool_]:
        percents = self._numbers(column).percents
        return np.zeros(self.rows, dtype=bool) if percents is None else percents

    def label(self, column: str) -> str | None:
        """The variable label, which is often the question's wording."""
        return self.column_labels.get(self._position(column))

    def order(self, column: str) -> list[str] | None:
        """The codes as an ordered categorical lists them."""
        return categorical_order(self.cells[self._position(column)]) if self.edition > editions.FIRST else None

    def stored(self, column: str) -> pd.Series:
        return self.cells[self._position(column)].reset_index(drop=True).rename(column)

    def ids(self, column: str) -> pd.Series:
        """The column as it went in, except that blank text is missing."""
        ids = self.stored(column)
        if self.stores_integers_as_doubles:
            ids = whole_as_integers(narrowed(ids))
            if ids.dtype == object:
                ids = ids.map(cell_text).astype(TEXT)
        try:
            if is_text(ids) and (blank := flags(pc.equal(trimmed(as_texts(ids)), ""))).any():
                ids = ids.mask(blank)
        except UnicodeError:
            raise self._broken_text(column) from None
        return ids

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Table":
        """Some rows, by mask or position, each still at its place in the file. The list of notices is shared."""
        kept = np.arange(self.rows)[rows]
        cells = LazyCells(self.cells, partial(_taken, self.cells, kept))
        return replace(self, rows=len(kept), cells=cells, place=_TakenPlace(self.place, kept))

    def to_frame(self) -> pd.DataFrame:
        columns = {position: cells.reset_index(drop=True) for position, cells in self.cells.items()}
        frame = pd.DataFrame(columns, index=pd.RangeIndex(self.rows), copy=False)
        return frame.set_axis([self.columns[position] for position in columns], axis="columns")

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, column in enumerate(self.columns):
            positions.setdefault(column, []).append(position)
        return positions

    def _by_position(self, column: str) -> int | None:
        in_file = range(len(self.columns)) if self.file_positions is None else self.file_positions
        position = position_named(column)
        return in_file.index(position) if position is not None and position in in_file else None

    def _similar(self, column: str) -> list[str]:
        key = loose_key(column)
        return [name for name in self._positions if loose_key(name) == key]

    def _position(self, column: str) -> int:
        found = self.find(column)
        if found is None:
            raise self._absent(column)
        numbered = None if column in self._positions else self._by_position(column)
        first, *others = self._positions[found] if numbered is None else [numbered]
        if others:
            problem = f"{self.name}: the column name {column!r} is repeated, {len(others) + 1} times in all."
            raise CalibError(problem, advice="Rename or remove all but one of these columns.")
        if first not in self.cells:
            raise LookupError(f"column {column!r} of {self.name} was not among the wanted columns")
        return first

    def _absent(self, column: str) -> CalibError:
        if similar := self._similar(column):
            problem = f"{self.name}: several columns could be {column!r}."
            return CalibError(problem, map(repr, similar), "Write the name exactly as the file does.")
        # The names are examples, since a file without a header has data in their place.
        by_key = {loose_key(name): name for name in self.columns}
        nearest = [by_key[key] for key in difflib.get_close_matches(loose_key(column), by_key)]
        examples = [f"did you mean {' or '.join(map(repr, nearest))}?"] if nearest else []
        examples += textwrap.wrap("its columns: " + ", ".join(self.columns[:500]), 110, break_on_hyphens=False)
        advice = "Correct the name in the recipe or in the file."
        if len(self.columns) == 1:
            advice += " If the file has more than one column, set `separator`."
        return CalibError(f"{self.name} has no column {column!r}.", examples, advice)

    def _broken_text(self, column: str) -> CalibError:
        problem = f"{self.name}: column {column!r} has text that is not valid Unicode."
        return CalibError(problem, advice="Read its source again in the right encoding.")

    def _notice(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    def _numbers(self, column: str) -> Numbers:
        position = self._position(column)
        cells = self.cells[position]
        missing_codes = self._missing(position, cells)

        def refuse(problem: str, rows: NDArray[np.bool_], advice: str) -> CalibError:
            shown = np.flatnonzero(rows)[: EXAMPLES_SHOWN + 1].tolist()
            if shown == [0] and not self.is_typed and any(map(str.isalpha, cell_text(cells.iloc[0]))):
                advice += " If this row is the header, set `rows`."
            examples = (f"{self.place(row)}: {cell_text(cells.iloc[row])}" for row in shown)
            return CalibError(f"{self.name}: column {column!r} {problem}.", examples, advice)

        try:
            numbers = _as_numbers(cells, self.notation, missing_codes, refuse)
        except UnicodeError:
            raise self._broken_text(column) from None
        if (infinite := np.isinf(numbers.values)).any():
            raise refuse("has infinite values", infinite, "Correct them, or leave them blank if they are missing.")
        for remark in numbers.remarks:
            self._notice(reworded(remark, f"{self.name}: in column {column!r}, {remark}."))
        if not missing_codes:
            return numbers
        lost = np.isin(numbers.values, numeric_codes(missing_codes))
        values = np.where(lost, np.nan, numbers.values)
        if cells.dtype.kind not in "iufb":
            blank = np.flatnonzero(np.isnan(numbers.values))
            written = encode(cells.iloc[blank])
            lost[blank] = (written.index >= 0) & (without_missing(written, missing_codes).index < 0)
        self._count_missing(position, lost)
        return Numbers(values, numbers.percents)

    def _missing(self, position: int, cells: pd.Series) -> Collection[str]:
        if not self.missing_codes or self.edition == editions.FIRST:
            return self.missing_codes
        in_four_bytes = getattr(cells.dtype, "numpy_dtype", cells.dtype) == np.float32
        return as_stored(self.missing_codes, self.labels.get(position, {}), in_four_bytes)

    def _count_missing(self, position: int, lost: NDArray[np.bool_]) -> None:
        if count := int(lost.sum()):
            column = self.columns[position]
            self._notice(f"{self.name}: column {column!r} lost {counted(count, 'value')} to `missing_codes`.")


def _as_numbers(cells: pd.Series, notation: Notation, missing_codes: Collection[str], refuse: Refusal) -> Numbers:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        categories = cells.cat.categories
        if categories.dtype.kind in "iufb":
            return Numbers(np.append(categories.to_numpy(dtype=np.float64), np.nan)[cells.array.codes])
        cells = cells.astype(object)
    cells = narrowed(cells)
    if cells.dtype.kind in "iufb":
        if isinstance(cells.dtype, np.dtype):
            values = cells.to_numpy(dtype=np.float64).view()
            values.flags.writeable = False  # It may be the caller's own memory, which pandas 2 leaves unguarded.
            return Numbers(values)
        return Numbers(cells.to_numpy(dtype=np.float64, na_value=np.nan))
    if not len(cells):
        return Numbers(np.empty(0))
    if is_text(cells):
        return parse_texts(as_texts(cells), notation, missing_codes, refuse)
    # Stored numbers are kept away from the text, whose decimal mark may be another.
    mixed = cells.astype(object)
    stored = np.array([_stored_number(cell) for cell in mixed], dtype=np.float64)
    written = np.isnan(stored)
    parsed = parse_texts(as_texts(mixed.where(written, None)), notation, missing_codes, refuse)
    return Numbers(np.where(written, parsed.values, stored), parsed.percents, parsed.remarks)


def _stored_number(cell: object) -> float:
    if isinstance(cell, np.timedelta64) or not isinstance(cell, float | Real | Decimal):
        return np.nan
    try:
        return float(cell)
    except OverflowError:
        return np.inf
