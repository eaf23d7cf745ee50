"""The cars of a simulation: every stay, in slots that count from the start of the first night."""

import datetime as dt
import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from math import isnan

from ...errors import InputError
from ...protocol._charge_shape import UNCUT
from ...protocol._horizon import DAY_S, slots_over
from ...protocol._street import Street
from .._readers.cache import sessions_in
from .cars import Cars
from .clock import NightClock
from .fleet import Stay, on_the_street, stays
from .nightly import days_between_nights
from .scenario import Scenario
from .session_nights import AWAY, BACKWARDS, NO_DEPARTURE, NO_ENERGY, night_of

MAX_SESSIONS = 500_000

_CLOCK_CHANGE_S = 3_600
"""A day that the clocks shorten makes stays of 24 hours overlap by this much."""
_STILL_THERE = "left out, as their car had not left since its last stay"
_EARLIER = "left out for arriving before the simulation begins, and staying into it"


def stays_of_one_night(scenario: Scenario, clock: NightClock) -> tuple[list[Stay], list[str]]:
    """The cars that `run` has, and warnings. A listed car need not be able to finish."""
    if scenario.fleet.replays_file:
        return stays(scenario, clock) + _too_short(scenario, clock), []
    found = stays(scenario, clock, must_fit=False)
    late = [stay.id for stay in found if max(stay.arrival + 1, stay.departure) > clock.slots]
    cut = [
        _between(ev, min(ev.arrival, clock.slots), min(ev.departure, clock.slots)) for ev in found
    ]
    if not late:
        return cut, []
    return cut, [
        f"fleet.evs: stays cut to the night's {clock.slots} slots: {len(late):,}, such as that of"
        f" {late[0]}; a simulation of days plays them whole"
    ]


def stays_of_days(scenario: Scenario, clock: NightClock, days: int) -> tuple[list[Stay], list[str]]:
    """The whole stay of each car that arrives in so many days, and warnings."""
    if scenario.fleet.replays_file:
        return _logged(scenario, clock, days)
    kept, leaves = list[Stay](), dict[str, int]()
    left_out, delayed = list[tuple[str, float]](), 0
    for stay in _recurring(scenario, clock, days):
        overlap = leaves.get(stay.id, 0) - stay.arrival
        if overlap > slots_over(_CLOCK_CHANGE_S, clock.slot_s):
            left_out.append((_STILL_THERE, stay.asked_kwh))
            continue
        delayed += overlap > 0
        kept.append(_between(stay, stay.arrival + max(overlap, 0), stay.departure))
        leaves[stay.id] = kept[-1].departure
        _check_count(len(kept))
    warnings = _left_out_warnings("fleet", left_out)
    if delayed:
        warnings.append(
            f"fleet: sessions delayed until their car's last stay had ended: {delayed:,}"
        )
    return kept, warnings


def housed(all_stays: list[Stay], street: Street) -> list[Stay]:
    """Each stay with a house: its car's own, or else the emptiest when the car arrives."""
    houses, present = dict[int, int](), list[tuple[int, int]]()
    for place, stay in sorted(enumerate(all_stays), key=lambda each: each[1].arrival):
        while present and present[0][0] <= stay.arrival:
            heapq.heappop(present)
        house = street.houses.get(stay.id)
        if house is None:
            house = street.emptiest(taken for _, taken in present)
        houses[place] = house
        heapq.heappush(present, (stay.departure, house))
    return [stay._replace(house=houses[place]) for place, stay in enumerate(all_stays)]


def _too_short(scenario: Scenario, clock: NightClock) -> list[Stay]:
    """The night's logged sessions that hold no whole slot. All their energy is unmet."""
    log, cars = sessions_in(scenario.fleet, scenario.night.timezone), Cars.of(scenario)
    found = [
        Stay(
            each.id,
            each.arrival,
            each.arrival,
            0,
            each.power_kw or cars.power_kw(each.id),
            each.energy_kwh,
        )
        for each in night_of(log, clock, cars).too_short
    ]
    return on_the_street(found, scenario)


def _recurring(scenario: Scenario, clock: NightClock, days: int) -> Iterator[Stay]:
    """A drawn or listed fleet comes every night, by the local clock."""
    keys, period_days = scenario.night, days_between_nights(scenario.night)
    for day in range(0, days, period_days):
        night = NightClock.of(keys, keys.date + dt.timedelta(days=day))
        for stay in stays(scenario, night, must_fit=False):
            arrives_s, leaves_s = _times_s(stay, night)
            if period_days == 1 or arrives_s < clock.start_s + days * DAY_S:
                whole = _between(stay, clock.first_slot_from(arrives_s), clock.slot_at(leaves_s))
                yield whole._replace(early_slots=0)


