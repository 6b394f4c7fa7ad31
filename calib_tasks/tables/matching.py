"""Codes named in totals, a frame or the recipe, matched to those of a column."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from calib_tasks.errors import CalibError
from calib_tasks.tables.codes import Codes
from calib_tasks.tables.keys import loose_key, retyped_key, tidy_key
from calib_tasks.tables.merging import some_pairs

_CASE = "despite case, padding, Unicode form or .0"
_RULES: list[tuple[Callable[[str], str], str]] = [
    (str, ""),
    (tidy_key, _CASE),
    (loose_key, _CASE),
    (retyped_key, "despite leading zeros or the form of a dash or quote"),
]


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
    as_labels = {spelling: match._replace(how="by their value labels") for spelling, match in as_labels.items()}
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
