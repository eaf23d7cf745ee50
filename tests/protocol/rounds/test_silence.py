"""Whom the transformer blames when nothing comes back, and what it then calls the schedule."""

from dataclasses import replace
from math import inf

import pytest

import evswarm
from evswarm.agents._memory import MemoryNetwork
from evswarm.protocol._machine import HostEvent, Send, Wrapper
from evswarm.sim._results.account import require_agreement
from evswarm.sim._results.result import verdict_text
from evswarm.sim._scenario.night import prepare
from evswarm.sim._world.fleet import Fleet
from evswarm.sim._world.recorder import Recorder
from evswarm.sim._world.run import new_agent

MODES = ["broadcast", "unicast", "concurrent", "simultaneous"]
EVERY_WAY = pytest.mark.parametrize("way", [*MODES, "gan", "shinwari", "admm", "central"])


class Swarm:
    """Four EVs on a virtual clock. What is sent at a time reaches its readers at `due(time)`."""

    def __init__(self, way="broadcast", due=lambda now: now, coming=4, **plan):
        keys = {"fleet.count": 4, "game.window": "night", "network.delay_ms": 100}
        keys |= {"protocol.mode": way} if way in MODES else {}
        scenario = evswarm.load_scenario(None, keys)
        night = prepare(scenario, algorithm=None if way in MODES else way)
        night = replace(night, plan=replace(night.plan, **plan))
        self.network = network = MemoryNetwork()

        class Delayed(Wrapper):
            def handle(self, event, now):
                outputs = self._inner.handle(event, now)
                for send in outputs:
                    if isinstance(send, Send) and due(now) < inf:
                        network.at(due(now), lambda send=send: network.publish(send))
                return []

        self.recorder = Recorder(night, new_agent(night, scored=False), None)
        network.add(Delayed(self.recorder))
        fleet = Fleet(night.vehicles[:coming], scenario.protocol, scenario.seed, night.roles())
        self.evs = [network.add(Delayed(ev)) for ev in fleet.machines(network.tally)]

    def result(self):
        assert self.network.run(1_000_000)
        return self.recorder.result("memory")


def frozen(since_s, for_s):
    return lambda now: since_s + for_s if since_s <= now < since_s + for_s else now


@EVERY_WAY
def test_a_frozen_broker_changes_nothing_whenever_it_freezes(way):
    calm = Swarm(way).result()
    for since_s in (0.05, 0.25, 0.45):
        result = Swarm(way, frozen(since_s, 50)).result()
        assert (result.status, result.schedule) == (calm.status, calm.schedule)
        assert [fault.what for fault in result.faults] == ["broker silent", "broker back"]


@pytest.mark.parametrize("for_s", [4.4, 8.9, 9.1, 9.3])
def test_nor_does_one_that_thaws_about_when_an_ev_would_time_out(for_s):
    result = Swarm(due=frozen(0.25, for_s)).result()
    assert result.schedule == Swarm().result().schedule
    assert not any(fault.ev for fault in result.faults)


@pytest.mark.parametrize("since_s", [0.05, 0.25])
def test_a_broker_that_stays_silent_is_the_one_that_is_blamed(since_s):
    swarm = Swarm(due=frozen(since_s, inf))
    with pytest.raises(evswarm.EvswarmError, match="the broker was gone for over 60 s"):
        swarm.result()
    assert [fault.what for fault in swarm.recorder.faults] == ["broker silent"]


def test_a_slow_broker_still_lets_a_dead_ev_time_out():
    swarm = Swarm(due=lambda now: now + 2, turn_timeout_s=5)
    swarm.network.at(10, lambda: swarm.network.kill(swarm.evs[3]))
    result = swarm.result()
    assert (result.status, result.unresponsive) == ("converged", ["ev-4"])
    assert verdict_text(result).startswith("3 of 4 EVs agreed")


