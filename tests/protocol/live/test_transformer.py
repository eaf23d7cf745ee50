"""The live transformer over days of virtual time."""

import datetime as dt

import pytest

from evswarm.agents._impairment import Impaired, Link
from evswarm.protocol._live.car_planner import ChargePlan
from evswarm.protocol._machine import HostEvent, Send
from evswarm.protocol._wire.messages import Forecast, Reading
from evswarm.sim._service.commuter import Commuter
from support.street import HOUR, PARIS, Street


@pytest.mark.long
@pytest.mark.parametrize(("day", "loss"), [((2027, 3, 26), 0), ((2027, 10, 29), 0.15)])
def test_day_after_day_across_a_clock_change(day, loss):
    street = Street(day)
    for number in range(5):
        commuter = Commuter(f"ev-{number}", street.scenario, street.wall_s)
        link = Link(delay_ms=20, loss=loss, duplicate=loss)
        street.add(
            Impaired(commuter, link, seed=1, name=str(number), qos=1, tally=street.network.tally)
        )
    street.wait(4 * 24 * HOUR - HOUR)

    windows, stays = {}, 0
    for time_s, note in street.notes:
        ev_id = note.facts["ev"]
        if note.kind == "window":
            assert note.facts["start_s"] >= time_s, "a start in the past"
            assert ev_id not in windows or windows[ev_id]["start_s"] > time_s, (
                "a charging car moved"
            )
            windows[ev_id] = note.facts
        elif note.kind == "unplugged":
            window, stays = windows.pop(ev_id), stays + 1
            assert window["source"] == "agreed"
            assert window["end_s"] <= time_s + 0.01
            assert 5 <= dt.datetime.fromtimestamp(time_s, PARIS).hour <= 9
    assert stays == 4 * 5
    assert (max(street.sizes), street.sizes[-1]) == (5, 0)
    assert len(street.results) < 150


def test_a_forecast_moves_a_waiting_car_within_seconds_but_never_a_charging_one():
    street = Street()
    car = street.plug_in("a")
    street.wait(3)
    assert car.plan.source == "agreed"
    valley_s = street.valley_at(4)
    street.wait(3)
    assert (car.plan.start_s, car.plan.end_s) == (valley_s, valley_s + 2 * HOUR)
    street.wait_for(valley_s + 60)
    street.valley_at(10)
    street.wait(3)
    assert car.plan.start_s == valley_s
    assert street.results[-1].exogenous_kw[:4] == [96, 96, 96, 85]


def test_a_car_that_leaves_frees_the_valley_for_another():
    street = Street(ambient={"celsius": 10}, transformer={"rated_kw": 60, "inertia_hours": 0})
    street.wait(1)
    street.publish(
        Forecast(
            starts_at=street.began_s - 600,
            step_s=HOUR,
            demand_kw=[40.0] * 4 + [33.0] * 2 + [40.0] * 30,
        )
    )
    cars = [street.plug_in("a"), street.plug_in("b")]
    street.wait(3)
    lucky, other = sorted(cars, key=lambda car: abs(car.plan.start_s - street.began_s - 4 * HOUR))
    valley_s = lucky.plan.start_s
    assert other.plan.start_s != valley_s
    street.network.feed(lucky.client, HostEvent.STOP)
    street.wait(3)
    assert other.plan.start_s == valley_s


def test_a_reading_corrects_the_demand_and_the_oil():
    street = Street()
    street.wait(1)
    street.valley_at(4)
    street.wait(3)
    before = street.results[-1]
    street.publish(Reading(load_kw=105, oil_c=120))
    street.wait(3)
    after = street.results[-1]
    assert 15 < after.exogenous_kw[0] - before.exogenous_kw[0] < 20
    assert after.exogenous_kw[-1] == pytest.approx(before.exogenous_kw[-1], abs=0.01)
    assert after.hot_spot_c[0] > before.hot_spot_c[0] + 30


def test_the_oil_follows_the_load_that_was_booked():
    street = Street()
    street.wait(1)
    valley_s = street.valley_at(4)
    street.plug_in("a")
    street.wait(3)
    planned = street.results[-1]
    street.wait_for(valley_s + 3 * HOUR + 120)
    slot = (
        planned.slot_starts.index(
            dt.datetime.fromtimestamp(street.memory.oil_at_s, PARIS).isoformat()
        )
        - 1
    )
    planned_oil_c = planned.hot_spot_c[slot] - 23 * (planned.load_kw[slot] / 90) ** 2
    assert street.memory.oil_c == pytest.approx(planned_oil_c, abs=0.01)


