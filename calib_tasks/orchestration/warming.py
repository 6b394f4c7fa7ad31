"""What a run would import and compile on its way, done beforehand while the embedded server is still starting."""

import sys
from contextlib import suppress
from importlib import import_module

from calib_tasks import gates
from calib_tasks.recipe import Recipe
from calib_tasks.report.jinja import environment

IMPORTED_LATE = (
    "fastapi.encoders",
    "pandera.backends.pandas.builtin_checks",
    "prefect.flow_engine",
    "prefect.task_engine",
    "prefect.utilities.visualization",
    "pyarrow.csv",
    "pyarrow.parquet",
)


def warm_up(recipe: Recipe | None) -> None:
    if recipe is not None and recipe.gates.given("sample", "weights", "estimates"):
        gates.warm_up()
    # Where it is installed, pandera imports it, to make test data that no run asks for.
    sys.modules.setdefault("hypothesis", None)  # type: ignore[arg-type]
    for module in IMPORTED_LATE:
        with suppress(ImportError):  # One that has moved is only imported later.
            import_module(module)
    for template in environment().list_templates(filter_func=lambda name: not name.startswith(("simulation", "style"))):
        environment().get_template(template)