def _times_s(stay: Stay, night: NightClock) -> tuple[float, float]:
    """When a car comes and goes. A listed time of day may lie beyond the night's end."""
    arrives_s, leaves_s, keys = (
        night.time_at(stay.arrival),
        night.time_at(stay.departure),
        stay.keys,
    )
    if keys and isinstance(keys.arrival, str):
        arrives_s = night.next_s(keys.arrival, may_be_start=True)
    if keys and isinstance(keys.departure, str):
        leaves_s = night.moved_to(arrives_s).next_s(keys.departure, may_be_start=False)
    return arrives_s, leaves_s


def _logged(scenario: Scenario, clock: NightClock, days: int) -> tuple[list[Stay], list[str]]:
    log, cars = sessions_in(scenario.fleet, scenario.night.timezone), Cars.of(scenario)
    first, after = log.arrival_s.searchsorted([clock.start_s, clock.start_s + days * DAY_S])
    _check_count(after - first)
    kept, left_out = list[Stay](), list[tuple[str, float]]()
    for n in range(first, after):
        ev_id, energy_kwh = log.ids[n], float(log.energy_kwh[n])
        arrives_s, leaves_s = float(log.arrival_s[n]), float(log.departure_s[n])
        if not leaves_s >= arrives_s:
            left_out.append((NO_DEPARTURE if isnan(leaves_s) else BACKWARDS, energy_kwh))
        elif not energy_kwh > 0:
            left_out.append((NO_ENERGY, 0.0))
        elif not cars.plugs_in(ev_id, clock.moved_to(arrives_s).start.toordinal()):
            left_out.append((AWAY, energy_kwh))
        else:
            power_kw = cars.power_kw(ev_id) if isnan(log.power_kw[n]) else float(log.power_kw[n])
            power_kw = power_kw or cars.power_kw(ev_id)
            shape = cars.shape(energy_kwh, power_kw, clock.slot_hours, UNCUT)
            stay = Stay(ev_id, 0, 0, shape.slots, power_kw, energy_kwh, last_w=shape.last_w)
            kept.append(_between(stay, clock.first_slot_from(arrives_s), clock.slot_at(leaves_s)))
    still_there = log.departure_s[:first] > clock.start_s
    left_out += [(_EARLIER, kwh) for kwh in log.energy_kwh[:first][still_there].tolist()]
    warnings = log.warnings + _left_out_warnings(log.name, left_out)
    if others := len(log.ids) - len(kept) - len(left_out):
        warnings.append(f"{log.name}: sessions that belong to other days: {others:,}")
    if not kept:
        warnings.append(f"{log.name}: no session can charge in the simulated time; see night.date")
    if (idle_days := (clock.start_s + days * DAY_S - log.end_s) // DAY_S) >= 1:
        warnings.append(f"{log.name} ends {min(idle_days, days):.0f} of the {days} days early")
    if (idle_days := (log.arrival_s[0] - clock.start_s) // DAY_S) >= 1:
        warnings.append(f"{log.name} begins {min(idle_days, days):.0f} of the {days} days late")
    return on_the_street(kept, scenario), warnings


def _left_out_warnings(source: str, left_out: Iterable[tuple[str, float]]) -> list[str]:
    counts, energy_kwh = Counter[str](), dict[str, float]()
    for reason, kwh in left_out:
        counts[reason] += 1
        energy_kwh[reason] = energy_kwh.get(reason, 0.0) + (kwh if kwh > 0 else 0.0)
    return [
        f"{source}: sessions {reason}: {count:,}"
        + (
            f", with {energy_kwh[reason]:,.1f} kWh that is in no figure"
            if energy_kwh[reason]
            else ""
        )
        for reason, count in counts.items()
    ]


def _between(stay: Stay, arrival: int, departure: int) -> Stay:
    """The stay in these slots. One that holds no whole slot ends as it begins."""
    return stay._replace(arrival=arrival, departure=max(arrival, departure))


def _check_count(sessions: int) -> None:
    if sessions > MAX_SESSIONS:
        raise InputError(f"a simulation has at most {MAX_SESSIONS:,} sessions: play fewer `days`")
