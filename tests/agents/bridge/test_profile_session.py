"""Cars whose plans vary and pause, on a virtual clock."""

import json

import numpy as np
import pytest

from evswarm.agents._bridge.outlook import LOAD_LIMIT
from evswarm.protocol._algorithms.central import Central
from evswarm.protocol._algorithms.exchange.roles import Exchange
from evswarm.protocol._algorithms.llf import Llf
from evswarm.protocol._series import Series
from evswarm.sim._cars.charger import ChargerModel
from evswarm.sim._chaos.live.world import BEGAN_S
from support.algorithms import FindsNoPlan, GivesNothing
from support.pulsing import Pulsing

FLAT = [20] * 8
CENTRAL, PULSING, LLF = Exchange(Central()), Exchange(Pulsing()), Exchange(Llf())


def offers(night, until_hours):
    """The amps at charger a, once a minute."""
    seen = []
    while night.network.now < 3600 * until_hours:
        night.wait(60)
        seen.append(night.chargers["a"].offer_amps)
    return seen


def booking(night, name="a"):
    return night.feeder.transformer.saved.bookings[name].profile


def test_a_charger_varies_and_pauses_as_planned(begin):
    night = begin(roles=PULSING)
    car = night.arrive()
    plan = booking(night)
    for slot in range(1, 8):
        night.until((slot + 0.5) / 4)
        assert night.chargers["a"].power_w == plan.power_w_at(BEGAN_S + night.network.now)
        assert night.status().state == ("charging" if night.chargers["a"].power_w else "waiting")
    assert {each["amps"] for each in night.noted("offer")} == {0, 16, 32}
    night.until(7.9)
    assert (night.status().state, car.taken_wh) == ("charged", pytest.approx(10_000, abs=70))


@pytest.mark.parametrize(("energy_kwh", "amps"), [(4, {0, 6}), (13, {10, 11})])
def test_what_rounding_gains_or_loses_is_carried_on(begin, energy_kwh, amps):
    night = begin(roles=CENTRAL, hourly_kw=FLAT, energy_kwh=energy_kwh)
    car = night.arrive()
    plan, seen = booking(night), set()
    night.until(0.25)
    for hours in np.arange(0.5, 5.5, 0.25):
        seen.update(offers(night, hours))
        planned_wh = 1000 * plan.energy_kwh(until_s=BEGAN_S + night.network.now)
        assert car.taken_wh == pytest.approx(planned_wh, abs=6 * 230 / 4 / 2 + 25)
    assert seen == amps
    night.until(7.9)
    assert car.taken_wh == pytest.approx(1000 * energy_kwh, abs=70)


def test_the_plan_and_the_booking_follow_a_car_that_is_slower_than_planned(begin):
    night = begin(roles=PULSING)
    car = night.arrive(amps=10)
    night.until(2)
    now_s = BEGAN_S + night.network.now
    assert booking(night).between(now_s, np.inf).power_w == 2300
    assert 1000 * booking(night).energy_kwh(now_s) == pytest.approx(10_000 - car.taken_wh, abs=350)
    night.until(8)
    assert car.taken_wh >= 10_000


class FailsAtTheCar(Pulsing):
    def respond(self, ev, signal):
        raise RuntimeError("no profile")


@pytest.mark.parametrize("algorithm", [GivesNothing, FailsAtTheCar])
def test_the_car_wins_against_an_algorithm_that_falls_short_or_fails(begin, algorithm):
    night = begin(roles=Exchange(algorithm()))
    car = night.arrive()
    night.until(4)
    assert algorithm is FailsAtTheCar or not car.taken_wh
    night.until(7.5)
    assert car.taken_wh >= 10_000
    assert not night.noted("left short")


@pytest.mark.parametrize("sort", ["timed", "lapsing", "switched"])
@pytest.mark.parametrize("hours", [0.3, 0.6], ids=["reduced", "paused"])
def test_a_charger_that_loses_the_bridge_goes_to_full_power_in_time(begin, sort, hours):
    night = begin(ChargerModel(sort), roles=PULSING)
    car = night.arrive()
    night.until(hours)
    assert night.chargers["a"].offer_amps == (16 if hours < 0.5 else 0)
    night.restart_bridge(86_400)
    night.until(6)
    assert night.chargers["a"].offer_amps == 32
    night.until(7.5)
    assert car.taken_wh >= 10_000


