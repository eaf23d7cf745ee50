"""The demand that the EVs plan on: the true one or that of earlier days, plus any noise."""

import datetime as dt
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from itertools import count, islice
from math import sqrt

import numpy as np

from ...errors import InputError
from ...protocol import _draws
from ...protocol._horizon import DAY_S, slots_over
from ...protocol._live.forecast import Expected
from ...transformer._physics import Floats
from .clock import NightClock
from .conditions import Conditions, NightConditions
from .scenario import Scenario

_ROUNDING_S = 1e-3
_DAYS_BACK = {"yesterday": 1, "week-mean": 7}


def forecast(
    scenario: Scenario, conditions: Conditions, clock: NightClock, tonight: NightConditions
) -> NightConditions:
    """Tonight, with its demand as the `forecast` keys foresee it."""
    keys, demand_w = scenario.forecast, tonight.exogenous_w
    if days := _DAYS_BACK.get(keys.method or ""):
        demand_w = _from_earlier_days(conditions, clock, demand_w, days)
    if keys.fsnr_db is not None:
        noise_w = _noise_w(conditions.demand, clock, len(demand_w), keys.fsnr_db, scenario.seed)
        demand_w = [watts + error for watts, error in zip(demand_w, noise_w, strict=True)]
    return replace(tonight, exogenous_w=demand_w)


class RollingForecast:
    """The demand as the `forecast` keys foresee it, for each plan of a simulation on that clock.

    A slot has the same noise in every plan. The first day's noise is that of its night in `run`.
    """

    def __init__(self, conditions: Conditions, demand: Expected, clock: NightClock) -> None:
        self._conditions, self._demand, self._clock = conditions, demand, clock
        self._slots_a_day = slots_over(DAY_S, clock.slot_s)
        self._noise_of_day = lru_cache(maxsize=32)(self._noise_w)

    def over(self, start_s: float, slot_s: float, slots: int) -> Floats:
        """The forecast in kW that is made at `start_s`."""
        conditions, keys = self._conditions, self._conditions.scenario.forecast
        demand_w = np.rint(1000 * self._demand.over(start_s, slot_s, slots))
        if days := _DAYS_BACK.get(keys.method or ""):
            clock = self._clock.moved_to(start_s)
            demand_w = np.array(_from_earlier_days(conditions, clock, demand_w.tolist(), days))
        if keys.fsnr_db is not None:
            first = self._clock.slot_at(start_s)
            places = (divmod(slot, self._slots_a_day) for slot in range(first, first + slots))
            demand_w += [self._noise_of_day(day, keys.fsnr_db)[slot] for day, slot in places]
        return demand_w / 1000

    def _noise_w(self, day: int, fsnr_db: float) -> list[int]:
        clock = self._clock.moved_to(self._clock.time_at(day * self._slots_a_day))
        # A change of the clocks must not give two days the same date, and so the same noise.
        clock = replace(clock, start=self._clock.start + dt.timedelta(days=day))
        return _noise_w(
            self._demand, clock, self._slots_a_day, fsnr_db, self._conditions.scenario.seed
        )


def _noise_w(
    demand: Expected, clock: NightClock, slots: int, fsnr_db: float, seed: int
) -> list[int]:
    # FSNR = 10·log10(mean(L²) / σ²), with the mean over the 24 hours from the night's start.
    day_kw = demand.over(clock.start_s, clock.slot_s, round(DAY_S / clock.slot_s))
    sigma_w = 1000 * sqrt(float(np.square(day_kw).mean()) / 10 ** (fsnr_db / 10))
    stream = f"/forecast/{clock.start.toordinal()}"
    return [round(sigma_w * _draws.normal(seed, stream, slot)) for slot in range(slots)]


def _from_earlier_days(
    conditions: Conditions, clock: NightClock, true_w: list[int], days: int
) -> list[int]:
    """Each slot's mean at that time of day, over the last `days` that the night's start knows."""
    demand, slots = conditions.demand, len(true_w)
    if conditions.scenario.demand.kw is not None:
        raise InputError(
            "forecast.method needs the days before the night, and demand.kw lists only the night:"
            " give demand.file or demand.houses"
        )
    loops = "demand" in conditions.synthetic
    slots_by_lag: defaultdict[int, list[int]] = defaultdict(list)
    for slot in range(slots):
        for lag_s in _lags_s(clock, slot, days):
            if loops or clock.start_s + slot * clock.slot_s - lag_s >= demand.start_s - _ROUNDING_S:
                slots_by_lag[lag_s].append(slot)
    sums_w, known = np.zeros(slots), np.zeros(slots)
    for lag_s, lagged in slots_by_lag.items():
        sums_w[lagged] += 1000 * demand.over(clock.start_s - lag_s, clock.slot_s, slots)[lagged]
        known[lagged] += 1
    first = dt.datetime.fromtimestamp(demand.start_s, clock.zone)
    starts = f"forecast.method: demand.file starts at {first:%Y-%m-%d %H:%M}, so"
    if not known.all():
        conditions.warn(f"{starts} slots with no earlier day are planned on their true demand")
    if ((known > 0) & (known < days)).any():
        conditions.warn(f"{starts} in its first week the mean has fewer than {days} days")
    mean_w = np.where(known > 0, sums_w / known.clip(1), true_w)
    return np.rint(mean_w).astype(np.int64).tolist()


def _lags_s(clock: NightClock, slot: int, days: int) -> list[int]:
    """How far back the clock read as at this slot, on the last days that ended before the night."""
    at, end_s = clock.slot_start(slot), (slot + 1) * clock.slot_s
    earlier = (at - dt.timedelta(days=back) for back in count(max(int(end_s // DAY_S), 1)))
    lags_s = (round(at.timestamp() - moment.timestamp()) for moment in earlier)
    return list(islice((lag_s for lag_s in lags_s if lag_s >= end_s - _ROUNDING_S), days))
