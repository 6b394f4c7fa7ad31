"""What a name's records add up to: which versions stand, what was erased, and how each draft was decided."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Literal

from calib_tasks.errors import CalibError
from calib_tasks.store.details import AnyEntry, with_details
from calib_tasks.store.files import in_threads
from calib_tasks.store.log import ATTEMPTS, DRAFTS, EVENTS, VERSIONS, Log, Numbers, Place, place_of
from calib_tasks.store.models import Attempt, DraftEntry, Entry, Event, Manifest, Record
from calib_tasks.store.periods import Periods

DraftState = Literal["pending", "approved", "published", "rejected", "erased", "replaced"]
"""`approved` lasts from the approval's record to the version's, unless the approver dies between them.

`replaced` is a draft whose changes went stale, and whose recipe and inputs were then run again.
"""


class Ledger:
    """A view at one moment: each part is read once, when first asked for. Entries come without their details."""

    def __init__(self, log: Log) -> None:
        self.log = log
        # Before the versions are listed, so that an approval's version is not missed. A lost event is refused.
        self.events: list[Event] = [
            log.load(Place(EVENTS, number)) for number in range(1, log.numbers(EVENTS).newest + 1)
        ]

    @cached_property
    def numbers(self) -> Numbers:
        return self.log.numbers()

    @cached_property
    def versions(self) -> list[Manifest]:
        """Oldest first, as are the attempts and the drafts."""
        return self.log.load_all(VERSIONS, self.numbers.present)

    @cached_property
    def attempts(self) -> list[Attempt]:
        return self.log.load_all(ATTEMPTS, self.log.listed(ATTEMPTS))

    @cached_property
    def drafts(self) -> list[DraftEntry]:
        return sorted(self.log.load_all(DRAFTS, self.log.listed(DRAFTS)), key=lambda draft: draft.created)

    @property
    def entries(self) -> list[Entry]:
        # A draft is listed before its version, so that one of them is seen while it is being approved.
        return [*self.drafts, *self.attempts, *self.versions]

    @property
    def standing(self) -> list[Manifest]:
        """The versions that are not withdrawn, which alone can be current or a baseline."""
        gone = {version for event in self._events("withdrawn") for version in event.versions}
        return [manifest for manifest in self.versions if manifest.version not in gone]

    def standing_before(self, manifest: Manifest) -> list[Manifest]:
        """The versions that stood when this one was published."""
        events = self.events[: manifest.after_event.number if manifest.after_event else 0]
        gone = {version for event in events if event.action == "withdrawn" for version in event.versions}
        return [other for other in self.versions if other.version < manifest.version and other.version not in gone]

    def current(self, variables: Mapping[str, str] | None = None) -> Manifest | None:
        """The newest version that stands, or the newest period's; with `variables`, the newest made with them.

        Without them, an older version does not stand in for one that is lost.
        """
        if variables is not None:
            return next((found for found in reversed(self.standing) if found.variables == variables), None)
        numbers = (number for number in range(self.numbers.newest, 0, -1) if not self.withdrawal(number))
        newest = next((self.log.load(Place(VERSIONS, number)) for number in numbers), None)
        return newest if newest is None or newest.period is None else [*self.periods.current.values()][-1]

    @cached_property
    def periods(self) -> Periods:
        return Periods(self.standing)

    @property
    def absent_periods(self) -> set[str]:
        """Those that were withdrawn or await approval, and so have no figures."""
        entries: list[Entry] = [*self.versions, *self.open_drafts]
        return {entry.period for entry in entries if entry.period is not None} - self.periods.current.keys()

    def staleness(self, entry: Entry) -> list[str]:
        """Why the entry's changes no longer hold."""
        return self.periods.staleness(entry, self.versions) if entry.rests_on else []

    def withdrawal(self, version: int) -> Event | None:
        return next((event for event in self._events("withdrawn") if version in event.versions), None)

    def erasure(self, entry: Entry) -> Event | None:
        kind, key = place_of(entry)
        return next((event for event in self._events("erased") if key in getattr(event, kind.folder)), None)

    def require_microdata(self, entry: Entry, otherwise: str) -> None:
        """Refuses an erased entry, saying what therefore cannot be done."""
        if event := self.erasure(entry):
            raise CalibError(
                f"The microdata of {place_of(entry)} of {entry.name!r} were erased on {event.created:%Y-%m-%d} "
                f"({event.reason}), so {otherwise}.",
                advice="Its figures remain: `calib show` prints a version's.",
            )

    def version_of(self, draft: DraftEntry) -> Manifest | None:
        return self._versions_by_draft.get(draft.digest)

    def version_with(self, key: str | None) -> Manifest | None:
        """The version that has this idempotency key."""
        return None if key is None else next((manifest for manifest in self.versions if manifest.key == key), None)

    def decision(self, draft: DraftEntry) -> Event | None:
        """An approval is for one version number, and lapses if another run takes that number first."""
        for event in reversed(self.events):
            if event.draft and event.draft.digest == draft.digest:
                holds = event.action == "rejected" or event.versions[0] > self.numbers.newest or self.version_of(draft)
                return event if holds else None
        return None

    def state(self, draft: DraftEntry) -> DraftState:
        if self.version_of(draft):
            return "published"
        decision = self.decision(draft)
        if decision and decision.action == "rejected":
            return "rejected"
        if self.erasure(draft):
            return "erased"
        if decision:
            return "approved"
        return "replaced" if any(other.created > draft.created for other in self.drafts_like(draft)) else "pending"

    def drafts_like(self, record: Record) -> list[DraftEntry]:
        """Those of the same recipe, inputs and variables."""
        mark = record.fingerprint, record.variables
        return [draft for draft in self.drafts if (draft.fingerprint, draft.variables) == mark]

    @property
    def open_drafts(self) -> list[DraftEntry]:
        """Those that `approve` would publish."""
        return [draft for draft in self.drafts if self.state(draft) in ("pending", "approved")]

    def detailed(self, entry: AnyEntry) -> AnyEntry:
        """With its notices, its warnings' texts, its gates' examples and its reason, unless it was erased."""
        return with_details(self.log.files, entry, erased=self.erasure(entry) is not None)

    def all_detailed(self, entries: list[AnyEntry]) -> list[AnyEntry]:
        return in_threads(self.detailed, entries)

    @cached_property
    def _versions_by_draft(self) -> dict[str, Manifest]:
        return {manifest.draft.digest: manifest for manifest in reversed(self.versions) if manifest.draft}

    def _events(self, action: str) -> Iterator[Event]:
        return (event for event in self.events if event.action == action)
