"""The units and columns in which two samples differ."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib_tasks.errors import CalibError
from calib_tasks.tables import Table
from calib_tasks.tables.cells import TEXT, as_texts, text_series
from calib_tasks.versions.diff.parts import Parts

IDS_SHOWN = 5
Rows = tuple[NDArray[np.intp], NDArray[np.intp]]


@dataclass
class SampleChanges:
    """The counts are None where units cannot be paired. `changed_in` counts the changed units by column."""

    units_before: int
    units_after: int
    paired_by: str | None = None
    added: int | None = None
    dropped: int | None = None
    changed: int | None = None
    changed_in: dict[str, int] = field(default_factory=dict)
    columns_added: list[str] = field(default_factory=list)
    columns_dropped: list[str] = field(default_factory=list)
    examples: dict[str, list[str]] = field(default_factory=dict)


def sample_changes(before: Parts, after: Parts, notices: list[str]) -> tuple[SampleChanges, Rows | None]:
    """Also gives the rows, before and after, of the units that both have."""
    if before.sample_content == after.sample_content:
        units = after.manifest.diagnostics["units"]
        return SampleChanges(units, units, after.recipe.sample.id, 0, 0, 0), (np.arange(units), np.arange(units))
    old, new = (parts.inputs.sample(parts.recipe.columns, all_columns=True) for parts in (before, after))
    found = SampleChanges(old.rows, new.rows)
    found.columns_added = [column for column in new.columns if not old.find(column)]
    found.columns_dropped = [column for column in old.columns if not new.find(column)]
    for column in filter(None, (after.recipe.sample.id, before.recipe.sample.id)):
        if (old_ids := _ids(old, column)) is not None and (new_ids := _ids(new, column)) is not None:
            found.paired_by = column
            break
    else:
        notices.append(
            "The samples differ, and have no id in common to pair their units by, so neither units nor their weights "
            "are compared one by one. Give the recipe a `sample.id`."
        )
        return found, None

    positions = old_ids.get_indexer(new_ids)
    rows = positions[positions >= 0], np.flatnonzero(positions >= 0)
    changed = np.zeros(len(rows[0]), bool)
    for column in filter(old.find, dict.fromkeys(new.columns)):
        try:
            differs = _differs(old, new, column, rows)
        except CalibError as error:
            notices.append(f"The column {column!r} was not compared. {error.summary.splitlines()[0]}")
            continue
        changed |= differs
        if differs.any():
            found.changed_in[column] = int(differs.sum())
    units = {"added": new_ids[positions < 0], "dropped": old_ids.delete(rows[0]), "changed": new_ids[rows[1][changed]]}
    found.added, found.dropped, found.changed = map(len, units.values())
    found.examples = {what: ids[:IDS_SHOWN].tolist() for what, ids in units.items() if len(ids)}
    return found, rows


def _ids(table: Table, column: str) -> pd.Index | None:
    """As text, so that a change of file format does not make every unit a new one."""
    if not table.find(column):
        return None
    ids = table.ids(column)
    texts = pd.Index(ids.astype(TEXT) if ids.dtype.kind in "iu" else text_series(as_texts(ids)))
    return texts if texts.is_unique and not ids.hasnans else None


def _differs(old: Table, new: Table, column: str, rows: Rows) -> NDArray[np.bool_]:
    """270 and 270.0 are the same."""
    one, two = old.codes(column), new.codes(column)
    positions = {value: position for position, value in enumerate(two.values)}
    # A blank is -1 on both sides, and -2 is a code that only the old sample has.
    translated = np.array([*(positions.get(value, -2) for value in one.values), -1])
    differs = translated[one.index[rows[0]]] != two.index[rows[1]]
    if differs.any() or old.notation.declared != new.notation.declared:
        with suppress(CalibError):
            first, second = old.numbers(column)[rows[0]], new.numbers(column)[rows[1]]
            return np.where(np.isnan(first) & np.isnan(second), differs, first != second)
    return differs
