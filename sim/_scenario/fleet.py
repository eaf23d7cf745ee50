"""The EVs of a night: listed in the scenario, read from a log, or drawn as in the paper."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...protocol import _draws
from ...protocol._horizon import slots_over, slots_within
from ...protocol._limits import MAX_SLOTS
from ...protocol._need import Need
from ...protocol._profile import Ints
from ...protocol._street import usual_phases
from .._caveats import Caveat
from .._readers.cache import sessions_in
from .cars import Cars
from .clock import NightClock
from .coverage import check_covered, file_spans
from .keys.fleet import EvKeys, FleetKeys
from .scenario import Scenario
from .session_nights import CUT, SessionNeed, all_nights, night_of, report

DEFAULT_COUNT = 20

# The paper counts in half-hours of a 30-slot night, at 3 kW, and from 1.
_PAPER_SLOT_S, _PAPER_SLOTS, _PAPER_SLOT_KWH = 1_800, 30, 1.5
_FLEET_S_SLOTS = 16
_FLEET_T = {"arrival": (4, 1.5), "departure": (29, 0.75), "slots": (5.99, 1.14)}
_DEFAULT_KWH = 6 * _PAPER_SLOT_KWH
_DRAWN_AT_ONCE = 8_192
_LEAST_ADDED_KWH = 0.001  # Less is only the rounding of a power to whole watts.


class Stay(NamedTuple):
    """An EV is present in [arrival, departure) and charges for `slots` at `power_kw`."""

    id: str
    arrival: int
    departure: int
    slots: int
    power_kw: float
    asked_kwh: float
    """What its driver wants, before that is rounded to slots or cut to the stay."""
    keys: EvKeys | None = None
    unmet_kwh: float = 0.0
    """What a preset's EV needs beyond what its stay can give. A log keeps its own count."""
    last_w: tuple[int, ...] = ()
    """What it draws in its last slots in place of `power_kw`."""
    early_slots: int = 0
    """For how many slots a logged car was already plugged in when the night began."""
    house: int | None = None
    phases: Literal[1, 3] | None = None
    """None where there is no street, and no key sets it."""

    @property
    def need(self) -> Need:
        """Its need, without costs or prices."""
        charge = self.arrival, self.departure, self.slots, round(1000 * self.power_kw)
        return Need(*charge, last_w=self.last_w, house=self.house, phases=self.phases)

    @property
    def early_w(self) -> int:
        """What it draws before the night if nothing controls it, in watts times slots."""
        return sum(self.need.watts[: self.early_slots])


def fleet_ids(fleet: FleetKeys) -> list[str]:
    """The ids of a fleet that is the same every night."""
    if fleet.replays_file:
        raise InputError("this needs a fleet of one size: set fleet.count to draw from fleet.file")
    if fleet.evs is None:
        count = fleet.count if isinstance(fleet.count, int) else DEFAULT_COUNT
        return [f"ev-{n + 1}" for n in range(count)]
    ids = [ev.id or f"ev-{n + 1}" for n, ev in enumerate(fleet.evs)]
    if twice := [ev_id for ev_id, times in Counter(ids).items() if times > 1]:
        raise InputError(f"fleet.evs: duplicate id {twice[0]}")
    return ids


def night_ids(scenario: Scenario, clock: NightClock) -> list[str]:
    """The ids of the EVs that come on this night."""
    if scenario.fleet.replays_file:
        return [stay.id for stay in stays(scenario, clock)]
    return _plugged_in(Cars.of(scenario), clock, fleet_ids(scenario.fleet))


def with_count(scenario: Scenario) -> Scenario:
    """Says "all" for a replayed log, so that a saved copy does not take the default count."""
    if not scenario.fleet.replays_file:
        return scenario
    return scenario.model_copy(update={"fleet": scenario.fleet.model_copy(update={"count": "all"})})


def session_warnings(scenario: Scenario, clocks: list[NightClock]) -> list[str]:
    """What was clipped or left out of `fleet.file` in these nights, and what staying away does."""
    fleet, cars = scenario.fleet, Cars.of(scenario)
    if not fleet.file:
        return _away_warnings(fleet)
    log = sessions_in(fleet, scenario.night.timezone)
    if fleet.replays_file:
        return log.warnings + report(log, [night_of(log, clock, cars) for clock in clocks])
    nights, usable = all_nights(log, scenario.night, cars)
    drawn = f"{log.name}: each night's EVs are drawn from its {len(usable):,} usable sessions"
    if len(cars.powers_kw) > 1 and any(session.power_kw is None for session in usable):
        drawn += ", which are counted here at the lowest of fleet.power_kw"
    return [*log.warnings, drawn, *report(log, nights), *_away_warnings(fleet)]


