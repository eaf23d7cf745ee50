"""What a car draws on absolute time. Bookings, reports and a car's own plan all have this shape."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, pairwise
from math import inf
from typing import Self

import numpy as np

from ..transformer._physics import Floats
from ._horizon import Horizon
from ._profile import Profile

Step = tuple[float, int]
"""A Unix time, and the watts that hold from then until the next step."""

_WATT_SECONDS_A_KWH = 3.6e6


@dataclass(frozen=True)
class TimedProfile:
    """Signed whole watts from the Unix time `start_s` to `end_s`, and nothing before or after.

    Without `steps`, the car draws `power_w` throughout. With them, `power_w` is the highest step.
    A profile that has nothing at all ends when it starts.
    """

    start_s: float
    end_s: float
    power_w: int
    steps: tuple[Step, ...] = field(default=(), kw_only=True)

    @staticmethod
    def of(steps: Iterable[Step], end_s: float) -> "TimedProfile":
        """The shortest form of these steps: equal ones are joined, and idle ends are dropped."""
        kept: list[Step] = []
        for time_s, watts in steps:
            if kept and kept[-1][0] >= time_s:  # the step before it lasts no time
                kept.pop()
            if time_s < end_s and watts != (kept[-1][1] if kept else 0):
                kept.append((time_s, watts))
        if not kept:
            return TimedProfile(end_s, end_s, 0)
        if not kept[-1][1]:
            end_s = kept.pop()[0]
        peak_w = max(watts for _, watts in kept)
        return TimedProfile(kept[0][0], end_s, peak_w, steps=tuple(kept) if len(kept) > 1 else ())

    @staticmethod
    def on(horizon: Horizon, profile: Profile) -> "TimedProfile":
        """A profile in the slots of that horizon, on absolute time."""
        steps, slot = list[Step](), profile.start
        for watts, equal in groupby(profile.watts):
            steps.append((horizon.time_at(slot), watts))
            slot += len(list(equal))
        return TimedProfile.of(steps, horizon.time_at(slot))

    @cached_property
    def all_steps(self) -> tuple[Step, ...]:
        """Every change of power, from the start to the 0 W at the end."""
        return (*(self.steps or [(self.start_s, self.power_w)]), (self.end_s, 0))

    def power_w_at(self, time_s: float) -> int:
        """What it draws at this moment."""
        return next((watts for at_s, watts in reversed(self.all_steps) if at_s <= time_s), 0)

    def next_change_s(self, time_s: float) -> float:
        """When the power next changes after this moment. Infinity if it never does."""
        return next((at_s for at_s, _ in self.all_steps if at_s > time_s), inf)

    def energy_kwh(self, from_s: float = -inf, until_s: float = inf) -> float:
        """What it draws between two times."""
        if until_s <= from_s:
            return 0.0
        return (
            self._watt_seconds_by(until_s) - self._watt_seconds_by(from_s)
        ) / _WATT_SECONDS_A_KWH

    def mean_w(self, horizon: Horizon) -> Floats:
        """Its mean power in each slot of that horizon."""
        if self.end_s <= max(horizon.start_s, self.start_s):
            return np.zeros(horizon.slots)
        times_s, watt_seconds = self._running_total
        at_edges = np.interp(horizon.edges_s, times_s, watt_seconds)
        return (at_edges[1:] - at_edges[:-1]) / horizon.slot_s

    def between(self, from_s: float, until_s: float) -> "TimedProfile":
        """The part that lies between two times."""
        steps = ((max(at_s, from_s), watts) for at_s, watts in self.all_steps if at_s < until_s)
        return TimedProfile.of(steps, min(self.end_s, until_s))

    def then(self, switch_s: float, later: "TimedProfile") -> "TimedProfile":
        """This profile up to a time, and the later one from that time on."""
        before = [step for step in self.all_steps if step[0] < switch_s]
        after = [(max(at_s, switch_s), watts) for at_s, watts in later.all_steps]
        return TimedProfile.of([*before, (switch_s, 0), *after], max(later.end_s, switch_s))

    def differs_kwh(self, other: "TimedProfile", from_s: float) -> float:
        """How much energy the two profiles draw at different times, from this moment on."""
        edges_s = sorted({max(at_s, from_s) for at_s, _ in self.all_steps + other.all_steps})
        watt_seconds = sum(
            abs(self.power_w_at(at_s) - other.power_w_at(at_s)) * (next_s - at_s)
            for at_s, next_s in pairwise(edges_s)
        )
        return watt_seconds / _WATT_SECONDS_A_KWH

    def retimed(self, convert: Callable[[float], float]) -> Self:
        """The same powers, with every time converted, as from one clock to another."""
        steps = tuple((convert(at_s), watts) for at_s, watts in self.steps)
        return replace(self, start_s=convert(self.start_s), end_s=convert(self.end_s), steps=steps)

    @cached_property
    def _running_total(self) -> tuple[list[float], list[float]]:
        """The time of each step, and the watt-seconds that are drawn before it."""
        times_s, watt_seconds, before_w = [self.start_s], [0.0], 0
        for at_s, watts in self.all_steps:
            if at_s > times_s[-1]:
                watt_seconds.append(watt_seconds[-1] + before_w * (at_s - times_s[-1]))
                times_s.append(at_s)
            before_w = watts
        return times_s, watt_seconds

    def _watt_seconds_by(self, time_s: float) -> float:
        if time_s <= self.start_s:
            return 0.0
        times_s, watt_seconds = self._running_total
        if time_s >= self.end_s:
            return watt_seconds[-1]
        step = bisect_right(times_s, time_s) - 1
        return watt_seconds[step] + self.power_w_at(time_s) * (time_s - times_s[step])
