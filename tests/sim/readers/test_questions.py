"""What is unclear is asked, and following the advice gives the true values."""

import datetime as dt
import itertools
import re

import numpy as np
import pytest

import evswarm
from evswarm.sim._report.inspection import inspect_file

START = dt.datetime(2023, 7, 17, tzinfo=dt.UTC)
TRUE = np.array([10.0 + 7 * n % 23 for n in range(96)])


def halves(header, values=TRUE, stamp="%F %R", hours_ahead=2, minutes=30):
    """Half-hours from `START`, by default on the clock of Paris."""
    times = (
        START + dt.timedelta(hours=hours_ahead, minutes=minutes * n) for n in itertools.count()
    )
    return "\n".join([header, *(f"{t:{stamp}},{v}" for t, v in zip(times, values, strict=False))])


def beside(others, values=TRUE):
    return [f"{others},{value}" for value in values]


ADVICE = {
    "multiple": ("demand", halves("time,Load (0.1 W)", 1e4 * TRUE), "unit", "0.1 W"),
    "kW/h": ("demand", halves("time,Usage (kW/h)", TRUE / 2), "unit", "kWh"),
    "kVA": ("demand", halves("time,Load (kVA)"), "unit", "kW"),
    "rate": ("demand", halves("time,kWh/15min", TRUE / 4), "unit", "4 kW"),
    "two units": ("demand", halves("Unit: MW\ntime,Load (kW)"), "unit", "kW"),
    "tenths": ("ambient", halves("T: in 0.1 degrees Celsius\ntime,T", 10 * TRUE), "unit", "0.1 C"),
    "other in °F": (
        "ambient",
        halves("time,Dew (F),Dry bulb", beside(1, 32 + 1.8 * TRUE)),
        "unit",
        "F",
    ),
    "cents": ("prices", halves("time,Price per kWh", TRUE), "unit", "cents_per_kwh"),
    "per MWh": ("prices", halves("time,EUR/kWh", 10 * TRUE), "unit", "per_mwh"),
    "coin": ("prices", halves("time,Price (kop/kWh)"), "unit", "cents_per_kwh"),
    "part load": (
        "demand",
        halves("time,Heat pump load (kW),Main (kW)", beside(3)),
        "column",
        "Main (kW)",
    ),
    "unknown rival": ("demand", halves("time,Aux (kW),Trafo", beside(3)), "column", "Trafo"),
    "load in amperes": (
        "demand",
        halves("time,Fan (W),Load (A)", beside(3, TRUE / 0.4)),
        "column",
        "Load (A)",
    ),
    "est": ("demand", halves("Time (EST),kW", hours_ahead=-5), "timezone", "Etc/GMT+5"),
    "windows": (
        "demand",
        halves("Time zone: (UTC+01:00) Romance\nTime,kW"),
        "timezone",
        "Europe/Paris",
    ),
    "areas": (
        "demand",
        halves("time,Grid,kW", beside("N")) + halves("", beside("S", TRUE + 1)),
        "only",
        "N",
    ),
}


@pytest.mark.parametrize("name", ADVICE)
def test_following_the_advice_gives_the_true_values(reading, name):
    section, text, key, value = ADVICE[name]
    with pytest.raises(
        evswarm.InputError, match=rf"{section}\.{key}.*[\"']{re.escape(value)}[\"']"
    ):
        reading(text, section)
    keys = {"unit": {"Trafo": "kW", "Load (A)": "0.4 kW"}.get(value), key: value}
    series = reading(text, section, **keys).series
    assert series.start_s == START.timestamp()
    assert series.values == pytest.approx(TRUE / 100 if section == "prices" else TRUE)


@pytest.mark.parametrize(
    ("suffix", "zone", "hours"), [("CST", "Asia/Shanghai", 8), ("IST", "Europe/Dublin", 1)]
)
def test_a_name_that_countries_share_is_settled_by_the_scenarios_zone(reading, suffix, zone, hours):
    text = halves("time,kW", stamp=f"%F %R {suffix}", hours_ahead=hours)
    with pytest.raises(evswarm.InputError, match=rf"row 2: the time zone in '{suffix}'"):
        reading(text)
    for read in (reading(text, zone=zone), reading(text, timezone=zone)):
        assert read.series.start_s == START.timestamp()


@pytest.mark.parametrize(
    "title",
    ["Exported 2023-08-01 10:00 UTC", "WEST FEEDER", "Contracted power: 36 MW", "Il est là"],
)
def test_a_title_about_something_else_is_no_evidence(reading, title):
    assert reading(halves(f"{title}\ntime,kW")).series.start_s == START.timestamp()
    with pytest.raises(evswarm.InputError, match="has no unit"):
        reading(halves(f"{title}\ntime,Load"))


