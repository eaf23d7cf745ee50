"""Exact energy, tapers, mixed powers, and cars that stay away."""

import datetime as dt
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evswarm
from evswarm.sim._scenario.clock import NightClock
from evswarm.sim._scenario.fleet import night_ids, session_warnings, stays
from support.processes import sets

LOG = """id,arrival,departure,energy_kwh
a,2019-01-01 18:00,2019-01-02 07:00,9
b,2019-01-01 19:00,2019-01-01 20:30,9
"""


def fleet(day=0, ids=None, minutes=30, more=None, **keys):
    night = {"slot_minutes": minutes, "slots": 900 // minutes, "date": "2019-01-01"}
    scenario = evswarm.load_scenario({"fleet": keys, "night": night, **(more or {})})
    clock = NightClock.of(scenario.night, scenario.night.date + dt.timedelta(days=day))
    found = stays(scenario, clock, ids)
    assert ids or [stay.id for stay in found] == night_ids(scenario, clock)
    return found


def kwh(stay, minutes=30):
    return stay.need.total_w * minutes / 60_000


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    return str(tmp_path / "log.csv")


def test_the_last_slot_draws_what_is_left():
    (ev,) = fleet(evs=[{}], power_kw=7.4, exact_energy=True)
    assert ev.need.watts == (7400, 7400, 3200)
    (ev,) = fleet(evs=[{"slots": 3}], power_kw=7.4, exact_energy=True)
    assert (ev.slots, ev.last_w) == (3, ())


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.floats(0.01, 80), st.floats(1, 50), st.floats(0, 20), st.sampled_from([5, 15, 30, 60]))
def test_energy_is_drawn_or_reported_unmet(energy_kwh, power_kw, taper_kwh, minutes):
    keys = {"energy_kwh": energy_kwh, "power_kw": power_kw, "taper_kwh": taper_kwh}
    (ev,) = fleet(minutes=minutes, preset="s", count=1, exact_energy=True, **keys)
    assert -1e-9 <= kwh(ev, minutes) + ev.unmet_kwh - energy_kwh <= 1e-3
    assert not ev.unmet_kwh or ev.slots == ev.departure
    assert 1 <= min(ev.need.watts) <= max(ev.need.watts) <= ev.need.power_w
    assert np.diff(ev.need.watts).max(initial=0) <= 1


@pytest.mark.parametrize("energy_kwh", [2, 20])
@pytest.mark.parametrize("minutes", [5, 60])
def test_a_taper_is_the_mean_of_a_battery_followed_by_the_second(energy_kwh, minutes):
    left, seconds_kw = energy_kwh, []
    while left > 0:
        seconds_kw.append(min(11 * min(0.1 + 0.9 * left / 6, 1), 3600 * left + 1e-9))
        left -= seconds_kw[-1] / 3600
    seconds_kw += [0] * (-len(seconds_kw) % (60 * minutes))
    expected_w = 1000 * np.reshape(seconds_kw, (-1, 60 * minutes)).mean(axis=1)
    (ev,) = fleet(minutes=minutes, evs=[{"taper_kwh": 6}], power_kw=11, energy_kwh=energy_kwh)
    assert ev.need.watts == pytest.approx(expected_w, abs=8)


def test_a_stay_too_short_for_the_taper_is_reported_or_refused(log):
    keys = {"file": log, "power_kw": 7.4, "taper_kwh": 6}
    whole, cut = fleet(**keys)
    assert cut.need.watts == whole.need.watts[:3]
    scenario = evswarm.load_scenario({"fleet": keys, "night.date": "2019-01-01"})
    said = session_warnings(scenario, [NightClock.of(scenario.night)])
    assert any(f"1, {9 - kwh(cut):.1f} kWh unmet" in line for line in said)
    assert fleet(evs=[{"departure": 3, "taper_kwh": 0}], power_kw=7.4, taper_kwh=6)
    with pytest.raises(evswarm.InputError, match=f"needs {whole.slots} slots"):
        fleet(evs=[{"departure": 3}], power_kw=7.4, taper_kwh=6)


def test_preset_t_takes_a_mean_energy_and_keeps_its_spread():
    energies = [kwh(ev) for ev in fleet(count=3000, energy_kwh=20, power_kw=11, exact_energy=True)]
    assert np.mean(energies) == pytest.approx(20, rel=0.015)
    assert np.std(energies) / 20 == pytest.approx(0.19, abs=0.015)