def _away_warnings(fleet: FleetKeys) -> list[str]:
    if (chance := fleet.plug_in_probability) == 1:
        return []
    if not chance:
        effect = "no EV ever plugs in"
    elif fleet.file or fleet.evs is not None:
        source = "logged" if fleet.file else "listed"
        effect = f"an EV takes only its {source} energy, so a year has {chance:g} times the energy"
    else:
        effect = f"an EV that plugs in needs {1 / chance:.3g} times a day's energy"
    return [f"fleet.plug_in_probability is {chance:g}: {effect}"]


def unmet_warnings(unmet_kwh: Iterable[float]) -> list[str]:
    """The count and the sum of the energies that a preset's EVs go without, worded as for a log."""
    if not (short := [kwh for kwh in unmet_kwh if kwh]):
        return []
    text = f"fleet.preset: sessions {CUT}: {len(short):,}, {sum(short):,.1f} kWh unmet"
    return [Caveat(text, "needs")]


class Rounding(NamedTuple):
    """The energy that some cars ask for, and what rounding their charges up to whole slots adds."""

    asked_kwh: float = 0.0
    added_kwh: float = 0.0

    def plus(self, other: "Rounding") -> "Rounding":
        return Rounding(self.asked_kwh + other.asked_kwh, self.added_kwh + other.added_kwh)

    def warnings(self, fleet: FleetKeys) -> list[str]:
        """A warning, unless the energy added would be printed as 0.0 kWh."""
        if fleet.exact_energy or self.added_kwh < 0.05:
            return []
        text = (
            f"rounding each charge up to whole slots adds {self.added_kwh:,.1f} kWh, or"
            f" {self.added_kwh / self.asked_kwh:.1%}, to what"
            f" {'was logged' if fleet.file else 'the cars ask for'};"
            " fleet.exact_energy = true keeps the energy exact"
        )
        return [Caveat(text, "needs")]


def rounding_of(asked_kwh: ArrayLike, needed_kwh: ArrayLike) -> Rounding:
    """From what each car asks for, and what it is to draw."""
    added_kwh = np.subtract(needed_kwh, asked_kwh)
    return Rounding(float(np.sum(asked_kwh)), float(added_kwh[added_kwh > _LEAST_ADDED_KWH].sum()))


def rounding_of_stays(fleet: Sequence[Stay], slot_hours: float) -> Rounding:
    needed_kwh = [stay.need.total_w * slot_hours / 1000 for stay in fleet]
    return rounding_of([stay.asked_kwh for stay in fleet], needed_kwh)


def stays(
    scenario: Scenario,
    clock: NightClock,
    ids: Sequence[str] | None = None,
    *,
    must_fit: bool = True,
    away_too: bool = False,
) -> list[Stay]:
    """Those of the whole fleet, or of these EVs, that plug in. A preset gives any id a stay.

    Unless they `must_fit`, a listed EV may outstay the night, or need more than its stay gives.
    With `away_too`, an EV that does not plug in tonight has the stay that it would have had.
    """
    fleet, cars = scenario.fleet, Cars.of(scenario)
    if fleet.replays_file:
        found = _logged(scenario, cars, clock, ids, away_too)
    else:
        ids = fleet_ids(fleet) if ids is None else ids
        coming = ids if away_too else _plugged_in(cars, clock, ids)
        if fleet.file:
            found = _drawn_from_log(scenario, cars, clock, coming)
        elif fleet.evs is None:
            found = _drawn(scenario, cars, clock, coming)
        else:
            # All of them, so that a bad one is refused on every night.
            listed = _listed(scenario, cars, clock, ids, must_fit)
            found = [listed[ev_id] for ev_id in coming]
    return on_the_street(found, scenario)


def on_the_street(found: list[Stay], scenario: Scenario) -> list[Stay]:
    """The stays with their phases and any listed house, where a street may need them."""
    # An EV's program need not know the street that its transformer has.
    fleet = scenario.fleet
    has_phases = fleet.phases or any(ev.phases for ev in fleet.evs or ())
    return [_on_the_street(stay, fleet) for stay in found] if scenario.grid or has_phases else found


