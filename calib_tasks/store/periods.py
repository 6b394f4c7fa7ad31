"""The periods among a name's versions: which version each has, and whether its changes still hold."""

from collections.abc import Sequence

from calib_tasks.store.models import Manifest, Record


class Periods:
    """`current` has each period's newest version among those that stand, in the order of the periods."""

    def __init__(self, standing: Sequence[Manifest]) -> None:
        newest = {manifest.period: manifest for manifest in standing if manifest.period is not None}
        self.current = dict(sorted(newest.items()))

    def before(self, period: str) -> list[Manifest]:
        return [manifest for earlier, manifest in self.current.items() if earlier < period]

    def back(self, period: str, lag: int) -> Manifest | None:
        earlier = self.before(period)
        return earlier[-lag] if lag <= len(earlier) else None

    def staleness(self, record: Record, versions: Sequence[Manifest]) -> list[str]:
        """Why its changes are not those that a new run would give. `versions` includes the withdrawn."""
        reasons = []
        for lag, digest in record.rests_on.items():
            then = next((manifest for manifest in versions if manifest.digest == digest), None)
            now = self.back(record.period or "", int(lag))
            if not same_figures(then, now):
                reasons.append(f"its change over {lag} rests on {_named(then)}, where there is now {_named(now)}")
        return reasons


def is_revision(manifest: Manifest, versions: Sequence[Manifest]) -> bool:
    return any(other.period == manifest.period and other.version < manifest.version for other in versions)


def same_figures(one: Manifest | None, other: Manifest | None) -> bool:
    """Links included, and changes not: a period that was only run again to refresh those makes no later one stale."""
    return _figures(one) == _figures(other)


def _figures(manifest: Manifest | None) -> object:
    if manifest is None:
        return None
    tables = ("estimates.", "results.", "weights.", "linearized_", "link_")
    return manifest.period, {name: ref for name, ref in manifest.outputs.items() if name.startswith(tables)}


def _named(manifest: Manifest | None) -> str:
    return f"version {manifest.version} of {manifest.period}" if manifest else "no period"
