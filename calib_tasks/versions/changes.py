"""A period's changes against earlier ones, and the doubts that its place among them raises."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from calib_tasks.calendars import gaps_in
from calib_tasks.estimation.periods.combination import FIGURES, Combination, combined
from calib_tasks.estimation.periods.wave import Wave
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.paths import variables_in
from calib_tasks.store import Ledger, Manifest, Store
from calib_tasks.survey.inputs import Inputs
from calib_tasks.tables import natural_key
from calib_tasks.tables.cells import TEXT
from calib_tasks.versions.combination import stored_wave

# What cannot be told without both samples.
LINKED = ["se", "lower", "upper", "p_value", "correlation", "overlap"]


@dataclass
class Changes:
    """Of one wave. `unlinked` tells that some change has no standard error, since the microdata are gone."""

    store: Store
    wave: Wave
    notices: list[str] = field(default_factory=list)
    unlinked: bool = False
    _found: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def lags(self) -> list[int]:
        return sorted({lag for spec in self.wave.recipe.estimates for lag in spec.change})

    def since(self, earlier: Manifest | None) -> pd.DataFrame:
        """Of every estimate; blanks without an earlier version."""
        if earlier is None or not earlier.recipe.get("estimates"):
            return self.wave.labels.assign(**dict.fromkeys(FIGURES, np.nan) | {"n": self.wave.estimates["n"]})
        if earlier.digest not in self._found:
            before = stored_wave(self.store, earlier)
            needs_links = not (before.recipe.independent_periods or self.wave.recipe.independent_periods)
            if self.store.ledger(earlier.name).erasure(earlier) and (needs_links or before.recipe.has_reference_survey):
                found, self.unlinked = difference(before, self.wave, "its microdata are erased"), True
            else:
                found = combined([before, self.wave], [-1, 1])
            self._found[earlier.digest] = found.table
            self.notices += found.notices
        return self._found[earlier.digest]

    def table(self, against: Mapping[int, Manifest | None]) -> pd.DataFrame:
        """Those that the recipe asks for, given the version at each of the `lags`."""
        parts = []
        for lag, earlier in against.items():
            table = self.since(earlier)
            names = [spec.name for spec in self.wave.recipe.estimates if lag in spec.change]
            parts.append(table[table["name"].isin(names)].assign(lag=lag, against=earlier and earlier.period))
        table = pd.concat(parts, ignore_index=True)
        labels = [name for name in table if name not in (*FIGURES, "lag", "against")]
        return table[[*labels, "lag", "against", *FIGURES]].astype(dict.fromkeys([*labels, "against"], TEXT))


def difference(before: Wave, after: Wave, reason: str) -> Combination:
    """Without standard errors."""
    table = combined([before, after], [-1, 1], linked=False).table
    table[LINKED] = np.nan
    return Combination(table, [f"The change since {before.title} has no standard error: {reason}."])


def irregularities(
    inputs: Inputs, digests: Mapping[str, str], ledger: Ledger, lags: Sequence[int]
) -> Iterator[WarningNotice]:
    """`digests` are those of the inputs."""
    period, recipe, periods = inputs.period, inputs.recipe, ledger.periods
    assert period is not None
    order = sorted({*periods.current, period})
    if order != sorted(order, key=natural_key):
        first, second = next(pair for pair in pairwise(order) if natural_key(pair[0]) > natural_key(pair[1]))
        text = f"Periods are ordered as text, so {first} comes before {second}. Pad their numbers with zeros."
        yield WarningNotice("periods-irregular", text)
    reached = order[: order.index(period) + 1][-max(lags, default=0) - 1 :]
    if gaps := [pair for pair in gaps_in(order, ledger.absent_periods) if set(pair) <= set(reached)]:
        yield WarningNotice(
            "periods-irregular",
            f"There is no period between {' and '.join(gaps[0])}, so a change reaches further back than usual. "
            "If one is missing, publish it first.",
        )
    # One file may hold every period, for a variable to choose among its rows.
    choosing = set(recipe.templates) - {*recipe.paths, recipe.period, recipe.sample.sql}
    own = {digests.get(inputs.name(path)) for path in recipe.sample.paths}
    if own and not any(map(variables_in, choosing)):
        for other, manifest in periods.current.items():
            if other != period and own <= {ref.sha256 for ref in manifest.inputs.values()}:
                text = f"The sample of {period} is the very file that was published for {other}. Supply its own."
                yield WarningNotice("periods-irregular", text)
