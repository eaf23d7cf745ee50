"""Which sessions charge in a night, and what becomes of those that do not fit."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import isnan
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ...protocol._horizon import DAY_S
from .cars import Cars
from .clock import NightClock
from .keys.conditions import NightKeys

if TYPE_CHECKING:
    from .._readers.sessions import SessionLog

NO_DEPARTURE = "left out for having no departure"
BACKWARDS = "left out for leaving before they arrive"
NO_ENERGY = "left out for having no energy"
BY_DAY = "left out for lying between two nights"
TOO_SHORT = "left out for staying less than one whole slot of the night"
AWAY = "left out by fleet.plug_in_probability"
CLIPPED = "clipped to the night"
CUT = "cut short, as the stay is too short for the energy at the EV's power"
REASONS = (NO_DEPARTURE, BACKWARDS, NO_ENERGY, BY_DAY, TOO_SHORT, AWAY, CLIPPED, CUT)


class SessionNeed(NamedTuple):
    """A session in the slots of a night."""

    id: str
    arrival: int
    departure: int
    energy_kwh: float
    power_kw: float | None
    """None where the log does not say."""
    early_slots: int = 0
    """For how many slots the car was already plugged in when the night began."""


@dataclass
class NightOfSessions:
    """The sessions that belong to one night.

    `stays` has those that charge, `too_short` those that hold no whole slot, and `sessions` counts
    them all. `counts` and `unmet_kwh` say, for each of `REASONS`, how many were left out or
    changed, and the energy that they lose.
    """

    stays: list[SessionNeed] = field(default_factory=list[SessionNeed])
    too_short: list[SessionNeed] = field(default_factory=list[SessionNeed])
    sessions: int = 0
    counts: Counter[str] = field(default_factory=Counter[str])
    unmet_kwh: dict[str, float] = field(default_factory=lambda: dict.fromkeys(REASONS, 0.0))

    def note(self, reason: str, unmet_kwh: float = 0.0) -> None:
        self.counts[reason] += 1
        self.unmet_kwh[reason] += unmet_kwh if unmet_kwh > 0 else 0


def night_of(log: "SessionLog", clock: NightClock, cars: Cars) -> NightOfSessions:
    """Turn one night's sessions into needs, and count those that `cars` cannot finish."""
    night, length_s = NightOfSessions(), clock.slots * clock.slot_s
    night.sessions = len(belonging := _belonging(log, clock))
    for n in belonging:
        arrival_s, departure_s = float(log.arrival_s[n]), float(log.departure_s[n])
        energy_kwh = float(log.energy_kwh[n])
        if not departure_s >= arrival_s:
            night.note(NO_DEPARTURE if isnan(departure_s) else BACKWARDS, energy_kwh)
            continue
        arrival = max(clock.first_slot_from(arrival_s), 0)
        departure = min(clock.slot_at(departure_s), clock.slots)
        logged_kw = None if isnan(log.power_kw[n]) else float(log.power_kw[n])
        if not energy_kwh > 0:
            night.note(NO_ENERGY)
        elif arrival_s >= clock.start_s + length_s:
            night.note(BY_DAY, energy_kwh)
        elif departure <= arrival:
            night.note(TOO_SHORT, energy_kwh)
            night.too_short.append(SessionNeed(log.ids[n], arrival, arrival, energy_kwh, logged_kw))
        elif not cars.plugs_in(log.ids[n], clock.start.toordinal()):
            night.note(AWAY, energy_kwh)
        else:
            power_kw = logged_kw or cars.power_kw(log.ids[n])
            shape = cars.shape(energy_kwh, power_kw, clock.slot_hours, departure - arrival)
            if arrival_s < clock.start_s or departure_s > clock.start_s + length_s:
                night.note(CLIPPED)
            if shape.unmet_kwh:
                night.note(CUT, shape.unmet_kwh)
            early_slots = arrival - clock.first_slot_from(arrival_s)
            night.stays.append(
                SessionNeed(log.ids[n], arrival, departure, energy_kwh, logged_kw, early_slots)
            )
    return night


def all_nights(
    log: "SessionLog", night: NightKeys, cars: Cars
) -> tuple[list[NightOfSessions], list[SessionNeed]]:
    """Every night of a log, and all their usable sessions.

    Any car may draw any session, so those without a power are counted at the lowest of a mix.
    """
    lowest_kw = min(kw for kw, share in zip(cars.powers_kw, cars.shares, strict=True) if share)
    slowest = replace(cars, seed=0, powers_kw=(lowest_kw,), shares=(1.0,), plug_in_probability=1.0)
    return _all_nights(log, night.model_dump_json(exclude={"date"}), slowest)


@lru_cache(maxsize=4)
def _all_nights(
    log: "SessionLog", night_keys: str, cars: Cars
) -> tuple[list[NightOfSessions], list[SessionNeed]]:
    night = NightKeys.model_validate_json(night_keys)
    zone = ZoneInfo(night.timezone)
    first, last = (dt.datetime.fromtimestamp(s, zone).date() for s in (log.arrival_s[0], log.end_s))
    dates = (first + dt.timedelta(days=n) for n in range(-1, (last - first).days + 1))
    nights = [night_of(log, NightClock.of(night, date), cars) for date in dates]
    return nights, [stay for each in nights for stay in each.stays]


def _belonging(log: "SessionLog", clock: NightClock) -> list[int]:
    """Each session counts once: in the night that it overlaps most, or else the one before it."""
    length_s = clock.slots * clock.slot_s
    starts_s = [(clock.start + dt.timedelta(days=days)).timestamp() for days in (-1, 0, 1)]
    end_s = max(starts_s[2], clock.start_s + length_s)
    first, last = np.searchsorted(log.arrival_s, [clock.start_s - log.longest_s, end_s]).tolist()
    arrival_s = log.arrival_s[first:last]
    departure_s = np.fmax(log.departure_s[first:last], arrival_s)
    before, tonight, after = (
        (np.minimum(departure_s, start_s + length_s) - np.maximum(arrival_s, start_s)).clip(0)
        for start_s in starts_s
    )
    arrives = arrival_s >= clock.start_s
    if length_s > DAY_S:  # such nights overlap each other, so each stands alone
        belongs = arrives | (tonight > 0)
    else:
        belongs = (tonight >= after) & ((tonight > before) | arrives)
    return (first + np.flatnonzero(belongs)).tolist()


def report(log: "SessionLog", nights: list[NightOfSessions]) -> list[str]:
    """Warnings that count the sessions which these nights leave out or change, by reason."""
    lines: list[str] = []
    for reason in REASONS:
        if count := sum(night.counts[reason] for night in nights):
            unmet_kwh = sum(night.unmet_kwh[reason] for night in nights)
            unmet = f", {unmet_kwh:,.1f} kWh unmet" if unmet_kwh else ""
            lines.append(f"{log.name}: sessions {reason}: {count:,}{unmet}")
    if (others := len(log.ids) - sum(night.sessions for night in nights)) > 0:
        lines.append(f"{log.name}: sessions that belong to other nights: {others:,}")
    if not any(night.stays for night in nights):
        lines.append(f"{log.name}: no session can charge in the simulated time; see night.date")
    return lines