@pytest.mark.parametrize(
    ("section", "name"),
    [("demand", "PV (kW)"), ("demand", "Einspeisung (kWh)"), ("ambient", "Taupunkt (°C)")],
)
def test_a_lone_column_of_something_else_is_read_only_when_named(reading, section, name):
    with pytest.raises(evswarm.InputError, match=rf"no column looks like.*{section}\.column"):
        reading(halves(f"time,{name}"), section)
    assert len(reading(halves(f"time,{name}"), section, column=name).series.values) == 96


def test_a_small_currency_may_have_large_prices(reading):
    read = reading(halves("time,Price (JPY/kWh)"), "prices")
    assert (read.series.values.tolist(), read.warnings) == (TRUE.tolist(), [])
    assert "only 0.00021 per kWh" in str(
        reading(halves("time,€/MWh", TRUE / 100), "prices").warnings
    )


TOTALS = np.concatenate([[0], TRUE.cumsum() / 2])


@pytest.mark.parametrize(
    ("totals", "gaps", "warning"),
    [
        (5_000 + TOTALS, [], None),
        (np.where(np.isin(range(97), [9, 10]), 0, 5_000 + TOTALS), [8, 9, 10], "dips"),
        (TOTALS - TOTALS[np.arange(97) // 24 * 24], [23, 47, 71, 95], "starts again 4 times"),
    ],
)
def test_a_running_total_is_asked_about_under_any_name(reading, totals, gaps, warning):
    with pytest.raises(evswarm.InputError, match=r"demand\.cumulative"):
        reading(text := halves("time,Energy (kWh)", totals))
    read = reading(text, cumulative=True)
    sound = [n for n in range(96) if n not in gaps]
    assert read.series.values[sound] == pytest.approx(TRUE[sound])
    assert warning in str(read.warnings) if warning else not read.warnings


@pytest.mark.parametrize(("at", "value"), [(0, 0), (20, 5e6)])
def test_a_total_that_leaps_is_refused(reading, at, value):
    totals = 50_000 + TOTALS
    totals[at] = value
    with pytest.raises(evswarm.InputError, match="total leaps"):
        reading(halves("time,kWh", totals), cumulative=True)


def test_a_power_that_only_rises_is_warned_of(reading):
    assert "keep rising" in str(reading(halves("time,kW", TOTALS)).warnings)
    assert not reading(halves("time,kW")).warnings


def test_empty_rows_between_half_hours_are_no_gaps(reading):
    values = [cell for value in TRUE for cell in (value, "")]
    series = reading(halves("time,kW", values, minutes=15)).series
    assert (series.step_s, series.values.tolist()) == (1_800, TRUE.tolist())


def changes(header, row):
    minutes = [0, 7, 50, 55, 130, 141, 149, 240, 243, 300]
    times = [START + dt.timedelta(minutes=m) for m in minutes]
    text = "\n".join([header, *(row(t, v) for t, v in zip(times, TRUE, strict=False))])
    return text, np.repeat(TRUE[:9], np.diff(minutes))


def test_a_logger_that_writes_on_change_is_asked_about(reading):
    text, by_minute = changes("time,kW", lambda t, v: f"{t},{v}")
    with pytest.raises(evswarm.InputError, match=r'demand\.fill to "hold"'):
        reading(text)
    assert reading(text, fill="hold").series.values == pytest.approx(by_minute)


def test_of_two_states_in_one_second_the_last_holds_unless_all_come_twice(reading):
    text, by_minute = changes("time,kW", lambda t, v: f"{t},{v}")
    read = reading(text.replace("kW", f"kW\n{START},99"), fill="hold")
    assert read.series.values == pytest.approx(by_minute)
    assert "within a second are ignored: 1" in read.warnings[0]
    with pytest.raises(evswarm.InputError, match="another value"):
        reading(changes("time,kW", lambda t, v: f"{t},{v}\n{t},1")[0], fill="hold")


def test_home_assistant_holds_each_state_of_one_sensor(reading):
    text, by_minute = changes("entity_id,state,last_changed", lambda t, v: f"sensor.a,{v},{t}")
    assert reading(text, unit="kW").series.values == pytest.approx(by_minute)
    with pytest.raises(evswarm.InputError, match=r"demand\.cumulative"):
        reading(text, unit="kWh")
    text += "".join(f"\nsensor.b,1,{START + dt.timedelta(minutes=m)}" for m in (1, 99))
    with pytest.raises(evswarm.InputError, match=r"demand\.only to one of 'sensor.a', 'sensor.b'"):
        reading(text, unit="kW")
    assert reading(text, unit="kW", only="sensor.a").series.values == pytest.approx(by_minute)


def test_home_assistants_total_of_energy(reading):
    times = [START + dt.timedelta(seconds=s) for s in itertools.accumulate(range(100, 4_000, 37))]
    lines = (f"sensor.a,{500 + 6 * (t - START).total_seconds() / 3_600},{t}" for t in times)
    text = "\n".join(["entity_id,state,last_changed", *lines])
    with pytest.raises(evswarm.InputError, match=r"keep rising.*demand\.cumulative"):
        reading(text, unit="kWh")
    assert reading(text, unit="kWh", cumulative=True).series.values == pytest.approx(6)


def test_no_line_is_advised_across_days(reading):
    with pytest.raises(evswarm.InputError, match="add the missing days") as raised:
        reading(halves("time,kW") + halves("", hours_ahead=200))
    assert "line" not in str(raised.value).partition(": ")[2]


def test_inspect_doubts_what_a_run_doubts(saved):
    scenario = evswarm.load_scenario({"demand": {"scale": 50}})
    shown = inspect_file(saved(halves("time,MW", minutes=120, hours_ahead=0)), scenario, "demand")
    assert "far above transformer.rated_kw" in shown[-1]
    assert "coarser than the slots" in shown[-2]
    with pytest.raises(evswarm.InputError, match="do not show when in the day"):
        inspect_file(saved(halves("time,kW", minutes=1_440, hours_ahead=0)), scenario, "demand")


def log(header, row, days=range(1, 29)):
    arrivals = [dt.datetime(2023, 1, day, 18, tzinfo=dt.UTC) for day in days]
    return "\n".join([header, *(row(t, t + dt.timedelta(hours=13.5)) for t in arrivals)])


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Duration (min)", 810),
        ("Durée (sec)", 48_600),
        ("duration_hours", 13.5),
        ("Dauer", "13:30"),
        ("Total Duration (hh:mm:ss)", "13:30:00"),
        ("Duration (mm:ss)", "810:00"),
        ("Duration", "13h 30m"),
        ("Duration", "13.5 h"),
        ("Duration", "PT13H30M"),
        ("Connected time", "0 days 13:30:00"),
    ],
)
def test_a_duration_gives_the_departure(reading, name, cell):
    text = log(f"Start,Charging time (h),{name},kWh", lambda t, _: f"{t:%F %R},2,{cell},9")
    read = reading(text, "fleet")
    assert set(read.departure_s - read.arrival_s) == {48_600}


