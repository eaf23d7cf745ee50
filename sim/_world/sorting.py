"""A batch solver for `edf` and `llf`, which plays a simulation without a broker in one pass.

What these two give a car in a slot depends only on the cars that are there in that slot. So the
part of a plan that a later one replaces need never be worked out. Tests hold the result to that of
the agents.
"""

import numpy as np

from ...protocol._algorithms.edf import Edf
from ...protocol._charge_shape import UNCUT, shape_of
from ...protocol._profile import Profile
from .._cars.simulated import wish_of
from .._results.simulation import AgreedPlan
from .._results.simulation_account import PlanLog, PlayedStay, PlayedWorld
from .._scenario.fleet import Stay
from .._scenario.simulation import Simulation


def sorting_policy(simulation: Simulation) -> Edf | None:
    """The simulation's algorithm, if `solve` gives the same result as its agents would."""
    algorithm, scenario = simulation.first_night.algorithm, simulation.scenario
    replanning = simulation.replanning
    # A forecast from earlier days depends on when it is made.
    fixed_forecast = simulation.days is None or scenario.forecast.method in (None, "perfect")
    plain = not (replanning.newcomers_only or replanning.every_s or scenario.fleet.tapers)
    if algorithm.is_built_in and isinstance(algorithm.code, Edf) and fixed_forecast and plain:
        return algorithm.code
    return None


def solve(simulation: Simulation, policy: Edf) -> PlayedWorld:
    """Serve the cars slot by slot, and note each moment at which the agents would plan."""
    stays, log = simulation.stays, PlanLog(simulation.clock)
    arrival = np.array([stay.arrival for stay in stays], dtype=np.float64)
    departure = np.array([stay.departure for stay in stays], dtype=np.float64)
    power_w = np.array([round(1000 * stay.power_kw) for stay in stays], dtype=np.float64)
    asked_w = np.array([_energy_w(simulation, stay) for stay in stays], dtype=np.float64)
    wanted_w, drawn_w = asked_w.copy(), [[0] * (ev.departure - ev.arrival) for ev in stays]
    # Cars that tie are served in the order in which their ids first appear.
    ranks = {ev_id: rank for rank, ev_id in enumerate(dict.fromkeys(ev.id for ev in stays))}
    coming: dict[int, list[int]] = {}
    for car in np.flatnonzero((arrival < departure) & (asked_w > 0)).tolist():
        coming.setdefault(stays[car].arrival, []).append(car)
    cars, plan_ends = list[int](), -1
    for slot, room_kw in enumerate(_room_kw(simulation)):
        cars = [car for car in cars if stays[car].departure > slot and wanted_w[car] > 0]
        if newcomers := coming.get(slot, []):
            cars = sorted(cars + newcomers, key=lambda car: ranks[stays[car].id])
        if not cars:
            continue
        if newcomers or slot == plan_ends:
            plan_ends = slot + simulation.replanning.slots
            log.plans.append(_plan_of(slot, len(cars), len(newcomers)))
        most_w = np.minimum(power_w[cars], wanted_w[cars])
        slots_wanted = wanted_w[cars] / power_w[cars]
        given_w = policy.serve(room_kw, most_w, departure[cars] - slot, slots_wanted)
        wanted_w[cars] -= given_w
        for car, watts in zip(cars, given_w.tolist(), strict=True):
            drawn_w[car][slot - stays[car].arrival] = int(watts)
    possible_w = np.minimum(asked_w, power_w * (departure - arrival)).astype(np.int64).tolist()
    played = [
        PlayedStay(Profile(stay.arrival, tuple(watts)), possible)
        for stay, watts, possible in zip(stays, drawn_w, possible_w, strict=True)
    ]
    return PlayedWorld(played, log, [])


def _plan_of(slot: int, evs: int, newcomers: int) -> AgreedPlan:
    """Each plan of these two takes one round, which on a perfect link takes no time."""
    return AgreedPlan(
        slot=slot, evs=evs, newcomers=newcomers, rounds=1, status="converged", seconds=0
    )


def _energy_w(simulation: Simulation, stay: Stay) -> int:
    """All that the car wants, in watts times slots."""
    wish = wish_of(stay, simulation.clock, simulation.scenario, None)
    charge = wish.energy_kwh, wish.power_w / 1000, simulation.clock.slot_hours, UNCUT
    return shape_of(*charge, wish.exact_energy, 0).total_w(wish.power_w)


def _room_kw(simulation: Simulation) -> list[float]:
    """What the limit leaves in each slot, beside the demand as it is foreseen."""
    clock, limit_kw = simulation.clock, simulation.replanning.limit_kw
    slots = clock.start_s, clock.slot_s, clock.slots
    if limit_kw is None:
        return [np.inf] * clock.slots
    demand_w = np.rint(1000 * simulation.surroundings.expected_demand.over(*slots))
    return (limit_kw.over(*slots) - demand_w / 1000).tolist()