@EVERY_WAY
@pytest.mark.parametrize("dead", [2, 4])
def test_a_schedule_that_half_of_the_evs_did_not_finish_has_not_converged(way, dead):
    swarm = Swarm(way)
    swarm.network.at(0.25, lambda: [swarm.network.kill(ev) for ev in swarm.evs[:dead]])
    result = swarm.result()
    assert result.status != "converged"
    assert len(result.unresponsive) == dead
    if result.status == "round_limit":
        assert f"{dead} of the 4 EVs stopped answering before the end" in " ".join(result.warnings)
        assert "still moving" not in " ".join(result.warnings)


def test_nor_has_one_that_every_ev_left():
    swarm = Swarm()
    swarm.network.at(0.25, lambda: [swarm.network.feed(ev, HostEvent.STOP) for ev in swarm.evs])
    result = swarm.result()
    assert (result.status, result.schedule, len(result.departed)) == ("round_limit", [], 4)


@EVERY_WAY
@pytest.mark.parametrize("leaving", [1, 4])
def test_a_night_that_no_ev_finished_is_a_failure_though_some_said_goodbye(way, leaving):
    swarm = Swarm(way)
    network = swarm.network
    network.at(0.25, lambda: [network.feed(ev, HostEvent.STOP) for ev in swarm.evs[:leaving]])
    network.at(0.25, lambda: [network.kill(ev) for ev in swarm.evs[leaving:]])
    with pytest.raises(evswarm.EvswarmError, match="every EV left or fell silent"):
        require_agreement(swarm.result())


def test_a_night_that_one_ev_left_stands_but_not_all_agreed():
    swarm = Swarm()
    swarm.network.at(0.25, lambda: swarm.network.feed(swarm.evs[0], HostEvent.STOP))
    result = require_agreement(swarm.result())
    assert (result.status, result.all_agreed) == ("converged", False)
    assert Swarm().result().all_agreed


@EVERY_WAY
@pytest.mark.parametrize("ids", [{}, {"listed": (), "awaits_listed": False}], ids=["known", "any"])
@pytest.mark.parametrize(("coming", "dead"), [(1, 0), (2, 0), (3, 1)])
def test_evs_that_never_came_count_as_those_that_fell_silent(way, ids, coming, dead):
    swarm = Swarm(way, coming=coming, **ids)
    swarm.network.at(0.25, lambda: [swarm.network.kill(ev) for ev in swarm.evs[:dead]])
    result = swarm.result()
    assert result.status != "converged"
    assert (result.never_came, result.all_agreed) == (4 - coming, False)
    assert f"the figures leave out {4 - coming} EV" in " ".join(result.warnings)
    if result.status == "round_limit":
        assert f"{4 - coming + dead} of the 4 EVs never came" in " ".join(result.warnings)
        assert verdict_text(result).startswith("4 EVs had not settled")
        assert verdict_text(result).endswith(f"with {coming - dead} there to the end")


@pytest.mark.parametrize("ids", [{}, {"listed": (), "awaits_listed": False}], ids=["known", "any"])
def test_the_rest_speak_for_a_few_that_never_came_but_not_all_agreed(ids):
    result = Swarm(coming=3, **ids).result()
    assert (result.status, result.never_came, result.all_agreed) == ("converged", 1, False)
    assert verdict_text(result).startswith("3 of 4 EVs agreed")
    # As a release that lacked these two fields stored it.
    stored = result.model_dump_json(exclude={"never_came", "all_agreed"})
    assert evswarm.Result.model_validate_json(stored) == result


def test_a_broker_that_is_down_at_the_commit_is_not_blamed_on_the_evs():
    swarm = Swarm()
    while swarm.recorder.agent.state != "committing":
        swarm.network.run(1)
    # The link takes 0.1 s each way, so the commits have come and the acknowledgements have not.
    swarm.network.at(swarm.network.now + 0.15, lambda: swarm.network.restart_broker(45))
    result = swarm.result()
    assert (result.status, result.unresponsive) == ("converged", [])
