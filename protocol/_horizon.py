"""A run of equal slots on absolute time. Every plan, night and simulation is laid on one."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor

import numpy as np

from ..transformer._physics import Floats

DAY_S = 86_400

# A time that misses the edge of a slot by less than this share of a slot counts as on the edge.
# Unix times in floating point are not exact, least of all after a sped-up clock has scaled them.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Horizon:
    """`slots` slots of `slot_s` seconds each, from the Unix time `start_s`.

    Its methods also number the slots before slot 0 and after the last one.
    """

    start_s: float
    slot_s: float
    slots: int

    @property
    def slot_hours(self) -> float:
        return self.slot_s / 3_600

    @property
    def end_s(self) -> float:
        return self.time_at(self.slots)

    @cached_property
    def edges_s(self) -> Floats:
        """The Unix time at which each slot begins, and at which the last one ends."""
        return self.start_s + self.slot_s * np.arange(self.slots + 1, dtype=np.float64)

    def time_at(self, slot: int) -> float:
        """The Unix time at which that slot begins."""
        return self.start_s + slot * self.slot_s

    def first_slot_from(self, time_s: float) -> int:
        """The first slot that begins at this time or later. An arrival is rounded in this way."""
        return slots_over(time_s - self.start_s, self.slot_s)

    def slot_at(self, time_s: float) -> int:
        """The slot in which this time lies. A departure is rounded in this way."""
        return slots_within(time_s - self.start_s, self.slot_s)


def slots_over(duration_s: float, slot_s: float) -> int:
    """The fewest slots that cover a duration."""
    return ceil(duration_s / slot_s - _ROUNDING)


def slots_within(duration_s: float, slot_s: float) -> int:
    """The most slots that fit in a duration."""
    return floor(duration_s / slot_s + _ROUNDING)
