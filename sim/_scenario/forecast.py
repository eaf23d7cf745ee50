"""The demand that the EVs plan on: the true one or that of earlier days, plus any noise."""

import datetime as dt
from collections import defaultdict
from dataclasses import replace
from itertools import count, islice
from math import sqrt

import numpy as np

from ...errors import InputError
from ...protocol import _draws
from ...protocol._horizon import DAY_S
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
        # FSNR = 10·log10(mean(L²) / σ²), with the mean over the 24 hours from the night's start.
        day_kw = conditions.demand.over(clock.start_s, clock.slot_s, round(DAY_S / clock.slot_s))
        sigma_w = 1000 * sqrt(float(np.square(day_kw).mean()) / 10 ** (keys.fsnr_db / 10))
        stream = f"/forecast/{clock.start.toordinal()}"
        demand_w = [
            watts + round(sigma_w * _draws.normal(scenario.seed, stream, slot))
            for slot, watts in enumerate(demand_w)
        ]
    return replace(tonight, exogenous_w=demand_w)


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
