import datetime as dt
import subprocess
import sys
from zoneinfo import ZoneInfo

import pytest

import evswarm
from evswarm.sim._scenario.clock import NightClock
from evswarm.sim._scenario.conditions import Conditions


@pytest.fixture
def meter(tmp_path):
    """Three days of hours, from 1 June 2021, whose load is 50 kW plus the hour of the day."""
    start = dt.datetime(2021, 6, 1, tzinfo=ZoneInfo("Europe/Paris"))
    rows = [f"{start + dt.timedelta(hours=n)},{50 + n % 24},{n % 5},{n}" for n in range(72)]
    (path := tmp_path / "meter.csv").write_text("\n".join(["time,load_kw,temp_c,EUR/MWh", *rows]))
    return path


def night_of(conditions, *date):
    return conditions.night(NightClock.of(conditions.scenario.night, dt.date(*date)))


def conditions_of(**sections):
    return Conditions(evswarm.load_scenario(sections))


def test_a_run_moves_to_the_first_night_and_its_scenario_runs_again(meter, tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text('demand.file = "meter.csv"\nfleet.count = 2')
    first = evswarm.run(tmp_path / "s.toml", broker="memory", out=tmp_path / "out")
    assert first.exogenous_kw[:3] == [67, 67, 68]
    assert "2021-06-01" in first.warnings[0]
    monkeypatch.chdir(tmp_path / "out")
    assert evswarm.run("scenario.toml", broker="memory").load_kw == first.load_kw


def test_an_overriding_file_is_found_from_the_working_directory(meter, monkeypatch):
    monkeypatch.chdir(meter.parent)
    scenario = evswarm.load_scenario({"demand": {"kw": [1.0]}}, {"demand.file": "meter.csv"})
    assert (scenario.demand.file, scenario.demand.kw) == (str(meter.resolve()), None)


@pytest.mark.parametrize("section", ["demand", "ambient", "prices"])
def test_a_night_outside_a_file_is_refused(meter, section):
    conditions = conditions_of(**{section: {"file": meter}})
    assert conditions.dates() == [dt.date(2021, 6, 1), dt.date(2021, 6, 2)]
    with pytest.raises(evswarm.InputError, match=r"night\.date.*2021-06-01 00:00 to 2021-06-04"):
        night_of(conditions, 2021, 6, 3)


def test_a_tail_past_the_file_holds_its_last_value(meter):
    conditions = conditions_of(demand={"file": meter}, game={"tail_hours": 20})
    assert night_of(conditions, 2021, 6, 2).exogenous_w[-11:] == [72_000] + [73_000] * 10
    assert "tail" in conditions.warnings[-1]


def test_lists_apply_to_every_night():
    values = [float(n) for n in range(30)]
    conditions = conditions_of(ambient={"celsius": values}, prices={"per_kwh": values})
    tonight = night_of(conditions, 2019, 7, 4)
    assert tonight.ambient_c == tonight.prices == values
    clock = NightClock.of(conditions.scenario.night, dt.date(2019, 7, 4))
    assert conditions.ambient.over(clock.start_s, clock.slot_s, 30).tolist() == values
    assert len(conditions.dates()) == 365


@pytest.mark.parametrize(("date", "hours"), [((1, 15), 7.75), ((3, 30), 6.75), ((10, 26), 8.75)])
def test_off_peak_follows_the_clock(date, hours):
    prices = {"peak_per_kwh": 3, "off_peak_per_kwh": 1, "off_peak_hours": "22:15-06:00"}
    tonight = night_of(conditions_of(prices=prices), 2019, *date).prices
    assert tonight[9:12] == [3, 2, 1]
    assert sum(3 - price for price in tonight) / 4 == hours


def test_half_a_tariff_is_refused():
    with pytest.raises(evswarm.InputError, match="needs both"):
        conditions_of(prices={"peak_per_kwh": 1})


def test_a_night_without_files_does_not_load_pandas():
    code = "import evswarm, sys; evswarm.run(broker='memory'); assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_inspect_shows_each_quantity(meter):
    command = [sys.executable, "-m", "evswarm", "inspect", meter]
    shown = subprocess.check_output(command, text=True, cwd=meter.parent)
    assert "mean 61.5, min 50, max 73 kW" in shown
    assert "mean 35.5, min 0, max 71 per MWh" in shown
    assert "As ambient.file" in shown
