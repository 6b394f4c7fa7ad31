"""Each estimate's move, shared out among sample, totals and recipe by rerunning their mixtures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from calib_tasks.errors import CalibError, counted
from calib_tasks.estimation.estimands import label_table
from calib_tasks.gates.pairs import pair_estimates
from calib_tasks.handles import record_of
from calib_tasks.pipeline import Inputs
from calib_tasks.versions.agreement import TOLERANCE, Floats, differences, estimate_scale
from calib_tasks.versions.diff.parts import PARTS, Parts, changed_parts, mixture
from calib_tasks.versions.rerun import weighted

UNEXPLAINED = "unexplained"
Group = frozenset[str]


@dataclass
class Attribution:
    """`shares` is keyed by a part, by merged parts (`totals + recipe`) or by UNEXPLAINED.

    Each has a value for each pair of estimates, NaN where it does not apply. A pair's shares add up to its move.
    """

    changed: list[str]
    shares: dict[str, Floats] = field(default_factory=dict)
    reruns: int = 0
    notices: list[str] = field(default_factory=list)


def attribute(before: Parts, after: Parts, pairs: pd.DataFrame) -> Attribution:
    """`pairs` are the two versions' estimates, from `pair_estimates`."""
    found = Attribution(changed_parts(before, after))
    old, new = (pairs[f"estimate_{when}"].to_numpy() for when in ("before", "after"))
    moved = ~np.isnan(new - old)
    if not moved.any():
        return found
    found.shares = {part: np.where(moved, 0.0, np.nan) for part in PARTS if part not in found.changed}
    if not found.changed:
        if (unexplained := moved & ~_agrees(pairs, "before", new)).any():
            found.notices.append(
                f"{counted(int(unexplained.sum()), 'estimate')} moved though sample, totals and recipe are the same. "
                "Look at the packages, and run `calib reproduce` on both versions."
            )
        if (new != old)[moved].any():
            found.shares[UNEXPLAINED] = new - old
        return found

    reruns, everything = _Reruns(before, after, pairs, found), frozenset(found.changed)
    values = {Group(): reruns.end("before"), everything: reruns.end("after")}
    rerun_move = values[everything] - values[Group()]
    usable = moved & ~np.isnan(rerun_move)
    if usable.any():
        values |= {group: reruns.mixed(group) for group in _unions([Group([part]) for part in found.changed])}
        for groups, rows in _finest_groupings(found.changed, values, usable):
            for group, share in shapley(groups, values).items():
                column = found.shares.setdefault(_title(group), np.full(len(pairs), np.nan))
                column[rows] = share[rows]
            if merged := [_title(group) for group in groups if len(group) > 1]:
                count = counted(int(rows.sum()), "estimate")
                found.notices.append(f"{merged[0]} cannot be swapped one at a time, and have one share in {count}.")
    if (remainder := new - old - np.where(usable, rerun_move, 0))[moved].any():
        found.shares[UNEXPLAINED] = remainder
    order = sorted(found.shares, key=lambda title: [(*PARTS, UNEXPLAINED).index(part) for part in title.split(" + ")])
    found.shares = {title: found.shares[title] for title in order}
    return found


def shapley(groups: Sequence[Group], values: Mapping[Group, Floats]) -> dict[Group, Floats]:
    """What swapping each group adds, averaged over every order of swapping."""
    gains: dict[Group, list[Floats]] = {group: [] for group in groups}
    for order in permutations(groups):
        swapped = Group()
        for group in order:
            gains[group].append(values[swapped | group] - values[swapped])
            swapped |= group
    return {group: np.mean(gain, axis=0) for group, gain in gains.items()}


def point_estimates(inputs: Inputs) -> pd.DataFrame:
    """Without derivatives or replicates, which cost far more."""
    agenda = record_of(weighted(inputs))
    estimands, weights = agenda.estimands, agenda.weighted.chain.weights
    values = [np.zeros(0), *(estimand.estimate(weights) for estimand in estimands)]
    return pd.DataFrame(label_table(estimands) | {"estimate": np.concatenate(values), "se": np.nan})


