"""Batches on a Dask cluster.

This uses prefect-dask's client, not its task runner. The runner would pickle the data into every batch, make each
batch a task run, and need every Dask worker to reach Prefect's server.
"""

import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

from calib_tasks.batches import Mapper
from calib_tasks.errors import CalibError
from calib_tasks.locations import Unavailable, shown_location
from calib_tasks.recipe import Recipe

CONNECT_SECONDS = 10
WORKERS_SECONDS = 60
_FRUITLESS_SENDS = 4
_LOOK_SECONDS = 5


def require_replicates(recipe: Recipe) -> None:
    if not recipe.replicated:
        raise CalibError(
            f"Dask has nothing to spread: the variance method is {recipe.variance.method}, which needs no replicates.",
            advice="Leave Dask out, or set `variance: {method: bootstrap}` or `jackknife`.",
        )


def require_cluster(address: str) -> None:
    with _client(address):
        pass


@contextmanager
def dask_mapper(address: str | None) -> Iterator[Mapper | None]:
    """For `Workers(mapper=…)`. Without an address there is no mapper, and the batches run here."""
    if not address:
        yield None
        return
    with _client(address) as client:
        yield partial(_spread, client, shown_location(address))


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        from prefect_dask.client import PrefectDaskClient
    except ImportError:
        raise CalibError("Dask is not installed.", advice="Install it: pip install 'calib-tasks[dask]'.") from None
    shown = shown_location(address)
    try:
        client = PrefectDaskClient(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise Unavailable(
            f"No Dask scheduler answers at {shown}.", advice="Start one with `dask scheduler`, or correct the address."
        ) from None
    except (ValueError, TypeError, RuntimeError):
        raise CalibError(f"{shown} is no usable Dask address.", advice="Write it as tcp://host:8786.") from None
    try:
        yield client
    finally:
        client.close()


def _spread(client: Any, address: str, job: Callable[[range], Any], batches: Sequence[range]) -> Iterator[Any]:
    """Dask cannot compute scattered data again, so when the job dies with a worker, it is sent again."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    waiting, fruitless = deque(batches), 0
    while waiting:
        left = len(waiting)
        try:
            _require_workers(client, address)
            (sent,) = client.scatter([job], broadcast=True, hash=False, timeout=WORKERS_SECONDS)
            futures = deque(client.submit(operator.call, sent, batch, pure=False) for batch in waiting)
            while futures:
                found = _result(client, address, futures.popleft())
                waiting.popleft()
                yield found
        except (CancelledError, KilledWorker, ClosedClientError, OSError):
            fruitless = fruitless + 1 if len(waiting) == left else 0
            if fruitless >= _FRUITLESS_SENDS or client.status != "running":
                raise Unavailable(
                    f"The Dask cluster at {address} lost its scheduler, or keeps losing workers.",
                    advice="Look at its logs: each worker needs the memory for the whole sample.",
                ) from None


def _result(client: Any, address: str, future: Any) -> Any:
    """Dask itself would wait for ever once the last worker is gone."""
    while True:
        try:
            return future.result(timeout=_LOOK_SECONDS)
        except TimeoutError:
            if future.status == "error":
                raise
            if not client.nthreads():
                _require_workers(client, address)


def _require_workers(client: Any, address: str) -> None:
    # An adaptive cluster starts a worker only for work that is waiting.
    demand = client.submit(int, pure=False)
    try:
        client.wait_for_workers(1, timeout=WORKERS_SECONDS)
    except TimeoutError:
        raise Unavailable(
            f"The Dask scheduler at {address} has had no worker for {WORKERS_SECONDS} seconds.",
            advice=f"Start one with `dask worker {address}`.",
        ) from None
    finally:
        demand.release()
    own = version("calib-tasks")
    found = client.run(version, "calib-tasks", on_error="return").values()
    # A worker that has just died answers with an OSError.
    if any(other != own and not isinstance(other, OSError) for other in found):
        raise CalibError(
            f"A worker of the Dask cluster at {address} does not have calib-tasks {own}.",
            advice="Install the same release on every worker.",
        )
