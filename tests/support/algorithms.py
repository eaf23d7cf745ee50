"""Algorithms that exist only in the tests, written on the public interface, and their nights."""

import numpy as np
from pydantic import BaseModel

import evswarm

SMALL = {"fleet.count": 6, "protocol.turn_timeout_s": 200}
PAIR = {
    "night.slots": 4,
    "demand.kw": [20, 10, 14, 20],
    "fleet.evs": [{"slots": 1, "power_kw": 4}, {"slots": 1, "power_kw": 4, "arrival": 1}],
}


def run(algorithm, keys=SMALL, broker="memory", **more):
    return evswarm.run(keys, algorithm=algorithm, broker=broker, **more)


def profiles(result):
    return [charge.profile_kw for charge in result.schedule]


class Price(evswarm.Algorithm):
    name = "price"

    def coordinate(self, transformer):
        ev_kw = 0
        for _ in range(10):
            price = (transformer.demand_kw + ev_kw) / len(transformer.ev_ids)
            profiles = yield {"price": price.tolist()}
            ev_kw = sum(profiles.values())

    def respond(self, ev, signal):
        return ev.nearest_feasible(ev.profile_kw - np.array(signal["price"]))


class Load(BaseModel):
    others_kw: list[float] | None = None


class OneByOne(evswarm.Algorithm):
    """Uses all the rest: data, signals to one EV, a model, random draws and state at the EV."""

    def __init__(self):
        self.calls = 0

    def coordinate(self, transformer):
        profiles = yield Load()
        largest_first = sorted(transformer.ev_ids, key=lambda ev: -(transformer.data[ev] or 0))
        for ev_id in largest_first:
            others_kw = transformer.demand_kw + sum(profiles.values()) - profiles[ev_id]
            profiles = yield transformer.to({ev_id: Load(others_kw=others_kw.tolist())})
        yield Load(others_kw=transformer.demand_kw.tolist())

    def respond(self, ev, signal: Load):
        self.calls += 1
        if signal.others_kw is None:
            self.taste_kw = ev.random.normal(0, 0.1, len(ev.max_kw))
            return ev.answer(data=ev.energy_kwh)
        wanted_kw = ev.profile_kw + (self.taste_kw - signal.others_kw) / self.calls**4
        return ev.nearest_feasible(wanted_kw)


class Breaks(Price):
    def respond(self, ev, signal):
        print("this must not garble a worker's report")
        if (ev.id, ev.round) == ("ev-2", 3):
            return divide(1, 0)
        return super().respond(ev, signal)


class GivesNothing(evswarm.Algorithm):
    may_fall_short = True

    def coordinate(self, transformer):
        yield None

    def respond(self, ev, signal):
        return np.zeros(len(ev.max_kw))


def divide(top, bottom):
    return top / bottom


class FindsNoPlan(GivesNothing):
    def coordinate(self, transformer):
        yield None
        raise ValueError("no solution")