def test_a_restart_loses_nothing_even_of_a_car_that_cannot_speak():
    street = Street()
    street.wait(1)
    street.valley_at(4)
    mute, awake = street.plug_in("a"), street.plug_in("b")
    street.wait(3)
    before, windows = street.results[-1], (mute.plan, awake.plan)
    street.network.kill(street.transformer)
    street.network.kill(mute.client)
    street.start_transformer()
    street.wait(10)
    after = street.results[-1]
    assert (after.schedule and after.load_kw, after.hot_spot_c) == (
        before.load_kw,
        before.hot_spot_c,
    )
    assert (after.unresponsive, awake.plan) == (["a"], windows[1])


def test_with_no_transformer_a_car_falls_back_and_is_taken_in_when_it_returns():
    street = Street()
    street.wait(1)
    street.network.kill(street.transformer)
    car = street.plug_in("a")
    street.wait(121)
    assert car.plan.source == "fallback"
    assert car.plan.end_s <= street.began_s + 14 * HOUR + 50 * 60
    street.start_transformer()
    street.wait(5)
    assert car.plan.source == "agreed"


@pytest.mark.parametrize("cause", ["override", "urgent"])
def test_the_transformer_is_told_of_a_car_that_cannot_wait(cause):
    street = Street()
    street.wait(1)
    street.valley_at(4)
    car = street.plug_in("a", kwh=22 if cause == "override" else 162)
    street.wait(3)
    if cause == "override":
        time_s = street.wall_s(street.network.now)
        car.book(ChargePlan(time_s, time_s + 2 * HOUR, 11_000, "override"), street.network.now)
        street.network.feed(car.client, HostEvent.TICK)
    street.wait(3)
    assert car.plan.source == cause
    assert (street.results[-1].schedule, street.results[-1].exogenous_kw[0]) == ([], 96)


def test_a_second_agent_with_a_booked_id_is_refused_and_still_charges():
    street = Street()
    first = street.plug_in("a")
    street.wait(3)
    second = street.plug_in("a", session=8)
    street.wait(600)
    assert (first.plan.source, second.plan.source) == ("agreed", "fallback")
    assert street.memory.bookings["a"].session == 7
    assert len(street.results) < 5


def test_a_second_transformer_yields():
    street = Street()
    street.wait(5)
    first = street.transformer
    street.start_transformer()
    street.wait(5)
    assert (first.alive, street.transformer.machine.transformer.state) == (True, "evicted")


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"load_kw":1}', '"type": "forecast" or "reading"'),
        (b'{"type":"reading","load_kW":1}', "load_kw: Field required"),
        (b'{"type":"reading","load_kw":104500}', "is it in W"),
        (b'{"type":"forecast","starts_at":1800000000000,"step_s":60,"demand_kw":[1]}', "starts_at"),
    ],
)
def test_a_bad_grid_message_changes_nothing_and_names_its_cause(payload, cause, caplog):
    street = Street()
    street.wait(3)
    street.network.publish(Send("evswarm/v1/main/grid", payload))
    street.wait(3)
    assert len(street.results) == 1
    assert cause in caplog.records[-1].msg["reason"]


def test_a_car_that_is_late_by_the_real_clock_follows_a_demonstrations():
    street = Street(live={"time_scale": 900})
    street.wait(1)
    car = street.plug_in("a", kwh=22, leaves=dt.time(16, 30))
    street.wait(3)
    assert car.plan.source == "agreed"
    assert car.plan.end_s - car.plan.start_s == pytest.approx(2 * HOUR / 900)


def logged(caplog, event):
    return [
        record.msg
        for record in caplog.records
        if record.name == "evswarm" and record.msg["event"] == event
    ]


@pytest.mark.parametrize("days", [180, -180])
@pytest.mark.parametrize("restarted", [False, True])
def test_the_oil_and_the_bookings_survive_a_step_of_the_clock(days, restarted, caplog):
    def after(step_s):
        street = Street()
        street.wait(1)
        street.valley_at(4)
        mute = street.plug_in("a")
        street.wait(3)
        street.network.kill(mute.client)
        street.ahead_s = step_s
        street.publish(Reading(load_kw=85))
        street.wait(2 + 60 * restarted)
        street.ahead_s = 0
        if restarted:
            street.restart_transformer()
        street.publish(Forecast(starts_at=street.began_s, step_s=HOUR, demand_kw=[200.0] * 30))
        street.wait(3 * HOUR)
        return street.memory

    steady, stepped = after(0), after(days * 24 * HOUR)
    assert stepped.bookings == steady.bookings != {}
    assert stepped.oil_at_s == steady.oil_at_s
    # State that was saved under a slow clock looks like that from before a long outage.
    assert stepped.oil_c == pytest.approx(steady.oil_c, abs=2 if restarted and days < 0 else 0.01)
    assert logged(caplog, "clock stepped")[0]["by_s"] == days * 24 * HOUR


