"""Restarts, and a bridge that is dead, frozen or cut off."""

import pytest

from evswarm.agents._bridge import outlook
from evswarm.agents._bridge.terms import MeterValue, Plug
from evswarm.sim._cars.charger import ChargerModel

SORTS = pytest.mark.parametrize("sort", ["timed", "lapsing", "switched"])
GRACES = pytest.mark.parametrize("graceful", [False, True])


@SORTS
@GRACES
def test_a_waiting_car_keeps_its_window_over_a_restart(begin, sort, graceful):
    night = begin(ChargerModel(sort))
    car = night.arrive()
    night.until(1)
    night.restart_bridge(5, graceful=graceful)
    night.until(2.99)
    assert (night.status().state, night.booked()) == ("waiting", (3, 4.5, 7360))
    assert car.taken_wh < 15


@pytest.mark.sampled
@SORTS
@GRACES
def test_a_restart_inside_the_window_adopts_the_session(begin, sort, graceful):
    night = begin(ChargerModel(sort))
    car = night.arrive()
    night.until(3.5)
    night.restart_bridge(600, graceful=graceful)
    night.until(3.8)
    assert night.booked() == (3, 4.5, 7360)
    assert night.status().delivered_kwh == pytest.approx(car.taken_wh / 1000, abs=0.07)
    night.until(7.9)
    assert 10_000 <= car.taken_wh < 11_200


@GRACES
def test_a_restart_after_the_window_books_only_what_is_missing(begin, graceful):
    night = begin()
    car = night.arrive()
    night.until(5)
    night.restart_bridge(60, graceful=graceful)
    night.until(5.1)
    taken_wh = car.taken_wh
    assert (night.status().state, len(night.noted("window"))) == ("charged", 1)
    night.command("a", energy_kwh=taken_wh / 1000 + 3)
    night.wait(5)
    start, end, _ = night.booked()
    assert end - start == 0.5


@SORTS
@pytest.mark.parametrize("fault", ["restart_bridge", "freeze_bridge"])
def test_a_car_charges_though_its_bridge_never_comes_back(begin, sort, fault):
    night = begin(ChargerModel(sort))
    car = night.arrive()
    getattr(night, fault)(86_400)
    night.until(7.9)
    assert car.taken_wh >= 10_000


@pytest.mark.sampled
@pytest.mark.parametrize("hours", [3.5, 4.6])
@pytest.mark.parametrize(
    ("tells_stay", "for_s"), [(False, 1200), (False, 120), (True, 1200), (True, 20)]
)
def test_a_car_that_took_anothers_place_unseen_gets_its_own_energy(begin, tells_stay, for_s, hours):
    night = begin(ChargerModel("switched", tells_stay=tells_stay))
    night.arrive()
    night.until(hours)
    night.cut_link("a", for_s)
    night.unplug("a")
    night.wait(0.7 * for_s)
    car = night.arrive()
    night.until(7.9)
    assert car.taken_wh >= 9_999
    assert (night.status().problem == outlook.UNSURE) != tells_stay


def test_a_fall_in_the_chargers_own_count_is_another_car_even_with_no_outage(begin):
    night = begin(ChargerModel("switched", tells_stay=True))
    night.arrive()
    night.until(4.6)
    night.bridge.site.measured("a", MeterValue(0, stay_wh=0), night.bridge.now)
    assert night.bridge.site.sessions["a"].missing_wh == 10_000


def test_an_outage_before_any_energy_costs_no_window(begin):
    night = begin(ChargerModel("switched"))
    car = night.arrive()
    night.cut_link("a", 1200)
    night.until(2.9)
    assert not car.taken_wh


def test_an_earlier_departure_that_is_read_late_is_not_put_off_until_tomorrow(begin):
    night = begin(ChargerModel("timed"))
    night.arrive()
    night.restart_bridge(2 * 3600)
    night.wish("a", 10, 3600)
    night.until(2.01)
    assert night.status().state == "free"


def test_settings_for_a_charger_that_never_shows_itself_are_doubted(begin):
    night = begin(ChargerModel(), ChargerModel())
    night.bridge.kill()
    night.bridge.disk = night.bridge.disk.replace('"seen":true', '"seen":false')
    night.cut_link("b", 3600)
    night.bridge.start()
    night.wait(400)
    assert [facts["ev"] for facts in night.noted("not seen")] == ["b"]


def test_a_restarted_bridge_has_the_same_client_id_so_no_late_will_follows_it(begin):
    night = begin()
    before = night.bridge.site.identity.client_id
    night.restart_bridge(5)
    night.wait(10)
    assert night.bridge.site.identity.client_id == before


def test_a_charger_that_is_there_but_has_a_mute_meter_is_not_called_silent(begin):
    night = begin(ChargerModel(meter="none"))
    night.arrive()
    site = night.bridge.site
    site.measured("a", MeterValue(0, register_wh=5000), night.bridge.now)
    problems = set()
    while night.network.now < 7 * 3600:
        site.measured("a", MeterValue(), night.bridge.now)
        night.wait(30)
        problems.add((night.status().state, night.status().problem, night.status().short_kwh))
    assert problems == {("waiting", "", 0), ("charging", outlook.NO_METER, 0)}
    night.wait(400)
    assert night.status().problem == outlook.SILENT


def test_values_that_a_slow_meter_repeats_after_a_pause_are_no_override(begin):
    night = begin(ChargerModel(meter="none"), energy_kwh=1)
    night.arrive()
    night.until(night.booked()[0] + 0.01)
    for minute in range(28):
        value = MeterValue(7360, register_wh=5000 + 120 * min(minute, 14))
        night.bridge.site.measured("a", value, night.bridge.now)
        night.wait(60)
    assert night.status().state == "charged"
    night.oracle.broken.clear()  # these values were not its car's


def test_a_lost_goodbye_does_not_shut_the_next_car_out(begin):
    night = begin(energy_kwh=50)
    night.arrive()
    night.wait(600)
    night.lose_messages(1, share=1)
    night.unplug("a")
    night.wait(60)
    night.arrive(amps=16)
    night.wait(600)
    assert night.booked()[2] == 3680


def test_a_charge_that_was_under_way_before_the_bridge_knew_it_is_left_alone(begin):
    night = begin()
    night.bridge.site.plugged_in("other", Plug(), night.bridge.now, found_charging=True)
    night.bridge.tick()
    night.wait(5)
    assert (night.status("other").state, night.bridge.orders["other"]) == ("free", None)


@pytest.mark.parametrize("number", [float("nan"), float("inf"), 1e300, -1e300])
def test_an_impossible_meter_value_is_not_counted_and_does_not_spoil_the_saved_state(begin, number):
    night = begin()
    car = night.arrive()
    night.until(3.5)
    for value in (MeterValue(number), MeterValue(register_wh=number), MeterValue(stay_wh=number)):
        night.bridge.site.measured("a", value, night.bridge.now)
    night.wait(120)
    night.restart_bridge(5)
    night.until(7.9)
    assert 10_000 <= car.taken_wh < 11_500


def test_what_a_driver_knows_to_hinder_the_charge_is_shown_at_once_and_recorded(begin):
    night = begin()
    night.arrive()
    night.bridge.site.hindered("a", "a ground fault")
    night.bridge.tick()
    assert (night.status().state, night.status().problem) == ("waiting", "a ground fault")
    night.unplug("a")
    assert night.bridge.finished[0].why_short == "a ground fault"
