"""What a car draws in each slot when it charges as fast as it can.

The taper is a two-stage battery, as in ACN-Sim: the power is constant, and then falls in a straight
line with the energy still to come. It falls to a floor and not to zero, so that the charge ends.
"""

from functools import lru_cache
from math import ceil, exp, floor, log
from typing import NamedTuple, Self

TAPER_FLOOR = 0.1
"""The share of its power that a tapering car draws as it becomes full."""

UNCUT = 2**31
"""More slots than any charge takes."""

_ROUNDING = 1e-9


class Shape(NamedTuple):
    """A charge of `slots` slots at full power, but for the watts of its last slots."""

    slots: int
    last_w: tuple[int, ...] = ()
    unmet_kwh: float = 0.0
    """What the stay is too short for."""

    def watts(self, power_w: int) -> tuple[int, ...]:
        """What it draws in each slot, if that is its full power."""
        return (power_w,) * (self.slots - len(self.last_w)) + self.last_w

    def total_w(self, power_w: int) -> int:
        """Its energy in watts times slots, if that is its full power."""
        return (self.slots - len(self.last_w)) * power_w + sum(self.last_w)


@lru_cache(maxsize=2**14)
def shape_of(
    energy_kwh: float, power_kw: float, slot_hours: float, most: int, exact: bool, taper_kwh: float
) -> Shape:
    """The charge of that energy, cut short after `most` slots.

    Unless it is `exact` or tapers, the energy is rounded up to whole slots at full power.
    """
    if not (exact or taper_kwh):
        if (slots := _whole(energy_kwh / (power_kw * slot_hours))) <= most:
            return Shape(slots)
        return Shape(most, (), energy_kwh - most * power_kw * slot_hours)
    curve = _Curve.of(energy_kwh, power_kw, slot_hours, taper_kwh)
    slots = min(curve.slots, most)
    full = min(curve.bulk // curve.power_w, slots)
    drawn, last_w = full * curve.power_w, list[int]()
    for slot in range(full + 1, slots + 1):
        # Rounding the running total, and not each slot, keeps the sum exact.
        due = curve.total if slot == curve.slots else floor(curve.drawn_after(slot))
        last_w.append(min(max(due - drawn, 1), curve.power_w))
        drawn += last_w[-1]
    unmet_kwh = max(energy_kwh - drawn * slot_hours / 1000, 0.0) if slots < curve.slots else 0.0
    return Shape(slots, tuple(last_w), unmet_kwh)


def slots_for(
    energy_kwh: float, power_kw: float, slot_hours: float, exact: bool, taper_kwh: float
) -> int:
    """How many slots the whole charge takes."""
    if exact or taper_kwh:
        return _Curve.of(energy_kwh, power_kw, slot_hours, taper_kwh).slots
    return _whole(energy_kwh / (power_kw * slot_hours))


class _Curve(NamedTuple):
    """One continuous charge. Time is in slots, and energy in watts times slots."""

    power_w: int
    total: int
    taper: int

    @classmethod
    def of(cls, energy_kwh: float, power_kw: float, slot_hours: float, taper_kwh: float) -> Self:
        per_kwh = 1000 / slot_hours
        return cls(round(1000 * power_kw), _whole(energy_kwh * per_kwh), round(taper_kwh * per_kwh))

    @property
    def bulk(self) -> int:
        """The energy drawn at full power. A small charge begins part of the way down the taper."""
        return max(self.total - self.taper, 0)

    @property
    def slots(self) -> int:
        if not self.taper:
            return -(-self.total // self.power_w)
        tapering = self._time_constant * log(self._first_share / TAPER_FLOOR)
        return floor(self.bulk / self.power_w + tapering) + 1

    def drawn_after(self, slots: int) -> float:
        """For a time within the taper, where the power falls exponentially."""
        fallen = 1 - exp((self.bulk / self.power_w - slots) / self._time_constant)
        return self.bulk + self.power_w * self._first_share * self._time_constant * fallen

    @property
    def _time_constant(self) -> float:
        return self.taper / (self.power_w * (1 - TAPER_FLOOR))

    @property
    def _first_share(self) -> float:
        return TAPER_FLOOR + (1 - TAPER_FLOOR) * (self.total - self.bulk) / self.taper


def _whole(value: float) -> int:
    return max(ceil(value - _ROUNDING), 1)