def _plugged_in(cars: Cars, clock: NightClock, ids: Sequence[str]) -> list[str]:
    if cars.plug_in_probability == 1:
        return list(ids)
    day = clock.start.toordinal()
    return [ev_id for ev_id in ids if cars.plugs_in(ev_id, day)]


def _on_the_street(stay: Stay, fleet: FleetKeys) -> Stay:
    usual = usual_phases(round(1000 * stay.power_kw))
    phases = (stay.keys and stay.keys.phases) or fleet.phases or usual
    house = stay.keys.house if stay.keys else None
    return Stay(*stay[:-2], house, phases)  # a year makes millions, and `_replace` is slow


def _logged(
    scenario: Scenario, cars: Cars, clock: NightClock, ids: Sequence[str] | None, away_too: bool
) -> list[Stay]:
    check_covered(clock, file_spans(scenario, ["fleet"]))
    log = sessions_in(scenario.fleet, scenario.night.timezone)
    sessions = night_of(log, clock, replace(cars, plug_in_probability=1.0)).stays
    found = {session.id: session for session in sessions}
    if unknown := [ev_id for ev_id in ids or () if ev_id not in found]:
        some = ", ".join(list(found)[:10]) or "none"
        raise InputError(
            f"EV {unknown[0]} is not in fleet.file on {clock.start.date()}, which has {some}"
        )
    ids = list(found) if ids is None else ids
    coming = ids if away_too else _plugged_in(cars, clock, ids)
    return [_of_session(cars, clock, ev_id, found[ev_id]) for ev_id in coming]


def _drawn_from_log(
    scenario: Scenario, cars: Cars, clock: NightClock, ids: Sequence[str]
) -> list[Stay]:
    log = sessions_in(scenario.fleet, scenario.night.timezone)
    _, usable = all_nights(log, scenario.night, cars)
    if not usable:
        raise InputError(f"{scenario.fleet.file}: no session fits a night; see night.start")
    day = clock.start.toordinal()
    picks = (_draws.uniform(scenario.seed, f"{ev_id}/session", day) for ev_id in ids)
    return [
        _of_session(cars, clock, ev_id, usable[int(pick * len(usable))])
        for ev_id, pick in zip(ids, picks, strict=True)
    ]


def _of_session(cars: Cars, clock: NightClock, ev_id: str, session: SessionNeed) -> Stay:
    _, arrival, departure, energy_kwh, logged_kw, early_slots = session
    power_kw = logged_kw or cars.power_kw(ev_id)
    shape = cars.shape(energy_kwh, power_kw, clock.slot_hours, departure - arrival)
    return Stay(
        ev_id,
        arrival,
        departure,
        shape.slots,
        power_kw,
        energy_kwh,
        last_w=shape.last_w,
        early_slots=early_slots,
    )


