"""One car's night, with the ways in which it could leave short."""

from math import inf

import numpy as np
import pytest

from evswarm.agents._bridge import outlook
from evswarm.protocol._series import Series
from evswarm.sim._cars.charger import ChargerModel
from evswarm.sim._chaos.live.world import BEGAN_S


@pytest.mark.parametrize("sort", ["timed", "lapsing", "switched"])
def test_a_car_waits_for_the_valley_charges_and_is_held_until_it_is_due(begin, sort):
    night = begin(ChargerModel(sort))
    car = night.arrive()
    assert (night.status().state, night.booked()) == ("waiting", (3, 4.5, 7360))
    night.until(2.99)
    assert car.taken_wh < 1
    night.until(7.9)
    assert (night.status().state, night.chargers["a"].holds) == ("charged", True)
    assert night.status().delivered_kwh == pytest.approx(car.taken_wh / 1000, abs=0.01)
    assert car.taken_wh == pytest.approx(1.5 * 7360, abs=70)
    night.until(8.001)
    assert (night.status().state, night.chargers["a"].order) == ("free", None)
    night.unplug("a")
    assert [(row.connector_id, row.why_short) for row in night.bridge.finished] == [("a", "")]
    assert night.status().state == "unplugged"


@pytest.mark.parametrize("meter", ["both", "power", "register"])
def test_a_16_amp_car_gets_its_energy_and_is_booked_as_it_draws(begin, meter):
    night = begin(ChargerModel(meter=meter))
    car = night.arrive(amps=16)
    night.until(3.2)
    assert night.booked()[1:] == (
        pytest.approx(3 + 10 / 3.68, abs=0.1),
        pytest.approx(3680, rel=0.02),
    )
    night.until(7.9)
    assert 10_000 <= car.taken_wh < 10_300


def test_a_late_window_is_preceded_by_a_trial_that_finds_a_slow_car_in_time(begin):
    night = begin(energy_kwh=2)
    night.arrive()
    night.command("a", charge_now=True)
    night.wait(300)
    night.unplug("a")
    night.wish("a", 20, 8 * 3600)
    car = night.arrive(amps=16)
    start, _, power_w = night.booked()
    assert (start >= 3, power_w) == (True, 7360)
    night.until(2.5)
    assert night.booked()[2] == 3680
    night.until(7.6)
    assert car.taken_wh >= 20_000


def test_a_one_phase_car_on_three_phases_gets_more_amps_if_it_needs_them(begin):
    night = begin(ChargerModel(amps=16, phases=3), energy_kwh=35)
    car = night.arrive(phases=1)
    night.until(7.99)
    assert car.taken_wh >= 35_000
    assert night.bridge.site.sessions["a"].saved.peak.amps == 32


@pytest.mark.parametrize("tells_phases", [False, True])
def test_a_three_phase_car_on_one_phase_is_booked_as_it_draws(begin, tells_phases):
    night = begin(ChargerModel(tells_phases=tells_phases))
    car = night.arrive(amps=16, phases=3)
    night.until(3.1)
    assert night.booked()[2] == 11_040
    night.until(7.9)
    assert 10_000 <= car.taken_wh < 10_200
    assert night.noted("charger disobeys") == []


@pytest.mark.parametrize("forgets", [False, True])
def test_a_power_cut_over_the_window_is_made_up_for(begin, forgets):
    night = begin()
    car = night.arrive()
    night.until(2.9)
    night.cut_power("a", 2 * 3600, forgets=forgets)
    night.until(3.1)
    assert night.status().problem == outlook.SILENT
    night.until(7.9)
    assert car.taken_wh >= 10_000


def test_a_car_that_sleeps_through_its_window_is_never_held_again(begin):
    night = begin()
    car = night.arrive(wakes_after_s=2 * 3600)
    night.until(3.1)
    assert (night.status().problem, night.status().short_kwh) == (outlook.ASLEEP, 0)
    assert night.booked()[1] < 3.1
    night.until(7.9)
    assert (car.taken_wh >= 10_000, night.status().problem) == (True, "")


def test_a_car_that_never_wakes_is_reported_and_recorded(begin):
    night = begin()
    night.arrive(wakes_after_s=inf)
    night.until(7)
    assert night.status().short_kwh == pytest.approx(10 - 7.36, abs=0.1)
    night.until(8)
    night.unplug("a")
    assert night.bridge.finished[0].why_short == outlook.ASLEEP


