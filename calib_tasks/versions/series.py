"""A name's periods read together: the series, and changes and averages over spans of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import pandas as pd

from calib_tasks.calendars import gaps_in
from calib_tasks.errors import CalibError
from calib_tasks.estimation.periods.combination import Combination
from calib_tasks.estimation.periods.wave import Wave
from calib_tasks.gates.pairs import key_columns, pair_estimates
from calib_tasks.locations import Unavailable
from calib_tasks.notices import WarningNotice
from calib_tasks.store import Ledger, Manifest, Store
from calib_tasks.store.periods import is_revision, same_figures
from calib_tasks.versions.changes import LINKED, Changes, difference
from calib_tasks.versions.combination import combination, stored_wave
from calib_tasks.versions.version import Version

_OF_CHANGE = {"estimate": "change", "se": "change_se", "lower": "change_lower", "upper": "change_upper"}
_ONLY_PUBLISHED = "Where microdata are erased, a change has a standard error only if it was published with one."


@dataclass(frozen=True)
class Series:
    store: Store
    name: str

    @cached_property
    def ledger(self) -> Ledger:
        return self.store.ledger(self.name)

    def table(self) -> Combination:
        """Each period's estimates, with the change since the one before as it stands now."""
        manifests, parts, notices = self._all(), [], list[str]()
        for earlier, manifest in pairwise([None, *manifests]):
            assert manifest is not None
            wave = stored_wave(self.store, manifest)
            found = self._change(earlier, manifest, wave)
            change = _rows_of(found.table, wave.estimates).rename(columns=_OF_CHANGE)
            part = wave.labels.join(wave.estimates[[*_OF_CHANGE, "n"]]).join(change[[*_OF_CHANGE.values(), "p_value"]])
            revised, stale = is_revision(manifest, self.ledger.versions), bool(self.ledger.staleness(manifest))
            parts.append(part.assign(period=manifest.period, version=manifest.version, revised=revised, stale=stale))
            notices += found.notices
        table = pd.concat(parts, ignore_index=True)
        keys = key_columns(table) + ["versus"] * ("versus" in table)
        order = table.groupby(keys, dropna=False, sort=False).ngroup().argsort(kind="stable")
        columns = list(dict.fromkeys([*keys, "period", "version", *table]))
        notices += self._gaps(manifests)
        return Combination(table.iloc[order][columns].reset_index(drop=True), list(dict.fromkeys(notices)))

    def contrast(self, span: str, against: str | None, independent: bool) -> Combination:
        """The mean over a span FROM..TO, or over one period; less that over another."""
        spans = [(sign, self._span(text)) for sign, text in ((-1, against), (1, span)) if text is not None]
        if len(spans) == 2 and spans[0][1] == spans[1][1]:
            raise CalibError(f"{span} is set against itself.", advice="Name two different periods or spans.")
        used = [manifest for _, manifests in spans for manifest in manifests]
        if len(spans) == len(used) == 2 and not independent and self._kept_change(used[0], used[1]) is not None:
            return self._change(used[0], used[1], stored_wave(self.store, used[1]))
        coefficients = [sign / len(manifests) for sign, manifests in spans for _ in manifests]
        found = combination([Version(self.store, manifest) for manifest in used], coefficients, independent)
        return Combination(found.table, [*found.notices, *(gap for _, each in spans for gap in self._gaps(each))])

    def _change(self, earlier: Manifest | None, later: Manifest, wave: Wave) -> Combination:
        """Where the two cannot be linked, with no standard errors but those that were published."""
        changes = Changes(self.store, wave)
        try:
            found = Combination(changes.since(earlier), changes.notices)
        except Unavailable:
            raise
        except CalibError as error:
            assert earlier is not None
            found = difference(stored_wave(self.store, earlier), wave, error.summary.splitlines()[0][:-1])
        else:
            if not changes.unlinked:
                return found
        if earlier is None or (kept := self._kept_change(earlier, later)) is None:
            return found
        table = found.table.assign(**_rows_of(kept, found.table)[LINKED])
        return Combination(table, [_ONLY_PUBLISHED])

    def _kept_change(self, earlier: Manifest, later: Manifest) -> pd.DataFrame | None:
        """The change between the two as it was published, if an erasure has made it the only one to be had."""
        if not (self.ledger.erasure(earlier) or self.ledger.erasure(later)):
            return None
        alike = {manifest.digest for manifest in self.ledger.versions if same_figures(manifest, earlier)}
        # The oldest, since a period that was run again after the erasure has lost its standard errors.
        for manifest in (each for each in self.ledger.versions if same_figures(each, later)):
            for lag, digest in manifest.rests_on.items():
                if digest in alike:
                    table = self.store.table(manifest, "changes.parquet")
                    return table[table["lag"] == int(lag)]
        return None

    def _gaps(self, manifests: list[Manifest]) -> Iterator[WarningNotice]:
        for gap in gaps_in(list(self.ledger.periods.current), self.ledger.absent_periods):
            if set(gap) <= {manifest.period for manifest in manifests}:
                yield WarningNotice("periods-irregular", f"There is no period between {' and '.join(gap)}.")

    def _all(self) -> list[Manifest]:
        periods = self.ledger.periods.current.values()
        if found := [manifest for manifest in periods if manifest.recipe.get("estimates")]:
            return found
        self.store.manifest(self.name)
        raise CalibError(
            f"{self.name!r} has no periods with estimates.", advice='Give its recipe one: `period: "{period}"`.'
        )

    def _span(self, text: str) -> list[Manifest]:
        """Version numbers may stand in for periods, unless some period is a number itself."""
        ledger, (first, dots, last) = self.ledger, text.partition("..")
        ends = [first, last if dots else first]
        if not all(ends):
            raise CalibError(f"{text!r} lacks an end.", advice="Write FROM..TO, as in 2026-01..2026-12.")
        if all(map(str.isdecimal, ends)) and not any((one.period or "").isdecimal() for one in ledger.versions):
            start, stop = (self.store.manifest(self.name, int(end)).version for end in ends)
            found = [one for one in (ledger.standing if dots else ledger.versions) if start <= one.version <= stop]
            if dots and any(one.period for one in found):
                raise CalibError(f"Versions {text} may hold a period twice.", advice="Name the span by its periods.")
        else:
            for end in ends:
                self.store.manifest(self.name, period=end)
            found = [one for period, one in ledger.periods.current.items() if ends[0] <= period <= ends[1]]
        if not found:
            raise CalibError(f"{text} holds no period.", advice="Put the earlier end first.")
        return found


def _rows_of(table: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """The table's row for each of the estimates; blank where it has none."""
    numbered = table.assign(estimate=range(len(table)))
    rows = pair_estimates(numbered, estimates)["estimate_before"][: len(estimates)].fillna(-1).astype(int)
    return table.reset_index(drop=True).reindex(rows).reset_index(drop=True)
