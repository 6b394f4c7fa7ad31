"""The whole command: its start-up, and a million rows beside the same work without Prefect."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import workload
import yaml

from calib_tasks.handles import record_of

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.servers import PREFECT_QUIET, prefect_server

EXAMPLE = str(Path(__file__).parent.parent / "flows" / "labour_force" / "recipe.yaml")


def best(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _without_a_server(folder: Path) -> None:
    os.environ.pop("PREFECT_API_URL", None)
    os.environ.update(
        PREFECT_QUIET,
        PREFECT_HOME=str(folder / "home"),
        CALIB_STORE=str(folder / "store"),
        PREFECT_LOGGING_LEVEL="ERROR",
    )


def start_up(folder: Path) -> Iterator[str]:
    """The first turn makes Prefect's database. The two take turns, so that a busy machine slows both."""
    _without_a_server(folder)
    commands = (["-m", "calib_tasks", "run", EXAMPLE], ["-c", "import prefect.server.api.server"])
    turns = [[_seconds([sys.executable, *command]) for command in commands] for _ in range(6)]
    run, imported = (min(times) for times in zip(*turns[1:], strict=True))
    yield f"calib run, embedded server: {run:.1f} s, and {turns[0][0]:.1f} s the first time"
    yield f"importing Prefect's server: {imported:.1f} s, ratio {run / imported:.2f}"


def _seconds(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def measure(folder: Path) -> Iterator[str]:
    workload.write(folder, 1_000_000)
    recipe, name = folder / "recipe.yaml", "benchmark-domains"
    recipe.write_text(yaml.safe_dump(workload.recipe("domains", folder)))

    def calib(*arguments: object) -> float:
        command = [sys.executable, "-m", "calib_tasks", *map(str, arguments)]
        return best(lambda: subprocess.run(command, check=True, capture_output=True))

    _without_a_server(folder)
    yield f"calib run, embedded server: {calib('run', recipe):.1f} s"
    with prefect_server(folder) as url:
        os.environ["PREFECT_API_URL"] = url
        yield f"calib run, running server: {calib('run', recipe):.1f} s"
        yield from _in_this_process(recipe, folder)
    for arguments in (["--help"], ["history", name], ["show", name]):
        yield f"calib {arguments[0]}: {calib(*arguments):.2f} s"


def _in_this_process(recipe: Path, folder: Path) -> Iterator[str]:
    from calib_tasks import weigh
    from calib_tasks.flow import weighting_flow
    from calib_tasks.store import Run, Store
    from calib_tasks.versions.draft import Draft

    def without_prefect() -> None:
        result = weigh(recipe)
        Draft(Store(folder / "plain"), record_of(result).survey.inputs, Run.here(), result).publish()

    plain, flow = best(without_prefect), best(lambda: weighting_flow(recipe, folder / "flow"))
    yield f"reading and weigh: {best(lambda: weigh(recipe)):.2f} s; with gates and writing: {plain:.2f} s"
    yield f"weighting_flow: {flow:.2f} s, ratio {flow / plain:.2f}"
