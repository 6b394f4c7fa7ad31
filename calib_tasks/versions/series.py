"""A name's periods read together: the series, and changes and averages over spans of it."""

from dataclasses import dataclass

import pandas as pd

from calib_tasks.calendars import gaps_in
from calib_tasks.errors import CalibError
from calib_tasks.estimation.periods.combination import Combination
from calib_tasks.gates.pairs import key_columns, pair_estimates
from calib_tasks.notices import WarningNotice
from calib_tasks.store import Manifest, Store
from calib_tasks.store.periods import is_revision
from calib_tasks.versions.changes import Changes, difference
from calib_tasks.versions.combination import combination, stored_wave
from calib_tasks.versions.version import Version

_OF_CHANGE = {"estimate": "change", "se": "change_se", "lower": "change_lower", "upper": "change_upper"}


@dataclass(frozen=True)
class Series:
    store: Store
    name: str

    def table(self) -> Combination:
        """Each period's estimates, with the change since the one before as it stands now."""
        ledger, parts, notices, earlier = self.store.ledger(self.name), [], list[str](), None
        for manifest in self._all():
            changes = Changes(self.store, stored_wave(self.store, manifest))
            try:
                change = changes.since(earlier)
            except CalibError as error:
                assert earlier is not None
                found = difference(stored_wave(self.store, earlier), changes.wave, error.summary.splitlines()[0][:-1])
                change, changes.notices = found.table, found.notices
            levels = changes.wave.estimates
            rows = pair_estimates(change.assign(estimate=range(len(change))), levels)["estimate_before"][: len(levels)]
            change = change.iloc[rows.astype(int)].rename(columns=_OF_CHANGE).reset_index(drop=True)
            place = {"period": manifest.period, "version": manifest.version}
            fate = {"revised": is_revision(manifest, ledger.versions), "stale": bool(ledger.staleness(manifest))}
            part = levels[[*key_columns(levels), *_OF_CHANGE, "n"]].join(change[[*_OF_CHANGE.values(), "p_value"]])
            parts.append(part.assign(**place, **fate))
            notices, earlier = notices + changes.notices, manifest
        table = pd.concat(parts, ignore_index=True)
        keys = key_columns(table)
        order = table.groupby(keys, dropna=False, sort=False).ngroup().argsort(kind="stable")
        columns = list(dict.fromkeys([*keys, "period", "version", *table]))
        return Combination(table.iloc[order][columns].reset_index(drop=True), list(dict.fromkeys(notices)))

    def contrast(self, span: str, against: str | None, independent: bool) -> Combination:
        """The mean over a span FROM..TO, or over one period; less that over another."""
        spans = [(sign, self._span(text)) for sign, text in ((-1, against), (1, span)) if text is not None]
        versions = [Version(self.store, manifest) for _, manifests in spans for manifest in manifests]
        coefficients = [sign / len(manifests) for sign, manifests in spans for _ in manifests]
        found = combination([*versions], coefficients, independent)
        gaps = gaps_in(list(self.store.ledger(self.name).periods.current))
        missing = [
            WarningNotice("periods-irregular", f"There is no period between {' and '.join(gap)}.")
            for gap in gaps
            if any(set(gap) <= {manifest.period for manifest in manifests} for _, manifests in spans)
        ]
        return Combination(found.table, found.notices + missing)

    def _all(self) -> list[Manifest]:
        periods = self.store.ledger(self.name).periods.current.values()
        if found := [manifest for manifest in periods if manifest.recipe.get("estimates")]:
            return found
        self.store.manifest(self.name)
        raise CalibError(
            f"{self.name!r} has no periods with estimates.", advice='Give its recipe one: `period: "{period}"`.'
        )

    def _span(self, text: str) -> list[Manifest]:
        """A name without periods has version numbers in their place."""
        ledger, (first, dots, last) = self.store.ledger(self.name), text.partition("..")
        ends = [first, last if dots else first]
        if not ledger.periods.current and all(end.isdecimal() for end in ends):
            start, stop = (self.store.manifest(self.name, int(end)).version for end in ends)
            found = [one for one in (ledger.standing if dots else ledger.versions) if start <= one.version <= stop]
        else:
            for end in ends:
                self.store.manifest(self.name, period=end)
            found = [one for period, one in ledger.periods.current.items() if ends[0] <= period <= ends[1]]
        if not found:
            raise CalibError(f"{text} holds no period.", advice="Put the earlier end first.")
        return found
