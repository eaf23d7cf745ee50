import csv
import signal
import socket
import sys

import psutil
import pytest

import evswarm
from evswarm.sim._batch import cluster
from evswarm.sim._batch.journal import RUNS, Journal
from evswarm.sim._plots import drawing
from evswarm.sim._store.folder import open_folder
from evswarm.sim._studies.sweep import run_sweep
from evswarm.sim._studies.sweep_figures import sweep_figures
from evswarm.sim._studies.sweep_grid import SweepGrid, checked_varied, inputs_of, parse_varied
from support.runs import night
from support.tools import wait_until


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    """They take most of a small sweep's time, and test_findings.py covers them."""
    monkeypatch.setattr(drawing, "draw", lambda *_: None)


def grid(*vary, seeds=2):
    return SweepGrid(evswarm.load_scenario(), checked_varied(parse_varied(vary)), seeds)


def journal_of(folder, played):
    return Journal(folder, "sweep", inputs_of(played) | {"broker": "memory"})


def test_each_row_is_the_run_of_its_keys(tmp_path):
    both = grid("protocol.mode=broadcast,unicast", "fleet.count=2,4")
    findings = run_sweep(both, tmp_path, jobs=1)
    with (tmp_path / "sweep.csv").open() as file:
        *_, last = rows = list(csv.DictReader(file))
    alone = night(protocol__mode="unicast", fleet__count=4, seed=2)
    assert len(rows) == 8
    assert int(last["publish_bytes"]) == alone.signalling.publish_bytes
    assert float(last["ageing_hours"]) == alone.comparison.agreed.ageing_hours
    assert [line.x for line in findings.figures[0].lines] == [[2, 4], [2, 4]]
    (ageing,) = findings.figures[-1].lines
    assert ageing.label == "protocol.mode=broadcast; protocol.mode=unicast"


@pytest.mark.parametrize("delay_ms", [0, 10])
def test_with_nothing_varied_each_run_is_drawn_and_time_only_if_it_passes(delay_ms):
    keys = {"fleet.count": 2, "network.delay_ms": delay_ms}
    result = evswarm.sweep(keys, seeds=2, jobs=1)
    figures = {figure.name: figure for figure in result.figures}
    assert figures["ip_bytes"].lines[1].y == [row["ip_bytes"] for row in result.rows]
    assert "modelled" in figures["ip_bytes"].note
    assert ("negotiation_seconds" in figures) == bool(delay_ms)
    assert ("0 throughout. Time is virtual" in str(result)) == (not delay_ms)


def test_a_figure_counts_the_runs_that_lack_its_column():
    rows = [{"agreed": True}, {"agreed": True, "ip_bytes": 9, "ip_source": "modelled"}]
    (figure,) = [f for f in sweep_figures(grid(), rows, "memory", []) if f.name == "ip_bytes"]
    assert "1 of 2 runs have no value here" in figure.note


def test_commas_inside_a_value_do_not_split_it():
    assert parse_varied(["a=[1,2],[3]", "b=x, 2"]) == {"a": [[1, 2], [3]], "b": ["x", 2]}


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        (["fleet.count"], "KEY=V1,V2"),
        (["fleet.count=1,1"], "twice"),
        (["seed=1,2"], "use `seeds`"),
        (["fleet.cuont=1"], "cuont"),
        (["game.window=night,own", "protocol.mode=unicast,concurrent"], "own.*potential"),
        ([f"{key}={','.join(map(str, range(50)))}" for key in "abc"], "limit is 100,000"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(vary, cause, tmp_path):
    with pytest.raises(evswarm.InputError, match=cause):
        run_sweep(grid(*vary), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_only_the_same_grid_resumes_and_a_torn_line_is_dropped(tmp_path):
    mine = grid("fleet.count=2")
    for run in range(2):
        with open_folder(tmp_path, resumable=True) as folder:
            journal_of(folder, mine).add(run, {"agreed": True, "mark": run}, "sweep/0")
            with (folder.staging / RUNS).open("a") as file:
                file.write('{"run":1,"ro')
    with pytest.raises(evswarm.InputError, match="different grid"):
        run_sweep(grid("fleet.count=3"), tmp_path)
    assert [row["mark"] for row in run_sweep(mine, tmp_path).rows] == [0, 1]


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_leaves_no_process_and_keeps_its_runs(ending, processes, tmp_path):
    sweep = processes.evswarm("sweep", "--seeds=5000", "--jobs=2", "--out=out")
    journal = tmp_path / "out/.unfinished" / RUNS
    wait_until(lambda: journal.exists() and journal.read_text().count("\n") > 9, "some runs")
    children = psutil.Process(sweep.popen.pid).children(recursive=True)
    assert len(children) >= 2
    sweep.popen.send_signal(ending)
    sweep.finish(1 if ending == signal.SIGINT else -ending)
    wait_until(lambda: not any(map(alive, children)), "the workers to end")
    with open_folder(tmp_path / "out", resumable=True) as folder:
        assert len(journal_of(folder, grid(seeds=5000)).earlier("sweep/0")) > 9


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_real_broker_gives_the_same_schedules(mosquitto, tmp_path):
    small = grid("fleet.count=3")
    real, memory = (
        [row["ageing_hours"] for row in run_sweep(small, tmp_path, broker=b, jobs=1).rows]
        for b in (mosquitto.url, "memory")
    )
    assert real == memory
    with pytest.raises(evswarm.InputError, match="share a feeder"):
        run_sweep(small, tmp_path, broker=mosquitto.url, jobs=2)


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_rows(tmp_path):
    from distributed import LocalCluster

    small = grid("fleet.count=2,3")
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as local:
        there = run_sweep(small, tmp_path, scheduler=local.scheduler_address)
        with local.get_client() as client:
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(done.values()) >= 4
    assert there.rows == run_sweep(small, tmp_path, jobs=1).rows


def test_an_absent_scheduler_or_dask_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(evswarm.InputError, match="no Dask scheduler answered"):
            run_sweep(grid(), tmp_path, scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(evswarm.InputError, match=r"evswarm\[cluster\]"):
            run_sweep(grid(), tmp_path, scheduler=address)


def test_runs_that_nobody_answered_fail_and_stay_out_of_the_figures(tmp_path):
    findings = run_sweep(grid("network.loss=0,1", "fleet.count=2"), tmp_path, jobs=1)
    assert [row["status"] for row in findings.rows] == ["converged"] * 2 + ["failed"] * 2
    for figure in findings.figures:
        assert [y is None for y in figure.lines[0].y] == [False, True]
        assert "2 of 4 runs failed" in figure.note
        assert "without full agreement" not in figure.note


def test_only_a_temperatures_interval_goes_below_zero():
    rows = [{"agreed": True, "messages": n, "peak_hot_spot_c": n} for n in (1, 9)]
    lows = {f.name: f.lines[0].low[0] for f in sweep_figures(grid(), rows, "memory", [])}
    assert lows["peak_hot_spot_c"] < 0 == lows["messages"]
