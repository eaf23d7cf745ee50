"""Each fault with real processes and a real Mosquitto."""

import json
import shutil
import signal
import socket
import time

import paho.mqtt.publish
import psutil
import pytest

import evswarm
from evswarm.agents._brokers.brokers import free_port
from support import algorithms
from support.broker import need_broker
from support.processes import sets
from support.runs import night, records
from support.tools import wait_until

COUNT = 4
# A slow link makes the negotiation last long enough to be disturbed.
KEYS = {"fleet__count": COUNT, "fleet__power_kw": 7.4, "network__delay_ms": 0}
SLOW = {"network__delay_ms": 100}
HASTY = {"protocol__turn_timeout_s": 1}


class Site:
    def __init__(self, processes, mosquitto, folder):
        self.processes, self.broker, self.folder = processes, mosquitto, folder

    def transformer(self, out="out", **keys):
        options = ["--broker", self.broker.url, "--out", out, *sets(**KEYS | keys)]
        return self.processes.evswarm("transformer", *options)

    def evs(self, *numbers, **keys):
        ids = [f"--id=ev-{number}" for number in numbers]
        return self.processes.evswarm("ev", "--broker", self.broker.url, *ids, *sets(**KEYS | keys))

    def result(self, out="out"):
        return evswarm.load_result(self.folder / out)

    def publish(self, *messages, retain=False):
        packets = [(f"evswarm/v1/main/{topic}", body, 1, retain) for topic, body in messages]
        paho.mqtt.publish.multiple(packets, hostname="127.0.0.1", port=self.broker.port)

    def saved(self):
        state = self.folder / "out" / ".unfinished" / "state.json"
        return json.loads(state.read_text())["saved"] if state.exists() else None


@pytest.fixture
def site(processes, mosquitto, tmp_path):
    return Site(processes, mosquitto, tmp_path)


def undisturbed(**keys):
    return night(**KEYS | keys).schedule


def decided(*processes):
    return {event["ev"]: event.get("start") for p in processes for event in p.events("decided")}


def faults(result):
    return [(fault.what, fault.ev) for fault in result.faults]


def test_agents_start_in_any_order_and_agree_with_a_single_process(site):
    early = site.evs(1, 2)
    early.wait_for("connecting")
    transformer = site.transformer()
    transformer.wait_for("opened")
    late = site.evs(3, 4)
    for process in (transformer, early, late):
        process.finish()
    result = site.result()
    assert result.schedule == undisturbed()
    assert decided(early, late) == {charge.id: charge.start for charge in result.schedule}
    assert (result.unresponsive, result.signalling.inferred_evs) == ([], 0)
    assert result.comparison.plug_and_charge == night(**KEYS).comparison.plug_and_charge


@pytest.mark.long
def test_the_transformer_admits_evs_it_has_not_heard_of(site):
    strangers = site.processes.evswarm(
        "ev", "--broker", site.broker.url, "--id={hostname}", "--count=2", env={"HOSTNAME": "shed"}
    )
    site.transformer(fleet__count=2).finish()
    assert [charge.id for charge in site.result().schedule] == ["shed-1", "shed-2"]
    assert "shed-1 starts at slot" in strangers.finish().stdout


@pytest.mark.long
def test_an_ev_that_never_comes_is_listed_and_a_late_one_is_let_in(site):
    first = site.evs(1, 2, network__delay_ms=700)
    first.wait_for("connecting")
    transformer = site.transformer(protocol__join_timeout_s=3)
    transformer.wait_for("never came")
    site.evs(3).finish()
    transformer.finish()
    result = site.result()
    assert (result.status, result.unresponsive) == ("converged", ["ev-4"])
    assert ("joined late", "ev-3") in faults(result)
    assert len(result.schedule) == 3


@pytest.mark.long
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_or_frozen_ev_keeps_its_load_and_the_rest_go_on(site, blow):
    victim, transformer = site.evs(2), site.transformer(**HASTY)
    victim.wait_for("seated")
    victim.popen.send_signal(blow)
    site.evs(1, 3, 4).finish()
    transformer.finish()
    result = site.result()
    assert (result.status, result.unresponsive) == ("converged", ["ev-2"])
    assert (("disconnected", "ev-2") in faults(result)) == (blow == signal.SIGKILL)
    charged = sum(result.load_kw) - sum(result.exogenous_kw)
    assert charged == pytest.approx(sum(ev.slots * ev.power_kw for ev in undisturbed()))


