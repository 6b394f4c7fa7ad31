"""Which versions, attempts and drafts an erasure covers."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from calib_tasks.pipeline import Inputs
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.document import validated
from calib_tasks.store import Attempt, DraftEntry, Entry, Ledger, Manifest, Store
from calib_tasks.store.erasure import Erasure
from calib_tasks.store.log import place_of
from calib_tasks.versions.stored import FRAME_INPUT


def erase_version(store: Store, name: str, version: int, reason: str) -> Erasure:
    """With the attempts and drafts that hold copies of its microdata."""
    return _erase(store, [store.manifest(name, version)], reason)


def erase_before(store: Store, name: str, time: datetime, reason: str) -> Erasure:
    """Every version, attempt and draft of the name that was stored before that time."""
    ledger = store.ledger(name)
    if not (ledger.entries or ledger.events):
        raise store.unknown(name, "has nothing")
    return _erase(store, [entry for entry in ledger.entries if entry.created < time], reason)


def _erase(store: Store, chosen: list[Entry], reason: str) -> Erasure:
    ledgers = store.ledgers()
    versions = [entry for entry in chosen if isinstance(entry, Manifest)]
    digests = {entry.digest for entry in chosen}
    samples = {sample for manifest in versions for sample in _samples(manifest)} - {
        ref.sha256
        for ledger in ledgers
        for manifest in ledger.versions
        if manifest.digest not in digests and not ledger.erasure(manifest)
        for ref in manifest.inputs.values()
    }
    copies = [
        entry
        for ledger in ledgers
        for entry in _unpublished(ledger, digests)
        if any(ref.sha256 in samples for ref in entry.inputs.values())
        or any(_led_to(ledger, entry, manifest) for manifest in versions)
    ]
    done = store.erase([*chosen, *copies], reason)
    return replace(done, left=[*done.left, *_rest_of_periods(store, versions)])


def _rest_of_periods(store: Store, versions: list[Manifest]) -> Iterator[str]:
    """A period's other runs hold the same units, in files of their own."""
    if periods := {manifest.period for manifest in versions} - {None}:
        ledger = store.ledger(versions[0].name)
        for entry in ledger.entries:
            if entry.period in periods and not ledger.erasure(entry):
                yield f"The microdata of {place_of(entry)}, which is of {entry.period} too."


def _unpublished(ledger: Ledger, chosen: set[str]) -> list[Attempt | DraftEntry]:
    entries: list[Attempt | DraftEntry] = [*ledger.drafts, *ledger.attempts]
    return [entry for entry in entries if entry.digest not in chosen]


def _led_to(ledger: Ledger, entry: Attempt | DraftEntry, manifest: Manifest) -> bool:
    """A try at the version holds the same units, if in a file that was then corrected."""
    if isinstance(entry, DraftEntry) and ledger.state(entry) in ("pending", "approved", "published"):
        return manifest.draft == entry.ref
    if (entry.name, entry.variables) != (manifest.name, manifest.variables):
        return False
    later = (other for other in ledger.versions if other.version > (entry.after_version or 0))
    return next((other.version for other in later if other.variables == entry.variables), None) == manifest.version


def _samples(manifest: Manifest) -> set[str]:
    """The hash of its sample, or of a study's population. Totals and suites are shared with runs of other units."""
    if manifest.kind == "simulation":
        names = list(manifest.inputs)[:1]
    elif FRAME_INPUT in manifest.inputs:
        names = [FRAME_INPUT]
    else:
        recipe = validated(Recipe, manifest.recipe, f"Version {manifest.version} of {manifest.name!r}")
        names = [Inputs(recipe, variables=manifest.variables).name(recipe.sample.path or "")]
    return {manifest.inputs[name].sha256 for name in names if name in manifest.inputs}