def test_a_duration_without_a_unit_is_asked_about(reading):
    text = log("Start,Duration,kWh", lambda t, _: f"{t:%F %R},810,9")
    with pytest.raises(evswarm.InputError, match=r'fleet\.duration_unit.*"min"'):
        reading(text, "fleet")
    assert reading(text, "fleet", duration_unit="min").longest_s == 48_600


def test_a_few_bad_sessions_are_left_out_and_many_are_an_error(reading):
    text = log("Arrival,Departure,kWh", lambda t, u: f"{t:%F %R},{u:%F %R},9")
    bad = text.replace("01-05 18", "01-35 18").replace("01-07 07:30", "01-07 77:30")
    read = reading(bad := bad.replace("01-09 07:30,9", "01-09 07:30,9 of 12"), "fleet")
    assert read.energy_kwh.tolist() == [9] * 25
    assert "left out: 3, first at row 6: '2023-01-35' is not a date" in read.warnings[0]
    with pytest.raises(evswarm.InputError, match="too many rows cannot be read: 4"):
        reading(bad.replace("01-20 07:30,9", "01-20 07:30,x9"), "fleet")


def test_overlapping_logs_count_each_session_once(reading, saved):
    parts = (range(1, 20), range(15, 29))
    files = [saved(log("Arrival,Departure,kWh", lambda t, u: f"{t},{u},9", days)) for days in parts]
    read = reading(files, "fleet")
    assert len(set(read.ids)) == len(set(read.arrival_s)) == len(read.ids) == 28
    assert "counted once: 5" in str(read.warnings)


def test_dates_that_a_spreadsheet_swapped_are_asked_about(reading):
    def swapped(time):
        return f"{time:%Y-%d-%m %R}" if time.day <= 12 else f"{time:%F %R}"

    text = log("Start UTC,End,kWh", lambda t, u: f"{swapped(t)},{swapped(u)},9")
    with pytest.raises(evswarm.InputError, match=r'fleet\.date_order to "swapped"'):
        reading(text, "fleet")
    read = reading(text, "fleet", date_order="swapped")
    assert set(np.diff(read.arrival_s)) == {86_400}
    assert set(read.departure_s - read.arrival_s) == {48_600}


def test_each_end_of_a_stay_may_have_its_own_zone(reading):
    text = "Start,Start time zone,End,End time zone,kWh\n"
    text += (
        "2023-03-11 18:00,MST,2023-03-12 07:00,MDT,9\n2023-03-12 18:00,MDT,2023-03-13 07:00,MDT,9"
    )
    read = reading(text, "fleet")
    assert (read.departure_s - read.arrival_s).tolist() == [12 * 3_600, 13 * 3_600]
    assert read.arrival_s[0] == dt.datetime(2023, 3, 12, 1, tzinfo=dt.UTC).timestamp()