def test_withheld_power_is_reported_and_made_up_for(begin):
    night = begin(ChargerModel("switched"))
    car = night.arrive()
    night.withhold_power("a", 5 * 3600)
    night.until(3.1)
    assert (night.status().problem, night.status().delivered_kwh) == (outlook.ASLEEP, 0)
    night.until(7.9)
    assert car.taken_wh >= 10_000


def test_a_need_that_is_longer_than_the_horizon_is_met(begin):
    night = begin(ChargerModel(amps=13), energy_kwh=30, departs_s=13 * 3600, horizon_s=6 * 3600)
    car = night.arrive()
    night.until(12.9)
    assert car.taken_wh >= 30_000


def test_a_driver_is_told_at_once_that_there_is_too_little_time(begin):
    night = begin(energy_kwh=70)
    night.arrive()
    assert (night.status().state, night.status().problem) == ("charging", outlook.NO_TIME)
    assert night.status().short_kwh == pytest.approx(70 - 8 * 7.36, abs=0.1)


def test_a_warning_does_not_flicker_between_meter_values(begin):
    night = begin(energy_kwh=58.7, meter_s=300)
    night.arrive()
    for minute in range(1, 400):
        night.run_until(60 * minute)
        night.bridge.tick()
    assert night.noted("short") == []


def test_a_clock_that_is_a_day_behind_and_is_set_during_the_charge_does_not_stop_it(begin):
    night = begin()
    night.set_bridge_clock(-86_400)
    car = night.arrive()
    while not car.taken_wh:
        night.wait(8)
    night.set_bridge_clock(0)
    night.wait(60)
    assert (night.status().state, night.booked()[2]) == ("charging", 7360)
    night.until(7.9)
    assert 10_000 <= car.taken_wh < 11_100


@pytest.mark.parametrize("by_s", [-3600, 3600])
def test_a_step_of_the_clock_never_makes_the_departure_later(begin, by_s):
    night = begin()
    night.arrive()
    night.set_bridge_clock(by_s)
    night.until(min(8, 8 - by_s / 3600) + 0.01)
    assert night.status().state == "free"


@pytest.mark.long
def test_a_charger_with_no_meter_stays_on_from_its_window(begin):
    night = begin(ChargerModel(meter="none"))
    car = night.arrive(amps=16)
    night.until(2.99)
    assert car.taken_wh < 1
    night.until(7.9)
    assert (night.status().delivered_kwh, night.status().problem) == (None, outlook.NO_METER)
    assert car.taken_wh > 17_000


def test_the_next_car_is_booked_at_the_power_that_the_last_one_showed(begin):
    night = begin()
    night.arrive(amps=16)
    night.until(7)
    night.unplug("a")
    night.restart_bridge(5)
    night.until(8.1)
    night.arrive(amps=16)
    assert night.booked()[2] == 3680


def test_until_full_goes_on_in_a_second_window(begin):
    night = begin()
    night.wish("a", 3, 8 * 3600, until_full=True)
    car = night.arrive(room_wh=20_000)
    night.until(2.99)
    assert car.taken_wh < 1
    night.until(7.9)
    assert (car.taken_wh, night.status().problem) == (20_000, "")
    assert {facts["source"] for facts in night.noted("window")} == {"agreed"}


def test_prices_move_the_window(begin):
    cheap_first = Series(BEGAN_S, 3600, np.array([1e6, 0, 0, 1e6]), repeats=False)
    night = begin(cost_per_kwh=cheap_first)
    night.arrive()
    start, end, _ = night.booked()
    assert 1 <= start < end <= 3


@pytest.mark.parametrize("meter", ["both", "register"])
def test_a_meter_that_speaks_every_quarter_of_an_hour_is_not_taken_for_silent(begin, meter):
    night = begin(ChargerModel(meter=meter), meter_s=900, silent_s=300)
    car = night.arrive()
    night.until(1)
    night.bridge.notes.clear()
    night.until(7.9)
    assert (night.noted("at risk"), night.status().state) == ([], "charged")
    assert car.taken_wh >= 10_000


def test_more_amps_for_a_one_phase_car_are_not_counted_on_until_it_has_taken_them(begin):
    late_valley = [50, 50, 50, 50, 50, 0, 0, 0]
    night = begin(ChargerModel(amps=10, phases=3), hourly_kw=late_valley)
    car = night.arrive(amps=10, phases=1)
    night.command("a", charge_now=True)
    night.wait(300)
    night.command("a", charge_now=False, energy_kwh=17.5)
    night.until(7.99)
    assert car.taken_wh >= 17_500