def _drawn(scenario: Scenario, cars: Cars, clock: NightClock, ids: Sequence[str]) -> list[Stay]:
    """The paper's times and energies, whatever the slots and the power; clipped to be feasible."""
    fleet, day = scenario.fleet, clock.start.toordinal()
    paper_slots = _FLEET_S_SLOTS if fleet.preset == "s" else _FLEET_T["slots"][0]
    slot_kwh = fleet.energy_kwh / paper_slots if fleet.energy_kwh else _PAPER_SLOT_KWH
    # A car that plugs in less often drives no less.
    slot_kwh /= max(cars.plug_in_probability, 1e-9)
    if fleet.preset == "s":
        drawn = [(0, _PAPER_SLOTS, _FLEET_S_SLOTS)] * len(ids)
    else:
        same_every_night = cars.plug_in_probability == 1
        days = min(max(_DRAWN_AT_ONCE // (len(ids) + 1), 1), 32) if same_every_night else 1
        drawn = _fleet_t(scenario.seed, tuple(ids), day - day % days, days)[day % days].tolist()
    stay_of = _preset_stays(cars, clock.slots, clock.slot_hours, slot_kwh)
    return [
        Stay(ev_id, *stay_of(cars.power_kw(ev_id), *each))
        for ev_id, each in zip(ids, drawn, strict=True)
    ]


@lru_cache(maxsize=2)
def _fleet_t(seed: int, ids: tuple[str, ...], first_day: int, days: int) -> Ints:
    """[day, EV, 3]: the paper's arrival, departure and slots. A year goes on to the next days."""
    names = [f"{ev_id}/{what}" for ev_id in ids for what in _FLEET_T]
    draws = _draws.normals(seed, names, range(first_day, first_day + days))
    means, spreads = np.transpose([*_FLEET_T.values()])
    return np.rint(means + spreads * draws.reshape(days, len(ids), 3)).astype(np.int64)


@lru_cache(maxsize=16)
def _preset_stays(cars: Cars, slots: int, slot_hours: float, slot_kwh: float) -> Callable[..., Any]:
    """From a power and the paper's numbers to the rest of a `Stay`. A year meets only a few."""
    slot_s = 3_600 * slot_hours

    @cache
    def stay_of(power_kw: float, arrives: int, leaves: int, needs: int) -> tuple[object, ...]:
        departure = slots_within(slots * slot_s - (_PAPER_SLOTS - leaves) * _PAPER_SLOT_S, slot_s)
        departure = min(max(departure, 1), slots)
        arrival = slots_over((arrives - 1) * _PAPER_SLOT_S, slot_s)
        arrival = min(max(arrival, 0), departure - 1)
        energy_kwh = max(needs, 1) * slot_kwh
        shape = cars.shape(energy_kwh, power_kw, slot_hours, departure - arrival)
        charge = shape.slots, power_kw, energy_kwh
        return arrival, departure, *charge, None, shape.unmet_kwh, shape.last_w

    return stay_of


def _listed(
    scenario: Scenario, cars: Cars, clock: NightClock, ids: Sequence[str], must_fit: bool
) -> dict[str, Stay]:
    fleet = scenario.fleet
    listed = dict(zip(fleet_ids(fleet), fleet.evs or (), strict=True))
    if unknown := [ev_id for ev_id in ids if ev_id not in listed]:
        some = ", ".join(list(listed)[:10]) or "none"
        raise InputError(f"EV {unknown[0]} is not in fleet.evs, which lists {some}")
    housed = [ev_id for ev_id, keys in listed.items() if keys.house is not None]
    if housed and scenario.grid is None:
        raise InputError(f"EV {housed[0]} has a house, which needs a street: add [grid]")
    return {
        ev_id: _of_keys(ev_id, listed[ev_id], fleet, cars, clock, must_fit=must_fit)
        for ev_id in ids
    }


def _of_keys(
    ev_id: str, keys: EvKeys, fleet: FleetKeys, cars: Cars, clock: NightClock, *, must_fit: bool
) -> Stay:
    power_kw = keys.power_kw or cars.power_kw(ev_id)
    if keys.taper_kwh is not None:
        cars = replace(cars, taper_kwh=keys.taper_kwh)
    energy_kwh = keys.energy_kwh or fleet.energy_kwh or _DEFAULT_KWH
    if keys.slots:
        # Whole slots are exact already.
        energy_kwh = keys.slots * power_kw * clock.slot_hours
        cars = replace(cars, exact_energy=False)
    slots = cars.slots_for(energy_kwh, power_kw, clock.slot_hours)
    arrival, departure = keys.arrival, clock.slots if keys.departure is None else keys.departure
    if isinstance(arrival, str):
        arrival = clock.first_slot_from(clock.next_s(arrival, may_be_start=True))
        if must_fit and arrival >= clock.slots:
            raise InputError(f"EV {ev_id}: arrival {keys.arrival} is outside the night")
    if isinstance(departure, str):
        departure = clock.slot_at(clock.next_s(departure, may_be_start=False))
        if must_fit:
            departure = min(departure, clock.slots)
        elif arrival + slots <= clock.slots:
            # The night's end by the local clock, which may have gone back.
            length = dt.timedelta(seconds=clock.slots * clock.slot_s)
            end = clock.slot_at((clock.start + length).timestamp())
            departure = min(departure, max(end, clock.slots))
    if must_fit and departure > clock.slots:
        raise InputError(
            f"EV {ev_id}: departure {departure} is after the night's {clock.slots} slots"
        )
    if must_fit and arrival + slots > departure:
        raise InputError(
            f"EV {ev_id} cannot finish before it leaves: it needs {slots} slots,"
            f" arrives at slot {arrival} and leaves at slot {departure}"
        )
    if keys.prices is not None and len(keys.prices) != clock.slots:
        raise InputError(
            f"EV {ev_id}: prices has {len(keys.prices)} values, but night.slots is {clock.slots}"
        )
    last_w = cars.shape(energy_kwh, power_kw, clock.slot_hours, MAX_SLOTS).last_w
    return Stay(ev_id, arrival, departure, slots, power_kw, energy_kwh, keys, last_w=last_w)
