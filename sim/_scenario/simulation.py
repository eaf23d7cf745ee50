"""A scenario worked out for a simulation: its slots, its cars, and what the cars cannot change."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...protocol._horizon import DAY_S, slots_over
from ...protocol._limits import MAX_HOUSE_SLOTS, MAX_PLAYED_SLOTS
from ...protocol._live.forecast import Expected
from ...protocol._live.planner import Replanning
from ...protocol._profile import Ints
from ...protocol._series import Series
from ...transformer._physics import Floats
from .._caveats import caveats
from .algorithms import Choice, ResolvedAlgorithm
from .clock import NightClock
from .conditions import Conditions, tariff
from .coverage import dated, file_spans
from .fleet import Stay, with_count
from .forecast import RollingForecast
from .links import refuse_shared_medium
from .night import Night, check_mode, prepare
from .nightly import Nightly
from .replanning import horizon_slots, replanning_of
from .scenario import Scenario
from .scenario_file import load_scenario
from .simulated_stays import housed, stays_of_days, stays_of_one_night
from .unused_keys import MESSAGE_KEYS, Usage

if TYPE_CHECKING:
    from .._grid.loaded import LoadedStreet

MAX_DAYS = 3_660


@dataclass(frozen=True)
class Surroundings:
    """The demand, the air and the prices, as they turn out and as they are foreseen."""

    demand_w: Ints
    ambient_c: Floats
    expected_demand: Expected
    expected_ambient: Expected
    ambient_digits: int
    prices: Series | None
    """None where energy is free in every slot."""
    street: "LoadedStreet | None"


@dataclass(frozen=True)
class Simulation:
    """All that is needed to let time pass, and to account for it afterwards."""

    scenario: Scenario
    first_night: Night
    """It has the algorithm and the settings of every plan, and no EVs."""
    days: int | None
    """None where only the scenario's one night is played."""
    clock: NightClock
    stays: list[Stay]
    surroundings: Surroundings
    replanning: Replanning
    conditions: Conditions
    assumptions: list[str]

    @property
    def warnings(self) -> list[str]:
        """What was assumed of the inputs. A forecast may add to this while the simulation runs."""
        later = caveats("inputs", self.conditions.warnings)
        return list(dict.fromkeys(self.assumptions + later))

    def prices_of(self, stay: Stay) -> Series | None:
        """The tariff of that stay's car, for every plan that it can take part in."""
        if not (stay.keys and stay.keys.prices):
            return self.surroundings.prices
        first = max(stay.arrival - self.replanning.slots, 0)
        slots = stay.departure + self.replanning.slots - first
        start_s, slot_s = self.clock.time_at(first), self.clock.slot_s
        prices = Nightly(self.scenario.night, stay.keys.prices).over(start_s, slot_s, slots)
        return Series(start_s, slot_s, prices, repeats=False)


def prepare_simulation(
    scenario: Scenario,
    algorithm: Choice | ResolvedAlgorithm,
    days: int | None,
    *,
    with_messages: bool,
) -> Simulation:
    """Work out one night, or so many days from the start of that night. Raises `InputError`."""
    if "exact_energy" not in scenario.fleet.model_fields_set:
        scenario = load_scenario(scenario, {"fleet.exact_energy": True})
    if with_messages:
        refuse_shared_medium(scenario.network)
    scenario, moved = dated(scenario)
    night = _first_night(scenario, algorithm, days, with_messages=with_messages)
    scenario = night.scenario.model_copy(update={"fleet": with_count(scenario).fleet})
    clock = night.clock
    conditions = Conditions(scenario)
    if days is None:
        stays, warnings = stays_of_one_night(scenario, clock)
        replanning = replace(replanning_of(night, clock.slots), ends_s=clock.end_s)
        surroundings = _of_one_night(night)
    else:
        _check_size(night, days_slots := slots_over(days * DAY_S, clock.slot_s))
        warnings = _check_files(scenario, replace(clock, slots=days_slots), days)
        stays, more = stays_of_days(scenario, clock, days)
        clock = replace(clock, slots=max([days_slots, *(stay.departure for stay in stays)]))
        _check_size(night, clock.slots)
        replanning = replanning_of(night, horizon_slots(scenario))
        warnings += more + _overhang_warnings(scenario, clock)
        surroundings = _of_days(conditions, night, clock)
    replanning = replace(replanning, reseeds=True)
    _check_cars(night, stays)
    if night.plan.street:
        stays = housed(stays, night.plan.street)
    assumptions = caveats("inputs", moved + warnings) + night.warnings
    return Simulation(
        scenario, night, days, clock, stays, surroundings, replanning, conditions, assumptions
    )


def most_at_once(stays: list[Stay]) -> int:
    """The largest number of these cars that are plugged in together."""
    changes = sorted(each for stay in stays for each in ((stay.arrival, 1), (stay.departure, -1)))
    return int(np.cumsum([0, *(change for _, change in changes)]).max())


