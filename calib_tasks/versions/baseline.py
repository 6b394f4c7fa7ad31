"""What a run is set against: the gates that depend on earlier versions, and the history in its report."""

from collections.abc import Sequence

import pandas as pd

from calib_tasks.errors import CalibError
from calib_tasks.gates import Check
from calib_tasks.gates.shorthands import check_sample_change, check_shift
from calib_tasks.report import Earlier
from calib_tasks.store import Manifest, Record, Store

HISTORY_SHOWN = 24
BASELINE_GATES = ("max_sample_change", "max_shift")


def judged_against(
    store: Store, standing: Sequence[Manifest], record: Record, estimates: pd.DataFrame, checks: Sequence[Check]
) -> list[Check]:
    """`checks`, with those that depend on the previous version made afresh. It needs nothing that is not stored."""
    gates, previous = record.recipe.get("gates", {}), next(reversed(_weightings(standing)), None)
    found = [check for check in checks if check.name not in BASELINE_GATES or gates.get(check.name) is None]
    if (limit := gates.get("max_sample_change")) is not None:
        before = previous.diagnostics["units"] if previous else None
        found.append(check_sample_change(record.diagnostics["units"], before, limit))
    if (limit := gates.get("max_shift")) is not None:
        found.append(check_shift(estimates, store.earlier_figures(previous) if previous else None, limit))
    return found


def history_of(store: Store, standing: Sequence[Manifest], notices: list[str]) -> list[Earlier]:
    history = []
    for manifest in _weightings(standing)[-HISTORY_SHOWN:]:
        try:
            history.append(Earlier(manifest.version, manifest.created, store.earlier_figures(manifest)))
        except CalibError:
            notice = f"The estimates of version {manifest.version} could not be read; run `calib verify`."
            notices += [notice] * (notice not in notices)
    return history


def _weightings(manifests: Sequence[Manifest]) -> list[Manifest]:
    return [manifest for manifest in manifests if manifest.kind == "weighting"]
