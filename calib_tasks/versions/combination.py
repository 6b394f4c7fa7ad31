"""`combine`, and results and stored versions as its waves."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real

import pandas as pd

from calib_tasks.errors import CalibError, counted
from calib_tasks.estimation.periods.combination import Combination, combined
from calib_tasks.estimation.periods.wave import Wave
from calib_tasks.handles import record_of
from calib_tasks.pipeline import Result, compute_variance, linearize
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.document import validated
from calib_tasks.store import Entry, Manifest, Store
from calib_tasks.store.objects import parquet_frame
from calib_tasks.versions.rerun import weighted_again
from calib_tasks.versions.stored import Stored
from calib_tasks.versions.version import Version


def combine(
    items: Iterable[Result | Version], coefficients: Iterable[float], *, independent: bool = False
) -> pd.DataFrame:
    """Σ coefficient × estimates, with standard errors that allow for the samples' overlap and for every step.

    `combine([february, march], [-1, 1])` is the change. Samples are linked by their PSU codes and ids, unless they are
    `independent`. Notices are issued as Python warnings, and kept in the table's `attrs["notices"]`.
    """
    found = combination(list(items), list(coefficients), independent)
    for notice in found.notices:
        warnings.warn(notice, stacklevel=2)
    found.table.attrs["notices"] = found.notices
    return found.table


def combination(items: list[Result | Version], coefficients: list[float], independent: bool = False) -> Combination:
    if len(items) != len(coefficients):
        raise CalibError(
            f"{counted(len(items), 'result')} cannot be combined by {counted(len(coefficients), 'coefficient')}.",
            advice="Give one for each.",
        )
    waves, summed = dict[object, Wave](), dict[object, float]()
    for number, (item, coefficient) in enumerate(zip(items, coefficients, strict=True), 1):
        if not isinstance(coefficient, Real) or not math.isfinite(coefficient):
            raise CalibError(f"Coefficient {number} is {coefficient!r}.", advice="Give a finite number.")
        if not isinstance(item, Result | Version):
            raise CalibError(
                f"Item {number} is a {type(item).__name__}.", advice="Pass what `weigh` or `load_version` returns."
            )
        key = record_of(item).manifest.digest if isinstance(item, Version) else id(record_of(item))
        if key not in waves:
            waves[key] = _wave(item, number)
        summed[key] = summed.get(key, 0) + float(coefficient)
    if not (used := [key for key, coefficient in summed.items() if coefficient]):
        raise CalibError("Nothing is left to combine.", advice="Give some result a coefficient other than 0.")
    found = combined([waves[key] for key in used], [summed[key] for key in used], independent)
    gone = [f"{record_of(item).title} is withdrawn." for item in items if isinstance(item, Version) and item.withdrawn]
    return Combination(found.table, found.notices + gone)


@dataclass(frozen=True, eq=False)
class _Tables(Mapping[str, pd.DataFrame]):
    """Each is read when it is asked for: a clustered sample seldom needs its units."""

    store: Store
    entry: Entry

    def __getitem__(self, name: str) -> pd.DataFrame:
        return parquet_frame(self.store.read(self.entry.outputs[f"{name}.parquet"]))

    def __iter__(self) -> Iterator[str]:
        return (name.removesuffix(".parquet") for name in self.entry.outputs)

    def __len__(self) -> int:
        return len(self.entry.outputs)


def stored_wave(store: Store, entry: Entry) -> Wave:
    """A version that stored no links is run again."""
    title = f"Period {entry.period}"
    if isinstance(entry, Manifest):
        title = f"{title} (version {entry.version})" if entry.period else Stored(store, entry).title

    def fetch() -> Mapping[str, pd.DataFrame]:
        store.ledger(entry.name).require_microdata(entry, "it cannot be linked to another sample")
        if isinstance(entry, Manifest) and "link_units.parquet" not in entry.outputs:
            again = compute_variance(linearize(weighted_again(Stored(store, entry))))
            return Wave.of(record_of(again), title).fetch()
        return _Tables(store, entry)

    estimates = store.earlier_figures(entry) if isinstance(entry, Manifest) else store.table(entry, "estimates.parquet")
    return Wave(title, validated(Recipe, entry.recipe, title), estimates, fetch)


def _wave(item: Result | Version, number: int) -> Wave:
    if isinstance(item, Result):
        period = record_of(item).survey.inputs.period
        return Wave.of(record_of(item), f"Period {period}" if period else f"Result {number}")
    stored = record_of(item).weighting("cannot be combined")
    return stored_wave(stored.store, stored.manifest)
