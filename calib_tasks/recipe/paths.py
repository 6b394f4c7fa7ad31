"""Where a recipe's files are: relative paths, URLs, and variables such as {period}."""

import posixpath
import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path

from calib_tasks.errors import CalibError
from calib_tasks.locations import local_path

_VARIABLE = re.compile(r"\{([A-Za-z_]\w*)\}")


def folder_of(location: str) -> str:
    local = local_path(location)
    return location.partition("?")[0].rsplit("/", 1)[0] if local is None else str(local.absolute().parent)


def located(folder: str, path: str) -> str:
    local = local_path(path)
    if local is None:
        return path
    if local.is_absolute() or "://" not in folder:
        return str(Path(folder, local))
    scheme, rest = folder.split("://", 1)
    return f"{scheme}://{posixpath.normpath(posixpath.join(rest, path))}"


def variables_in(path: str) -> list[str]:
    return _VARIABLE.findall(path)


def filled(path: str, variables: Mapping[str, str]) -> str:
    if unset := [name for name in variables_in(path) if name not in variables]:
        raise CalibError(
            f"{path}: the variable {{{unset[0]}}} has no value.",
            advice=f"Give one with `--set {unset[0]}=…`, or in the `variables` argument or flow parameter.",
        )
    return _VARIABLE.sub(lambda found: variables[found[1]], path)


def calendar_variables(time: datetime) -> dict[str, str]:
    """What a scheduled run knows from its scheduled time."""
    return {
        "period": f"{time:%Y-%m}",
        "previous_period": f"{time.replace(day=1) - timedelta(days=1):%Y-%m}",
        "date": f"{time:%Y-%m-%d}",
        "year": f"{time:%Y}",
        "quarter": str((time.month + 2) // 3),
        "month": f"{time:%m}",
        "day": f"{time:%d}",
    }
