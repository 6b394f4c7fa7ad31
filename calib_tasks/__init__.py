"""Survey weighting as a declared, scheduled and audited Prefect pipeline."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calib_tasks.errors import CalibError

if TYPE_CHECKING:
    from calib_tasks.pipeline import Result, weigh
    from calib_tasks.recipe import Recipe
    from calib_tasks.versions.combination import combine
    from calib_tasks.versions.version import Version, load_version

__all__ = ["CalibError", "Recipe", "Result", "Version", "combine", "load_version", "weigh"]

# Imported on first use, so that `calib --help` does not wait for pandas.
_HOMES = {
    "Recipe": "recipe",
    "Result": "pipeline",
    "weigh": "pipeline",
    "Version": "versions.version",
    "combine": "versions.combination",
    "load_version": "versions.version",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
