"""Connectors that share a supply."""

import random

import pytest

from evswarm.agents._bridge import outlook
from evswarm.agents._bridge.supply import Bid, share
from evswarm.agents._bridge.terms import MeterValue
from evswarm.sim._cars.charger import ChargerModel


def two_cars(begin, sort="timed", **keys):
    night = begin(ChargerModel(sort), ChargerModel(sort), site_amps=32, **keys)
    return night, night.arrive("a"), night.arrive("b")


@pytest.mark.sampled
@pytest.mark.parametrize("sort", ["timed", "lapsing", "switched"])
def test_two_connectors_of_one_supply_share_it(begin, sort):
    night, *cars = two_cars(begin, sort)
    night.until(4)
    assert [charger.offer_amps for charger in night.chargers.values()] == [16, 16]
    night.until(7.9)
    assert min(car.taken_wh for car in cars) >= 10_000


@pytest.mark.parametrize("graceful", [False, True])
def test_shares_and_windows_survive_a_restart(begin, graceful):
    night, *_ = two_cars(begin)
    night.until(1)
    before = night.booked("a"), night.booked("b"), len(night.noted("window"))
    night.restart_bridge(30, graceful=graceful)
    night.until(1.2)
    assert (night.booked("a"), night.booked("b"), len(night.noted("window"))) == before


def test_the_limit_and_the_promise_hold_with_the_bridge_dead(begin):
    night, *cars = two_cars(begin)
    night.until(1)
    night.restart_bridge(86_400)
    night.until(7.9)
    assert [charger.offer_amps for charger in night.chargers.values()] == [16, 16]
    assert min(car.taken_wh for car in cars) >= 10_000


def test_a_share_is_handed_on_only_when_its_charger_has_followed(begin):
    night = begin(ChargerModel(), ChargerModel(), site_amps=32, energy_kwh=50)
    night.arrive("a")
    night.wait(600)
    night.cut_link("a", 3600)
    night.wish("b", 20, 5 * 3600)
    night.arrive("b")
    night.wait(600)
    assert (night.chargers["b"].offer_amps, night.status("b").problem) == (0, outlook.SUPPLY)
    night.until(1.3)
    assert night.chargers["b"].offer_amps > 16


def test_a_scarce_supply_goes_to_the_car_that_leaves_first_and_the_other_is_told(begin):
    night = begin(ChargerModel(), ChargerModel(), site_amps=32, energy_kwh=45)
    night.wish("b", 25, 4 * 3600)
    night.arrive("a")
    first_to_leave = night.arrive("b")
    night.until(3.99)
    assert first_to_leave.taken_wh >= 25_000
    assert night.noted("short")[0]["ev"] == "a"
    assert len(night.noted("booked again")) < 30


