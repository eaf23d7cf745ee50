"""A list with a value for each slot of one night, continued to every other night."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from ...protocol._horizon import DAY_S, slots_over
from ...transformer._physics import Floats
from .clock import NightClock
from .keys.conditions import NightKeys


def days_between_nights(keys: NightKeys) -> int:
    """A night comes again each day, unless it is longer than a day."""
    return max(slots_over(60 * keys.slot_minutes * keys.slots, DAY_S), 1)


class Nightly:
    """Each night begins the list again by the local clock. Its last value holds until then."""

    def __init__(self, keys: NightKeys, values: Sequence[float]) -> None:
        self._keys, self._values = keys, np.array(values, dtype=np.float64)
        self._first, self._period_days = NightClock.of(keys), days_between_nights(keys)

    def over(self, start_s: float, slot_s: float, slots: int) -> Floats:
        """The value at the middle of each of these slots."""
        times_s = start_s + slot_s * (np.arange(slots) + 0.5)
        period_s = self._period_days * DAY_S
        first, last = ((times_s[[0, -1]] - self._first.start_s) // period_s).astype(int).tolist()
        # A change of the clocks moves a night by an hour, so the nights on either side count too.
        days = (self._period_days * night for night in range(first - 1, last + 2))
        dates = (self._keys.date + dt.timedelta(days=day) for day in days)
        starts_s = np.array([NightClock.of(self._keys, date).start_s for date in dates])
        into_s = times_s - starts_s[starts_s.searchsorted(times_s) - 1]
        places = (into_s // self._first.slot_s).astype(np.int64)
        return self._values[places.clip(max=len(self._values) - 1)]
