"""A year counts what its cars really draw, and says what they go without."""

import numpy as np
import pytest

import evswarm
from evswarm.sim._year.play import play_year


@pytest.fixture
def days(tmp_path):
    """Keys for four days of a flat 10 kW, which hold three nights."""
    rows = [f"2021-02-{day:02} {hour:02}:00,10" for day in range(1, 5) for hour in range(24)]
    (tmp_path / "load.csv").write_text("\n".join(["time,load_kw", *rows]))
    return {"demand.file": str(tmp_path / "load.csv"), "ambient.celsius": 10}


@pytest.fixture
def afternoons(days, tmp_path):
    """Each day, cars plug in at 13:00, 14:00 and 16:30 for 7 kWh, and stay the night."""
    rows = [
        f"2021-02-0{day} {time},2021-02-0{day + 1} 08:00,7"
        for day in (1, 2, 3)
        for time in ("13:00", "14:00", "16:30")
    ]
    (tmp_path / "log.csv").write_text("\n".join(["arrival,departure,kwh", *rows]))
    return days | {"fleet.file": str(tmp_path / "log.csv"), "fleet.power_kw": 7.4}


@pytest.mark.parametrize("broker", [None, "memory"])
def test_under_plug_and_charge_a_logged_car_draws_from_its_real_arrival(afternoons, broker):
    tariff = {"peak_per_kwh": 1, "off_peak_per_kwh": 0, "off_peak_hours": "14:00-13:00"}
    scenario = evswarm.load_scenario(afternoons | {"prices": tariff})
    year = play_year(scenario, "plug-and-charge", broker=broker)
    day_kw = np.zeros(48)
    day_kw[[26, 27, 28, 29, 33, 34]] = 7.4
    assert year.with_evs.load_kw - 10 == pytest.approx([*day_kw] * 3 + [0] * 48)
    assert year.energy_kwh == pytest.approx([3 * 7.4] * 3)
    assert year.charging_cost == pytest.approx([7.4] * 3)
    assert not year.unmet_kwh.any()
    (early,) = [warning for warning in year.warnings if "before" in warning]
    assert "9 sessions drew 55.5 kWh before the night began" in early


def test_cars_drawn_from_a_log_draw_early_on_a_street_too(afternoons):
    scenario = evswarm.load_scenario(afternoons | {"fleet.count": 6, "grid.houses": 3})
    year = play_year(scenario, "plug-and-charge")
    ev_kw = year.with_evs.load_kw - 10
    assert year.outlet_kw.sum(axis=1) == pytest.approx(ev_kw)
    assert ev_kw.sum() / 2 == pytest.approx(3 * 6 * 7.4)
    assert ev_kw[year.windows].sum() < ev_kw.sum() / 2


def test_the_energy_that_whole_slots_add_is_summed_over_the_year(afternoons):
    assert "adds 3.6 kWh, or 5.7%, to what was logged; fleet.exact_energy" in str(
        evswarm.year(afternoons)
    )
    assert "rounding" not in str(evswarm.year(afternoons | {"fleet.exact_energy": True}))


def test_a_year_gives_the_share_of_its_energy_below_six_amps(days):
    cars = [{"energy_kwh": 3}, {"energy_kwh": 9, "arrival": 0, "departure": 6}]
    for broker in (None, "memory"):
        played = evswarm.year(days | {"fleet.evs": cars}, policy="gan", broker=broker)
        assert played.low_current_share == pytest.approx(0.25)
        assert [line for line in str(played).splitlines() if "6 A" in line] == [
            "Warning: gan draws 25% of the energy at less than 6 A, which no charger can offer."
        ]


@pytest.mark.parametrize(("phases", "is_low"), [({}, True), ({"fleet.phases": 1}, False)])
def test_a_strong_charger_needs_six_amps_on_three_phases(days, phases, is_low):
    cars = {"fleet.evs": [{"energy_kwh": 33, "power_kw": 11}]}  # 2.2 kW through the night
    assert ("100% of the energy" in str(evswarm.year(days | cars | phases, policy="gan"))) == is_low


def test_a_capacity_that_rests_on_low_currents_says_so(days):
    found = evswarm.capacity(days, policy="shinwari", most_evs=2, jobs=1)
    assert "shinwari draws 100% of the energy at less than 6 A" in str(found)


# The limit leaves 2 kW for 15 hours, and each car needs 24 kWh.
CAPPED = {"transformer.limit_kw": 12, "fleet.preset": "s"}


@pytest.mark.parametrize("algorithm", ["edf", "llf"])
def test_a_year_says_what_an_algorithm_withholds(days, algorithm):
    played = evswarm.year(days | CAPPED | {"fleet.count": 2}, algorithm=algorithm)
    assert (played.energy_kwh, played.unmet_kwh) == pytest.approx((3 * 30, 3 * 18))
    assert played.frame()["unmet_kwh"].tolist() == pytest.approx([18] * 3)
    assert played.hours_above_limit_kw == 0
    assert "They go without 54.0 kWh that they asked for." in str(played)
    (short,) = [warning for warning in played.warnings if " short," in warning]
    assert short.startswith(f"{algorithm} leaves")
    assert short.endswith("short, by 54.0 kWh in all")


def test_a_fleet_that_fits_only_by_going_short_is_not_hosted(days):
    found = evswarm.capacity(days | CAPPED, algorithm="llf", jobs=1)
    assert found.capacity_evs == {"llf": 1}
    assert "With one more, it leaves some cars short." in str(found)
    street = days | CAPPED | {"grid.houses": 3}
    placed = evswarm.capacity(street, algorithm="llf", placements=1, jobs=1)
    assert [(row["capacity_evs"], row["limit"]) for row in placed.rows] == [(1, "unmet_kwh")]


@pytest.mark.parametrize(("limit_kw", "hours"), [(9, 96), ([9] * 30, 3 * 15)])
def test_one_limit_holds_all_day_and_a_list_only_by_night(days, limit_kw, hours):
    played = evswarm.year(days | {"transformer.limit_kw": limit_kw})
    assert played.hours_above_limit_kw == hours
    assert f"the load is above transformer.limit_kw for {hours} h" in played.warnings