@pytest.mark.parametrize("seed", range(4))
def test_shares_are_possible_and_fair_and_waste_nothing(seed):
    chance = random.Random(seed)
    for _ in range(500):
        limit, bids = chance.randint(6, 80), {}
        for name in "abcdef"[: chance.randint(0, 6)]:
            most = chance.randint(6, 32)
            bids[name] = Bid(chance.randrange(3), chance.random(), chance.randint(6, most), most)
        shares = share(limit, bids)
        parting = share(limit, bids, least_first=True).values()
        assert sum(parting) <= limit
        assert sum(amps >= 6 for amps in parting) == min(len(bids), limit // 6)
        left = limit - sum(shares.values())
        assert left >= 0
        assert all(amps == 0 or 6 <= amps <= bids[name].most_amps for name, amps in shares.items())
        assert left == 0 or all(shares[name] in (0, bids[name].most_amps) for name in bids)
        assert left < 6 or all(shares.values())
        in_order = sorted(bids, key=lambda name: bids[name][:2])
        unmet = [name for name in in_order if shares[name] < bids[name].needs_amps]
        assert not unmet or not any(shares[n] for n in in_order[in_order.index(unmet[0]) + 1 :])


@pytest.mark.parametrize("sort", ["timed", "switched"])
def test_a_stopping_bridge_leaves_every_car_a_share_within_the_limit(begin, sort):
    night, *_ = two_cars(begin, sort, energy_kwh=55)
    night.wait(600)
    assert sorted(charger.offer_amps for charger in night.chargers.values()) == [0, 32]
    night.restart_bridge(86_400, graceful=True)
    night.until(2)
    assert sorted(charger.offer_amps for charger in night.chargers.values()) == [6, 26]


def test_a_stopping_bridge_names_the_car_for_which_nothing_is_left(begin):
    night = begin(ChargerModel(), ChargerModel(), site_amps=10)
    night.arrive("a"), night.arrive("b")
    night.restart_bridge(86_400, graceful=True)
    night.until(7)
    assert [charger.offer_amps for charger in night.chargers.values()] == [10, 0]
    assert [facts["ev"] for facts in night.noted("no share")] == ["b"]


def test_a_charged_car_whose_hold_ends_with_the_bridge_stays_within_the_limit(begin):
    night = begin(ChargerModel("switched"), ChargerModel("switched"), site_amps=32)
    night.arrive("a")
    night.until(4.6)
    night.arrive("b")
    night.command("b", charge_now=True)
    night.wait(600)
    assert [charger.order.current.amps for charger in night.chargers.values()] == [6, 26]


def test_an_override_beyond_its_share_is_booked_as_drawn_and_the_other_driver_is_told(begin):
    night, *_ = two_cars(begin, "switched")
    night.until(3.2)
    night.override("a")
    follow = night.chargers["a"].follow
    night.chargers["a"].follow = lambda _order, zero_wall_s: follow(None, zero_wall_s)
    night.chargers["a"].forget()
    night.oracle.fail = lambda _name, _words: None  # it takes every charger to obey
    night.wait(900)
    assert (night.chargers["b"].offer_amps, night.status("b").problem) == (0, outlook.SUPPLY)
    assert night.booked("a")[2] == 7360
    assert night.booked("a")[1] > night.network.now / 3600 >= night.booked("b")[1]
    assert not night.noted("charger disobeys")


@pytest.mark.parametrize(("wakes_after_s", "wakes"), [(900, True), (86_400, False)])
def test_a_sleeping_car_keeps_a_share_for_a_while_and_then_gives_way(begin, wakes_after_s, wakes):
    night = begin(ChargerModel(amps=16), ChargerModel(amps=16), site_amps=16, energy_kwh=25)
    night.wish("a", 3, 3 * 3600)
    sleeper = night.arrive("a", asleep_s=wakes_after_s, wakes_after_s=wakes_after_s)
    night.arrive("b")
    night.until(2.9)
    assert (sleeper.taken_wh >= 3000) == wakes
    assert night.chargers["b"].offer_amps == 16
    assert (outlook.GAVE_WAY in night.status("a").problem) != wakes


def test_a_car_that_will_get_anothers_share_in_time_is_not_called_short(begin):
    night = begin(ChargerModel(), ChargerModel(), site_amps=32)
    night.wish("a", 15, 4 * 3600)
    night.wish("b", 35, 8 * 3600)
    night.arrive("a")
    last = night.arrive("b")
    night.until(7.99)
    assert last.taken_wh >= 35_000
    assert not night.noted("short")


def test_a_charger_that_gives_only_a_first_register_hands_its_share_on(begin):
    night = begin(ChargerModel(meter="none"), ChargerModel(), site_amps=32)
    night.arrive("a")
    night.bridge.site.measured("a", MeterValue(register_wh=5000), night.bridge.now)
    other = night.arrive("b")
    while night.network.now < 7.9 * 3600:
        night.bridge.site.measured("a", MeterValue(), night.bridge.now)
        night.wait(30)
    assert other.taken_wh >= 10_000
    assert night.status("a").delivered_kwh is None
