import csv
import os
import signal
import socket
from collections import Counter

import psutil
import pytest

import evswarm
from evswarm.agents._brokers.brokers import free_port
from evswarm.agents._loop import run_sync
from support.broker import need_broker
from support.processes import sets
from support.runs import night, records, starts, strict_json
from support.tools import wait_until

PATIENT = {"protocol__turn_timeout_s": 200}  # so that a busy machine causes no retry


@pytest.mark.sampled
@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_a_seed_gives_the_same_schedule_and_counts_on_every_broker(broker):
    keys = {"seed": 7, "game__initial": "random", "game__order": "random", **PATIENT}
    real, virtual = night(broker=need_broker(broker), **keys), night(**keys)
    assert real.status == "converged"
    assert real.schedule == virtual.schedule
    assert real.signalling.rows == virtual.signalling.rows
    assert starts(night(**keys | {"seed": 8})) != starts(real)


@pytest.mark.parametrize("count", [0, 1])
def test_the_smallest_swarms_finish_over_mqtt(count):
    assert len(night(broker="embedded", fleet__count=count).schedule) == count


async def test_run_works_inside_an_event_loop_too():
    awaited = await evswarm.run_async(broker="memory")
    assert evswarm.run(broker="memory").schedule == awaited.schedule


def test_a_run_writes_files_that_agree_with_each_other(tmp_path):
    result = night(out=tmp_path, fleet__count=5)
    assert evswarm.load_result(tmp_path) == result
    with (tmp_path / "schedule.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["start"]) for row in rows] == starts(result)
    assert rows[0]["starts_at"] == result.slot_starts[result.schedule[0].start]
    assert night(tmp_path / "scenario.toml").schedule == result.schedule
    traced = Counter(record["message"]["type"] for record in records(tmp_path, "message"))
    assert traced["turn"] == traced["reply"] == len(records(tmp_path, "turn")) == result.turns
    assert traced.total() - 1 == result.signalling.published  # its own claim comes back
    assert result.synthetic == ["ambient", "demand"]
    assert not [path for path in tmp_path.iterdir() if path.name.startswith(".")]


def test_private_data_never_leaves_an_ev(tmp_path):
    night(out=tmp_path, game__beta=1.0, prices__per_kwh=0.2)
    sent = [r["message"] for r in records(tmp_path, "message") if "/from/" in r["topic"]]
    fields = {"type", "negotiation", "session", "turn", "round", "was", "start", "slots", "power_w"}
    assert {field for message in sent for field in message} == fields


def test_an_earlier_run_is_moved_aside_and_the_user_is_told(tmp_path, processes):
    first = night(out=tmp_path / "out", fleet__count=3)
    (tmp_path / "out" / "notes.txt").write_text("mine")
    second = processes.evswarm("run", "--broker=memory", "--out=out").finish()
    assert second.events("earlier run moved")[0]["to"] == "out/earlier-1"
    assert evswarm.load_result(tmp_path / "out" / "earlier-1") == first
    assert len(evswarm.load_result(tmp_path / "out").schedule) == 20
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"


def test_the_command_shows_progress_and_a_summary(tmp_path, processes):
    done = processes.evswarm("run", env={"EVSWARM_SET": "fleet.count=4"}).finish()
    (written,) = tmp_path.glob("runs/*/result.json")
    result = strict_json(written.read_text())
    assert len(done.events("round")) == result["rounds"]
    for words in ("4 EVs agreed", "No EVs", "Plug and charge", "Agreed schedule", "Synthetic"):
        assert words in done.stdout


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.toml"], "cannot read missing.toml"),
        (["--set=game.alfa=1"], "did you mean game.alpha?"),
        (["--set=seed"], "KEY=VALUE"),
        (["--broker=localhost"], "is not memory, embedded"),
        (["--broker=mqtt://127.0.0.1:99999"], "not of the form"),
        (["--broker=mqtt://127.0.0.1:{closed}"], "cannot reach the broker"),
        (["--broker=mqtt://127.0.0.1:{mute}"], "cannot reach the broker"),
        (["--out=process-0.out"], "cannot write to process-0.out"),
    ],
)
def test_bad_input_gets_one_line_and_status_two(tmp_path, processes, arguments, cause):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        ports = {"closed": free_port(), "mute": mute.getsockname()[1]}
        failed = processes.evswarm("run", *(word.format(**ports) for word in arguments)).finish(2)
    (line,) = failed.stderr.splitlines()
    assert cause in line
    assert not list(tmp_path.glob("runs/*"))


@pytest.mark.sampled
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("broker", ["memory", "embedded", "mosquitto"])
def test_a_signal_leaves_no_process_and_no_file(tmp_path, processes, broker, number):
    endless = sets(game__ties="random", game__max_rounds=100_000, game__network_weight=0)
    running = processes.evswarm("run", "--broker", need_broker(broker), "--out=out", *endless)
    running.wait_for("round")
    children = psutil.Process(running.popen.pid).children(recursive=True)
    assert len(children) == (broker == "mosquitto")
    os.kill(running.popen.pid, number)
    assert running.finish(1).stderr.endswith("stopped\n")
    wait_until(lambda: not any(child.is_running() for child in children), "the broker to end")
    assert not (tmp_path / "out").exists()


def test_a_night_in_which_no_ev_answers_is_a_failure_with_its_account(tmp_path):
    with pytest.raises(evswarm.EvswarmError, match="no EV answered"):
        night(out=tmp_path, network__loss=1, fleet__count=2)
    assert evswarm.load_result(tmp_path).unresponsive == ["ev-1", "ev-2"]


@pytest.mark.long
def test_an_earlier_run_of_another_kind_moves_aside_whole(tmp_path, processes):
    processes.evswarm(
        "sweep", "--vary=fleet.count=1,2", "--seeds=1", "--jobs=1", "--out=out"
    ).finish()
    swept = {path.name for path in (tmp_path / "out").iterdir()}
    night(out=tmp_path / "out", fleet__count=1)
    assert {path.name for path in (tmp_path / "out" / "earlier-1").iterdir()} == swept


def test_python_callers_may_use_dotted_keys_and_are_told_of_wrong_types():
    assert len(evswarm.run({"fleet.count": 3}, broker="memory").schedule) == 3
    for wrong in ({"scenario": 5}, {"broker": 1883}, {"costs": abs}):
        with pytest.raises(evswarm.InputError):
            evswarm.run(**{"broker": "memory"} | wrong)


def test_a_signal_is_not_lost_on_a_job_that_never_pauses():
    async def job():
        signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_sync(job())
    finally:
        signal.signal(signal.SIGINT, before)
