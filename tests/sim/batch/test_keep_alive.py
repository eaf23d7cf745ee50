"""A real Dask cluster stays whole while evswarm uses it, and may shrink or stop afterwards."""

import asyncio
import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from distributed import Client, Event

from evswarm.agents._loop import run_sync
from evswarm.sim._batch import cluster as opening
from evswarm.sim._batch.cluster import open_places
from evswarm.sim._batch.parallel import for_each
from support.algorithms import Price, run
from support.cluster import Cluster
from support.tools import wait_until

pytestmark = pytest.mark.long

HERE = ("127.0.0.1",)
IDLE_TIMEOUT_S = 1.5


@pytest.fixture
def bare_cluster(processes, tmp_path):
    """A cluster with no workers yet, whose scheduler cannot import evswarm."""
    (tmp_path / "path").mkdir()
    (tmp_path / "path" / "evswarm.py").write_text("raise ImportError('not installed here')\n")
    path = os.pathsep.join([str(tmp_path / "path"), os.environ.get("PYTHONPATH", "")])
    return Cluster(processes, env={"PYTHONPATH": path})


def outstay_the_idle_timeout(address):
    """Set what `--idle-timeout` sets. Given at the start, it would race with the test's set-up."""

    def start_timer(dask_scheduler):
        dask_scheduler.idle_timeout, dask_scheduler.idle_since = IDLE_TIMEOUT_S, None

    with Client(address, set_as_default=False, timeout=5) as client:
        client.run_on_scheduler(start_timer)
    time.sleep(2 * IDLE_TIMEOUT_S)


def assert_stops_for_idleness(cluster):
    wait_until(lambda: "closing after being idle" in cluster.scheduler.stderr, "the idle time-out")


def test_the_scheduler_stays_up_from_the_wait_for_a_worker_to_the_end_of_the_run(
    bare_cluster, monkeypatch
):
    monkeypatch.setattr(opening, "WORKER_TIMEOUT_S", 60)
    address = bare_cluster.address

    class Slow(Price):
        def coordinate(self, transformer):
            yield {"price": transformer.demand_kw.tolist()}
            time.sleep(2 * IDLE_TIMEOUT_S)  # which also blocks the event loop of the Dask client
            yield {"price": [0] * len(transformer.demand_kw)}

    with ThreadPoolExecutor(1) as pool:
        keys = {"fleet.count": 2, "protocol.turn_timeout_s": 20}
        running = pool.submit(run, Slow(), keys, "embedded", cluster=address)
        wait_until(lambda: "client connection" in bare_cluster.scheduler.stderr, "the run's client")
        outstay_the_idle_timeout(address)
        assert "being idle" not in bare_cluster.scheduler.stderr
        (worker,) = bare_cluster.add_workers(HERE)
        result = running.result(90)
    assert (result.status, result.faults, result.unresponsive) == ("converged", [], [])
    assert bare_cluster.workers[worker].stderr.count("host_worker") == 1
    assert_stops_for_idleness(bare_cluster)


def test_the_scheduler_stays_up_while_a_sweep_has_no_task_there(processes):
    cluster, results = Cluster(processes), []
    cluster.add_workers(HERE)

    def keep_slowly(_, result):
        outstay_the_idle_timeout(cluster.address)
        results.append((result, "being idle" in cluster.scheduler.stderr))

    for_each(abs, [-1], keep_slowly, jobs=None, label="Sweep", scheduler=cluster.address)
    assert results == [(1, False)]
    assert_stops_for_idleness(cluster)


def test_a_worker_is_spared_by_adaptive_scaling_and_keeps_its_only_thread(bare_cluster):
    (worker,) = bare_cluster.add_workers(HERE)
    with Client(bare_cluster.address, set_as_default=False) as other:
        # An adaptive cluster asks the scheduler this, and retires the workers that it names.
        to_retire = partial(
            other.run_on_scheduler, lambda dask_scheduler: dask_scheduler.workers_to_close(target=0)
        )
        started, done = Event(client=other), Event(client=other)
        busy = other.submit(lambda: (started.set(), done.wait(60))[1])
        assert started.wait(60)

        def meanwhile():
            done.set()
            assert busy.result(60)
            wait_until(lambda: to_retire() == [], "the worker to be spared", timeout_s=20)
            assert other.submit(abs, -1).result(60) == 1

        async def use():
            async with open_places(1, bare_cluster.address):
                await asyncio.to_thread(meanwhile)

        run_sync(use())
        wait_until(lambda: to_retire() == [worker], "the worker to be free to go")
        running = partial(other.run, lambda dask_worker: len(dask_worker.active_keys))
        wait_until(lambda: running() == {worker: 0}, "the waiting thread to end")