@pytest.mark.long
def test_an_ev_killed_on_its_turn_can_rejoin(site):
    # The other EVs' slow turns must outlast the start of a new process on a busy machine.
    victim, others = site.evs(1, network__delay_ms=400), site.evs(2, 3, 4, network__delay_ms=900)
    transformer = site.transformer(protocol__turn_timeout_s=4)
    wait_until(lambda: (saved := site.saved()) and saved["progress"]["round"], "the first turn")
    victim.kill()
    transformer.wait_for("unresponsive")
    reborn = site.evs(1)
    for process in (transformer, others, reborn):
        process.finish()
    result = site.result()
    assert [what for what, ev in faults(result) if ev == "ev-1"] == [
        "disconnected",
        "unresponsive",
        "rejoined",
    ]
    assert (result.unresponsive, decided(reborn)) == ([], {"ev-1": result.schedule[0].start})


@pytest.mark.long
def test_an_ev_too_slow_for_every_turn_cannot_hold_the_rest_for_ever(site):
    site.evs(1, network__delay_ms=900).wait_for("connecting")
    others = site.evs(2, 3, 4)
    site.transformer(**HASTY).finish()
    others.finish()
    assert site.result().unresponsive == ["ev-1"]


@pytest.mark.long
def test_an_ev_that_says_goodbye_is_removed(site):
    leaver, transformer = site.evs(2), site.transformer()
    leaver.wait_for("seated")
    leaver.popen.terminate()
    leaver.finish(1)
    site.evs(1, 3, 4).finish()
    transformer.finish()
    result = site.result()
    assert (result.departed, result.unresponsive) == (["ev-2"], [])
    assert [charge.id for charge in result.schedule] == ["ev-1", "ev-3", "ev-4"]
    assert "the figures leave out 1 EV that left before the commit" in result.warnings
    assert "3 of 4 EVs agreed" in transformer.stdout


def test_a_broker_restart_in_mid_round_changes_nothing(site):
    evs, transformer = site.evs(1, 2, 3, 4, **SLOW), site.transformer(**HASTY)
    transformer.wait_for("round")
    site.broker.kill()
    time.sleep(1.5)  # longer than a turn may take
    site.broker.start()
    transformer.finish()
    evs.finish()
    result = site.result()
    assert (result.schedule, result.unresponsive) == (undisturbed(), [])
    assert [what for what, _ in faults(result)] == ["broker lost", "broker back"]


@pytest.mark.long
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGTERM])
def test_a_restarted_transformer_resumes(site, blow):
    evs, first = site.evs(1, 2, 3, 4, **SLOW), site.transformer()
    first.wait_for("round")
    first.popen.send_signal(blow)
    first.finish(1 if blow == signal.SIGTERM else -blow)
    assert "another scenario" in site.transformer(seed=2).finish(2).stderr
    assert site.transformer().finish().events("resuming")[0]["round"] >= 1
    evs.finish()
    result = site.result()
    assert (result.schedule, result.turns) == (undisturbed(), night(**KEYS).turns)
    assert len(records(site.folder / "out", "header")) == 2


@pytest.mark.long
def test_a_committed_schedule_survives_the_transformer(site):
    quick, slow = site.evs(1, 2, 3), site.evs(4, network__delay_ms=400)
    first = site.transformer()
    quick.wait_for("decided", 3)
    first.kill()
    site.transformer(**HASTY).finish()
    schedule = {charge.id: charge.start for charge in site.result().schedule}
    assert schedule == decided(quick.finish(), slow.finish())


@pytest.mark.long
def test_lost_duplicated_reordered_and_retained_messages_change_nothing(site):
    earlier = site.transformer(out="earlier", seed=9)
    earlier.wait_for("opened")
    time.sleep(0.2)
    earlier.kill()  # its `open` stays retained
    stale = {"negotiation": 5, "session": 5, "start": 0}
    site.publish(
        ("to/ev-1", json.dumps({"type": "commit", **stale})),
        ("from/ghost", json.dumps({"type": "join", "slots": 1, "power_w": 1, **stale})),
        ("claim", json.dumps({"type": "claim", "negotiation": 5, "serving": True})),
        retain=True,
    )
    bad = {"network__loss": 0.2, "network__duplicate": 0.3, "network__reorder": 0.3}
    evs = site.evs(1, 2, 3, 4, protocol__qos=0, **bad)
    evs.wait_for("connecting")
    site.transformer(protocol__qos=0).finish()
    assert site.result().schedule == undisturbed()
    assert site.result().dropped["stale"] > 0


