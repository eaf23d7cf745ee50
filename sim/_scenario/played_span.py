"""The time that a year plays: what the demand and all the other files share.

Outside it no EV charges, or the air is not known, so no figure may draw on it. Its ends are the
files' own, which usually lie in the middle of a night that cannot be played.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from ...protocol._horizon import DAY_S, slots_over, slots_within
from ...protocol._series import Series
from .._readers.cache import sessions_in
from .clock import NightClock
from .coverage import Span, file_spans
from .keys.conditions import NightKeys
from .scenario import Scenario

Bounds = tuple[float, float]
"""A start and an end, in Unix time."""


@dataclass(frozen=True)
class PlayedSpan:
    """The time that all `sources` cover. Each is keyed by its name in messages."""

    sources: Mapping[str, Bounds]

    @property
    def start_s(self) -> float:
        return max(start_s for start_s, _ in self.sources.values())

    @property
    def end_s(self) -> float:
        return min(end_s for _, end_s in self.sources.values())

    def cut(self, series: Series) -> Series:
        """The steps of the series that reach into the span. One that repeats may wrap round."""
        first = slots_within(self.start_s - series.start_s, series.step_s)
        after = slots_over(self.end_s - series.start_s, series.step_s)
        values = series.values.take(np.arange(first, after), mode="wrap")
        return Series(series.start_s + first * series.step_s, series.step_s, values, series.repeats)

    def warnings(self, zone: ZoneInfo) -> list[str]:
        """Which sources set the span, and what the others lose, if that is worth a word."""
        length_s = self.end_s - self.start_s
        lost_s = {name: end - start - length_s for name, (start, end) in self.sources.items()}
        lost = [
            f"{round(seconds / DAY_S, 1):g} days of {name}"
            for name, seconds in lost_s.items()
            if seconds >= min(DAY_S, max(length_s / 50, DAY_S / 10))
        ]
        if not lost:
            return []

        def edge(side: int, time_s: float) -> str:
            names = " and ".join(n for n, bounds in self.sources.items() if bounds[side] == time_s)
            return f"{dt.datetime.fromtimestamp(time_s, zone):%Y-%m-%d %H:%M} ({names})"

        return [
            f"every figure is for the span that the data share, from {edge(0, self.start_s)} to"
            f" {edge(1, self.end_s)}, which leaves out {' and '.join(lost)}"
        ]


def year_spans(scenario: Scenario) -> list[Span]:
    """The files' spans, with a log's ending at most a day after its last arrival.

    One car that stays for weeks is no sign that the log still recorded the others. Nor is a row
    with no energy.
    """
    spans = file_spans(scenario)
    if not scenario.fleet.replays_file:
        return spans
    log = sessions_in(scenario.fleet, scenario.night.timezone)
    if not (charged := log.energy_kwh > 0).any():
        return spans
    arrival_s, departure_s = log.arrival_s[charged], log.departure_s[charged]
    end_s = min(arrival_s[-1] + DAY_S, np.fmax(arrival_s, departure_s).max())
    ends = {"start_s": float(arrival_s[0]), "end_s": float(end_s)}
    return [span if span.whole else replace(span, **ends) for span in spans]


def days_of(night: NightKeys, dates: list[dt.date]) -> Bounds:
    """From the midnight before the first of these nights to the one after the last."""
    last = NightClock.of(night, dates[-1])
    last_second = dt.datetime.fromtimestamp(last.start_s + last.slots * last.slot_s - 1, last.zone)
    start, end = (
        dt.datetime.combine(date, dt.time(), last.zone)
        for date in (dates[0], last_second.date() + dt.timedelta(days=1))
    )
    return start.timestamp(), end.timestamp()