@pytest.mark.parametrize("graceful", [False, True])
def test_a_varying_plan_survives_a_restart_with_no_transformer(begin, graceful):
    night = begin(roles=PULSING)
    car = night.arrive()
    plan = booking(night)
    night.until(1.1)
    night.restart_transformer(86_400)
    night.restart_bridge(30, graceful=graceful)
    assert json.loads(night.bridge.disk)["format_version"] == 2
    assert set(offers(night, 2)) == {0, 16, 32}
    planned_wh = 1000 * plan.energy_kwh(until_s=BEGAN_S + night.network.now)
    assert car.taken_wh == pytest.approx(planned_wh, abs=30)


def test_best_response_saves_nothing_that_a_released_bridge_does_not_know(begin):
    night = begin()
    night.arrive()
    assert json.loads(night.bridge.disk)["format_version"] == 1
    assert "start_s" in night.bridge.disk
    assert not any(key in night.bridge.disk for key in ('steps"', "algorithm", "load_limited"))


def test_a_limit_holds_and_the_driver_is_told_at_once_what_it_costs(begin):
    # The limit leaves 2 kW, of which whole amps can use 1.84 kW in each of 31 quarter-hours.
    night = begin(roles=LLF, hourly_kw=FLAT, hourly_limit_kw=[22] * 8, energy_kwh=20)
    car = night.arrive()
    told = night.status()
    assert (told.problem, told.short_kwh) == (LOAD_LIMIT, pytest.approx(20 - 1.84 * 31 / 4))
    night.until(6)
    night.restart_bridge(5)
    night.wait(5)
    assert max(offers(night, 7.98)) == 8
    assert 20 - car.taken_wh / 1000 == pytest.approx(told.short_kwh, abs=0.1)


def test_a_limit_with_room_for_all_leaves_no_car_short_and_alarms_nobody(begin):
    night = begin(*2 * [ChargerModel()], roles=LLF, hourly_kw=FLAT, hourly_limit_kw=[25] * 8)
    night.oracle.limit_notice_s = 0
    cars = [night.arrive(name) for name in "ab"]
    night.until(7.9)
    assert all(car.taken_wh >= 10_000 for car in cars)
    assert not [each for each in night.noted("short") if each["reason"] == LOAD_LIMIT]


@pytest.mark.parametrize("limit_kw", [20, 22])
def test_the_record_of_a_car_that_a_limit_left_short_names_the_limit(begin, limit_kw):
    night = begin(roles=LLF, hourly_kw=FLAT, hourly_limit_kw=[limit_kw] * 8, energy_kwh=20)
    night.arrive()
    night.until(8.1)
    night.unplug("a")
    night.wait(5)
    assert [each["reason"] for each in night.noted("left short")] == [LOAD_LIMIT]


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="under any limit, a car draws only in the whole slots of its stay",
)
def test_a_limit_with_room_to_spare_costs_a_hurried_car_nothing(begin):
    night = begin(roles=LLF, hourly_kw=FLAT, hourly_limit_kw=[500] * 8, departs_s=5000)
    car = night.arrive()
    night.until(5000 / 3600)
    assert car.taken_wh >= 10_000


@pytest.mark.parametrize("hourly_limit_kw", [None, [30] * 8])
def test_a_transformer_outlives_its_algorithms_failure_and_the_car_is_charged(
    begin, hourly_limit_kw
):
    roles = Exchange(FindsNoPlan())
    night = begin(roles=roles, hourly_kw=FLAT, hourly_limit_kw=hourly_limit_kw)
    car = night.arrive()
    night.until(3.5)
    assert night.feeder.transformer.state == "idle"
    assert round(car.taken_wh) >= 10_000
    assert night.noted("window")[0]["source"] == "fallback"


def test_a_limit_lapses_when_its_transformer_is_gone(begin):
    night = begin(roles=LLF, hourly_kw=FLAT, hourly_limit_kw=FLAT)
    car = night.arrive()
    night.until(2)
    assert (night.status().problem, car.taken_wh) == (LOAD_LIMIT, 0)
    night.restart_transformer(86_400)
    night.until(8)
    assert car.taken_wh >= 10_000


def test_an_algorithm_reads_the_tariff_and_the_metered_energy(begin):
    seen = []

    class Reads(Pulsing):
        def respond(self, ev, signal):
            seen.append((ev.prices_per_kwh[0], ev.delivered_kwh))
            return super().respond(ev, signal)

    tariff = Series(BEGAN_S, 3600, np.array([0.3, 0.2]), repeats=False)
    night = begin(*2 * [ChargerModel()], roles=Exchange(Reads()), cost_per_kwh=tariff)
    car = night.arrive(amps=21)
    night.until(1.3)  # the car is paused from now until the next slot
    night.arrive("b")
    assert seen[0] == (pytest.approx(0.3), 0)
    assert max(seen[-2:]) == (pytest.approx(0.2), pytest.approx(car.taken_wh / 1000, abs=0.005))