@pytest.mark.long
def test_the_second_agent_with_an_id_is_turned_away(site):
    incumbent, transformer = site.evs(1), site.transformer()
    incumbent.wait_for("seated")
    assert "another agent is already using id ev-1" in site.evs(1).finish(2).stderr
    for process in (site.evs(2, 3, 4), incumbent, transformer):
        process.finish()
    assert site.result().schedule == undisturbed()


@pytest.mark.long
def test_the_second_transformer_on_a_feeder_is_turned_away_and_other_feeders_are_apart(site):
    first = site.transformer()
    first.wait_for("opened")
    assert (
        "another transformer is serving feeder main" in site.transformer("rival").finish(2).stderr
    )
    assert "another evswarm is writing" in site.transformer().finish(2).stderr
    north = {"protocol__feeder": "north", "seed": 5}
    for process in (site.transformer("north", **north), site.evs(**north), site.evs(), first):
        process.finish()
    assert site.result().schedule == undisturbed()
    assert site.result("north").schedule == undisturbed(seed=5)
    assert all("/north/" in record["topic"] for record in records(site.folder / "north", "message"))


@pytest.mark.long
def test_rubbish_is_dropped_and_counted_without_flooding_the_log(site):
    first, transformer = site.evs(1), site.transformer()
    first.wait_for("seated")
    saved = wait_until(site.saved, "the saved state")
    ids = {
        "negotiation": saved["negotiation_id"],
        "session": saved["progress"]["members"]["ev-1"]["session"],
    }
    site.publish(
        *[("from/noise", b"\xff\x00 not a message")] * 2000,
        ("from/ev-1", b" " * 100_000),
        (
            "from/ev-1",
            json.dumps({"type": "reply", "turn": 99, "round": 1, "was": 0, "start": 1, **ids}),
        ),
        ("from/ev-9", json.dumps({"type": "join", "start": 29, "slots": 2, "power_w": 1, **ids})),
        *[(topic, b"{") for topic in ("load", "state", "to/ev-1")],
    )
    for process in (site.evs(2, 3, 4), first, transformer):
        process.finish()
    result = site.result()
    assert result.schedule == undisturbed()
    expected = {"malformed": 2000, "oversized": 1, "out_of_turn": 1, "out_of_range": 1}
    assert {reason: result.dropped[reason] for reason in expected} == expected
    assert len(transformer.stderr.splitlines()) < 40


def test_evs_with_no_transformer_fall_back_on_starts_that_are_spread_out(site):
    keys = {"fleet__count": 30, "fleet__preset": "s", "fleet__power_kw": 3}
    alone = site.evs(protocol__fallback_after_s=0.5, **keys).finish(1)
    assert "30 of 30 EVs fell back" in alone.stderr
    starts = list(decided(alone).values())
    assert len(set(starts)) >= 10
    assert all(0 <= start <= 30 - 16 for start in starts)


def test_an_ev_with_no_broker_still_names_a_start(processes):
    url = f"mqtt://127.0.0.1:{free_port()}"
    alone = processes.evswarm("ev", "--id=a", "--broker", url, "--connect-timeout-s=0").finish(2)
    assert alone.stdout.endswith("fallback\n")
    assert "cannot reach the broker" in alone.stderr


@pytest.mark.long
def test_a_broker_that_stays_away_ends_the_run_and_keeps_the_state(site):
    evs = site.evs(1, 2, 3, 4, **SLOW)
    transformer = site.transformer(protocol__broker_timeout_s=0.5)
    transformer.wait_for("round")
    site.broker.kill()
    assert "the broker was gone" in transformer.finish(1).stderr
    assert site.saved()["progress"]["round"] >= 1
    evs.popen.terminate()
    evs.finish(1)


@pytest.mark.sampled
@pytest.mark.parametrize("scheme", ["mqtt", "mqtts"])
@pytest.mark.parametrize("role", ["transformer", "ev"])
def test_sigterm_while_connecting_ends_cleanly(processes, role, scheme):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(60)
        url = f"{scheme}://127.0.0.1:{mute.getsockname()[1]}"
        agent = processes.evswarm(role, "--broker", url, "--connect-timeout-s=600")
        with mute.accept()[0]:
            agent.popen.terminate()
            assert agent.finish(1).stderr.endswith("stopped\n")