def _first_night(
    scenario: Scenario,
    algorithm: Choice | ResolvedAlgorithm,
    days: int | None,
    *,
    with_messages: bool,
) -> Night:
    reads = ["transformer.initial_oil_c", "live.replan", "live.replan_minutes"]
    if days is not None:
        reads.append("live.horizon_hours")
        if scenario.fleet.replays_file:  # Whole stays are played, so nights say nothing of them.
            fleet = scenario.fleet.model_copy(update={"file": None, "count": 0})
            scenario = scenario.model_copy(update={"fleet": fleet})
    if with_messages:
        reads += [*MESSAGE_KEYS, "live.heartbeats"]
    else:
        reads.append("protocol.standing_proposals")
    name = "a simulation" + (" of one night" if days is None else "")
    usage = Usage(name if with_messages else f"{name} without a broker", tuple(reads))
    return prepare(scenario, algorithm=algorithm, with_evs=False, usage=usage)


def _of_one_night(night: Night) -> Surroundings:
    """The night's forecast is made once, at its start, as for `run`."""
    plan, clock, rules = night.plan, night.clock, night.plan.rules

    def series(values: list[float]) -> Series:
        return Series(clock.start_s, clock.slot_s, np.array(values), repeats=False)

    return Surroundings(
        np.array(night.actual_w),
        np.array(rules.ambient_c[: clock.slots]),
        series([*(watts / 1000 for watts in plan.exogenous_w), *rules.tail_kw]),
        series(rules.ambient_c),
        6,
        _tariff_series(clock, np.array(tariff(night.scenario, clock))),
        night.street,
    )


def _of_days(conditions: Conditions, night: Night, clock: NightClock) -> Surroundings:
    scenario, slots = conditions.scenario, (clock.start_s, clock.slot_s, clock.slots)
    demand, ambient = conditions.on_any_day()
    digits = 2 if "ambient" in night.synthetic else 6
    demand_w = np.rint(1000 * demand.over(*slots)).astype(np.int64)
    return Surroundings(
        demand_w,
        ambient.over(*slots).round(digits),
        RollingForecast(conditions, demand, clock),
        ambient,
        digits,
        _tariff_series(clock, _prices(scenario, clock)),
        conditions.street(clock.start_s, clock.slot_s, demand_w / 1000),
    )


def _tariff_series(clock: NightClock, prices: Floats) -> Series | None:
    return Series(clock.start_s, clock.slot_s, prices, repeats=False) if prices.any() else None


def _prices(scenario: Scenario, clock: NightClock) -> Floats:
    if isinstance(listed := scenario.prices.per_kwh, list):
        return Nightly(scenario.night, listed).over(clock.start_s, clock.slot_s, clock.slots)
    ends = [clock.slot_at(span.end_s) for span in file_spans(scenario, ["prices"])]
    return np.array(tariff(scenario, replace(clock, slots=min([clock.slots, *ends]))))


def _check_size(night: Night, slots: int) -> None:
    remedy = "play fewer `days`, or set a longer night.slot_minutes"
    if slots > MAX_PLAYED_SLOTS:
        raise InputError(
            f"until its last car leaves, this simulation has {slots:,} slots;"
            f" the limit is {MAX_PLAYED_SLOTS:,}: {remedy}"
        )
    houses = len(night.plan.street.order) if night.plan.street else 0
    if slots * houses > MAX_HOUSE_SLOTS:
        raise InputError(
            f"{slots:,} slots at {houses:,} houses are more than the limit of"
            f" {MAX_HOUSE_SLOTS:,}: {remedy}"
        )


def _check_files(scenario: Scenario, clock: NightClock, days: int) -> list[str]:
    """Refuse a file that ends within the days, and warn of a list that is shorter than a day."""
    for span in file_spans(scenario, ["demand", "ambient", "prices"]):
        if clock.slot_at(span.end_s) < clock.slot_at(clock.start_s + days * DAY_S):
            raise InputError(
                f"`days`: {days:,} days from {clock.start:%Y-%m-%d %H:%M} are not covered:"
                f" {span.described(clock.zone)}"
            )
    lists = {
        "demand.kw": scenario.demand.kw,
        "ambient.celsius": scenario.ambient.celsius,
        "prices.per_kwh": scenario.prices.per_kwh,
        "transformer.limit_kw": scenario.transformer.limit_kw,
    }
    night_slots = scenario.night.slots
    names = [name for name, values in lists.items() if isinstance(values, list)]
    if not names or clock.slots <= night_slots:
        return []
    held = (
        ", and its last value fills the time between" if night_slots * clock.slot_s % DAY_S else ""
    )
    return [f"{name} lists one night, so it comes again each night{held}" for name in names]


def _overhang_warnings(scenario: Scenario, clock: NightClock) -> list[str]:
    return [
        f"{span.described(clock.zone)}, so its last value fills the"
        f" {(clock.end_s - span.end_s) / 3_600:,.1f} hours until the last car leaves"
        for span in file_spans(scenario, ["demand", "ambient", "prices"])
        if span.end_s < clock.end_s
    ]


def _check_cars(night: Night, stays: list[Stay]) -> None:
    """Refuse the cars that the transformer would refuse."""
    if (most := most_at_once(stays)) > night.plan.max_evs:
        raise InputError(f"{most} EVs stay at once, but protocol.max_evs is {night.plan.max_evs}")
    if night.algorithm.picks_starts:
        check_mode(night.plan, [stay.need for stay in stays], night.costs)
