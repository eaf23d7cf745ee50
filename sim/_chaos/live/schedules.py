"""Draws a night's chargers, cars, wishes and faults from a seed, and plays it."""

import random
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple, cast

from ....protocol._rounds.roles import Roles
from ..._cars.car import VOLTS, VirtualCar
from ..._cars.charger import ChargerModel, ChargerSort, MeterSort
from ..._scenario.algorithms import Choice, resolve
from ..._scenario.scenario import Scenario
from .world import BEGAN_S, Setting, World

_HOUR_S = 3600
_PEAK_KW = 110
"""The demand in a night's first hour. Later hours have less by more than all cars can draw."""


class NightVerdict(NamedTuple):
    """The promises that a night broke, and why any car was allowed to leave short in it."""

    broken: list[str]
    excuses: Collection[str] = ()


def check_live(seed: int, algorithm: Choice = None) -> NightVerdict:
    """Play one night. Every tenth has no faults."""
    chance, roles = random.Random(seed), resolve(algorithm).roles(Scenario())
    world = _calm_night(chance, roles) if seed % 10 == 0 else _stormy_night(chance, roles)
    return NightVerdict(world.broken, world.oracle.excuses)


def _calm_night(chance: random.Random, roles: Roles) -> World:
    """Cars with time to spare must keep off the peak, stop when done, and raise no alarm."""
    setting = _setting(chance, chance.choice([4, 4, 5, 8]), None, roles)
    setting = replace(setting, horizon_s=9 * _HOUR_S)
    world, cars = World(setting, chance.getrandbits(32)), dict[str, VirtualCar]()
    world.oracle.limit_notice_s = 0
    for name, model in setting.chargers.items():
        cars[name] = VirtualCar(chance.choice([16, 32]), chance.choice([1, model.phases]))
        world.network.at(chance.uniform(5, 1800), partial(world.plug_in, name, cars[name]))
    world.run_until(_HOUR_S - 1)
    for name, car in cars.items():
        if car.taken_wh and not _is_agreed_to_charge(world, name):
            world.oracle.fail(name, "charges in the peak of a calm night")
    world.run_until(setting.departs_s - 1)
    for name, car in cars.items():
        # Whole slots are booked, and the meter shows the end late.
        over_wh = car.power_w_at(setting.chargers[name].amps) * (900 + setting.meter_s) / _HOUR_S
        metered = setting.chargers[name].meter != "none"
        if metered and car.taken_wh > 1000 * setting.energy_kwh + over_wh:
            world.oracle.fail(name, "goes on charging when it has its energy")
    warned = any(note.kind == "short" for _, note in world.bridge.notes)
    if warned and not setting.hourly_limit_kw:
        world.oracle.fail("a driver", "is warned for nothing on a calm night")
    world.run_until(setting.departs_s + 300)
    return world


def _is_agreed_to_charge(world: World, name: str) -> bool:
    """Whether an algorithm has had the car begin by now. Best response has no reason to."""
    return not world.setting.roles.picks_starts and any(
        (note.kind, note.facts.get("ev"), note.facts.get("source")) == ("window", name, "agreed")
        and cast("float", note.facts["start_s"]) < BEGAN_S + world.network.now
        for _, note in world.bridge.notes
    )


def _stormy_night(chance: random.Random, roles: Roles) -> World:
    site_amps = chance.choice([None, None, None, None, chance.choice([16, 25, 32, 40])])
    setting = _setting(chance, chance.choice([3, 3, 3, 3, 4, 6]), site_amps, roles)
    world, ends_s = World(setting, chance.getrandbits(32)), setting.departs_s + 1500
    if chance.random() < 0.05:
        _step_bridge_clock(world, chance)
    for name in setting.chargers:
        _plan_cars(world, name, chance)
    for _ in range(chance.randint(1, 5)):
        world.network.at(chance.uniform(0, setting.departs_s), _fault(world, chance))
    world.run_until(ends_s + 300)
    return world


def _setting(chance: random.Random, hours: int, site_amps: int | None, roles: Roles) -> Setting:
    count = chance.choice([2, 2, 3] if site_amps else [1, 1, 1, 2])
    setting = Setting(
        {name: _charger(chance) for name in "abc"[:count]},
        [_PEAK_KW, *(chance.choice([10, 25, 40]) for _ in range(hours))],
        energy_kwh=round(chance.uniform(0.3, 1.1) * hours, 1),
        departs_s=hours * _HOUR_S + chance.randrange(0, 900, 60),
        horizon_s=chance.choice([3, 7, 7]) * _HOUR_S,
        meter_s=60 if chance.random() < 0.01 else 300,
        site_amps=site_amps,
        roles=roles,
    )
    if roles.may_fall_short and chance.random() < 0.6:
        limit_kw = [kw + chance.choice([0, 1, 3, 5, 9, 70, 70, 70]) for kw in setting.hourly_kw]
        return replace(setting, hourly_limit_kw=limit_kw)
    return setting


