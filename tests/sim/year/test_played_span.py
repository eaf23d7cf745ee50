"""A year's figures come from the span that was played, and say where it is no year."""

import datetime as dt

import pandas as pd
import pytest

import evswarm
from evswarm.sim._batch.batch import Batch
from evswarm.sim._studies.registry import load_study
from evswarm.sim._year.caveats import seasons
from evswarm.sim._year.policies import POLICIES

HEADINGS = {"demand": "Load (kW)", "ambient": "Temperature (C)", "prices": "Price (EUR/MWh)"}
FIRST, AFTER = "2023-01-20", "2023-01-24"
MILD = {"ambient.celsius": 10}


@pytest.fixture
def series(tmp_path):
    """Writes a file from `start` until `end`, and gives its key. `value` may depend on the time."""

    def write(section, start, end, value, step="h"):
        times = pd.date_range(start, end, freq=step, inclusive="left")
        rows = [f"{t:%Y-%m-%d %H:%M},{value(t) if callable(value) else value}" for t in times]
        path = tmp_path / f"{section}-{len(list(tmp_path.iterdir()))}.csv"
        path.write_text("\n".join([f"Time,{HEADINGS[section]}", *rows]))
        return {f"{section}.file": str(path)}

    return write


@pytest.fixture
def log(tmp_path):
    """Writes ten sessions of 30 kWh on each of these days of January, and gives the key."""

    def write(days, *more_rows):
        rows = [f"2023-01-{day:02} 18:00,2023-01-{day + 1:02} 08:00,30" for day in days] * 10
        path = tmp_path / f"sessions-{len(list(tmp_path.iterdir()))}.csv"
        path.write_text("\n".join(["Arrival,Departure,Energy (kWh)", *sorted(rows), *more_rows]))
        return {"fleet.file": str(path)}

    return write


@pytest.fixture
def forty_days(series):
    return MILD | series("demand", FIRST, "2023-03-01", 75, "6h")


def figures(year):
    return {name: value for name, value in year if isinstance(value, int | float)}


def said(result, words):
    return [line for line in str(result).splitlines() if words in line]


def uneven_kw(time):
    """An evening peak that grows by the day, so that any wrong day moves every figure."""
    return 40 + time.day + 30 * (18 <= time.hour < 21)


def test_a_short_log_is_not_diluted_by_a_long_demand(forty_days, series, log):
    sessions = log([20, 21, 22])
    year = evswarm.year(forty_days | sessions)
    assert year.lifetime_years == pytest.approx(28.1, abs=0.05)
    trimmed = evswarm.year(MILD | series("demand", FIRST, AFTER, 75, "6h") | sessions)
    assert figures(year) == pytest.approx(figures(trimmed))
    assert said(year, "to 2023-01-24 00:00 (fleet.file), which leaves out 36 days of demand.file")
    assert not said(trimmed, "the span that the data share")


def test_short_prices_bound_a_lifetime_and_a_capacity(forty_days, series):
    keys = forty_days | series("prices", FIRST, AFTER, 100, "6h")
    assert evswarm.year(keys | {"fleet.count": 30}).lifetime_years == pytest.approx(77.4, abs=0.05)
    most = evswarm.capacity(keys, lifetime_years=35, policy="plug-and-charge", jobs=1)
    assert most.capacity_evs == {"plug-and-charge": 15}
    assert said(most, "these 3 nights are typical of all, but they leave out 23 January to 19 Jan")
    # The year without EVs has caveats of its own, which say nothing of the answer.
    (ends,) = said(most, "the span's ends")
    assert "Plug and charge" in ends
    assert not said(most, "peaks only because")


def test_peaks_do_not_come_from_days_that_were_not_played(series):
    demand = series("demand", "2023-01-16", AFTER, lambda time: 110 if time.day < 20 else 50)
    year = evswarm.year(demand | series("ambient", FIRST, AFTER, 10) | {"fleet.count": 10})
    assert (year.peak_load_kw, year.mean_demand_kw) == pytest.approx((62, 50))
    assert said(year, "peaks only because the oil starts at 75 °C")


