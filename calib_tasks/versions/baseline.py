"""What a run is set against: the gates that depend on earlier versions, and the history in its report."""

from collections.abc import Sequence

from calib_tasks.errors import CalibError
from calib_tasks.gates import Check
from calib_tasks.gates.shorthands import check_sample_change, check_shift
from calib_tasks.report import Earlier
from calib_tasks.store import Manifest, Periods, Record, Store
from calib_tasks.store.periods import is_revision
from calib_tasks.versions.changes import Changes

HISTORY_SHOWN = 24
BASELINE_GATES = ("max_sample_change", "max_shift")


def judged_against(
    standing: Sequence[Manifest], record: Record, changes: Changes, checks: Sequence[Check]
) -> list[Check]:
    """`checks`, with those that depend on the previous version made afresh. It needs nothing that is not stored."""
    gates, previous = record.recipe.get("gates", {}), next(reversed(_lineage(standing, record.period)), None)
    found = [check for check in checks if check.name not in BASELINE_GATES or gates.get(check.name) is None]
    if (limit := gates.get("max_sample_change")) is not None:
        before = previous.diagnostics["units"] if previous else None
        found.append(check_sample_change(record.diagnostics["units"], before, limit))
    if (limit := gates.get("max_shift")) is not None:
        earlier = changes.store.earlier_figures(previous) if previous else None
        is_new = previous is not None and record.period not in (None, previous.period)
        found.append(check_shift(changes.wave.estimates, earlier, limit, changes.since(previous) if is_new else None))
    return found


def history_of(store: Store, standing: Sequence[Manifest], record: Record) -> list[Earlier]:
    """Adds to the record's notices."""
    history = []
    for manifest in _lineage(standing, record.period)[-HISTORY_SHOWN:]:
        try:
            estimates = store.earlier_figures(manifest)
        except CalibError:
            notice = f"The estimates of version {manifest.version} could not be read; run `calib verify`."
            record.notices += [notice] * (notice not in record.notices)
            continue
        period = None if record.period in (None, manifest.period) else manifest.period
        history.append(Earlier(manifest.version, manifest.created, estimates, period, is_revision(manifest, standing)))
    return history


def _lineage(standing: Sequence[Manifest], period: str | None) -> list[Manifest]:
    """The last is the baseline. A period follows the earlier periods, and a revision its own period's version too."""
    if period is None:
        return [manifest for manifest in standing if manifest.kind == "weighting"]
    periods = Periods(standing)
    return [*periods.before(period), *filter(None, [periods.current.get(period)])]
