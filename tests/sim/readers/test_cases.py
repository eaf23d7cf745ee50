"""Small files in the shapes that publishers use, each against its right reading.

Demand is 40 kW, with 120 kW from 18:00 to 21:00, and the air has a mean of 2 °C.
"""

import datetime as dt
import re
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import evswarm
from evswarm.sim._readers.cache import series_in, sessions_in
from evswarm.sim._report.inspection import inspect_file

CASES = Path(__file__).with_name("cases")
PARIS = "Europe/Paris"
DAY = "2023-01-16 00:00"
UTC_DAY = "2023-01-16 01:00"


def keys_of(name, section, **keys):
    return getattr(evswarm.load_scenario({section: {"file": CASES / name, **keys}}), section)


def local(time_s, zone=PARIS):
    return f"{dt.datetime.fromtimestamp(time_s, ZoneInfo(zone)):%F %R}"


SERIES = [
    ("s5-dateutc.csv", "demand", UTC_DAY, 60, 50),
    ("s5-zone-in-preamble.csv", "ambient", UTC_DAY, 60, 2),
    ("s5-zone-column.csv", "demand", UTC_DAY, 60, 50),
    ("s2-wide-with-total.csv", "demand", DAY, 30, 50),
    ("s3-kw-h.csv", "demand", DAY, 30, 50),
    ("s3-kw-hr.csv", "demand", DAY, 30, 50),
    ("s3-watt-hours.csv", "demand", DAY, 30, 50),
    ("s3-spaced-k-w.csv", "demand", DAY, 60, 50),
    ("s4-eurocent.csv", "prices", DAY, 60, 0.125),
    ("s4-gbp-pence.csv", "prices", DAY, 60, 0.125),
    ("s4-pence-in-cells.csv", "prices", DAY, 60, 0.125),
    ("s4-snt.csv", "prices", DAY, 60, 0.125),
    ("s7-dew-point.csv", "ambient", DAY, 60, 2),
    ("s1-yyyymmddhh.csv", "ambient", DAY, 60, 2),
    ("s1-yyyymmddhh-one-day.csv", "ambient", DAY, 60, 2),
    ("r7-typical-year.csv", "ambient", "2019-01-30 00:00", 60, 2),
    ("r2-double-quoted.csv", "prices", UTC_DAY, 60, 0.05),
    ("r3-year-month-day-columns.csv", "ambient", DAY, 60, 2),
    ("r3-weather.epw", "ambient", DAY, 60, 2),
    ("r3-settlement-period.csv", "demand", DAY, 30, 50),
    ("r3-hour-range.csv", "prices", DAY, 60, 0.05),
    ("r3-day-blocks.csv", "prices", DAY, 60, 0.05),
    ("r3-date-in-title.csv", "demand", DAY, 60, 50),
    ("r5-dated-subheading.csv", "demand", DAY, 60, 50),
    ("r6-green-button.xml", "demand", UTC_DAY, 60, 50),
    ("r6-nem12.csv", "demand", "2023-01-15 15:00", 30, 50),
    ("r6-zipped.zip", "demand", DAY, 60, 50),
    ("r10-unit-in-preamble.csv", "demand", DAY, 60, 50),
    ("r4-compact-colon.csv", "ambient", UTC_DAY, 60, 2),
    ("r6-column-json.json", "ambient", UTC_DAY, 60, 2),
]


@pytest.mark.parametrize(("name", "section", "start", "minutes", "mean"), SERIES)
def test_a_series_is_read_with_no_key(name, section, start, minutes, mean):
    series = series_in(section, keys_of(name, section), PARIS).series
    assert (local(series.start_s), series.step_s) == (start, 60 * minutes)
    assert series.values.mean() == pytest.approx(mean)
    if section == "demand":
        evening = series.over(series.start_s + 18 * 3_600, 3_600, 4)
        assert evening == pytest.approx([120, 120, 120, 40])
    assert f"As {section}.file" in inspect_file(CASES / name, evswarm.load_scenario(), None)


QUESTIONS = [
    ("s6-register-coarse.csv", "cumulative", True, 0.8),
    ("s6-register-one-dropout.csv", "cumulative", True, (96 * 50 - 40) / 95),
    ("s6-register-daily-reset.csv", "cumulative", True, (96 * 50 - 40) / 95),
    ("s7-pv-column.csv", "unit", "kW", 50),
    ("r6-wide.csv", "unit", "kWh", 50),
    ("r9-skipped-hour-hint.csv", "timezone", PARIS, (72 * 50 - 40) / 71),
    ("s8-on-change.csv", "unit", "kW", (72 * 50 - 40) / 71),
]


@pytest.mark.parametrize(("name", "key", "value", "mean"), QUESTIONS)
def test_the_key_that_a_question_names_gives_the_true_values(name, key, value, mean):
    with pytest.raises(evswarm.InputError, match=rf"(?i)demand\.{key}.*{value}"):
        series_in("demand", keys_of(name, "demand"), PARIS)
    series = series_in("demand", keys_of(name, "demand", **{key: value}), PARIS).series
    assert series.values.mean() == pytest.approx(mean)
    if mean > 1:
        assert np.unique(series.values.round(6)).tolist() == [40, 120]
        assert local(series.start_s + series.step_s * series.values.argmax())[-5:] in (
            "18:00",
            "19:00",
        )


def test_a_filler_in_the_skipped_hour_is_no_reason_to_suggest_another_zone():
    with pytest.raises(evswarm.InputError) as raised:
        series_in("demand", keys_of("r9-skipped-hour-hint.csv", "demand"), PARIS)
    assert re.findall(r'"(.*?)"', str(raised.value)) == [PARIS]


def test_a_standard_time_in_summer_is_an_hour_behind_the_clock():
    zone, keys = "Australia/Sydney", keys_of("s5-aest-stamp.csv", "demand")
    assert local(series_in("demand", keys, zone).series.start_s, zone) == UTC_DAY
    zone, name = "America/New_York", "s5-est-header.csv"
    with pytest.raises(
        evswarm.InputError, match=r'demand\.timezone to "Etc/GMT\+5" if its clock stays'
    ):
        series_in("demand", keys_of(name, "demand"), zone)
    series = series_in("demand", keys_of(name, "demand", timezone="Etc/GMT+5"), zone).series
    assert local(series.start_s, zone) == "2023-07-17 01:00"


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("s5-utc-prefix-sessions.csv", {}),
        ("r1-epoch-departure.csv", {}),
        ("r4-js-date.csv", {}),
        ("r8-duration.csv", {}),
        ("s7-battery-size.csv", {"energy_unit": "kWh"}),
    ],
)
def test_four_sessions_of_nine_kwh(name, keys):
    log = sessions_in(keys_of(name, "fleet", **keys), PARIS)
    assert log.energy_kwh.tolist() == [9] * 4
    assert local(log.arrival_s[0]) == "2023-01-16 18:00"
    assert (log.departure_s - log.arrival_s).tolist() == [13 * 3_600] * 4
    assert ("left out: 1, first at row 6" in str(log.warnings)) == ("epoch" in name)
    assert "As fleet.file" in inspect_file(
        CASES / name, evswarm.load_scenario({"fleet": keys}), None
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("s7-battery-size.csv", "'Energy delivered' has no unit of energy; set fleet.energy_unit"),
        ("r4-year-0023.csv", "row 2: '0023-01-16' is not a date from 1971"),
    ],
)
def test_a_log_is_refused_with_its_cause(name, message):
    with pytest.raises(evswarm.InputError, match=message):
        sessions_in(keys_of(name, "fleet"), PARIS)
