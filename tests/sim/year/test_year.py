import csv
import json

import numpy as np
import pytest

import evswarm
from evswarm.sim._year.play import play_year
from evswarm.sim._year.summary import summarise
from support.processes import sets
from support.runs import night


def year(policy="best-response", broker=None, **keys):
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    return play_year(evswarm.load_scenario(None, overrides), policy, broker=broker)


@pytest.fixture
def week(tmp_path):
    """Keys for a synthetic week of hourly demand with a valley at 04:00."""
    rows = [
        f"2021-02-{day:02} {hour:02}:00,{70 - 25 * np.cos((hour - 4) * np.pi / 12) + day:.3f}"
        for day in range(1, 9)
        for hour in range(24)
    ]
    (tmp_path / "week.csv").write_text("\n".join(["time,load_kw", *rows]))
    return {"demand__file": str(tmp_path / "week.csv"), "ambient__celsius": 10}


def test_without_evs_the_synthetic_year_lasts_forty_years():
    result = summarise(year(fleet__count=0))
    assert (result.nights, result.night_losses_ratio) == (365, 1)
    assert result.lifetime_years == pytest.approx(40)


def test_a_night_of_the_year_is_the_night_that_run_gives():
    played = year(fleet__count=10)
    assert (played.with_evs.load_kw - played.without_evs.load_kw).sum() / 2 == pytest.approx(
        played.energy_kwh.sum()
    )
    for index in (0, 88, 89, 298, 299, 364):  # the ends, and both clock changes
        alone = night(
            fleet__count=10, night__date=played.dates[index], transformer__initial_oil_c="year"
        )
        assert played.with_evs.load_kw[played.windows[index]] == pytest.approx(
            alone.load_kw, abs=1e-3
        )


@pytest.mark.parametrize(("minutes", "slots"), [(120, 7), (50, 18)])
def test_nights_that_start_between_the_slots_of_the_day_before_are_those_of_run(minutes, slots):
    keys = {"night__slot_minutes": minutes, "night__slots": slots, "fleet__count": 0}
    played = year(**keys, demand__houses=40)
    for index in (0, 92, 93, 200, 364):
        alone = night(**keys, demand__houses=40, night__date=played.dates[index])
        first = played.inputs.time_of(int(played.windows[index, 0]))
        assert first.isoformat() == alone.slot_starts[0]
        load_kw = played.with_evs.load_kw[played.windows[index]]
        assert load_kw == pytest.approx(alone.load_kw, abs=1e-3)
    assert any("skipped or counted twice" in warning for warning in played.warnings)


def test_two_hour_slots_give_the_peaks_of_run_after_the_clocks_change():
    keys = {"night.slot_minutes": 120, "night.slots": 7, "transformer.initial_oil_c": "year"}
    in_year = evswarm.year(keys).frame().loc["2019-04-03"]
    alone = night(keys, night__date="2019-04-03").comparison.agreed
    assert in_year["peak_load_kw"] == pytest.approx(alone.peak_load_kw, abs=1e-3)
    assert in_year["peak_hot_spot_c"] == pytest.approx(alone.peak_hot_spot_c, abs=0.5)


def test_a_year_over_mqtt_equals_the_year_without_a_broker(week):
    keys = week | {"fleet__count": 4}
    assert summarise(year(broker="embedded", **keys)) == summarise(year(**keys))


def test_cost_only_charging_is_cheapest_and_plugging_in_ages_most(week):
    keys = week | {"prices__per_kwh": [0.3] * 4 + [0.1] * 12 + [0.3] * 14}
    thrifty = summarise(year(game__beta=1, game__network_weight=0, **keys))
    careful, hasty = summarise(year(**keys)), summarise(year("plug-and-charge", **keys))
    assert thrifty.charging_cost < min(careful.charging_cost, hasty.charging_cost)
    assert thrifty.charging_cost == pytest.approx(0.1 * thrifty.energy_kwh, rel=0.02)
    assert hasty.lifetime_years < careful.lifetime_years
    assert "these 7 nights" in careful.warnings[-1]


def test_a_hopeless_year_is_still_valid_json(week):
    result = summarise(year("plug-and-charge", fleet__count=600, **week))
    assert json.loads(result.model_dump_json())["lifetime_years"] == 0


def test_capacity_is_the_last_fleet_within_the_limit(week):
    keys = {key.replace("__", "."): value for key, value in week.items()}
    scenario = evswarm.load_scenario(None, keys)
    found = evswarm.capacity(scenario, hot_spot_c=125, policy="best-response", most_evs=500)
    most = found.capacity_evs["best-response"]
    assert most == max(row["evs"] for row in found.rows if row["peak_hot_spot_c"] <= 125)
    assert most > 8
    assert summarise(year(fleet__count=most + 1, **week)).peak_hot_spot_c > 125


def test_the_commands_write_their_results(processes, tmp_path, week):
    played = processes.evswarm("year", "--policy=shinwari", "--out=year", *sets(**week))
    sized = processes.evswarm(
        "capacity", "--hot-spot-c=125", "--jobs=1", "--out=size", *sets(**week)
    )
    assert "the transformer lasts" in played.finish().stdout
    written = json.loads((tmp_path / "year" / "year.json").read_text())
    assert written["lifetime_years"] == summarise(year("shinwari", **week)).lifetime_years
    assert "Plug and charge: " in sized.finish().stdout
    with (tmp_path / "size" / "capacity.csv").open() as file:
        most = {row["policy"]: int(row["capacity_evs"]) for row in csv.DictReader(file)}
    assert most["best-response"] > most["plug-and-charge"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"demand__kw": [1] * 30}, "demand.kw lists one night"),
        ({"night__slots": 49}, "longer than 24 hours"),
        ({"grid__houses": 55, "night__slot_minutes": 0.1}, "5,256,000 slots.* at most 600,000"),
        ({"grid__houses": 1_000, "night__slot_minutes": 5}, "105,120 slots.* at most 75,000"),
    ],
)
def test_what_cannot_make_a_year_is_refused(keys, cause):
    with pytest.raises(evswarm.InputError, match=cause):
        year(**keys)
