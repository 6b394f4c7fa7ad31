import socket
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import calib_tasks
from calib_tasks import CalibError
from calib_tasks import pipeline as stages
from calib_tasks.batches import Workers
from calib_tasks.flow import simulation_flow, weighting_flow
from calib_tasks.locations import Unavailable
from calib_tasks.orchestration import cluster
from tests.orchestration.runs import ROOT, amend, calib, documented
from tests.servers import LOOPBACK, dask_scheduler, dask_worker, free_port, running


@pytest.fixture
def two_workers(tmp_path):
    """A scheduler's address, a client of it, the workers' processes, and a way to start another."""
    with ExitStack() as stack:
        address = stack.enter_context(dask_scheduler(tmp_path))

        def start():
            return stack.enter_context(dask_worker(address, tmp_path))

        workers = [start(), start()]
        client = stack.enter_context(Client(address, set_as_default=False, timeout=120))
        client.wait_for_workers(2, timeout=240)
        yield address, client, workers, start


def batches_done(client) -> list[int]:
    return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def times_sent(client) -> int:
    def count(dask_scheduler):
        return sum(event["action"] == "scatter" for _, event in dask_scheduler.get_events("all"))

    return client.run_on_scheduler(count)


@pytest.mark.slow
def test_a_cluster_gives_the_local_numbers_and_is_sent_the_data_once(prefect, recipe, store, two_workers):
    address, client, *_ = two_workers
    amend(recipe, variance={"method": "jackknife"})
    ran = calib("run", recipe, "--store", store.location, "--dask", address)
    assert (ran.returncode, ran.stderr) == (0, "")
    local = calib_tasks.weigh(recipe)
    published = store.table(store.manifest(local.recipe.name), "estimates.parquet")
    pd.testing.assert_frame_equal(published, local.estimates, check_exact=True)
    # Six batches of 25, and the task that asks for workers, unless it was cancelled first.
    assert sum(batches_done(client)) in (6, 7) and times_sent(client) == 1


@pytest.mark.slow
def test_supplied_replicate_weights_are_spread_too(prefect, recipe, store, two_workers):
    address, client, *_ = two_workers
    sample = pd.read_csv(recipe.with_name("sample.csv"), dtype={"region": str})
    groups = pd.factorize(sample["area"])[0] % 75
    supplied = {f"rep{group + 1}": sample["base_weight"] * (groups != group) * 75 / 74 for group in range(75)}
    sample.assign(**supplied).to_csv(recipe.with_name("sample.csv"), index=False)
    amend(
        recipe,
        design={"weight": "base_weight", "replicate_weights": {"prefix": "rep", "scale": 74 / 75}},
        variance={},
        gates={},
    )
    spread = weighting_flow(recipe, store, dask=address)
    pd.testing.assert_frame_equal(spread.estimates, calib_tasks.weigh(recipe).estimates, check_exact=True)
    assert sum(batches_done(client)) >= 3 and times_sent(client) == 1


@pytest.mark.slow
def test_killed_workers_change_nothing_even_when_the_data_dies_with_them(recipe, two_workers):
    address, client, workers, start = two_workers
    amend(recipe, variance={"method": "bootstrap", "replicates": 4000})
    linearized = stages.linearize(
        stages.calibrate(stages.fit_propensity(stages.validate_frame(stages.Inputs.of(recipe))))
    )

    def kill_one_then_the_other(done, _count):
        if done in (25, 100):
            workers.pop().kill()
        if done == 100:
            start()

    with cluster.dask_mapper(address) as mapper:
        spread = stages.compute_variance(linearized, Workers(mapper, kill_one_then_the_other))

    local = stages.compute_variance(linearized)
    pd.testing.assert_frame_equal(spread.estimates, local.estimates, check_exact=True)
    pd.testing.assert_frame_equal(spread.replicate_weights, local.replicate_weights, check_exact=True)
    assert times_sent(client) >= 2


@pytest.mark.slow
def test_the_manuals_cluster_simulates_what_one_machine_does(prefect, store, tmp_path):
    port = {"8786": str(free_port())}
    command = documented("calib simulate", **port)
    with (
        running(documented("dask scheduler", **port), tmp_path / "scheduler.log"),
        running(documented("dask worker", **port), tmp_path / "workers.log"),
        Client(command[-1], set_as_default=False, timeout=240) as client,
    ):
        client.wait_for_workers(2, timeout=240)
        ran = subprocess.run([*command, "--store", store.location], cwd=ROOT, capture_output=True, text=True)
        assert (ran.returncode, ran.stderr) == (0, "")
        assert sum(batches_done(client)) > 0 and times_sent(client) == 1
    local = simulation_flow(ROOT / command[2], store, repetitions=int(command[4]))
    spread = store.table(store.manifest(local.name, 1), "results.parquet")
    pd.testing.assert_frame_equal(spread, local.table("results"), check_exact=True)


@pytest.mark.slow
def test_a_cluster_without_workers_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "WORKERS_SECONDS", 1)
    with (
        dask_scheduler(tmp_path) as address,
        cluster.dask_mapper(address) as mapper,
        pytest.raises(Unavailable, match="no worker"),
    ):
        list(mapper(list, [range(3)]))


@pytest.mark.slow
def test_an_adaptive_cluster_is_made_to_start_a_worker(tmp_path):
    on_loopback = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=0, threads_per_worker=1, **on_loopback) as adaptive:
        adaptive.adapt(minimum=0, maximum=1)
        with cluster.dask_mapper(adaptive.scheduler_address) as mapper:
            assert list(mapper(list, [range(2), range(3)])) == [[0, 1], [0, 1, 2]]


@pytest.mark.slow
def test_a_scheduler_that_stops_on_the_way_is_reported(tmp_path):
    with ExitStack() as scheduler, ExitStack() as rest:
        address = scheduler.enter_context(dask_scheduler(tmp_path))
        rest.enter_context(dask_worker(address, tmp_path))
        results = rest.enter_context(cluster.dask_mapper(address))(list, [range(2), range(3)])
        assert next(results) == [0, 1]
        scheduler.close()
        with pytest.raises(Unavailable, match="lost its scheduler"):
            next(results)


def test_a_dead_address_is_reported(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind((LOOPBACK, 0))
        with pytest.raises(Unavailable, match="No Dask scheduler answers"):
            cluster.require_cluster(f"tcp://{LOOPBACK}:{reserved.getsockname()[1]}")


def test_a_malformed_address_is_refused():
    with pytest.raises(CalibError, match="tcp://host:8786"):
        cluster.require_cluster(f"tcp://{LOOPBACK}:port")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "prefect_dask.client", None)
    with pytest.raises(CalibError, match=r"calib-tasks\[dask\]"):
        cluster.require_cluster("unused")


def test_linearization_has_nothing_to_spread(prefect, recipe, store):
    with pytest.raises(CalibError, match="nothing to spread"):
        weighting_flow(recipe, store, dask="unused")
