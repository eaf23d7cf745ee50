"""Where the span that was played may not stand for a year."""

import datetime as dt
from dataclasses import replace
from itertools import groupby
from math import isclose

from .._results.wording import LONGEST_LIFE_YEARS, counted, years_text
from .play import Year

_YEAR_DAYS = 365.25
_SPARE_DAYS_A_YEAR = 5.25
_LONG_HOLE_NIGHTS = 7
_NOTABLE_SHARE, _NOTABLE_YEARS, _NOTABLE_C = 0.05, 0.1, 1.0


def caveats(year: Year) -> list[str]:
    """Warnings about a hole in the log, the span's two ends, and its seasons."""
    return [*_holes(year), *_ends(year), *seasons(year.dates, "the lifetime")]


def one_seed(year: Year) -> list[str]:
    """A warning that a lifetime under noise rests on a single draw of it."""
    if year.scenario.forecast.fsnr_db is None or year.algorithm.is_uncontrolled:
        return []
    return [
        "under forecast.fsnr_db the lifetime rests on a few nights, so one seed says little;"
        " evswarm year --seeds 12 gives its range"
    ]


def _holes(year: Year) -> list[str]:
    """A log does not say whether nobody came or nothing was recorded, so the user must judge."""
    if not year.scenario.fleet.replays_file:
        return []
    runs = groupby(zip(year.dates, year.evs, strict=True), key=lambda night: night[1] == 0)
    empty = [[date for date, _ in run] for is_empty, run in runs if is_empty]
    if not (holes := [dates for dates in empty if len(dates) >= _LONG_HOLE_NIGHTS]):
        return []
    longest = max(holes, key=len)
    return [
        f"fleet.file has no EV for a week or more on end, on {sum(map(len, holes)):,} of the"
        f" {len(year.dates):,} nights, the longest from {longest[0]} to {longest[-1]}; they count"
        " as nights without EVs, so if the log only missed them the lifetime is too long"
    ]


def _ends(year: Year) -> list[str]:
    """Compares with a day for each night, repeated so that the oil starts as it ends."""
    played = year.with_evs
    nights, slots, hours = len(year.dates), len(played.load_kw), played.slot_hours
    kept = min(round(nights * 24 / hours), slots)
    first = min(int(year.windows[0, 0]), slots - kept)
    days = slice(first, first + kept)
    whole_days = replace(played, load_kw=played.load_kw[days], ambient_c=played.ambient_c[days])
    first_c, oil_c = played.initial_oil_c, float(whole_days.oil_c[-1])
    steady_years = replace(whole_days, initial_oil_c=oil_c).lifetime_years
    found: list[str] = []
    years = played.lifetime_years
    close = isclose(years, steady_years, rel_tol=_NOTABLE_SHARE, abs_tol=_NOTABLE_YEARS)
    if not close and min(years, steady_years) <= LONGEST_LIFE_YEARS:
        found.append(
            f"the span's ends weigh on the lifetime: it has {round(slots * hours / 24, 1):g} days"
            f" for {counted(nights, 'night')}, and the oil starts at {first_c:.0f} °C; one day"
            f" for each night, repeated, gives {years_text(steady_years)}"
        )
    own_c = replace(played, initial_oil_c=min(oil_c, first_c)).peak_hot_spot_c
    if played.peak_hot_spot_c - own_c > _NOTABLE_C:
        found.append(
            f"the hot spot peaks only because the oil starts at {first_c:.0f} °C, as at rated"
            f" load; the load itself takes it to {own_c:,.1f} °C"
        )
    return found


def seasons(dates: list[dt.date], subject: str) -> list[str]:
    """A warning that `subject` rests on nights that do not hold every season equally often."""
    nights = len(dates)
    nearest = round(nights / _YEAR_DAYS)
    if abs(nights - nearest * _YEAR_DAYS) <= nearest * _SPARE_DAYS_A_YEAR:
        return []
    first, last, day = dates[0], dates[-1], dt.timedelta(days=1)
    if whole := int(nights / _YEAR_DAYS):
        uneven = f"they hold {_days(first, last)} {_times(whole + 1)} and the rest {_times(whole)}"
    else:
        uneven = f"they leave out {_days(last + day, first - day)}"
    these = f"these {nights:,} nights are" if nights > 1 else "this one night is"
    uneven = uneven if nights > 1 else "it has no other season"
    return [f"{subject} assumes that {these} typical of all, but {uneven}"]


def _days(first: dt.date, last: dt.date) -> str:
    return f"{first.day} {first:%B} to {last.day} {last:%B}"


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")
