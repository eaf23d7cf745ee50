"""EVs on a real Dask cluster."""

import os
import re
import shutil
import signal
import subprocess
from collections import Counter
from functools import partial
from pathlib import Path

import psutil
import pytest

import evswarm
from evswarm.sim._batch import cluster as client
from evswarm.sim._batch import workers
from evswarm.sim._studies.district import prepare_feeders
from evswarm.sim._world.district import play_district
from support.algorithms import SMALL, Price, run
from support.broker import OPEN, Mosquitto, need_broker
from support.cluster import Cluster
from support.namespace import add_host, in_namespace
from support.processes import Processes, sets
from support.tools import REPO, wait_until

HERE = ("127.0.0.1",)
HASTY = {"fleet.count": 4, "protocol.turn_timeout_s": 1}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        cluster = Cluster(processes)
        cluster.add_workers(HERE)
        yield cluster


def children(process):
    return psutil.Process(process.popen.pid).children()


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def after_a_round(blow):
    """An algorithm that calls `blow` at the transformer, once every EV has answered."""

    class Interrupted(Price):
        def coordinate(self, transformer):
            yield {"price": transformer.demand_kw.tolist()}
            blow()
            yield {"price": [0] * len(transformer.demand_kw)}

    return Interrupted()


def assert_lost(result, dask_worker):
    death = f"a worker died, and its traffic is not counted (Dask worker {dask_worker}, with 2 EVs)"
    assert death in result.warnings
    assert death in [fault.what for fault in result.faults]
    assert result.unresponsive in (["ev-1", "ev-3"], ["ev-2", "ev-4"])
    assert len(result.schedule) == 4


def on_three_hosts():
    """The broker, the scheduler and the transformer are in this namespace."""
    with Processes(Path()) as processes:
        hosts = [add_host(processes, number) for number in (1, 2)]
        listener = f"listener 1883 10.77.1.1\n{OPEN}\nlistener 1884 127.0.0.1"
        cluster = Cluster(processes, "10.77.1.1")
        _, second = cluster.add_workers(*hosts)
        there = {"broker": "mqtt://10.77.1.1", "cluster": cluster.address}
        with Mosquitto(Path(), listener, port=1884) as broker:

            class Own(Price):
                name = "own"

            spread = run(Own(), **there)
            clients = Counter(re.findall(r"client connected from ([\d.]+)", broker.log.read_text()))
            assert clients == {"10.77.1.1": 1, "10.77.1.2": 3, "10.77.2.2": 3}
            single = run(Own(), broker=there["broker"])
            assert (spread.schedule, spread.signalling) == (single.schedule, single.signalling)
            assert (spread.signalling.ip_source, spread.faults) == ("measured", [])
            for url, cause in (broker.url, "loopback"), ("mqtt://10.77.1.1:1", "refused"):
                with pytest.raises(evswarm.InputError, match=f"cannot reach the broker .*{cause}"):
                    run(None, broker=url, cluster=cluster.address)
            workers.REPORT_TIMEOUT_S = 1
            cut = after_a_round(
                partial(subprocess.check_call, ["ip", "link", "set", "to2", "down"])
            )
            return run(cut, HASTY, **there), second


@pytest.mark.long
def test_hosts_of_their_own_give_the_same_counts_and_a_cut_cable_is_a_fault(tmp_path):
    need_broker("mosquitto")
    assert_lost(*in_namespace(tmp_path, on_three_hosts))


@pytest.mark.long
def test_a_dask_workers_death_is_a_fault_and_its_evs_are_not_run_again(cluster):
    (doomed,) = cluster.add_workers(HERE)
    pid = cluster.workers.pop(doomed).popen.pid

    def kill():
        (orphan,) = psutil.Process(pid).children()
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: ended(orphan), "its worker to die with it")

    assert_lost(run(after_a_round(kill), HASTY, "embedded", cluster=cluster.address), doomed)


async def test_a_district_plays_there(cluster):
    nights, played = prepare_feeders([evswarm.load_scenario(SMALL)], 2, None), {}
    (worker,) = cluster.workers.values()
    before = worker.stderr.count("host_worker")
    where = {"broker": "embedded", "credentials": None, "processes": 1, "cluster": cluster.address}
    await play_district(nights, lambda n, p: played.update({n.plan.feeder: p}), at_once=2, **where)
    assert worker.stderr.count("host_worker") == before + 1
    for night in nights:
        assert played[night.plan.feeder].result.schedule == run(None, night.scenario).schedule


@pytest.mark.long
def test_the_evs_end_with_a_run_that_is_killed(cluster, processes):
    running = processes.evswarm("run", "--cluster", cluster.address, *sets(network__delay_ms=20))
    running.wait_for("round")
    (worker,) = [child for each in cluster.workers.values() for child in children(each)]
    running.popen.send_signal(signal.SIGKILL)
    wait_until(lambda: ended(worker), "the worker to end", timeout_s=20)


@pytest.mark.long
def test_a_cluster_with_no_workers_or_with_other_code_is_refused(processes, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "WORKER_TIMEOUT_S", 0.2)
    cluster = Cluster(processes)
    with pytest.raises(evswarm.EvswarmError, match="has no workers"):
        run(None, broker="embedded", cluster=cluster.address)
    other = tmp_path / "other" / "evswarm"
    for layer in ("transformer", "protocol", "agents", "sim"):
        shutil.copytree(REPO / layer, other / layer)
    for file in ("__init__.py", "errors.py"):
        shutil.copy(REPO / file, other)
    (other / "protocol" / "_extra.py").write_text("CHANGED = True\n")
    (odd,) = cluster.add_workers(HERE, env={"PYTHONPATH": str(other.parent)})
    with pytest.raises(evswarm.InputError, match=f"{odd} has evswarm .* install the same"):
        run(None, broker="embedded", cluster=cluster.address)
    with pytest.raises(evswarm.InputError, match="install the same"):
        evswarm.sweep(scheduler=cluster.address)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"cluster": 8786}, "needs an address"),
        ({"cluster": ""}, "needs an address"),
        ({"cluster": "tcp://127.0.0.1:port"}, "needs an address"),
        ({"cluster": "tcp://127.0.0.1:1", "broker": "memory"}, "`cluster` needs a real broker"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(evswarm.InputError, match=cause):
        evswarm.run(SMALL, **{"broker": "embedded"} | arguments)