class _Reruns:
    """Gives a value for each pair of estimates, and notes on `found` why any is missing."""

    def __init__(self, before: Parts, after: Parts, pairs: pd.DataFrame, found: Attribution) -> None:
        self._before, self._after, self._pairs, self._found = before, after, pairs, found
        self._rows = pairs.rename(columns={"estimate_after": "estimate", "se_after": "se"})
        self._moved = (pairs["estimate_after"] - pairs["estimate_before"]).notna().to_numpy()

    def end(self, when: str) -> Floats:
        """One version itself. Where rounding alone tells the rerun from it, the stored value stands."""
        parts, newer = (self._after, PARTS) if when == "after" else (self._before, ())
        subject = f"Version {parts.manifest.version}"
        values = self._run(Group(newer), subject)
        agrees = _agrees(self._pairs, when, values)
        if (wrong := self._moved & ~agrees & ~np.isnan(values)).any():
            self._found.notices.append(
                f"{subject}, run again, does not give its stored value for {counted(int(wrong.sum()), 'estimate')}. "
                f"The gap is shown as {UNEXPLAINED}; see `calib reproduce`."
            )
        return np.where(agrees, self._pairs[f"estimate_{when}"], values)

    def mixed(self, newer: Group) -> Floats:
        old, new = self._before.manifest.version, self._after.manifest.version
        older = Group(self._found.changed) - newer
        return self._run(
            newer, f"Version {new}'s {_title(newer, ' and ')} with version {old}'s {_title(older, ' and ')}"
        )

    def _run(self, newer: Group, subject: str) -> Floats:
        if "totals" not in self._found.changed:
            # The same totals may be spread over other steps, so each recipe keeps its own.
            newer = newer | {"totals"} if "recipe" in newer else newer - {"totals"}
        self._found.reruns += 1
        try:
            estimates = point_estimates(mixture(self._before, self._after, newer))
        except CalibError as error:
            self._found.notices.append(f"{subject} cannot be run: {error.summary.splitlines()[0]}")
            return np.full(len(self._pairs), np.nan)
        values = pair_estimates(estimates, self._rows)["estimate_before"].to_numpy()[: len(self._pairs)]
        if lacking := int((self._moved & np.isnan(values)).sum()):
            self._found.notices.append(f"{subject}, when run, has no value for {counted(lacking, 'estimate')}.")
        return values


def _finest_groupings(
    changed: Sequence[str], values: Mapping[Group, Floats], usable: np.ndarray
) -> Iterator[tuple[list[Group], np.ndarray]]:
    """Each grouping of the parts, with the rows for which it is the finest whose mixtures all have a value."""
    everything, apart = Group(changed), [Group([part]) for part in changed]
    halves = [[one, everything - one] for one in apart if len(changed) == 3]
    for groupings in ([apart], halves, [[everything]]):
        possible = [
            np.all([usable, *(~np.isnan(values[union]) for union in _unions(groups))], axis=0) for groups in groupings
        ]
        # To choose between two groupings that both work would be a guess.
        decided = np.sum(possible, axis=0) == 1
        for groups, rows in zip(groupings, possible, strict=True):
            if (rows & decided).any():
                yield groups, rows & decided
        usable = usable & ~decided


def _unions(groups: Sequence[Group]) -> list[Group]:
    """Of some of the groups, but not of none or all."""
    return [Group().union(*some) for size in range(1, len(groups)) for some in combinations(groups, size)]


def _agrees(pairs: pd.DataFrame, when: str, values: Floats) -> np.ndarray:
    stored = pairs[f"estimate_{when}"]
    return differences(stored, values, estimate_scale(stored, pairs[f"se_{when}"])) <= TOLERANCE


def _title(group: Group, joint: str = " + ") -> str:
    return joint.join(part for part in PARTS if part in group)
