"""A live transformer and its cars on a virtual clock."""

import datetime as dt
from functools import partial
from zoneinfo import ZoneInfo

import evswarm
from evswarm import MemoryNetwork
from evswarm.agents._bridge.wishes import next_time_of_day
from evswarm.protocol._live.car_planner import Wish
from evswarm.protocol._live.ev import LiveEv
from evswarm.protocol._live.saved import LiveSaved
from evswarm.protocol._machine import Send
from evswarm.protocol._wire.codec import encode
from evswarm.protocol._wire.messages import Forecast
from evswarm.sim._cars.simulated import link_for
from evswarm.sim._scenario.clock import NightClock
from evswarm.sim._scenario.fleet import stays
from evswarm.sim._scenario.links import network_of
from evswarm.sim._service.commuter import Commuter
from evswarm.sim._service.live_transformer import LiveRecorder

PARIS, HOUR = ZoneInfo("Europe/Paris"), 3600


class Street:
    """A transformer whose disk is a string, and cars, from a given day and time."""

    def __init__(self, day=(2027, 1, 12), time=(16, 10), **keys):
        self.began_s = dt.datetime(*day, *time, tzinfo=PARIS).timestamp()
        self.scenario = evswarm.load_scenario(keys)
        self.network = MemoryNetwork(qos=1)
        self.disk, self.results, self.notes, self.sizes = None, [], [], []
        self.archive, self.ahead_s = self, 0
        self.start_transformer()

    def trace(self):
        return None

    def save(self, memory):
        self.disk = memory.model_dump_json()
        self.sizes.append(len(memory.bookings))

    def conclude(self, recorder):
        self.results.append(recorder.result("memory"))

    def wall_s(self, now):
        return self.began_s + now

    @property
    def memory(self):
        return LiveSaved.model_validate_json(self.disk)

    def start_transformer(self):
        memory = self.memory if self.disk else None
        service = LiveRecorder(
            self.scenario,
            self.archive,
            memory,
            self.began_s,
            lambda now: self.wall_s(now) + self.ahead_s,
        )
        self.transformer = self.network.add(service)

    def add(self, machine):
        return self.network.add(
            machine, lambda note: self.notes.append((self.wall_s(self.network.now), note))
        )

    def plug_in(self, ev_id, kwh=22, session=7, leaves=dt.time(7)):
        car = LiveEv(ev_id, feeder="main", session=session, patience_s=120, wall_s=self.wall_s)
        departs_at = partial(next_time_of_day, leaves, PARIS)
        car.plug_in(Wish(kwh, 11_000, departs_at), self.network.now)
        car.client = self.add(car)
        return car

    def commute(self):
        links = network_of(self.scenario.protocol, self.scenario.seed)
        for stay in stays(self.scenario, NightClock.of(self.scenario.night)):
            car, link = Commuter(stay.id, self.scenario, self.wall_s), link_for(stay, self.scenario)
            self.add(links.behind(car, link, stay.id))

    def restart_transformer(self):
        self.network.kill(self.transformer)
        self.start_transformer()
        self.wait(10)

    def noted(self, kind):
        return [note.facts | {"at_s": at_s} for at_s, note in self.notes if note.kind == kind]

    def wait(self, seconds):
        reached = []
        self.network.at(self.network.now + seconds, lambda: reached.append(True))
        while not reached:
            self.network.run(1)

    def wait_for(self, wall_s):
        self.wait(wall_s - self.wall_s(self.network.now))

    def publish(self, message, retain=False):
        self.network.publish(Send("evswarm/v1/main/grid", encode(message, "json"), retain))

    def valley_at(self, hour):
        """A forecast from 16:00 that is low for two hours, `hour` hours on."""
        demand_kw = [20.0 if hour <= step < hour + 2 else 85.0 for step in range(30)]
        self.publish(Forecast(starts_at=self.began_s - 600, step_s=HOUR, demand_kw=demand_kw))
        return self.began_s - 600 + hour * HOUR