@pytest.mark.parametrize("shares", [[1, 1, 1], [0.7, 0.2, 0.1], [0, 5, 1]])
def test_every_size_of_fleet_is_close_to_the_shares(shares):
    keys = {"power_kw": [3.7, 7.4, 11], "power_shares": shares}
    powers = [ev.power_kw for ev in fleet(count=200, **keys)]
    for size in range(1, 201):
        counts = Counter(powers[:size])
        for power_kw, share in zip(keys["power_kw"], shares, strict=True):
            assert abs(counts[power_kw] - size * share / sum(shares)) < 1
    assert fleet(day=9, ids=["ev-77"], **keys)[0].power_kw == powers[76]
    strangers = Counter(ev.power_kw for ev in fleet(ids=[f"x{n}" for n in range(2000)], **keys))
    assert strangers[3.7] / 2000 == pytest.approx(shares[0] / sum(shares), abs=0.03)


def test_a_car_that_draws_sessions_keeps_its_power(log):
    for day in range(5):
        drawn = fleet(day, file=log, count=4, power_kw=[7.4, 11], exact_energy=True)
        assert [(ev.power_kw, kwh(ev)) for ev in drawn] == [(7.4, 9), (11, 9)] * 2


def test_cars_that_stay_away_take_the_same_energy_in_a_year():
    keys = {"fleet.count": 10, "fleet.power_kw": 11, "fleet.exact_energy": True}
    daily, some = (
        evswarm.year(keys | {"fleet.plug_in_probability": chance}, policy="plug-and-charge")
        for chance in (1, 0.4)
    )
    assert some.mean_evs == pytest.approx(4, rel=0.06)
    assert some.energy_kwh == pytest.approx(daily.energy_kwh, rel=0.06)
    assert any("2.5 times a day's energy" in line for line in some.warnings)


@pytest.mark.parametrize("source", ["preset", "listed", "drawn", "replayed"])
def test_a_lone_ev_knows_whether_it_comes(source, log):
    keys = {
        "preset": {"count": 2},
        "listed": {"evs": [{}, {}]},
        "drawn": {"file": log, "count": 2},
        "replayed": {"file": log},
    }[source]
    ids, sizes = [ev.id for ev in fleet(**keys)], set()
    for seed in range(12):
        keys |= {"more": {"seed": seed}, "plug_in_probability": 0.5}
        together = fleet(**keys)
        assert together == [ev for ev_id in ids for ev in fleet(ids=[ev_id], **keys)]
        sizes.add(len(together))
    assert sizes == {0, 1, 2}


def test_phases_are_given_only_on_a_street_or_by_a_key():
    evs = [{"house": 3}, {"power_kw": 11}, {"power_kw": 11, "phases": 1}]
    placed = fleet(evs=evs, power_kw=7.4, more={"grid.houses": 5})
    assert [(ev.need.house, ev.need.phases) for ev in placed] == [(3, 1), (None, 3), (None, 1)]
    assert {ev.phases for ev in fleet(phases=3, more={"grid.houses": 5})} == {3}
    assert {ev.phases for ev in fleet(phases=3)} == {3}
    assert {ev.phases for ev in fleet()} == {None}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"evs": [{"house": 1}]}, r"add \[grid\]"),
        ({"power_kw": []}, "fleet.power_kw"),
        ({"power_kw": [7.4, -1]}, r"fleet.power_kw\[1\]"),
        ({"power_shares": [1, 2]}, "2 values, but power_kw has 1"),
        ({"power_kw": [3, 7], "power_shares": [0, 0]}, "all be 0"),
        ({"file": "log.csv", "energy_kwh": 5}, "each session's energy"),
        ({"plug_in_probability": 50}, "fleet.plug_in_probability"),
    ],
)
def test_bad_keys_are_refused(keys, cause):
    with pytest.raises(evswarm.InputError, match=cause):
        fleet(**keys)


@pytest.mark.long
def test_a_lone_transformer_waits_only_for_the_cars_that_plug_in(processes, mosquitto, tmp_path):
    coming = [ev.id for ev in fleet(count=6, plug_in_probability=0.5)]
    away = next(f"ev-{n}" for n in range(1, 7) if f"ev-{n}" not in coming)
    keys = sets(fleet__count=6, fleet__plug_in_probability=0.5, night__date="2019-01-01")
    shared = "--broker", mosquitto.url, *keys, *sets(protocol__join_timeout_s=600)
    transformer = processes.evswarm("transformer", *shared, "--out=out")
    evs, absent = processes.evswarm("ev", *shared), processes.evswarm("ev", *shared, "--id", away)
    assert absent.finish().stdout == f"{away} does not plug in tonight\n"
    assert evs.finish().stdout.count("does not plug in") == 6 - len(coming)
    transformer.finish()
    result = evswarm.load_result(tmp_path / "out")
    assert ([charge.id for charge in result.schedule], result.unresponsive) == (coming, [])
    assert not any("expected" in warning for warning in result.warnings)
