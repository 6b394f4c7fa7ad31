"""Rows of totals that `bands`, `recode` or `across` bring to one category."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.expressions.spans import spans_of
from calib_tasks.preparation import origins_of
from calib_tasks.preparation.prepared import Part
from calib_tasks.statistics.arrays import Index, Vector
from calib_tasks.tables import Table, loose_key

Columns = dict[str, list[str]]


def added_up(
    table: Table, columns: Columns, names: Collection[str], of: list[str], rows: list[int], values: Vector
) -> tuple[Columns, list[int], Vector]:
    """Each category's rows, summed in the first of them. `names` are the terms' variables.

    Where they came from one code, the columns that tell them apart are kept, and so checked as any that is summed over.
    """
    keys = set(map(loose_key, columns))
    parts = {loose_key(name): part for name, part in origins_of(table).items() if loose_key(name) in keys}
    if not parts:
        return columns, rows, values
    origins: list[Sequence[Hashable]] = [part.codes().index.tolist() for part in parts.values()]
    for codes in (part.numbered.codes() for part in parts.values() if part.numbered):
        spans = [*spans_of(codes.values), None]
        origins.append([spans[at] for at in codes.index.tolist()])

    def distinct(*among: Sequence[Hashable]) -> int:
        return len({tuple(column[row] for column in (of, *among)) for row in rows})

    # A regrouped column outside the terms is summed over, unless it only led to one of them.
    sources = {key: (part.table, part.position) for key, part in parts.items()}
    led_on = [sources.get(loose_key(name)) for name in names]
    regrouped = [key for key, source in sources.items() if source not in led_on]
    kept = {
        name: column
        for name, column in columns.items()
        if name in names or loose_key(name) in regrouped or distinct(column) == distinct()
    }
    for name in sorted(columns, key=lambda name: distinct(columns[name])):
        if distinct(*origins, *kept.values(), columns[name]) > distinct(*origins, *kept.values()):
            kept[name] = columns[name]
    if distinct(*origins, *kept.values()) < len(rows):
        return kept, rows, values
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in rows:
        groups.setdefault(tuple(column[row] for column in (of, *kept.values())), []).append(row)
    require_apart(table, parts.values(), groups.values())
    summed = np.zeros(len(values))
    for group in groups.values():
        summed[group[0]] = values[group].sum()
    return kept, [group[0] for group in groups.values()], summed


def require_apart(table: Table, origins: Iterable[Part], groups: Collection[list[int] | Index]) -> None:
    """`groups` has the rows that are added up together."""
    pairs = []
    for codes in (origin.numbered.codes() for origin in origins if origin.numbered):
        spans = spans_of(codes.values)
        for together in dict.fromkeys(frozenset(codes.index[group].tolist()) - {-1} for group in groups):
            rising = pairwise(sorted(together, key=spans.__getitem__))
            pairs += [
                (codes.values[one], codes.values[other]) for one, other in rising if spans[one].overlaps(spans[other])
            ]
    if pairs:
        raise CalibError(
            f"{table.name}: categories that overlap would be added up, and count some of the population twice.",
            dict.fromkeys(f"{one!r} and {other!r}" for one, other in pairs),
            "Leave out subtotals, and rows that are no counts, with `where` or `rows`.",
        )
