"""A broker may deliver a dot in a topic as a slash, as RabbitMQ does."""

import pytest

import evswarm
from evswarm.agents._memory import MemoryNetwork
from evswarm.protocol._machine import Identity, Send, Wrapper
from evswarm.protocol._watch.observer import Observer
from evswarm.sim._scenario.night import prepare
from evswarm.sim._world.fleet import Fleet
from evswarm.sim._world.recorder import Recorder
from evswarm.sim._world.run import new_agent
from support.statuses import status

FLEET = {"evs": [{"id": ev_id, "slots": 4} for ev_id in ("car.1", "a.b.c", "van")]}


def split(topic):
    return topic.replace(".", "/")


class Split(Wrapper):
    @property
    def identity(self):
        own = self._inner.identity
        return Identity(own.client_id, tuple(map(split, own.subscriptions)))

    def handle(self, event, now):
        outputs = self._inner.handle(event, now)
        return [o._replace(topic=split(o.topic)) if isinstance(o, Send) else o for o in outputs]


def play(feeder):
    scenario = evswarm.load_scenario({"fleet": FLEET, "protocol": {"feeder": feeder}})
    night, network, observer = prepare(scenario), MemoryNetwork(), Observer(feeder, 1)
    recorder = Recorder(night, new_agent(night, scored=False), None)
    evs = Fleet(night.vehicles, scenario.protocol, 1, night.roles()).machines(network.tally)
    for machine in (observer, recorder, *evs):
        network.add(Split(machine))
    network.publish(Send(f"evswarm/v1/{feeder}/status/car/1", status().encode()))
    network.run()
    return recorder.result("memory"), observer


def test_ids_with_dots_join_and_are_seen_under_their_own_names():
    result, observer = play("main")
    assert result.schedule == evswarm.run({"fleet": FLEET}, broker="memory").schedule
    assert set(observer.picture.evs) == {"car.1", "a.b.c", "van"}
    assert list(observer.connectors.statuses) == ["car.1"]


def test_a_feeder_with_a_dot_is_refused():
    with pytest.raises(evswarm.InputError, match="feeder without a dot"):
        play("north.1")