@pytest.mark.sampled
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("scale", ["none", "lifetime", 60])
def test_files_that_overlap_in_part_give_what_trimmed_files_give(series, policy, scale):
    start, end = "2023-01-20 21:00", "2023-01-25 03:00"  # both within a night
    keys = {"demand.scale": scale, "fleet.count": 6}
    keys |= series("ambient", start, "2023-02-05", 5) | series("prices", "2023-01-03", end, 100)
    year, trimmed = (
        evswarm.year(keys | series("demand", *span, uneven_kw), policy=policy)
        for span in (("2023-01-10", "2023-02-01"), (start, end))
    )
    assert (year.first_night, year.nights) == (dt.date(2023, 1, 21), 3)
    assert figures(year) == pytest.approx(figures(trimmed))
    assert said(year, f"from {start} (ambient.file) to {end} (prices.file)")


def test_agents_play_the_same_span_as_the_solver(series):
    keys = MILD | {"demand.scale": "lifetime", "fleet.count": 3}
    keys |= series("demand", "2023-01-10", "2023-02-01", uneven_kw)
    keys |= series("prices", FIRST, AFTER, 100)
    assert evswarm.year(keys, broker="memory") == evswarm.year(keys)


def test_a_study_takes_its_figures_from_the_span(series):
    keys = MILD | series("prices", FIRST, AFTER, 100)
    whole, trimmed = (
        load_study("losses")(
            evswarm.load_scenario(keys | series("demand", *span, uneven_kw)), False, Batch(1)
        )
        for span in (("2023-01-10", "2023-02-01"), (FIRST, AFTER))
    )
    assert whole.rows == trimmed.rows
    assert said(whole, "the study assumes that these 3 nights are typical of all")


def test_part_of_the_synthetic_year_is_the_feeder_that_run_plays(series):
    keys = series("prices", "2023-07-01", "2023-07-05", 100) | {"fleet.count": 4}
    year = evswarm.year(keys)
    alone = {"night.date": "2023-07-02", "transformer.initial_oil_c": "year"}
    night = evswarm.run(keys | alone, broker="memory")
    assert year.frame().peak_load_kw["2023-07-02"] == pytest.approx(max(night.load_kw), abs=1e-3)
    assert year.peak_load_kw < 80  # January's is over 110
    assert said(year, "361 days of the synthetic year 2023")


def test_one_car_that_stays_for_weeks_adds_no_empty_weeks(forty_days, log):
    year = evswarm.year(forty_days | log([20, 21, 22], "2023-01-22 16:00,2023-02-25 08:00,3"))
    assert year.last_night == dt.date(2023, 1, 23)
    assert year.lifetime_years < 40


def test_a_hole_in_a_log_is_named(forty_days, log):
    assert said(evswarm.year(forty_days | log([20, 28])), "longest from 2023-01-21 to 2023-01-27")
    assert not said(evswarm.year(forty_days | log([20, 27])), "no EV for a week")


def test_the_weight_of_the_ends_is_given_as_the_lifetime_of_a_long_span(series, log):
    demand = MILD | series("demand", "2023-01-01", "2023-02-01", 75)
    short, long = (evswarm.year(demand | log(days)) for days in ([20, 21, 22], range(1, 31)))
    assert said(short, "one day for each night, repeated, gives 21.4 years")
    assert long.lifetime_years == pytest.approx(21.4 * 31 / 30, rel=0.01)
    assert not said(long, "the span's ends")


@pytest.mark.parametrize(
    ("nights", "words"),
    [
        (1, "this one night is typical of all, but it has no other season"),
        (90, "they leave out 1 April to 31 December"),
        (364, None),
        (365 + 90, "they hold 1 January to 31 March twice and the rest once"),
        (730, None),
    ],
)
def test_seasons_that_are_missing_or_repeated_are_named(nights, words):
    dates = [dt.date(2021, 1, 1) + dt.timedelta(days=n) for n in range(nights)]
    assert [words in text for text in seasons(dates, "it")] == ([True] if words else [])
