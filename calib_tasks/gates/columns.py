"""A table's columns as GX gets them: typed as `pandas.read_csv` would type them, or else as they are written."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_tasks.errors import CalibError, counted
from calib_tasks.tables import Table, loose_key, table_from_frame
from calib_tasks.tables.cells import EXACT_INTEGERS, TEXT, as_texts, flags, is_text, trimmed, whole_as_integers

# The words that `pandas.read_csv` takes for missing.
_NULLS = {"NA", "N/A", "n/a", "<NA>", "#NA", "#N/A", "#N/A N/A", "NULL", "null", "None"}
_NULLS |= {"NaN", "-NaN", "nan", "-nan", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"}


class Columns:
    """`named` has the codes that the suite names, by column. Those are values even if they read like `NA`."""

    def __init__(self, table: Table, named: Mapping[str, Collection[str]]) -> None:
        self.table = table
        self._named = [(loose_key(name), codes) for source in (named, table.named) for name, codes in source.items()]
        self._typed: dict[str, pd.Series] = {}

    def written(self, name: str) -> pd.Series:
        codes = self.table.codes(name)
        kept = {code for key, named in self._named if key == loose_key(name) for code in named}
        values = pd.Series([*codes.values, None], dtype=TEXT)
        if not self.table.is_typed:
            values = values.mask(values.isin(_NULLS - kept))
        return values.take(codes.index).reset_index(drop=True)

    def stored(self, name: str) -> pd.Series:
        """In the file's own type, if it has types."""
        if not self.table.is_typed:
            return self.typed(name)
        cells = self._cells(name)
        if is_text(cells) or self.table.missing_codes:
            blank = self.table.codes(name).index < 0
            return cells.mask(blank) if blank.any() else cells
        return cells

    def typed(self, name: str) -> pd.Series:
        """Text becomes truth values or numbers if all of it can."""
        if name not in self._typed:
            cells = self._cells(name)
            if self.table.is_typed and not is_text(cells) and cells.dtype != object:
                return self.stored(name)
            self._typed[name] = self._inferred(name, self.written(name))
        return self._typed[name]

    def numbers(self, name: str, rows: np.ndarray) -> pd.Series:
        """Refuses text, but only in these rows."""
        values = self.typed(name)
        if pd.api.types.is_numeric_dtype(values):
            return values[rows]
        return pd.Series(self.table.take(rows).numbers(name), np.flatnonzero(rows))

    def for_condition(self, names: Sequence[str]) -> Table:
        """Has the blanks that GX would see, and the spellings and value labels that an expression goes by."""
        columns = {name: self._uninferred(name) for name in names}
        table = table_from_frame(self.table.name, pd.DataFrame(columns, pd.RangeIndex(self.table.rows)))
        labels = {at: self.table.codes(name).labels for at, name in enumerate(names) if any(self.table.labels.values())}
        return replace(table, place=self.table.place, notation=self.table.notation, labels=labels)

    def headings(self, spellings: Collection[str]) -> pd.DataFrame:
        """No rows, and the suite's own spelling of the columns that it names."""
        own = {self.table.find(name): name for name in spellings}
        return pd.DataFrame(columns=[name if name in spellings else own.get(name, name) for name in self.table.columns])

    def _uninferred(self, name: str) -> pd.Series:
        if self.table.is_typed:
            return self.stored(name)
        return self._cells(name).mask(self.written(name).isna())

    def _cells(self, name: str) -> pd.Series:
        cells = self.table.stored(name)
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return pd.Series(cells.cat.categories.array.take(cells.cat.codes.to_numpy(), allow_fill=True))
        return cells.infer_objects()

    def _inferred(self, name: str, written: pd.Series) -> pd.Series:
        if self._cells(name).dtype.kind == "M":
            return self._uninferred(name)
        texts = trimmed(as_texts(written))
        known = flags(texts.is_valid())
        if pc.all(pc.match_substring_regex(texts, "(?i)^(true|false)$")).as_py():
            truths = pd.Series(flags(pc.equal(pc.ascii_lower(texts), "true")))
            return truths if known.all() else truths.astype(object).mask(~known)
        if pc.all(pc.match_substring_regex(texts, r"^[-+]?[0-9]+$")).as_py():
            return _integers(texts, written)
        try:
            numbers = pd.Series(np.nan, written.index)
            numbers[known] = self.table.take(known).numbers(name)
        except CalibError:
            return _with_infinities(texts, written)
        # Digits grouped in thousands are whole numbers still, but 1.0 is not one.
        has_decimals = pc.any(pc.match_substring_regex(texts, r"[.,]([0-9]{0,2}|[0-9]{4,})$|[eE%]")).as_py()
        return numbers if has_decimals or numbers.hasnans else whole_as_integers(numbers)


def as_times(name: str, column: pd.Series) -> pd.Series:
    """In UTC without a zone, so that any two can be compared."""
    times = pd.to_datetime(column, errors="coerce", format="ISO8601", utc=True).dt.tz_localize(None)
    if len(unread := column[column.notna() & times.isna()]):
        problem = (
            f"Column {name!r} should hold dates such as 2025-01-31, and does not in {counted(len(unread), 'row')}."
        )
        raise CalibError(problem, unread.drop_duplicates())
    return times


def _integers(texts: pa.ChunkedArray, written: pd.Series) -> pd.Series:
    """Ids that neither type would hold exactly stay text."""
    with suppress(pa.ArrowInvalid):
        integers = pc.utf8_ltrim(texts, "+").cast(pa.int64())
        if not integers.null_count or pc.max(pc.abs(integers)).as_py() <= EXACT_INTEGERS:
            return integers.to_pandas()
    return written


def _with_infinities(texts: pa.ChunkedArray, written: pd.Series) -> pd.Series:
    """The weighting refuses these, and a suite may be there to find them."""
    with suppress(pa.ArrowInvalid):
        if np.isinf(numbers := texts.cast(pa.float64()).to_pandas()).any():
            return numbers
    return written
