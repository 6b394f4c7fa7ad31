"""Spellings of one category within a column, made one."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pyarrow.compute as pc

from calib_tasks.errors import CalibError
from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.codes import Codes
from calib_tasks.tables.keys import loose_key, tidy_key
from calib_tasks.tables.values import IntegerValues, TextValues

_PAIRS_SHOWN = 3


def merge_spellings(codes: Codes, declared: Collection[str], where: str) -> tuple[Codes, list[str]]:
    """Merges spellings that differ in case, padding, Unicode form or `.0`, unless `declared` tells them apart."""
    if isinstance(codes.values, IntegerValues) or (not declared and _plainly_distinct(codes.values)):
        return codes, []
    values = list(codes.values)
    declared_by_key = grouped(dict.fromkeys(declared))
    kept: dict[str, str] = {}
    for key, spellings in grouped(values).items():
        kept |= _kept_spellings(spellings, declared_by_key.get(key, []), codes.labels, where)
    changed = [(value, kept[value]) for value in values if kept[value] != value]
    if not changed:
        return codes, []

    merged = sorted(set(kept.values()))
    positions = {value: position for position, value in enumerate(merged)}
    index = np.array([*(positions[kept[value]] for value in values), -1], dtype=np.intp)[codes.index]
    labels = {**codes.labels, **{kept[value]: codes.labels[value] for value in values if value in codes.labels}}
    notice = f"{where}: spellings that differ only in case, padding, Unicode form or .0 were read as one"
    return Codes(index, merged, labels), [f"{notice} ({some_pairs(changed)})."]


def grouped(spellings: Iterable[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for spelling in spellings:
        groups.setdefault(loose_key(spelling), []).append(spelling)
    return groups


def some_pairs(pairs: Sequence[tuple[str, str]]) -> str:
    shown = ", ".join(f"{before[:60]!r} as {after[:60]!r}" for before, after in pairs[:_PAIRS_SHOWN])
    return shown if len(pairs) <= _PAIRS_SHOWN else f"{shown} and {len(pairs) - _PAIRS_SHOWN:,} more"


def _plainly_distinct(values: Sequence[str]) -> bool:
    """Spares a long list of tidy ASCII codes the work in Python."""
    if not isinstance(values, TextValues):
        return False
    untidy = pc.match_substring_regex(values.texts, r"[^ -~]|^ | $|  |\.0+$")
    return not pc.any(untidy).as_py() and len(pc.ascii_lower(values.texts).unique()) == len(values)


def _kept_spellings(spellings: list[str], declared: list[str], labels: Mapping[str, str], where: str) -> dict[str, str]:
    if len({labels[spelling] for spelling in spellings if spelling in labels}) > 1:
        return {spelling: spelling for spelling in spellings}
    if len(declared) > 1 and len(spellings) > 1:
        return {spelling: _declared_spelling(spelling, declared, where) for spelling in spellings}
    if len(declared) > 1 and spellings[0] in declared:
        return {spellings[0]: spellings[0]}
    candidates = [spelling.strip(PADDING) for spelling in (declared if len(declared) == 1 else spellings)]
    return dict.fromkeys(spellings, min(candidates, key=_preference))


def _preference(spelling: str) -> tuple[int, bool, str]:
    """The shortest has no `.0` and composed accents; then `North` before `NORTH` and `north`."""
    return len(spelling), spelling.isupper() or spelling.islower(), spelling


def _declared_spelling(spelling: str, declared: list[str], where: str) -> str:
    if spelling in declared:
        return spelling
    close = [candidate for candidate in declared if tidy_key(candidate) == tidy_key(spelling)]
    if len(close) == 1:
        return close[0]
    raise CalibError(
        f"{where}: a code could be any of several that the totals or the recipe tell apart.",
        [f"{spelling!r} could be {' or '.join(map(repr, sorted(declared)))}"],
        "Spell each category in one way throughout.",
    )
