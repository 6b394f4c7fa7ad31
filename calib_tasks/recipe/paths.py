"""Where a recipe's files are: relative paths, URLs, and variables such as {period}."""

import posixpath
from datetime import datetime, timedelta
from pathlib import Path

from calib_tasks.expressions.variables import filled as filled
from calib_tasks.expressions.variables import variables_in as variables_in
from calib_tasks.locations import local_path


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
