"""Waiting for input files that have not arrived yet."""

import time
from collections.abc import Mapping
from typing import Any

import fsspec

from calib_tasks.locations import local_path, scheme, shown_location
from calib_tasks.orchestration.origin import require_not_cancelled
from calib_tasks.orchestration.run_log import log
from calib_tasks.orchestration.session import despite_outage
from calib_tasks.orchestration.stage_task import stage
from calib_tasks.pipeline import Inputs
from calib_tasks.recipe.paths import filled, located

LOOK_SECONDS = 10.0


@stage
def await_inputs(inputs: Inputs, hours: float) -> Inputs:
    """Returns once every file is there and has stopped growing. One that never comes is refused by its reader."""
    recipe, deadline = inputs.recipe, time.monotonic() + hours * 3600
    locations = [located(recipe.source.folder, filled(path, inputs.variables)) for path in recipe.paths]
    before: dict[str, int | None] = {}
    while True:
        sizes = {location: _size(location, inputs.storage_options) for location in locations}
        missing = ", ".join(shown_location(location) for location, size in sizes.items() if size is None)
        left = deadline - time.monotonic()
        if missing and left <= 0:
            log(f"Waited {hours:g} h in vain for {missing}.")
            return inputs
        # A file that is still growing at the deadline is waited for: half of it might pass for the whole.
        if not missing and sizes == before:
            log("All inputs are there.")
            return inputs
        if missing and not before:
            log(f"Waiting up to {hours:g} h for {missing}.")
        before = sizes
        time.sleep(min(LOOK_SECONDS, left) if missing else LOOK_SECONDS)
        with despite_outage():
            require_not_cancelled()


def _size(location: str, s3_options: Mapping[str, Any] | None) -> int | None:
    """None for an absent file or an empty folder. Waiting mends no other fault, so those are left to the reader."""
    try:
        if (path := local_path(location)) is not None:
            if not path.is_dir():
                return path.stat().st_size
            return sum(part.stat().st_size for part in path.rglob("*") if part.is_file()) or None
        options = (s3_options or {}) if scheme(location) == "s3" else {}
        filesystem, inner = fsspec.core.url_to_fs(location, **options, skip_instance_cache=True)
        details = filesystem.info(inner)
        return (filesystem.du(inner) or None) if details["type"] == "directory" else details.get("size") or 0
    except FileNotFoundError:
        return None
    except Exception:
        return 0
