"""All of a year but its EVs: its nights, its slots, and the demand and weather in them."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Sequence
from math import inf

import numpy as np

from ...errors import InputError
from ...protocol._horizon import slots_within
from ...protocol._limits import MAX_HOUSE_SLOTS, MAX_PLAYED_SLOTS
from ...protocol._profile import Ints
from ...protocol._series import Series
from ...transformer._physics import Floats
from .._results.assess import LoadedTransformer
from .._scenario.clock import NightClock
from .._scenario.conditions import Conditions, NightConditions, Over, limit_kw
from .._scenario.forecast import forecast
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario
from .._scenario.street import grid_of

_SAME_TIME_S = 1e-3


class YearSlots:
    """The slots of the span that is played, laid so that every night starts with a slot.

    Nights need not lie a whole number of slots apart: the clocks may change by half a slot, or a
    day may not be a whole number of slots. The slots then start afresh with such a night.
    """

    def __init__(self, span: Series, clocks: Sequence[NightClock]) -> None:
        self.slot_s = slot_s = clocks[0].slot_s
        start_s = span.start_s + (clocks[0].start_s - span.start_s) % slot_s
        firsts = [round((clock.start_s - start_s) / slot_s) for clock in clocks]
        last = clocks[-1]
        left = slots_within(span.end_s - last.start_s, slot_s)
        self.count = firsts[-1] + left
        self.windows: Ints = (np.array(firsts)[:, None] + np.arange(last.slots)) % self.count
        """[night, slot]: where each night's slots lie in the year."""
        if left < last.slots:
            # The synthetic year is a loop: its last night ends on its first morning.
            start_s = last.time_at(left) - (span.end_s - span.start_s)
        self._firsts, self._starts_s = [0], [start_s]
        for first, clock in zip(firsts, clocks, strict=True):
            if abs(self.time_at(first) - clock.start_s) > _SAME_TIME_S:
                self._firsts.append(first)
                self._starts_s.append(clock.start_s)

    def time_at(self, slot: int) -> float:
        """The Unix time at which that slot begins."""
        stretch = bisect_right(self._firsts, slot) - 1
        return self._starts_s[stretch] + (slot - self._firsts[stretch]) * self.slot_s

    def sampled(self, over: Over) -> Floats:
        """A value for each slot, from a function such as `Series.over`."""
        counts: list[int] = np.diff([*self._firsts, self.count]).tolist()
        stretches = zip(self._starts_s, counts, strict=True)
        parts = [over(start_s, self.slot_s, count) for start_s, count in stretches if count]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def warnings(self) -> list[str]:
        """A warning if the slots start afresh anywhere."""
        if len(self._firsts) == 1:
            return []
        return [
            f"with slots of {self.slot_s / 60:g} minutes, {len(self._firsts) - 1:,} of the nights"
            " start within a slot of the day before, so part of that slot is skipped or counted"
            " twice"
        ]


class YearInputs:
    """What is the same for any policy, any number of EVs and any placement of them."""

    def __init__(self, scenario: Scenario) -> None:
        self.conditions = conditions = Conditions(_for_a_year(scenario), as_year=True)
        scenario, self.dates = conditions.scenario, conditions.dates()
        if not self.dates:
            raise InputError("the data covers no whole night")
        self.clocks = [NightClock.of(scenario.night, date) for date in self.dates]
        demand = conditions.played(conditions.demand)
        self.slots = slots = YearSlots(demand, self.clocks)
        _check_street_size(scenario, slots.count)
        conditions.warn(*slots.warnings())
        self.ambient_c = slots.sampled(conditions.ambient.over)
        self.demand_kw = slots.sampled(demand.over)
        self.forecasts = forecasts_of(scenario, conditions, self.clocks)
        self.street = conditions.street_under(self.demand_kw, slots.slot_s, slots.sampled)
        self._limit_kw = self._limit_by_slot()
        self.without_evs = self.transformer_under(self.demand_kw)

    def transformer_under(self, load_kw: Floats) -> LoadedTransformer:
        """The transformer through the year, under this total load."""
        conditions, slot_hours = self.conditions, self.clocks[0].slot_hours
        physics, oil_c = conditions.scenario.transformer.physics(), conditions.first_oil_c
        return LoadedTransformer(
            physics, load_kw, self.ambient_c, slot_hours, oil_c, self._limit_kw
        )

    def time_of(self, slot: int) -> dt.datetime:
        """When that slot of the year starts."""
        return dt.datetime.fromtimestamp(self.slots.time_at(slot), self.clocks[0].zone)

    def _limit_by_slot(self) -> Floats | None:
        """One number holds by day too, whereas a list says nothing of the time between nights."""
        scenario = self.conditions.scenario
        if (nightly_kw := limit_kw(scenario, self.clocks[0])) is None:
            return None
        is_listed = isinstance(scenario.transformer.limit_kw, list)
        by_slot_kw = np.full(self.slots.count, inf if is_listed else nightly_kw[0])
        by_slot_kw[self.slots.windows] = nightly_kw
        return by_slot_kw


def forecasts_of(
    scenario: Scenario, conditions: Conditions, clocks: Sequence[NightClock]
) -> list[NightConditions]:
    """What the EVs plan on in each of these nights."""
    return [forecast(scenario, conditions, clock, conditions.night(clock)) for clock in clocks]


def _for_a_year(scenario: Scenario) -> Scenario:
    if scenario.demand.kw is not None or isinstance(scenario.ambient.celsius, list):
        key = "ambient.celsius" if scenario.demand.kw is None else "demand.kw"
        raise InputError(f"{key} lists one night, and a year needs all: give a file instead")
    if scenario.night.slots * scenario.night.slot_minutes > 1_440:
        raise InputError("night.slots: in a year, a night cannot be longer than 24 hours")
    return load_scenario(scenario, {"transformer.initial_oil_c": "year"})


def _check_street_size(scenario: Scenario, slots: int) -> None:
    if (grid := grid_of(scenario)) is None:
        return
    houses = len(grid.cables.houses)
    if slots > (most := min(MAX_PLAYED_SLOTS, MAX_HOUSE_SLOTS // houses)):
        raise InputError(
            f"night.slot_minutes = {scenario.night.slot_minutes:g} makes {slots:,} slots, and on a"
            f" street of {houses:,} houses a year may have at most {most:,}: use longer slots,"
            " or a shorter span of data"
        )
