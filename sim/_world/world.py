"""The world in which time passes: cars come, the agents plan, the cars draw, and cars go."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...protocol._horizon import DAY_S, Horizon
from ...protocol._live.forecast import Forecaster
from ...protocol._live.planner import Planner, notice_s
from ...protocol._live.saved import LiveSaved
from ...protocol._profile import Profile
from ...protocol._rounds.transformer import TransformerAgent
from .._cars.ledger import CarLedger, FollowingCar
from .._cars.simulated import wish_of
from .._results.simulation_account import PlanLog, PlayedStay, PlayedWorld
from .._scenario.replanning import usual_plan
from .._scenario.simulation import Simulation
from .agents import Agents

_START_UP_S = 10.0


class SimulatedWorld:
    """One simulation. A car is announced just before its slot in `known_from`, or its arrival."""

    def __init__(self, simulation: Simulation, known_from: Sequence[int] | None = None) -> None:
        self._simulation, self._clock = simulation, simulation.clock
        self._notice_s = notice_s(self._clock.slot_s)
        self.began_s = self._clock.start_s - self._notice_s - _START_UP_S
        """When the transformer starts, so that it is serving by the time the first car comes."""
        self._plans = PlanLog(self._clock)
        self.planner = _planner_of(simulation, self.began_s, self._plans.add)
        self._ledger = CarLedger(self._clock)
        self._coming, self._going = (
            defaultdict[int, list[int]](list),
            defaultdict[int, list[int]](list),
        )
        for place, stay in enumerate(simulation.stays):
            if stay.arrival < stay.departure and stay.asked_kwh:
                self._coming[known_from[place] if known_from else stay.arrival].append(place)
                self._going[stay.departure].append(place)
        self._cars: dict[int, FollowingCar] = {}
        self._connected: dict[str, int] = {}
        self._ip_bytes: dict[int, int | None] = {}
        self._oil_c = simulation.first_night.plan.rules.initial_oil_c
        """At the start of the slot that is under way."""

    async def play(
        self, agents: Agents, on_slot: Callable[[int], None] = lambda _: None
    ) -> PlayedWorld:
        """Let every slot pass."""
        clock, ledger, ip_bytes_by_day = self._clock, self._ledger, list[int | None]()
        for slot in range(clock.slots + 1):
            await agents.run_until(clock.time_at(slot) - self._notice_s)
            ledger.follow(slot - 1)
            self._measure(slot - 1)
            # A day's traffic begins with the plan for its first slot.
            if slot * clock.slot_s >= (len(ip_bytes_by_day) + 1) * DAY_S:
                ip_bytes_by_day.append(agents.ip_bytes())
            for place in self._coming[slot]:
                self._plug_in(agents, place)
            await agents.run_until(clock.time_at(slot))
            ledger.follow(slot - 1)
            self._oil_c = self._oil_after_c(slot - 1)
            for place in self._going[slot]:
                self._disconnect(agents, place)
                ledger.unplug(self._cars[place])
            on_slot(1)
            await asyncio.sleep(0)  # This lets a signal through.
        stays = [self._played(place) for place in range(len(self._simulation.stays))]
        return PlayedWorld(stays, self._plans, ip_bytes_by_day)

    def _plug_in(self, agents: Agents, place: int) -> None:
        simulation = self._simulation
        stay = simulation.stays[place]
        if stay.id in self._connected:  # The car's last stay ends just as this one begins.
            self._disconnect(agents, self._connected[stay.id])
        wish = wish_of(stay, self._clock, simulation.scenario, simulation.prices_of(stay))
        planner = agents.plug_in(stay, wish)
        self._cars[place] = self._ledger.plug_in(planner, stay.arrival, stay.departure)
        self._connected[stay.id] = place

    def _disconnect(self, agents: Agents, place: int) -> None:
        ev_id = self._simulation.stays[place].id
        if self._connected.get(ev_id) == place:
            del self._connected[ev_id]
            self._ip_bytes[place] = agents.unplug(ev_id)

    def _measure(self, slot: int) -> None:
        """Tell the planner the true load and oil temperature, as a slot is about to end."""
        load_kw = self._load_kw(slot) if slot >= 0 else None
        self.planner.forecaster.take_measured(slot, load_kw, self._oil_after_c(slot))

    def _load_kw(self, slot: int) -> float:
        return (
            float(self._simulation.surroundings.demand_w[slot] + self._ledger.load_w[slot]) / 1000
        )

    def _oil_after_c(self, slot: int) -> float:
        if slot < 0:
            return self._oil_c
        ambient_c = self._simulation.surroundings.ambient_c[slot : slot + 1]
        load_kw, physics = np.array([self._load_kw(slot)]), self.planner.forecaster.physics
        return float(physics.oil_c(load_kw, ambient_c, self._clock.slot_hours, self._oil_c)[0])

    def _played(self, place: int) -> PlayedStay:
        stay, car = self._simulation.stays[place], self._cars.get(place)
        if car is None:
            return PlayedStay(Profile(stay.arrival, (0,) * (stay.departure - stay.arrival)))
        drawn = Profile(stay.arrival, tuple(car.drawn_w.tolist()))
        return PlayedStay(drawn, car.full_w, self._ip_bytes[place], car.planner.went_alone)


def _planner_of(
    simulation: Simulation, began_s: float, on_booked: Callable[[TransformerAgent], None]
) -> Planner:
    night, clock, known = simulation.first_night, simulation.clock, simulation.surroundings
    rules, grid = night.plan.rules, Horizon(clock.start_s, clock.slot_s, clock.slots)
    saved = LiveSaved(
        feeder=night.plan.feeder,
        clock=None,
        oil_c=rules.initial_oil_c,
        oil_at_s=grid.time_at(grid.slot_at(began_s)),
    )
    forecaster = Forecaster(
        saved,
        rules.plant.physics(),
        known.expected_demand,
        known.expected_ambient,
        grid,
        learns=False,
        ambient_digits=known.ambient_digits,
    )
    # The cars play in the order in which the scenario lists them, as in `run`.
    ids = tuple(dict.fromkeys(stay.id for stay in simulation.stays))
    usual = replace(usual_plan(night), listed=ids)
    return Planner(usual, night.roles(), forecaster, simulation.replanning, on_booked)
