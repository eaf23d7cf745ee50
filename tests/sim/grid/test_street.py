"""Nights, years and capacities on a street, as a user asks for them."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import evswarm
from evswarm.sim._scenario.night import prepare
from support.networks import line, load, network, random_network, write_network
from support.runs import night, strict_json
from support.tools import REPO

PLANNER = REPO / "examples/planner.toml"


@pytest.fixture
def lane(tmp_path):
    """House 21 near the transformer on phase A, and 22 and 23 far from it on B and C."""
    lines = [line(11, 0, 1), line(12, 1, 2, r1=0.15, i_n=60)]
    loads = [load(21, 1, [3, 0, 0]), load(22, 2, [0, 1, 0]), load(23, 2, [0, 0, 1])]
    file = write_network(tmp_path / "lane.json", network(3, line=lines, asym_load=loads))
    return {"grid": {"file": file}, "night": {"slots": 4}, "demand": {"kw": [2, 2, 2, 2]}}


@pytest.fixture
def week(lane, tmp_path):
    """The lane, under a week of demand that peaks at noon on the third day."""
    hours = np.datetime64("2019-01-07T00:00") + np.arange(8 * 24).astype("timedelta64[h]")
    rows = [f"{time},{22 if n == 60 else 2}" for n, time in enumerate(hours)]
    (file := tmp_path / "demand.csv").write_text("\n".join(["time,load_kw", *rows]))
    scenario = {"grid": lane["grid"], "demand": {"file": str(file)}, "ambient": {"celsius": 10}}
    return evswarm.load_scenario(scenario, {"fleet.power_kw": 7.4, "fleet.count": 3})


@pytest.mark.parametrize("algorithm", [None, "gan", "shinwari", "admm", "central"])
def test_every_schedule_is_checked_and_a_broken_limit_is_placed(lane, tmp_path, algorithm):
    evs = [{"house": 22, "power_kw": 20, "phases": 1, "arrival": 1, "departure": 3, "slots": 2}]
    result = night(lane, out=tmp_path / "out", algorithm=algorithm, fleet__evs=evs)
    agreed = result.comparison.agreed
    # V·(V0 − V)/R = P, on the loop's resistance. Reactance and the transformer add a little.
    volts = (230.94 + (230.94**2 - 4 * 0.34 * 20_400) ** 0.5) / 2
    assert agreed.min_voltage_pu == pytest.approx(volts / 230.94, abs=0.01)
    low, cable = agreed.street.worst["min_voltage_pu"], agreed.street.worst["cable_percent"]
    assert (low.house, low.phase, low.hours_beyond, low.time[11:16]) == (22, "B", 1, "17:30")
    assert (cable.cable, cable.hours_beyond) == (12, 1)
    assert any(
        "the voltage at house 22 on phase B falls to 0.8" in each for each in result.warnings
    )
    assert (result.rated_kw, result.comparison.no_evs.street.hours_beyond) == (250, 0)
    assert result.schedule_frame()[["house", "phase"]].values.tolist() == [[22, "B"]]
    assert result.load_frame()["min_voltage_pu"].min() == agreed.min_voltage_pu
    assert evswarm.load_result(tmp_path / "out") == result
    again = night(tmp_path / "out/scenario.toml", algorithm=algorithm)
    assert (again.comparison, again.warnings) == (result.comparison, result.warnings)


def test_limits_are_the_users(lane):
    keys = {"fleet__evs": [{"house": 22, "power_kw": 7.4, "slots": 1}]}
    assert night(lane, **keys).warnings == []
    strict = night(lane, grid__min_voltage_pu=0.97, grid__max_cable_percent=50, **keys)
    worst = strict.comparison.agreed.street.worst
    assert [name for name in worst if worst[name].hours_beyond] == [
        "min_voltage_pu",
        "cable_percent",
    ]
    assert "game.alpha is 1" in strict.warnings[-1]


def test_a_flow_with_no_solution_gives_no_figure(lane, tmp_path):
    evs = [{"house": 22, "power_kw": 25, "phases": 1, "slots": 1}] * 2
    result = night(lane, out=tmp_path / "out", fleet__evs=evs)
    hasty = result.comparison.plug_and_charge
    assert (hasty.min_voltage_pu, hasty.losses_kwh, hasty.street.hours_unsolved) == (
        None,
        None,
        0.5,
    )
    assert result.comparison.agreed.min_voltage_pu > 0.7
    strict_json((tmp_path / "out/result.json").read_text())
    stuck = night(lane, fleet__evs=[ev | {"departure": 1} for ev in evs])
    assert stuck.comparison.agreed.min_voltage_pu is None
    assert "does not converge for 0.5 h" in stuck.warnings[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"demand__kw": [2, 900, 2, 2]}, "does not converge in 1 of 4 slots, even with no EVs"),
        ({"fleet__evs": [{"house": 9, "slots": 1}]}, "house 9 is not a load of lane.json"),
        ({"game__window": "own", "game__alpha": 0}, 'game.window must be "night"'),
    ],
)
def test_what_cannot_be_checked_is_refused(lane, keys, words):
    with pytest.raises(evswarm.InputError, match=words):
        night(lane, **keys)


def test_houses_differ_but_keep_the_files_shares(lane):
    scenario = evswarm.load_scenario(
        {"grid": lane["grid"]}, {"fleet.power_kw": 11, "fleet.count": 1}
    )
    warnings = night(scenario).warnings
    assert "no demand is given" in warnings[0]
    assert "taken to bring all three" in warnings[-1]
    nights = [
        evswarm.load_scenario(scenario, {"night.date": f"2019-02-{n:02}"}) for n in range(1, 29)
    ]
    demand_kw = np.vstack([prepare(each).street.demand_kw for each in nights])
    assert demand_kw.sum(axis=0) / demand_kw.sum() == pytest.approx([0.6, 0.2, 0.2], abs=0.05)
    assert np.corrcoef(demand_kw.T)[1, 2] < 0.5


@pytest.mark.parametrize("policy", ["best-response", "plug-and-charge", "gan"])
def test_a_year_is_its_nights_and_the_days_between(week, policy):
    week = evswarm.load_scenario(week, {"grid.min_voltage_pu": 0.98, "game.alpha": 0.5})
    year = evswarm.year(week, policy=policy)
    assert year.street_without_evs.hours_beyond == 1
    assert year.street_without_evs.worst["min_voltage_pu"].time == "2019-01-09T12:00:00+01:00"
    hours, losses_kwh = 1, 0
    for date, row in year.frame().iterrows():
        algorithm = "gan" if policy == "gan" else None
        keys = {"night__date": date.date(), "transformer__initial_oil_c": "year"}
        compared = night(week, algorithm=algorithm, **keys).comparison
        outcome = compared.plug_and_charge if policy == "plug-and-charge" else compared.agreed
        assert row.min_voltage_pu == pytest.approx(outcome.min_voltage_pu, abs=1e-5)
        hours += outcome.street.hours_beyond
        losses_kwh += outcome.losses_kwh
    assert (year.street.hours_beyond, year.night_losses_kwh) == pytest.approx(
        (hours, losses_kwh), 1e-3
    )
    assert f"beyond its limits for {hours:g} h" in str(year)


def test_capacity_is_the_size_before_the_first_that_breaks_a_limit(week):
    week = evswarm.load_scenario(week, {"grid.max_evs_per_house": 4})
    found = evswarm.capacity(week, policy="plug-and-charge", placements=4, jobs=1)

    def street(evs, placement):
        keys = {"fleet.count": evs, "grid.placement": placement}
        return evswarm.year(evswarm.load_scenario(week, keys), policy="plug-and-charge").street

    for row in found.rows:
        *held, broken = (street(n, row["placement"]) for n in range(row["capacity_evs"] + 2))
        assert not any(each.hours_beyond for each in held)
        worst = broken.worst[row["limit"]]
        assert worst.hours_beyond
        assert (worst.house, worst.phase, worst.cable) == (row["house"], row["phase"], row["cable"])
    sizes = [row["capacity_evs"] for row in found.rows]
    assert found.capacity_evs["plug-and-charge"] == min(sizes) < max(sizes)
    assert f"{min(sizes)} EVs; then the " in str(found)


def test_a_limit_that_the_quick_look_misses_still_binds(week, monkeypatch):
    def sizes():
        found = evswarm.capacity(week, policy="plug-and-charge", placements=2, jobs=1)
        return [(row["capacity_evs"], row["then"]) for row in found.rows]

    expected = sizes()
    monkeypatch.setattr("evswarm.sim._year.hosting._suspects", lambda _: np.array([0]))
    assert sizes() == expected


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"grid.min_voltage_pu": 0.99}, "With no EVs at all, the voltage at house 2"),
        ({"transformer.rated_kw": 22}, "EVs; then the transformer's"),
        ({"fleet.power_kw": 2}, "at least 6 EVs in every placement"),
    ],
)
def test_capacity_names_whatever_ends_it(week, keys, words):
    scenario = evswarm.load_scenario(week, {"fleet.phases": 3, "fleet.power_kw": 11} | keys)
    found = evswarm.capacity(
        scenario, policy="plug-and-charge", hot_spot_c=110, placements=2, jobs=1
    )
    assert words in str(found)


def test_the_planners_example_has_room_and_the_game_spares_its_street():
    result = night(PLANNER)
    compared = result.comparison
    assert (result.warnings, result.synthetic[0]) == ([], "street")
    assert {ev.phase for ev in result.schedule} == {"A", "B", "C", "ABC"}
    assert compared.plug_and_charge.min_voltage_pu < 0.94 < compared.agreed.min_voltage_pu


def test_a_sweep_gives_the_streets_figures(lane):
    scenario = evswarm.load_scenario(lane, {"fleet.evs": [{"house": 22, "slots": 1, "phases": 1}]})
    found = evswarm.sweep(scenario, vary={"fleet.power_kw": [3, 20]}, seeds=1, jobs=1)
    assert [row["hours_beyond_limits"] for row in found.rows] == [0, 0.5]
    assert "In 1 the street is beyond its limits" in str(found)


@pytest.mark.parametrize("command", [("study", "lifetime"), ("transformer", "--live")])
def test_commands_that_know_no_street_refuse_one(processes, mosquitto, command):
    broker = ("--broker", mosquitto.url) * (command[0] == "transformer")
    refused = processes.evswarm(*command, *broker, "--set", "grid.houses=5").finish(2)
    assert "remove [grid]" in refused.stderr


def test_one_phase_can_overload_a_transformer_that_the_total_does_not():
    evs = [{"house": house, "power_kw": 7.4, "slots": 1} for house in (1, 1, 4)]
    result = night(grid__houses=12, night__slots=1, demand__kw=[90], fleet__evs=evs)
    agreed = result.comparison.agreed
    worst = agreed.street.worst["transformer_percent"]
    assert (agreed.overload.normal.load, worst.phase, worst.hours_beyond) == (0, "A", 0.5)
    assert worst.value == pytest.approx(100 * agreed.street.current_a / (100 / 0.4 / 3**0.5))
    assert any("the transformer's phase A reaches 168%" in each for each in result.warnings)


def test_export_is_solar_power_or_says_what_it_is(lane):
    sunny = {"night__slots": 1, "demand__kw": [-165], "fleet__count": 0}
    street = night(grid__houses=40, **sunny).comparison.agreed.street
    assert street.value("max_voltage_pu") == pytest.approx(1.079, abs=0.001)
    file = write_network(Path(lane["grid"]["file"]), random_network(0))
    assert "reactive power is exported" in night(grid__file=file, **sunny).warnings[0]


def test_demand_that_is_finer_than_the_slots_is_warned_of(week):
    assert not [each for each in night(week).warnings if "hide shorter peaks" in each]
    coarse = night(week, night__slot_minutes=120, night__slots=7)
    assert any("steps of 60 minutes" in each for each in coarse.warnings)


def test_an_evs_program_needs_no_street_to_say_its_phases():
    scenario = evswarm.load_scenario({"fleet.phases": 1, "fleet.power_kw": 11})
    assert {ev.need.phases for ev in prepare(scenario).vehicles} == {1}


def test_capacity_says_when_it_skips_sizes(week, monkeypatch):
    monkeypatch.setattr("evswarm.sim._year.hosting._CHEAP_EV_NIGHTS", 0)
    scenario = evswarm.load_scenario(week, {"fleet.power_kw": 1, "grid.max_evs_per_house": 4})
    search = partial(evswarm.capacity, scenario, policy="plug-and-charge", placements=1, jobs=1)
    assert "were skipped" in str(search())
    assert "were skipped" not in str(search(every_size=True))


def test_capacity_takes_several_policies(week):
    policies = ["shinwari", "plug-and-charge", "shinwari"]
    found = evswarm.capacity(week, policy=policies, most_evs=1, placements=1, jobs=1)
    assert list(found.capacity_evs) == ["shinwari", "plug-and-charge"]
