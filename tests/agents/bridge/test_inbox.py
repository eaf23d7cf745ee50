"""Wishes and commands."""

import pytest

from evswarm.protocol._machine import Send
from evswarm.sim._chaos.live.bridge import TOPICS


@pytest.mark.long
@pytest.mark.parametrize("hours", [3.5, 5])
def test_a_driver_can_ask_for_more_after_the_start(begin, hours):
    night = begin()
    car = night.arrive()
    night.until(hours)
    night.wish("a", 22, 8 * 3600)
    night.until(7.9)
    assert 22_000 <= car.taken_wh < 24_000


def test_a_driver_can_ask_for_less_after_the_start(begin):
    night = begin()
    car = night.arrive()
    night.until(3.5)
    night.command("a", energy_kwh=2)
    night.until(7.9)
    assert car.taken_wh == pytest.approx(3680, abs=10)


def test_more_for_a_car_that_has_begun_to_taper_is_planned_at_its_slower_rate(begin):
    night = begin(hourly_kw=[0, 0, 60, 60, 60, 60, 10, 10])
    car = night.arrive(tapers_wh=9000, taper_amps=8)
    night.until(3)
    night.command("a", energy_kwh=15)
    night.until(7.99)
    assert car.taken_wh >= 15_000


def test_an_earlier_departure_moves_the_window(begin):
    night = begin()
    car = night.arrive()
    night.wish("a", 10, 3 * 3600)
    night.until(2.99)
    assert car.taken_wh >= 10_000


def test_charge_now_is_for_this_car_only_and_survives_a_restart(begin):
    night = begin()
    car = night.arrive()
    night.command("a", charge_now=True, id=4)
    night.wait(5)
    assert (night.status().state, night.status().answers) == ("charging", 4)
    assert night.booked()[0] < 0.01
    night.restart_bridge(5)
    night.until(2)
    assert car.taken_wh > 14_000
    night.unplug("a")
    night.arrive()
    assert (night.status().state, night.status().charge_now) == ("waiting", False)


def test_charge_now_can_be_taken_back(begin):
    night = begin()
    night.arrive()
    night.command("a", charge_now=True)
    night.wait(600)
    night.command("a", charge_now=False)
    night.wait(5)
    assert (night.status().state, night.booked()[0]) == ("waiting", 3)


def test_charge_now_with_no_car_is_refused_whole(begin):
    night = begin()
    night.command("a", charge_now=True, energy_kwh=10, until_full=True, id=5)
    night.wait(1)
    status = night.status()
    assert (status.answers, status.refused, status.until_full) == (5, "no car is plugged in", False)


@pytest.mark.parametrize(
    ("payload", "answers", "words"),
    [
        (b'{"id": 7, "energy_kwh": -1}', 7, "energy_kwh should be greater than 0"),
        (b'{"id": 7, "depart": "noon"}', 7, "time of day"),
        (b'{"id": 7, "energy": 3}', 7, "'energy' is not among"),
        (b'{"id": "x"}', None, "id should be"),
        (b"[7]", None, "expected keys"),
        (b"\xff", None, "not JSON"),
    ],
)
def test_a_malformed_command_is_answered_in_the_status(begin, payload, answers, words):
    night = begin()
    night.arrive()
    night.hears = lambda _: None  # the oracle reads only sound wishes
    night.network.publish(Send(TOPICS.command("a"), payload))
    night.wait(1)
    assert (night.status().answers, night.status().asked_kwh) == (answers, 10)
    assert words in night.status().refused


def test_a_retained_wish_does_not_undo_a_later_command_after_a_restart(begin):
    night = begin()
    night.wish("a", 12, 7 * 3600)
    night.arrive()
    night.command("a", energy_kwh=15)
    night.wait(1)
    night.restart_bridge(5)
    night.wait(60)
    assert (night.status().asked_kwh, night.status().depart) == (15, "05:00")


def test_a_wish_for_an_unknown_id_is_kept_with_a_warning(begin):
    night = begin()
    night.network.publish(Send(TOPICS.wish("garage"), b'{"energy_kwh": 5}'))
    night.wait(1)
    assert [facts["ev"] for facts in night.noted("wish kept")] == ["garage"]
    assert night.bridge.site.saved.connectors["garage"].wish.energy_kwh == 5
