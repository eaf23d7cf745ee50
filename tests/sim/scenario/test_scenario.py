import re

import numpy as np
import pytest

import evswarm
from evswarm.protocol._series import Series
from evswarm.sim._scenario.clock import NightClock
from evswarm.sim._scenario.conditions import Conditions
from evswarm.sim._scenario.fleet import stays
from evswarm.sim._scenario.night import prepare
from evswarm.sim._scenario.scenario_file import parse_overrides
from evswarm.transformer import lifetime_years


def scenario(*settings):
    return evswarm.load_scenario(None, parse_overrides(settings))


def fleet(*settings):
    loaded = scenario(*settings)
    return stays(loaded, NightClock.of(loaded.night))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("game.alpah=1", "unknown key game.alpah; did you mean game.alpha?"),
        ("alpha=1", "unknown key alpha; did you mean game.alpha?"),
        ("flet.count=1", "unknown key flet; did you mean fleet?"),
        ("fleet.evs=[{id='a',slot=2}]", "fleet.evs[0].slot (EV a); did you mean fleet.evs.slots?"),
        ("game.alpha=high", "game.alpha: should be of type number, not 'high'"),
        ("game.alpha=true", "game.alpha: should be of type number, not True"),
        ("game.alpha=nan", "game.alpha: should be a finite number, not nan"),
        ("game.alpha=2", "game.alpha: should be less than or equal to 1, not 2"),
        ("game.window=day", "game.window: should be 'night' or 'own', not 'day'"),
        ("game=3", "game: should be a table of keys, not 3"),
        ("demand.kw=[1,nan]", "demand.kw[1]: should be a finite number"),
        ("ambient.celsius=[1,'x']", "ambient.celsius[1]: should be of type number"),
        ("ambient.celsius=nan", "ambient.celsius: should be a finite number"),
        ("demand.scale=-1", "demand.scale: should be greater than 0"),
        ("demand.scale=big", "should be 'none' or 'lifetime' or of type number, not 'big'"),
        ("demand.kw=[1,2]", "demand.kw has 2 values, but night.slots is 30"),
        ("fleet.evs=[{id='a',prices=[1]}]", "EV a: prices has 1 values"),
        ("fleet.evs=[{id='a'},{id='a'}]", "duplicate id a"),
        ("fleet.evs=[{id='a/#'}]", "fleet.evs[0].id: 'a/#' is not safe in an MQTT topic"),
        ('fleet.evs=[{id="a\\n"}]', "is not safe in an MQTT topic"),
        ("protocol.feeder=+", "protocol.feeder: '+' is not safe"),
        ("fleet.evs=[{id='a',arrival=28,slots=3}]", "EV a cannot finish before it leaves"),
        ("fleet.evs=[{id='a',departure=31}]", "EV a: departure 31 is after"),
        ("fleet.evs=[{id='a',arrival='12:00'}]", "EV a: arrival 12:00 is outside the night"),
        ("fleet={preset='s',evs=[{}]}", "fleet: preset and count"),
        ("fleet.count=50001", "fleet.count: should be less than or equal to 50000"),
        ("night.slots=2001", "night.slots: should be less than or equal to 2000"),
        ("night.timezone=Paris", "night.timezone: 'Paris' is not a time zone"),
        ("night.start=25:00", "night.start: '25:00' is not a time of day"),
        ("night.date=soon", "night.date: "),
        ("format_version=2", "upgrade"),
        ("game={window='own',tail_hours=9}", "game.tail_hours needs"),
        ("ambient.celsius=99", "no scale of this demand"),
    ],
)
def test_bad_input_names_its_cause(setting, message):
    with pytest.raises(evswarm.InputError, match=re.escape(message)):
        prepare(scenario(setting))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "scenario.toml"
    path.write_text("# 20 °C\nseed = 4\n[night]\nstart = 18:30:00\n", encoding, newline=newline)
    loaded = evswarm.load_scenario(path)
    assert (loaded.seed, loaded.night.start) == (4, "18:30")


def test_python_values_may_be_numpy_and_are_not_changed():
    source = {"night": {"slots": np.int64(2)}, "demand": {"kw": np.array([1.0, 2.0])}}
    assert evswarm.load_scenario(source, {"night.start": "9:00"}).demand.kw == [1, 2]
    assert "start" not in source["night"]


def test_clock_times_round_inward_and_energy_rounds_up():
    (stay,) = fleet("fleet.evs=[{arrival='18:10',departure='06:50',energy_kwh=11.2,power_kw=7.4}]")
    assert (stay.arrival, stay.departure, stay.slots) == (3, 27, 4)
    assert fleet("fleet.evs=[{energy_kwh=11.1,power_kw=7.4}]")[0].slots == 3


def test_a_night_with_a_clock_change_has_its_real_length():
    assert fleet("night.date=2019-03-30", "fleet.evs=[{departure='07:00'}]")[0].departure == 26
    assert fleet("night.date=2019-10-26", "fleet.evs=[{departure='07:00'}]")[0].departure == 30


def test_the_papers_fleets():
    assert {(ev.arrival, ev.departure, ev.slots) for ev in fleet("fleet.preset=s")} == {(0, 30, 16)}
    drawn = np.array([(ev.arrival, ev.departure, ev.slots) for ev in fleet("fleet.count=4000")])
    assert drawn.mean(axis=0) == pytest.approx([3, 29, 5.99], abs=0.08)
    assert drawn.std(axis=0) == pytest.approx([1.5, 0.75, 1.14], abs=0.08)


@pytest.mark.parametrize("slots", [1, 2, 5, 30])
def test_drawn_stays_are_feasible_in_any_night(slots):
    for ev in fleet(f"night.slots={slots}", "fleet.count=300"):
        assert 0 <= ev.arrival < ev.arrival + ev.slots <= ev.departure <= slots


def test_an_evs_stay_does_not_depend_on_the_rest_of_the_fleet():
    assert fleet("fleet.count=50")[:3] == fleet("fleet.count=3")


def test_the_synthetic_year_lasts_forty_years_and_looks_like_its_source():
    year = Conditions(scenario())
    demand, ambient = year.demand.values, year.ambient.values
    physics = scenario().transformer.physics()
    assert lifetime_years(physics, demand, ambient, 0.5) == pytest.approx(40)
    assert ambient.mean() == pytest.approx(13.1, abs=1)
    assert demand[: 48 * 31].mean() > 1.5 * demand[48 * 181 : 48 * 212].mean()
    assert demand[: 48 * 31].reshape(31, 48).mean(axis=0).argmax() // 2 == 19
    assert not np.array_equal(Conditions(scenario("demand.seed=1")).demand.values, demand)


def test_resampling_conserves_energy():
    series = Series(0, 1200, np.array([3.0, 6.0, 9.0, 0.0, 0.0, 3.0]))
    assert series.over(0, 1800, 4) == pytest.approx([4, 8, 0, 2])
    assert series.over(6600, 1200, 1) == pytest.approx([3])
