"""Spellings of codes: those that a recipe or totals name are matched to a column's, and a column's own made one."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from calib_tasks.errors import CalibError
from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.codes import Codes, IntegerValues, TextValues
from calib_tasks.tables.keys import loose_key, retyped_key, tidy_key

_CASE = "despite case, padding, Unicode form or .0"
_RULES: list[tuple[Callable[[str], str], str]] = [
    (str, ""),
    (tidy_key, _CASE),
    (loose_key, _CASE),
    (retyped_key, "despite leading zeros or the form of a dash or quote"),
]
TRUTHS = {"true": "1", "false": "0", "1": "1", "0": "0"}


class _Match(NamedTuple):
    """More than one position, or a rival spelling, is doubt."""

    positions: list[int]
    how: str
    rivals: Sequence[str] = ()


def match_codes(given: Sequence[str], codes: Codes, where: str) -> tuple[dict[str, int], list[str]]:
    """Each spelling's position in `codes.values`, and notices of loose matches. The unmatched are left out."""
    spellings = list(dict.fromkeys(given))
    values = list(codes.values)
    matches = _match(spellings, values)
    if codes.labels:
        shown = [codes.labels.get(value, value) for value in values]
        matches = _codes_or_labels(matches, _match(spellings, shown), values, where)
    elif len(values) <= 2:
        matches = _as_truths(spellings, values) | matches

    doubts = [
        f"{' or '.join(map(repr, match.rivals or [spelling]))} could be "
        + " or ".join(repr(values[position]) for position in match.positions)
        for spelling, match in matches.items()
        if len(match.positions) > 1 or match.rivals
    ]
    if doubts:
        advice = "Write the codes exactly as the sample has them."
        raise CalibError(f"{where}: codes can be matched in more than one way.", dict.fromkeys(doubts), advice)

    loose: dict[str, list[tuple[str, str]]] = {}
    for spelling, match in sorted(matches.items()):
        if match.how:
            loose.setdefault(match.how, []).append((spelling, values[match.positions[0]]))
    notices = [f"{where}: codes were matched {how} ({some_pairs(pairs)})." for how, pairs in loose.items()]
    return {spelling: matches[spelling].positions[0] for spelling in spellings if spelling in matches}, notices


def _match(spellings: list[str], targets: list[str]) -> dict[str, _Match]:
    matches: dict[str, _Match] = {}
    for key, how in _RULES:
        waiting = [spelling for spelling in spellings if spelling not in matches]
        if not waiting:
            break
        by_key: dict[str, list[int]] = {}
        for position, target in enumerate(targets):
            by_key.setdefault(key(target), []).append(position)
        found = {spelling: by_key[key(spelling)] for spelling in waiting if key(spelling) in by_key}
        if key is retyped_key:
            matches |= _uncontested(found, matches, how)
        else:
            matches |= {spelling: _Match(positions, how) for spelling, positions in found.items()}
    return matches


def _as_truths(spellings: list[str], values: list[str]) -> dict[str, _Match]:
    """In a column that holds nothing else, true and false are 1 and 0."""
    held = [TRUTHS.get(loose_key(value)) for value in values]
    meant = {spelling: TRUTHS.get(loose_key(spelling)) for spelling in spellings}
    if None in held or len(set(held)) < len(held) or len(set(meant.values())) < len(meant):
        return {}
    return {
        spelling: _Match([held.index(truth)], "as truth values") for spelling, truth in meant.items() if truth in held
    }


def _uncontested(found: dict[str, list[int]], earlier: dict[str, _Match], how: str) -> dict[str, _Match]:
    """`1` and `01` are distinct codes, so neither may take a position that the other has or wants."""
    taken = {position for match in earlier.values() for position in match.positions}
    claimants: dict[int, dict[str, str]] = {}
    for spelling, positions in found.items():
        claimants.setdefault(positions[0], {})[loose_key(spelling)] = spelling
    matches = {}
    for spelling, positions in found.items():
        if not taken.issuperset(positions):
            rivals = sorted(claimants[positions[0]].values())
            matches[spelling] = _Match(positions, how, rivals if len(rivals) > 1 else ())
    return matches


def _codes_or_labels(
    as_codes: dict[str, _Match], as_labels: dict[str, _Match], values: list[str], where: str
) -> dict[str, _Match]:
    as_labels = {
        spelling: _Match(match.positions, "by their value labels", match.rivals)
        for spelling, match in as_labels.items()
    }
    clashes = [
        spelling
        for spelling, match in as_codes.items()
        if spelling in as_labels and as_labels[spelling].positions != match.positions
    ]
    if not clashes:
        return as_labels | as_codes
    # One reading that explains more of the list than the other settles it.
    if as_codes.keys() > as_labels.keys():
        return as_codes
    if as_labels.keys() > as_codes.keys():
        return as_labels
    raise CalibError(
        f"{where}: the categories could be either codes or value labels, with different outcomes.",
        (f"{text!r} is a code, and the label of code {values[as_labels[text].positions[-1]]!r}" for text in clashes),
        "List every category in one of the two ways, or change the labels that look like other codes.",
    )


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
