"""Simulated cars that come and go, on a virtual clock."""

import datetime as dt

import pytest

from evswarm.protocol._live.planner import notice_s
from support.street import HOUR, PARIS, Street

VAN = {"id": "van", "arrival": "18:00", "departure": "07:00", "power_kw": 3}


def test_a_van_that_the_spring_night_is_too_short_for_charges_from_its_arrival():
    street = Street((2027, 3, 27), fleet={"evs": [VAN | {"energy_kwh": 39}]})
    street.commute()
    street.wait(48 * HOUR)
    first, *_, second = street.noted("window")
    announced_s = street.noted("plugged in")[0]["at_s"]
    assert first["start_s"] == pytest.approx(announced_s + notice_s(1800), abs=3)
    (short,) = street.noted("short")
    assert short["short_kwh"] == pytest.approx(3, abs=0.01)
    assert second["end_s"] == pytest.approx(street.noted("unplugged")[1]["at_s"], abs=3)


def test_a_car_with_too_little_of_its_stay_left_starts_at_once_and_says_so():
    street = Street(time=(5, 0), fleet={"evs": [VAN | {"energy_kwh": 10.5}]})
    street.commute()
    street.wait(5)
    assert [window["source"] for window in street.noted("window")] == ["urgent"]
    assert street.noted("short")[0]["short_kwh"] == pytest.approx(4.5, abs=0.01)
    assert street.memory.bookings["van"].ends_at == street.began_s + 2 * HOUR


def test_the_autumn_night_ends_by_the_clock():
    street = Street((2027, 10, 30), fleet={"evs": [VAN | {"departure": "08:00"}]})
    street.commute()
    street.wait(20 * HOUR)
    assert (
        f"{dt.datetime.fromtimestamp(street.noted('unplugged')[0]['at_s'] + 1, PARIS):%H:%M}"
        == "08:00"
    )


def test_cars_may_start_before_a_sped_up_transformer():
    street = Street(time=(21, 0), live={"time_scale": 900}, fleet={"count": 3})
    street.network.kill(street.transformer)
    street.commute()
    street.wait(4)
    assert len(street.noted("plugged in")) == 3
    street.start_transformer()
    street.wait(24 * HOUR / 900 - 5)
    assert len(street.noted("unplugged")) == 2 * 3
    assert {window["source"] for window in street.noted("window")[-3:]} == {"agreed"}


def test_the_link_applies():
    street = Street(
        network={"loss": 1}, fleet={"evs": [VAN, VAN | {"id": "wired", "network": {"loss": 0}}]}
    )
    street.commute()
    street.wait(3 * HOUR)
    assert {each["ev"]: each["source"] for each in street.noted("window")} == {
        "van": "fallback",
        "wired": "agreed",
    }


@pytest.mark.parametrize("cheap", ["19:00-22:00", "03:30-06:30"])
def test_a_car_heeds_its_tariff(cheap):
    prices = {"peak_per_kwh": 0.3, "off_peak_per_kwh": 0.1, "off_peak_hours": [cheap]}
    street = Street(prices=prices, game={"beta": 1, "network_weight": 0}, fleet={"evs": [VAN]})
    street.commute()
    street.wait(2 * HOUR)
    window = street.noted("window")[-1]
    ends = (dt.datetime.fromtimestamp(window[edge], PARIS) for edge in ("start_s", "end_s"))
    assert "-".join(f"{end:%H:%M}" for end in ends) == cheap
