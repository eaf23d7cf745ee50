"""Between clock times and slots. Slots have a fixed length, also when the clocks change."""

import datetime as dt
from dataclasses import dataclass
from typing import Self
from zoneinfo import ZoneInfo

from ...protocol._horizon import Horizon
from .keys.conditions import NightKeys


@dataclass(frozen=True)
class NightClock(Horizon):
    """A horizon that also knows the local time. `start` is `start_s` in the time zone `zone`."""

    zone: ZoneInfo
    start: dt.datetime

    @classmethod
    def of(cls, keys: NightKeys, date: dt.date | None = None) -> Self:
        """The night of that date, or else of the date in the keys."""
        zone = ZoneInfo(keys.timezone)
        start = dt.datetime.combine(date or keys.date, time_of_day(keys.start), zone)
        return cls(start.timestamp(), 60 * keys.slot_minutes, keys.slots, zone, start)

    def moved_to(self, start_s: float) -> Self:
        """As many slots, from another Unix time."""
        start = dt.datetime.fromtimestamp(start_s, self.zone)
        return type(self)(start_s, self.slot_s, self.slots, self.zone, start)

    def slot_start(self, slot: int) -> dt.datetime:
        return dt.datetime.fromtimestamp(self.time_at(slot), self.zone)

    def next_s(self, clock: str, *, may_be_start: bool) -> float:
        """The Unix time at which the clock next reads this, from the start of the night."""
        moment = dt.datetime.combine(self.start.date(), time_of_day(clock), self.zone)
        if moment < self.start or (moment == self.start and not may_be_start):
            moment += dt.timedelta(days=1)
        return moment.timestamp()


def time_of_day(clock: str) -> dt.time:
    """The time that "17:00" spells."""
    hour, minute = clock.split(":")
    return dt.time(int(hour), int(minute))