@pytest.mark.long
def test_a_swarm_spread_over_processes_gives_the_same_schedule_and_counts(processes, tmp_path):
    patient = sets(protocol__turn_timeout_s=200)
    processes.evswarm("run", "--processes=3", "--out=out", *patient).finish()
    spread, single = evswarm.load_result(tmp_path / "out"), night(protocol__turn_timeout_s=200)
    assert (spread.schedule, spread.signalling.rows) == (single.schedule, single.signalling.rows)


@pytest.mark.long
@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_workers_and_the_broker_end_with_their_run(processes, blow):
    broker = need_broker("mosquitto")
    running = processes.evswarm(
        "run", "--processes=2", "--broker", broker, *sets(network__delay_ms=20)
    )
    running.wait_for("round")
    children = psutil.Process(running.popen.pid).children(recursive=True)
    assert len(children) == 3
    running.popen.send_signal(blow)
    running.finish(1 if blow == signal.SIGINT else -blow)

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(ended, children)), "the children to end")


@pytest.mark.long
def test_a_dead_transformers_other_night_is_ignored_and_a_live_ones_is_refused(site):
    earlier = site.transformer(out="earlier", night__slot_minutes=15)
    earlier.wait_for("opened")
    assert "night.slot_minutes is 15" in site.evs(1).finish(1).stderr
    earlier.kill()  # its `open` stays retained
    evs = site.evs()
    evs.wait_for("connecting")
    site.transformer(night__start="20:00").finish()
    assert evs.finish().events("night.start differs, so every stay is shifted")
    first = site.result().schedule[0]
    assert f"slot {first.start} ({site.result().slot_starts[first.start][11:16]})" in evs.stdout


class Rival(Site):
    """A site whose programs take an algorithm from a module in their working folder."""

    def start(self, role, algorithm, *options, **keys):
        shutil.copy(algorithms.__file__, self.folder / "mine.py")
        return self.processes.evswarm(
            role,
            "--broker",
            self.broker.url,
            "--algorithm",
            algorithm,
            *options,
            *sets(**KEYS | keys),
        )


@pytest.fixture
def rival(processes, mosquitto, tmp_path):
    return Rival(processes, mosquitto, tmp_path)


@pytest.mark.long
def test_a_users_algorithm_runs_as_separate_programs_and_survives_its_transformer(rival):
    evs = rival.start("ev", "mine:OneByOne", network__delay_ms=200)
    first = rival.start("transformer", "mine.py:OneByOne", "--out=out")
    first.wait_for("round", 2)
    first.kill()
    assert "or algorithm" in rival.transformer().finish(2).stderr
    rival.start("transformer", "mine:OneByOne", "--out=out").finish()
    result = rival.result()
    assert result.schedule == undisturbed(algorithm=algorithms.OneByOne)
    assert "ran 2 times over" in result.warnings[0]
    charge, told = (
        result.schedule[0],
        {event["ev"]: event for event in evs.finish().events("decided")},
    )
    assert told[charge.id]["powers_kw"] == charge.profile_kw[charge.start :][: charge.slots]


@pytest.mark.long
def test_a_failure_at_a_remote_ev_is_reported_on_both_sides_and_the_car_still_charges(rival):
    evs, transformer = (
        rival.start("ev", "mine:Breaks"),
        rival.start("transformer", "mine:Breaks", "--out=out"),
    )
    cause = "price failed at EV ev-2 in round 3: ZeroDivisionError"
    assert cause in transformer.finish(1).stderr
    assert evs.popen.wait(60) == 1
    assert cause in evs.stderr
    assert "return top / bottom" in evs.stderr
    result = rival.result()
    assert (result.unresponsive, len(result.errors)) == (["ev-2"], 1)
    assert decided(evs) == {charge.id: charge.start for charge in result.schedule}


@pytest.mark.long
def test_an_ev_of_another_algorithm_falls_back_and_says_why(rival):
    rival.start("transformer", "gan", "--out=out").wait_for("opened")
    assert "the transformer's algorithm is gan, not best-response" in rival.evs(1).finish(1).stderr
