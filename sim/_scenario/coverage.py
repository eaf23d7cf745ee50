"""Which nights a scenario's files cover."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from ...errors import InputError
from .._readers.cache import series_in, sessions_in
from .._readers.typical_year import is_whole_year, laid_over
from .cars import Cars
from .clock import NightClock
from .keys.conditions import NightKeys
from .scenario import Scenario
from .session_nights import night_of

if TYPE_CHECKING:
    from .._readers.series_file import SeriesFile

_SECTIONS = ("demand", "ambient", "prices", "fleet")
_DRAW = "; set fleet.count = N to draw N of the log's sessions each night, whatever their dates"


@dataclass(frozen=True)
class Span:
    """The Unix times between which a file has data. `source` names it in messages."""

    source: str
    start_s: float
    end_s: float
    whole: bool = True
    """A series must cover a whole night. A log of sessions need only reach into it."""

    def covers(self, clock: NightClock) -> bool:
        end_s = clock.start_s + clock.slots * clock.slot_s
        if self.whole:
            return self.start_s <= clock.start_s and end_s <= self.end_s
        return self.start_s < end_s and clock.start_s < self.end_s

    def described(self, zone: ZoneInfo) -> str:
        start, end = (dt.datetime.fromtimestamp(s, zone) for s in (self.start_s, self.end_s))
        return f"{self.source} runs from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def file_readings(
    scenario: Scenario, sections: Sequence[str] = _SECTIONS
) -> dict[str, "SeriesFile"]:
    """The series of each of these sections that names a file, by section.

    A typical year of weather is laid over the years of the other files, or else that of the night.
    """
    given = {"demand": scenario.demand, "ambient": scenario.ambient, "prices": scenario.prices}
    scaled = scenario.demand.scale not in (None, "none")
    readings = {
        section: series_in(
            section, keys, scenario.night.timezone, section != "demand" or not scaled
        )
        for section, keys in given.items()
        if keys.file and section in sections
    }
    if (weather := readings.get("ambient")) and weather.typical:
        others = file_spans(scenario, ["demand", "prices", "fleet"])
        year = (dt.datetime(scenario.night.date.year + n, 1, 1, tzinfo=dt.UTC) for n in (0, 1))
        bounds_s = (others[0].start_s, others[0].end_s) if others else (t.timestamp() for t in year)
        laid = laid_over(weather.series, *bounds_s)
        # Part of a year now has dates of its own, which bound the nights as any file's do.
        readings["ambient"] = replace(weather, series=laid, typical=is_whole_year(weather.series))
    return readings


def file_spans(scenario: Scenario, sections: Sequence[str] = _SECTIONS) -> list[Span]:
    """The span of each of these sections' files. A log counts only if it is replayed by date."""
    spans = [
        Span(_source(scenario, section), r.series.start_s, r.series.end_s)
        for section, r in file_readings(scenario, sections).items()
    ]
    if scenario.fleet.replays_file and "fleet" in sections:
        log = sessions_in(scenario.fleet, scenario.night.timezone)
        source = _source(scenario, "fleet")
        spans.append(Span(source, float(log.arrival_s[0]), log.end_s, whole=False))
    return spans


def _source(scenario: Scenario, section: str) -> str:
    file: str | list[str] = getattr(scenario, section).file
    return f"{section}.file {file if isinstance(file, str) else f'{file[0]}, ...'}"


def check_covered(clock: NightClock, spans: list[Span]) -> None:
    """Raise `InputError` unless every span covers the clock's night."""
    for span in spans:
        if not span.covers(clock):
            raise InputError(
                f"night.date: the night of {clock.start.date()} is not covered:"
                f" {span.described(clock.zone)}{'' if span.whole else _DRAW}"
            )


def covered_dates(night: NightKeys, spans: list[Span]) -> list[dt.date]:
    """The dates whose nights every span covers."""
    zone = ZoneInfo(night.timezone)
    first = dt.datetime.fromtimestamp(max(span.start_s for span in spans), zone).date()
    last = dt.datetime.fromtimestamp(min(span.end_s for span in spans), zone).date()
    dates = (first + dt.timedelta(days=n) for n in range(-1, (last - first).days + 1))
    return [d for d in dates if all(span.covers(NightClock.of(night, d)) for span in spans)]


def no_night(night: NightKeys, spans: list[Span]) -> InputError:
    """The error to raise when the files have no night in common."""
    described = "; ".join(span.described(ZoneInfo(night.timezone)) for span in spans)
    series = [span for span in spans if span.whole]
    log_at_fault = series != spans and (not series or covered_dates(night, series))
    return InputError(
        f"no night.date has a whole night of {night.slots} slots from {night.start} in the"
        f" files: {described}{_DRAW if log_at_fault else ''}"
    )


def dated(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with a default date moved to the files' first night, and a warning if so."""
    night = scenario.night
    if "date" in night.model_fields_set:
        return scenario, []
    spans, clock = file_spans(scenario), NightClock.of(night)
    if all(span.covers(clock) for span in spans):
        return scenario, []
    if not (dates := covered_dates(night, spans)):
        raise no_night(night, spans)
    date = dates[0]
    if scenario.fleet.replays_file:
        log, cars = sessions_in(scenario.fleet, night.timezone), Cars.of(scenario)
        date = next((d for d in dates if night_of(log, NightClock.of(night, d), cars).stays), date)
    moved = scenario.model_copy(update={"night": night.model_copy(update={"date": date})})
    return moved, [f"night.date is not set, so it is the files' first whole night, {date}"]