def test_what_the_broker_retained_does_not_replace_newer_news(caplog):
    street = Street()
    street.wait(1)
    street.publish(Reading(load_kw=50, oil_c=40), retain=True)
    street.publish(Reading(load_kw=50, oil_c=110))
    street.wait(3)
    street.restart_transformer()
    assert street.memory.oil_c == 110
    assert "retained" in logged(caplog, "grid message ignored")[0]["reason"]
    first, correction, missed = (
        Forecast(starts_at=street.began_s, step_s=HOUR, demand_kw=[kw]) for kw in (11.0, 33.0, 77.0)
    )
    street.publish(first, retain=True)
    street.publish(correction)
    street.wait(3)
    street.restart_transformer()
    assert street.memory.forecast == correction
    street.network.kill(street.transformer)
    street.publish(missed, retain=True)
    street.restart_transformer()
    assert street.memory.forecast == missed


def test_listed_demand_keeps_to_the_clock_night_after_night():
    street = Street((2027, 7, 1), demand={"kw": [90] * 16 + [30] * 4 + [90] * 10})
    for number in range(3):
        car = street.plug_in(f"car-{number}")
        street.wait(5)
        assert f"{dt.datetime.fromtimestamp(car.plan.start_s, PARIS):%H:%M}" == "01:00"
        street.network.kill(car.client)
        street.wait(24 * HOUR)


@pytest.mark.parametrize("dies_s", [-60, 60])
def test_a_charge_whose_agent_is_replaced_is_counted_once(dies_s):
    street = Street()
    street.wait(1)
    valley_s = street.valley_at(4)
    car = street.plug_in("a")
    street.wait_for(valley_s + dies_s)
    assert street.transformer.machine.transformer.saved.bookings["a"].firm == (dies_s > 0)
    street.network.kill(car.client)
    street.wait_for(valley_s + 120)
    street.plug_in("a", session=8)
    street.wait(5)
    last = street.results[-1]
    assert (last.exogenous_kw[:4], [ev.id for ev in last.schedule]) == ([20, 20, 20, 85], ["a"])


def test_a_need_beyond_the_horizon_is_not_cut_short():
    street = Street(live={"horizon_hours": 6})
    car = street.plug_in("a", kwh=110)
    street.wait(5)
    assert car.plan.end_s - car.plan.start_s == pytest.approx(10 * HOUR)
    assert street.memory.bookings["a"].ends_at == pytest.approx(car.plan.end_s)
    assert street.noted("short") == []


def meter(street, hours, every_s=1200, cars=()):
    """Readings of a demand that is lowest from 01:00 to 03:00, and of these cars."""
    for _ in range(round(hours * HOUR / every_s)):
        street.wait(every_s)
        time_s = street.wall_s(street.network.now)
        low = dt.datetime.fromtimestamp(time_s, PARIS).hour in (1, 2)
        charging = sum(car.plan.start_s <= time_s < car.plan.end_s for car in cars)
        street.publish(Reading(load_kw=(10 if low else 60) + 11 * charging))
    street.wait(3)


@pytest.mark.long
def test_a_day_of_readings_replaces_the_synthetic_demand(caplog):
    street = Street()
    meter(street, 23, cars=[street.plug_in("a")])
    assert sorted(street.results[-1].synthetic) == ["ambient", "demand"]
    meter(street, 2)
    street.restart_transformer()
    car = street.plug_in("b", kwh=11)
    street.wait(3)
    last = street.results[-1]
    assert (last.synthetic, max(last.exogenous_kw), min(last.exogenous_kw)) == (["ambient"], 60, 10)
    assert dt.datetime.fromtimestamp(car.plan.start_s, PARIS).hour in (1, 2)
    said = [sorted(each["used_for"]) for each in logged(caplog, "synthetic data")]
    assert said[:2] == [["ambient", "demand"], ["ambient"]]
    street.wait(3 * 24 * HOUR)
    street.restart_transformer()
    assert street.results[-1].warnings == ["the meter's last whole day began 4 days ago"]


@pytest.mark.parametrize(
    ("keys", "every_s", "peak_kw"),
    [({}, 1200, 33), ({"demand": "readings"}, 1200, 60), ({"demand": "readings"}, 4 * HOUR, 33)],
)
def test_the_users_own_demand_yields_only_if_asked_and_to_a_whole_day(keys, every_s, peak_kw):
    street = Street(demand={"kw": [33] * 30}, live=keys)
    meter(street, 32, every_s)
    assert max(street.results[-1].exogenous_kw[30:]) == pytest.approx(peak_kw, abs=0.1)