def _charger(chance: random.Random) -> ChargerModel:
    sorts: list[ChargerSort] = ["timed", "timed", "lapsing", "switched", "switched"]
    meters: list[MeterSort] = ["both", "both", "both", "power", "register", "none"]
    sort, meter = chance.choice(sorts), chance.choice(meters)
    amps, phases = chance.choice([(32, 1), (32, 1), (16, 1), (16, 3), (10, 3)])
    return ChargerModel(
        sort,
        meter,
        amps,
        phases,
        max_amps=chance.choice([max(amps, 16), 32]),
        register_step_wh=chance.choice([1, 1, 100]),
        tells_phases=meter != "register" and chance.random() < 0.5,
        tells_stay=sort == "switched" and meter != "none" and chance.random() < 0.5,
    )


def _plan_cars(world: World, name: str, chance: random.Random) -> None:
    """A car that stays past the departure, perhaps after one that leaves sooner."""
    at, setting = world.network.at, world.setting
    model, arrives_s = setting.chargers[name], chance.uniform(0, _HOUR_S)
    departures_s = [setting.departs_s]
    if chance.random() < 0.2:
        departures_s.insert(0, round(chance.uniform(0.4, 0.6) * setting.departs_s))
    for departs_s in departures_s:
        offered_wh = model.amps * model.phases * VOLTS * (departs_s - arrives_s) / _HOUR_S
        energy_kwh = max(round(offered_wh / 1000 * chance.choice([0.1, 0.2, 0.3, 0.45, 0.9]), 1), 1)
        car = _car(chance, model, 1000 * energy_kwh)
        wish = partial(world.wish, name, energy_kwh, departs_s, until_full=chance.random() < 0.1)
        at(max(arrives_s + chance.uniform(-60, 60), 0), wish)
        at(arrives_s, partial(world.plug_in, name, car))
        leaves_s = departs_s + chance.choice([2, 2, 2, 600, 600, 1500, -1200, -3600])
        at(max(leaves_s, arrives_s + 1), partial(world.unplug, name))
        arrives_s = max(leaves_s, arrives_s + 1) + chance.choice([30, 600])


def _car(chance: random.Random, model: ChargerModel, asked_wh: float) -> VirtualCar:
    car = VirtualCar(chance.choice([32, 32, 32, 16, 16, 10]), model.phases)
    match chance.randrange(10):
        case 0 | 1:
            car.phases = 4 - model.phases
        case 2 | 3:
            car.tapers_wh = asked_wh * chance.uniform(0.5, 1)
            car.taper_amps = min(car.amps, model.amps) * chance.choice([0.3, 0.6])
            car.room_wh = asked_wh * chance.uniform(0.9, 1.5)
        case 4:
            car.wakes_after_s = chance.choice([120, 600, 2400, inf])
        case 5:
            car.room_wh = asked_wh * chance.choice([0, 0.5, 1.2])
        case _:
            pass
    return car


def _fault(world: World, chance: random.Random) -> Callable[[], object]:
    name, either = chance.choice(list(world.chargers)), chance.random() < 0.5
    for_s = chance.choice([5, 60, 600, 1800, 5400, 5400, 86_400]) * chance.uniform(0.5, 1.5)
    departs_s = world.setting.departs_s

    def black_out() -> None:
        for each in world.chargers:
            world.cut_power(each, for_s, forgets=either)
        world.restart_bridge(for_s + 60)

    def move_departure() -> None:
        moved_s = round(chance.uniform(world.network.now + 600, departs_s))
        world.wish(name, round(chance.uniform(2, 20), 1), moved_s)

    return chance.choice(
        [
            *2 * [partial(world.restart_bridge, for_s, graceful=False)],
            partial(world.restart_bridge, for_s, graceful=True),
            partial(world.freeze_bridge, for_s, asleep=either),
            partial(world.restart_transformer, for_s, graceful=either),
            partial(world.restart_broker, for_s),
            partial(world.lose_messages, min(for_s, 5400)),
            partial(world.cut_power, name, for_s, forgets=either),
            partial(world.cut_link, name, for_s),
            partial(world.withhold_power, name, for_s),
            black_out,
            partial(_step_bridge_clock, world, chance),
            partial(_step_clock, world, chance, world.set_transformer_clock),
            partial(world.step_charger_clock, name, _step_s(chance)),
            move_departure,
            partial(world.command, name, energy_kwh=round(chance.uniform(2, 25), 1)),
            partial(world.command, name, charge_now=chance.random() < 0.8),
            partial(world.override, name),
        ]
    )


def _step_bridge_clock(world: World, chance: random.Random) -> None:
    _step_clock(world, chance, world.set_bridge_clock)


def _step_clock(world: World, chance: random.Random, set_clock: Callable[[float], None]) -> None:
    """Set a clock wrong, and later right."""
    set_clock(_step_s(chance))
    after_s = chance.choice([2, 600, 3600, 10_800]) * chance.uniform(0.5, 1.5)
    world.network.at(world.network.now + after_s, partial(set_clock, 0))


def _step_s(chance: random.Random) -> float:
    return chance.choice([-1, 1]) * chance.choice([20, 600, 3600, 7200, 86_400, 180 * 86_400])
