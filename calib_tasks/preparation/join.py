"""A second file's columns beside the sample's."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib_tasks.errors import CalibError, counted
from calib_tasks.preparation.prepared import Part, PreparedTable, Rows
from calib_tasks.tables import Table, loose_key
from calib_tasks.tables.cells import TEXT, as_texts, cell_text, narrowed, text_series, trimmed, whole_as_integers
from calib_tasks.tables.keys import retyped_key
from calib_tasks.tables.table import LazyCells

_NO_MATCH = -1


def matching_rows(sample: Table, other: Table, by: Sequence[str], kept: NDArray[np.bool_]) -> Rows:
    """For each of the sample's rows, its row in `other`. Only rows that are `kept` get one."""
    ours, theirs = np.zeros(sample.rows, np.intp), np.zeros(other.rows, np.intp)
    for column in by:
        own, their = _numbered(sample, other, column)
        both, new = np.concatenate([ours, theirs]), np.concatenate([own, their])
        known = (both >= 0) & (new >= 0)
        both[known] = pd.factorize(both[known] * (new.max(initial=0) + 1) + new[known])[0]
        both[~known] = _NO_MATCH
        ours, theirs = both[: sample.rows], both[sample.rows :]

    def times(keys: Rows) -> Rows:
        """How often each of their rows' keys is among these."""
        return np.append(np.bincount(keys[keys >= 0], minlength=sample.rows + other.rows), 0)[theirs]

    def require_none(rows: NDArray[np.bool_], problem: str, advice: str) -> None:
        if rows.any():
            keys = [other.ids(column) for column in by]
            examples = (
                f"{other.place(row)}: {', '.join(cell_text(ids.iloc[row]) for ids in keys)}"
                for row in map(int, np.flatnonzero(rows))
            )
            what = f"{other.name}, joined by {' and '.join(map(repr, by))}"
            raise CalibError(f"{what}, has {counted(int(rows.sum()), 'row')} {problem}.", examples, advice)

    matches = times(ours[kept])
    require_none(
        times(ours) == 0,
        f"without a match in {sample.name}",
        "Correct the keys, or leave such rows out with the join's own `where`.",
    )
    require_none(matches > 1, f"with several matches in {sample.name}", "Join by columns that tell its rows apart.")
    require_none(
        (times(theirs) > 1) & (matches > 0),
        "whose key is repeated",
        "Keep one row for each unit, if need be with the join's own `where`.",
    )
    row_of_key = np.full(sample.rows + other.rows + 1, _NO_MATCH)
    row_of_key[theirs] = np.arange(other.rows)
    rows = np.where(kept, row_of_key[ours], _NO_MATCH)
    found, sought = int((rows >= 0).sum()), int(kept.sum())
    sample.notices.append(f"{other.name} has a row for {found:,} of the sample's {counted(sought, 'row')}.")
    return rows


def _numbered(sample: Table, other: Table, column: str) -> tuple[Rows, Rows]:
    """Both files' keys as positions among the sample's distinct ones. A blank matches nothing."""
    ours, theirs = (whole_as_integers(narrowed(table.ids(column))) for table in (sample, other))
    if not ours.dtype.kind == theirs.dtype.kind == "i":
        ours, theirs = map(_as_text, (ours, theirs))
    own, distinct = pd.factorize(ours)
    their = distinct.get_indexer(theirs)
    if ours.dtype == TEXT and (strays := (their < 0) & theirs.notna().to_numpy()).any():
        keys = list(map(retyped_key, distinct))
        times = Counter(keys)
        positions = {key: position for position, key in enumerate(keys) if times[key] == 1}
        their[strays] = [positions.get(retyped_key(key), _NO_MATCH) for key in theirs[strays]]
        if loose := int((their[strays] >= 0).sum()):
            sample.notices.append(
                f"{other.name}: {counted(loose, 'key')} in {column!r} matched despite case, leading zeros or .0."
            )
    return own, their


def _as_text(ids: pd.Series) -> pd.Series:
    texts = ids.astype(TEXT) if ids.dtype.kind in "iu" else text_series(trimmed(as_texts(ids)))
    return texts.mask(ids.isna())


def joined(
    sample: PreparedTable, other: PreparedTable, rows: Rows, by: Sequence[str], wanted: Collection[str]
) -> PreparedTable:
    """Of a column that both have, the sample's is used. If it is `wanted`, they must agree."""
    sample.note(*other.notices)
    place = _JoinedPlace(other.place, rows, sample.place)

    def spread(table: Table) -> Table:
        cells = LazyCells(table.cells, partial(_spread, table.cells, rows))
        return replace(table, rows=len(rows), cells=cells, place=place, notices=sample.notices)

    own, keys, new = set(map(loose_key, sample.columns)), set(map(loose_key, by)), {}
    wanted = set(map(loose_key, wanted))
    for name, part in zip(other.columns, other.parts_over(spread), strict=True):
        key = loose_key(name)
        if key in wanted and key not in keys:
            other.part(name)  # Refuses a name that is repeated.
            if key in own and _disagree(sample.part(name), part):
                raise CalibError(
                    f"{sample.name} and {other.name} both have a column {name!r}, with different values.",
                    advice=f"Rename the second in the join, as in `columns: {{reported: {name}}}`.",
                )
        if key not in own and key not in keys:
            new[name] = part
    return sample.with_parts(new)


def _disagree(ours: Part, theirs: Part) -> bool:
    own, their = ours.codes(), theirs.codes()
    known = their.index >= 0
    pairs = np.unique(np.stack([own.index[known], their.index[known]]), axis=1).T.tolist()
    return any(
        at < 0
        or not {*map(retyped_key, (own.values[at], own.shown(at)))}
        & {*map(retyped_key, (their.values[other], their.shown(other)))}
        for at, other in pairs
    )


@dataclass(frozen=True, eq=False)
class _JoinedPlace:
    theirs: Callable[[int], str]
    rows: Rows
    ours: Callable[[int], str]

    def __call__(self, row: int) -> str:
        return self.theirs(int(self.rows[row])) if self.rows[row] >= 0 else f"the sample's {self.ours(row)}"


def _spread(cells: Mapping[int, pd.Series], rows: Rows, position: int) -> pd.Series:
    """A column in the sample's rows, missing where there is no match."""
    column = cells[position]
    # As doubles, long codes would lose digits.
    column = column.convert_dtypes() if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub" else column
    return pd.Series(column.array.take(rows, allow_fill=True))
