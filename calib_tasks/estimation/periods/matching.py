"""Which clusters and units two waves share, and the correlation of their estimates that follows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_tasks.errors import CalibError
from calib_tasks.estimation.periods.links import SAMPLE
from calib_tasks.estimation.periods.wave import Stage, Wave
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.periods import IF_INDEPENDENT
from calib_tasks.statistics.arrays import Index, Matrix, Vector, divide
from calib_tasks.statistics.overlap import Overlap, response_covariance

# Ids count as reused if half the traits agree less than this, by Cohen's kappa.
_LEAST_AGREEMENT = 0.3
_FEWEST_UNITS = 20
_LARGE_FRACTION = 0.05


@dataclass(frozen=True)
class Pair:
    """`independent` waves share nothing but a reference survey."""

    first: Wave
    second: Wave
    independent: bool

    def correlation(self, rows: Index, other_rows: Index) -> Vector:
        """Of some of the first wave's estimates with some of the second's."""
        covariance = np.zeros(len(rows))
        if not self._overlaps:
            return covariance
        for overlap, one, other in self._overlaps:
            if (overlap.twin >= 0).any():
                covariance += overlap.covariance(one.totals.of(rows), other.totals.of(other_rows))
        if self._own and self.first.responses and self.second.responses:
            totals = self.first.responses.of(rows), self.second.responses.of(other_rows)
            covariance += response_covariance(totals, *self._responding)
        return divide(covariance, self.first.linearized_se[rows] * self.second.linearized_se[other_rows])

    @property
    def overlap(self) -> float:
        """The share of the second wave's PSUs that the first has too."""
        return (self._own[0].twin >= 0).sum() / len(self._own[0].draws[1].parent) if self._own else 0.0

    @property
    def warnings(self) -> Iterator[WarningNotice]:
        if self.independent:
            return
        both = f"{self.first.title} and {self.second.title}"
        if differing := self._differing_traits():
            yield WarningNotice(
                "ids-reused",
                f"{both} share ids that disagree on {', '.join(differing)}, as if they stood for other units. The "
                f"covariance takes them for the same. Give each unit an id of its own. {IF_INDEPENDENT}",
            )
        elif self.overlap and self.first.recipe.name != self.second.recipe.name:
            yield WarningNotice(
                "ids-reused", f"{both} are of different surveys, and were linked by their codes. {IF_INDEPENDENT}"
            )
        top = self._own[0]
        shared = top.draws[0].fraction[top.twin >= 0]
        fractions = [draw.fraction[draw.fraction < 1] for draw in top.draws]
        if (shared == 1).all() and min(each.mean() if len(each) else 0 for each in fractions) > _LARGE_FRACTION:
            yield WarningNotice(
                "variance-understated",
                f"{both} share no sampled PSU, although their sampling fractions are large. If one sample was kept "
                "apart from the other, their covariance is negative and cannot be estimated, so the standard error of "
                "a change is too small. If the codes were changed, restore them.",
            )

    @cached_property
    def _overlaps(self) -> list[tuple[Overlap, Stage, Stage]]:
        found: list[tuple[Overlap, Stage, Stage]] = []
        if self._own:
            found += zip(self._own, self.first.samples[SAMPLE], self.second.samples[SAMPLE], strict=False)
        if all(wave.recipe.has_reference_survey for wave in (self.first, self.second)):
            for name in sorted(self.first.samples.keys() & self.second.samples.keys() - {SAMPLE}):
                reach = None
                for one, other in zip(self.first.samples[name], self.second.samples[name], strict=False):
                    same = np.arange(len(one.draw.parent)), np.arange(one.draw.parents)
                    found.append((Overlap.of(one.draw, other.draw, *same, reach), one, other))
                    reach = found[-1][0].passed
        return found

    @cached_property
    def _own(self) -> list[Overlap]:
        if self.independent:
            return []
        for wave in (self.first, self.second):
            if reason := wave.recipe.unlinkable:
                raise CalibError(f"{wave.title} cannot be linked to another sample: {reason}.", advice=IF_INDEPENDENT)
        found: list[Overlap] = []
        above, reach = _places(self.first.strata, self.second.strata), None
        for one, other in zip(self.first.samples[SAMPLE], self.second.samples[SAMPLE], strict=False):
            found.append(Overlap.of(one.draw, other.draw, self._twins(one, other, above, len(found)), above, reach))
            above, reach = found[-1].twin, found[-1].passed
        return found

    def _twins(self, one: Stage, other: Stage, above: Index, depth: int) -> Index:
        if one.codes is None and other.codes is None:
            return self._units
        if one.codes is None or other.codes is None:
            raise CalibError(
                f"{self.first.title} and {self.second.title} cannot be linked: at stage {depth + 1} one draws "
                "clusters, and the other units.",
                advice=f"Declare the same `clusters` for both. {IF_INDEPENDENT}",
            )
        if not depth and one.codes.is_unique and other.codes.is_unique:
            return _places(one.codes, other.codes)
        # A code is numbered by its first place among the second wave's, and then joined to its parent.
        code, parent, span = _places(one.codes, other.codes), above[one.draw.parent], len(other.codes)
        sought = np.where((code >= 0) & (parent >= 0), parent * span + code, -1)
        return _places(pd.Series(sought), pd.Series(other.draw.parent * span + _places(other.codes, other.codes)))

    @cached_property
    def _units(self) -> Index:
        """Each of the first wave's units' place in the second."""
        if "id" not in self.first.units or "id" not in self.second.units:
            return np.full(len(self.first.units), -1)
        return _places(self.first.units["id"], self.second.units["id"])

    @property
    def _responding(self) -> tuple[tuple[Index, Index], Matrix, Vector]:
        """The shared eligible units in each wave, their `chance`s, and what the stages passed to them."""
        last, depth = self._own[-1], len(self._own)
        one = np.flatnonzero(self._units >= 0)
        other, cluster = self._units[one], self.first.clusters_at(depth)[one]
        answers = np.array([self.first.units["responded"].take(one), self.second.units["responded"].take(other)])
        chances = np.array([self.first.units["chance"].take(one), self.second.units["chance"].take(other)])
        kept = (answers >= 0).all(axis=0) & (last.twin[cluster] == self.second.clusters_at(depth)[other])
        return (one[kept], other[kept]), chances[:, kept], last.passed[cluster[kept]]

    def _differing_traits(self) -> list[str]:
        before, after, kappas = self.first.traits, self.second.traits, {}
        places = _places(before["id"], after["id"])
        for name in before.columns[1:].intersection(after.columns):
            pairs = before[name].array[places >= 0], after[name].array[places[places >= 0]]
            table = pd.DataFrame(dict(enumerate(pairs))).dropna()
            chance = (table[0].value_counts(True) * table[1].value_counts(True)).sum()
            # Without a code in common, the variable was recoded.
            if len(table) >= _FEWEST_UNITS and 0 < chance < 0.95:
                kappas[name.removeprefix("of_")] = ((table[0] == table[1]).mean() - chance) / (1 - chance)
        differing = [name for name, kappa in kappas.items() if kappa < _LEAST_AGREEMENT]
        return differing if 2 * len(differing) >= len(kappas) else []


def _places(codes: pd.Series, among: pd.Series) -> Index:
    """Each code's first place among the others, or -1."""
    one, other = pa.array(codes), pa.array(among)
    if one.type != other.type:
        one, other = one.cast(pa.large_string()), other.cast(pa.large_string())
    return np.asarray(pc.index_in(one, other).fill_null(-1)).astype(np.intp)
