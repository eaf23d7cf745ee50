"""The transformer and the EVs of a simulation: as machines on a network, or with no messages.

Both kinds use the same two planners, so on a perfect network they make the same plans.
"""

from collections import Counter
from math import inf
from typing import Protocol

from ...agents._memory import Client
from ...agents._mqtt.host import new_token
from ...agents._virtual import VirtualNetwork
from ...errors import AlgorithmError
from ...protocol._horizon import Horizon
from ...protocol._live.car_planner import CarPlanner, Wish
from ...protocol._live.planner import Planner
from ...protocol._live.transformer import LiveTransformer
from ...protocol._machine import Note
from ...protocol._need import Entry
from ...protocol._rounds.direct import SESSION, DirectNegotiation
from .._cars.simulated import link_for, live_ev
from .._scenario.fleet import Stay
from .._scenario.links import network_of
from .._scenario.scenario import Scenario


class Agents(Protocol):
    """What the world asks of its agents. Times are Unix times."""

    async def run_until(self, time_s: float) -> None:
        """Let the agents do all that they do before this time."""
        ...

    def plug_in(self, stay: Stay, wish: Wish) -> CarPlanner:
        """Announce a car, whose planner from now on says what it is to draw."""
        ...

    def unplug(self, ev_id: str) -> int | None:
        """End a car's stay, and give the IP bytes of its connection if it had one."""
        ...

    def ip_bytes(self) -> int | None:
        """The IP bytes of all connections so far, if there are any."""
        ...


class NetworkedAgents:
    """The machines of live mode, on a network whose virtual clock reads 0 at `began_s`.

    `incidents` counts what went wrong at the transformer, by its words.
    """

    def __init__(
        self, scenario: Scenario, planner: Planner, network: VirtualNetwork, began_s: float
    ) -> None:
        self.incidents = Counter[str]()
        self._scenario, self._roles = scenario, planner.roles
        self._network, self._began_s = network, began_s
        self._links = network_of(scenario.protocol, scenario.seed, network.tally)
        self._evs: dict[str, Client] = {}
        transformer = LiveTransformer(planner, self._wall_s, new_token, save_every_s=inf)
        self._transformer = network.join(transformer, scenario.protocol.feeder, self._noted)

    async def run_until(self, time_s: float) -> None:
        await self._network.run_until(time_s - self._began_s)

    def plug_in(self, stay: Stay, wish: Wish) -> CarPlanner:
        scenario, network = self._scenario, self._network
        # Nobody sets a virtual clock, so the EV need not look at it between its timers.
        ev = live_ev(stay.id, scenario, self._roles, self._wall_s, recheck_s=inf)
        ev.plug_in(wish, network.now)
        link, name = link_for(stay, scenario), f"{stay.id}/{stay.arrival}"
        machine = self._links.behind(ev, link, name)
        self._evs[stay.id] = network.join(machine, stay.id, self._noted)
        assert ev.car
        return ev.car

    def unplug(self, ev_id: str) -> int:
        return self._network.leave(self._evs.pop(ev_id)).ip_bytes

    def ip_bytes(self) -> int:
        return self._network.traffic_so_far().ip_bytes

    async def stop(self) -> None:
        """Let the transformer hear the last goodbyes, and then end its connection."""
        await self._network.run_until(self._network.now)
        self._network.leave(self._transformer)
        await self._network.run_until(self._network.now)

    def _wall_s(self, now: float) -> float:
        return self._began_s + now

    def _noted(self, note: Note) -> None:
        if isinstance(error := note.facts.get("error"), AlgorithmError):
            raise error
        if note.kind == "fault":
            self.incidents[str(note.facts["what"])] += 1
        elif note.kind == "warning":
            self.incidents[str(note.facts["event"])] += 1


class DirectAgents:
    """The two planners alone. Each plan is agreed at the moment that it is begun."""

    def __init__(self, planner: Planner, began_s: float) -> None:
        self._planner, self._time_s = planner, began_s
        self._cars: dict[str, CarPlanner] = {}
        planner.restart_timer(began_s)

    async def run_until(self, time_s: float) -> None:
        planner, now_s = self._planner, self._time_s
        asking = [ev_id for ev_id, car in self._cars.items() if car.asks_s <= now_s]
        if (asking or planner.timer_s <= now_s) and (horizon := planner.horizon_after(now_s)):
            self._plan(horizon, asking)
        self._time_s = time_s

    def plug_in(self, stay: Stay, wish: Wish) -> CarPlanner:
        planner = self._planner
        planner.saved.bookings.pop(stay.id, None)
        car = CarPlanner(stay.id, wish, self._time_s, picks_starts=planner.roles.picks_starts)
        self._cars[stay.id] = car
        return car

    def unplug(self, ev_id: str) -> None:
        del self._cars[ev_id]
        if ev_id in self._planner.saved.bookings:
            self._planner.leave(ev_id, self._time_s)

    def ip_bytes(self) -> None:
        return None

    def _plan(self, horizon: Horizon, asking: list[str]) -> None:
        planner, time_s = self._planner, self._time_s
        entries = self._entries(horizon)
        plan, saved = planner.prepare(horizon, time_s, [ev for ev in asking if ev in entries], 0)
        negotiation = DirectNegotiation(plan, planner.roles, saved)
        profiles = negotiation.play(entries)
        planner.book(negotiation.agent, time_s)
        for ev_id, profile in profiles.items():
            memory = negotiation.responders[ev_id].memory
            self._cars[ev_id].accept(horizon, entries[ev_id].need, profile, time_s, memory)

    def _entries(self, horizon: Horizon) -> dict[str, Entry]:
        """The cars that take part. Any car that begins to charge on its own is booked first."""
        planner, time_s, entries = self._planner, self._time_s, dict[str, Entry]()
        newcomers_only = not planner.includes_everyone(time_s)
        for ev_id, car in self._cars.items():
            before = car.plan
            if entry := car.enter(horizon, time_s, newcomers_only=newcomers_only):
                entries[ev_id] = entry
            if car.plan is not before:
                planner.rebook(ev_id, SESSION, car.reported(time_s), time_s, firm=car.insists)
        return entries
