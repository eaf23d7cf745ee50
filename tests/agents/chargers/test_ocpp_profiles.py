"""The central system against test chargers, over real WebSockets and in real time."""

import asyncio
import dataclasses
import datetime as dt
import json
import time
from dataclasses import replace
from math import inf

import pytest
from websockets.asyncio.client import connect

from evswarm.agents._bridge.terms import MeterValue, Order, Plug
from evswarm.agents._chargers.connector import OFFLINE
from evswarm.agents._chargers.ocpp.meter import Meter
from evswarm.agents._chargers.ocpp.schedules import FORMS, schedule_for
from support.ocpp_charger import OcppCharger, Quirks, until
from support.ocpp_site import CURRENT, QUICK, site

LIMIT_W, FULL_W = 3680, 7360
both_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1"])

# With the periods and the purpose of the profile that each ends up with.
QUIRKS = {
    "none": (Quirks(), 2, "TxProfile"),
    "watts only": (Quirks(units="W"), 2, "TxProfile"),
    "untold": (Quirks(units="W", max_stack_level=0, tells_abilities=False), 2, "TxProfile"),
    "errors": (Quirks(units="W", tells_abilities=False, refuses_with_error=True), 2, "TxProfile"),
    "sloppy": (Quirks(sloppy=True), 2, "TxProfile"),
    "no validTo": (Quirks(refuses_valid_to=("TxProfile",)), 2, "TxProfile"),
    "one period": (Quirks(max_periods=1), 1, "TxProfile"),
    "one period, untold": (Quirks(max_periods=1, tells_abilities=False), 1, "TxProfile"),
    "no TxProfile": (Quirks(purposes=("TxDefaultProfile",)), 1, "TxDefaultProfile"),
    "silent": (Quirks(silent_on_absolute=True), 1, "TxProfile"),
}


async def all_at_once(cases):
    """They spend their time waiting, so they share it."""
    async with asyncio.TaskGroup() as tasks:
        for case in cases:
            tasks.create_task(case)


async def test_each_kind_of_charger_holds_and_then_draws_its_limit():
    async def case(name, version, quirks, periods, purpose):
        async with site() as home, OcppCharger(home.url, "cp", version, quirks) as charger:
            await charger.plug_in()
            await home.enforce()
            await until(lambda: charger.profiles and charger.power_w == 0, f"the hold: {name}")
            held_s, connector = time.time(), await home.connector()
            await home.enforce(resumes_in_s=600)
            await until(lambda: connector.confirmed, f"the window: {name}")
            (profile,) = charger.profiles.values()
            assert (len(profile.periods), profile.purpose) == (periods, purpose), name
            assert connector.keeps_time == (periods == 2), name
            assert charger.powers(held_s, time.time()) == {0}, name
            await home.enforce(on=True)
            await until(lambda: ("cp-1", LIMIT_W) in home.readings, f"the charge: {name}")
            await charger.unplug()
            await until(lambda: not charger.profiles and not home.connectors, f"the end: {name}")

    cases = [case(name, v, *row) for name, row in QUIRKS.items() for v in ("1.6", "2.0.1")]
    cases.append(case("no subprotocol", "1.6", Quirks(subprotocol=False), 2, "TxProfile"))
    await all_at_once(cases)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("edges_only", "order", "powers"),
    [
        (False, {}, [0, LIMIT_W, FULL_W]),
        (False, {"resumes_in_s": 2, "lapses_in_s": 4}, [0, LIMIT_W, FULL_W]),
        (False, {"resumes_in_s": 2, "lapses_in_s": 2}, [0, LIMIT_W, FULL_W]),
        (False, {"lapses_in_s": inf}, [0, LIMIT_W]),
        (True, {"resumes_in_s": 600}, [0, FULL_W]),
    ],
)
async def test_no_hold_outlasts_a_bridge_that_is_gone(edges_only, order, powers):
    async def case(version):
        timing = dataclasses.replace(QUICK, hold_s=3, edges_only=edges_only)
        async with site(timing) as home, OcppCharger(home.url, "cp", version) as charger:
            await charger.plug_in()
            await until(lambda: charger.power_w, "the first power")
            await home.enforce(**order)
            await until(lambda: charger.power_w == 0, "the hold")
            charger.reachable = False
            charger.drop()
            await until(lambda: charger.power_w == powers[-1], "the lapse", timeout_s=20)
            await asyncio.sleep(1.5)
            assert [watts for _, watts in charger.history[2:]] == powers

    await all_at_once(map(case, ["1.6", "2.0.1"]))


async def test_a_hold_lasts_while_it_is_renewed():
    async def case(version, quirks):
        timing = dataclasses.replace(QUICK, hold_s=3, answer_s=0.7)
        async with site(timing) as home, OcppCharger(home.url, "cp", version, quirks) as charger:
            await charger.plug_in()
            await home.enforce()
            await until(lambda: charger.profiles and charger.power_w == 0, "the hold")
            await asyncio.sleep(4.5)
            assert charger.powers(time.time() - 4.4, time.time()) == {0}

    relative_default = Quirks(silent_on_absolute=True, purposes=("TxDefaultProfile",))
    await all_at_once([case("2.0.1", Quirks()), case("1.6", relative_default)])


@pytest.mark.sampled
@both_versions
@pytest.mark.parametrize("ahead_s", [86_400, -3600])
async def test_profiles_follow_the_chargers_clock_even_when_it_steps(version, ahead_s, caplog):
    async with site() as home, OcppCharger(home.url, "cp", version, ahead_s=ahead_s) as charger:
        await charger.plug_in()
        await home.enforce(resumes_in_s=600, lapses_in_s=900)
        for charger.ahead_s in (ahead_s, 0):
            await asyncio.sleep(0.1)
            await until(lambda: charger.profiles and charger.power_w == 0, "the hold")
            (profile,) = charger.profiles.values()
            resumes_s = profile.start_s + profile.periods[1]["startPeriod"] - charger.ahead_s
            assert 550 < resumes_s - time.time() < 602
    said = [each.msg for each in caplog.records if each.name == "evswarm"]
    assert [each["ahead_s"] for each in said if "ahead_s" in each] == [ahead_s, 0]


async def test_stamps_that_were_only_queued_do_not_move_the_clock(caplog):
    async with site() as home, OcppCharger(home.url, "cp", meter_s=1000) as charger:
        await charger.plug_in()
        for age_s in (3600, 3540, 3480, 3480):
            stamp = dt.datetime.fromtimestamp(time.time() - age_s, dt.UTC).isoformat()
            await charger.call(
                "MeterValues", {"connectorId": 1, "meterValue": [{"timestamp": stamp}]}
            )
    assert "ahead_s" not in caplog.text


async def test_a_refusal_before_the_transaction_is_stored_does_not_cost_the_best_form():
    quirks, timing = Quirks(stores_transaction_after_s=1.5), dataclasses.replace(QUICK, boot_s=6)
    async with site(timing) as home, OcppCharger(home.url, "cp", quirks=quirks) as charger:
        await charger.plug_in()
        await home.enforce()
        (hold,) = (await until(lambda: charger.profiles, "the hold")).values()
        assert (hold.purpose, hold.start_s is not None) == ("TxProfile", True)


async def test_an_idle_second_plug_does_not_end_the_session():
    async with site() as home, OcppCharger(home.url, "cp", "2.0.1") as charger:
        await charger.plug_in()
        for plug, cars in ((2, ["cp-1"]), (1, [])):
            idle = {"evseId": 1, "connectorId": plug, "connectorStatus": "Available"}
            await charger.call("StatusNotification", idle)
            await asyncio.sleep(QUICK.boot_s + 0.2)
            assert list(home.connectors) == cars


@both_versions
async def test_a_card_is_accepted_for_a_day(version):
    async with site() as home, OcppCharger(home.url, "cp", version) as charger:
        await until(lambda: charger.received, "the setup")
        (info,) = (await charger.call("Authorize", {})).values()
        expiry = dt.datetime.fromisoformat(info.get("expiryDate") or info["cacheExpiryDateTime"])
        assert expiry.timestamp() == pytest.approx(time.time() + 86_400, abs=600)


@both_versions
async def test_a_session_survives_reconnections_and_release_clears_it(version):
    async with site() as home, OcppCharger(home.url, "cp", version) as charger:
        await charger.plug_in()
        await home.enforce(resumes_in_s=600)
        await until(lambda: charger.profiles, "the profile")
        charger.drop()
        await until(lambda: len(charger.calls("SetChargingProfile")) >= 2, "the profile again")
        charger.drop(reboot=True)
        await until(lambda: charger.profiles and charger.connections == 3, "it after the boot")
        assert home.arrivals == [("cp-1", False)]
        assert len(charger.calls("GetConfiguration") + charger.calls("GetVariables")) == 2
        (await home.connector()).enforce(None)
        await until(lambda: charger.power_w == FULL_W, "the release")


async def test_an_order_that_comes_back_while_another_is_on_its_way_is_sent_again():
    async with site() as home, OcppCharger(home.url, "cp") as charger:
        await charger.plug_in()
        offer, connector = await home.enforce(on=True), await home.connector()
        await until(lambda: connector.confirmed, "the offer")
        sent, answer = len(charger.calls("SetChargingProfile")), charger._answer

        def answer_after_the_change(action, payload):
            if action == "SetChargingProfile":
                connector.enforce(offer)
            return answer(action, payload)

        charger._answer = answer_after_the_change
        await home.enforce(on=False)
        await until(lambda: len(charger.calls("SetChargingProfile")) == sent + 2, "the offer again")
        await until(lambda: charger.power_w == LIMIT_W, "the charge")


async def test_the_driver_hears_of_a_fault_an_outage_and_an_unusual_end():
    async with site() as home, OcppCharger(home.url, "cp") as charger:
        await charger.plug_in()
        await home.connector()
        told = []
        home.hindered = lambda _id, why: told.append(why)
        for status, code in (("Faulted", "GroundFailure"), ("Charging", "NoError")):
            report = {"connectorId": 1, "errorCode": code, "status": status}
            await charger.call("StatusNotification", report)
        assert "the charger reports that it is faulted: GroundFailure" in told
        charger.drop()
        await until(lambda: OFFLINE in told and told[-1] == "", "the outage and its end")
        stop = {"transactionId": charger.transaction, "meterStop": 0, "reason": "PowerLoss"}
        await charger.call("StopTransaction", {**stop, "timestamp": charger._now()})
        assert told[-1] == "the charger ended the session: PowerLoss"


async def test_a_charger_that_refuses_every_profile_charges_and_is_measured():
    async with site() as home, OcppCharger(home.url, "cp", quirks=Quirks(purposes=())) as charger:
        await charger.plug_in()
        await home.enforce(resumes_in_s=600)
        await until(lambda: len(charger.calls("SetChargingProfile")) >= 20, "every form and style")
        await asyncio.sleep(1)
        assert len(charger.calls("SetChargingProfile")) in (20, 24)  # an early first form, twice
        assert home.readings[-1] == ("cp-1", FULL_W)


async def test_a_hold_is_cleared_if_the_charger_refuses_the_limit_that_should_end_it():
    async with site() as home, OcppCharger(home.url, "cp") as charger:
        await charger.plug_in()
        await home.enforce(resumes_in_s=600)
        await until(lambda: charger.profiles and not charger.power_w, "the hold")
        charger.quirks.purposes = ()
        await home.enforce(on=True)
        await until(lambda: charger.power_w == FULL_W, "the charge")


async def test_a_release_reaches_a_charger_that_was_away():
    async with site() as home, OcppCharger(home.url, "cp") as charger:
        await charger.plug_in()
        await home.enforce(resumes_in_s=600)
        await until(lambda: charger.profiles, "the profile")
        charger.reachable = False
        charger.drop()
        (connector := await home.connector()).enforce(None)
        await asyncio.sleep(0.5)
        assert charger.profiles
        assert not connector.confirmed
        charger.reachable = True
        await until(lambda: not charger.profiles, "the release")


@both_versions
@pytest.mark.parametrize("held", [True, False])
async def test_a_bridge_with_no_saved_state_believes_the_meter_about_a_car_it_finds(version, held):
    charger = OcppCharger("", "cp", version, Quirks(meters_unasked=False))
    charger.reachable = False
    async with charger:
        async with site() as first:
            charger.url, charger.reachable = first.url, True
            await charger.plug_in()
            if held:
                await first.enforce(resumes_in_s=600)
            await until(lambda: bool(charger.profiles) == held != bool(charger.power_w), "it")
        async with site(dataclasses.replace(QUICK, boot_s=1), port=first.port) as second:
            await second.enforce(on=True)
            assert second.arrivals == [("cp-1", not held)]
            await until(lambda: charger.power_w == LIMIT_W, "the new window")


@both_versions
async def test_odd_calls_make_no_car_and_break_nothing(version):
    async with site() as home, OcppCharger(home.url, "cp", version) as charger:
        await until(lambda: charger.received, "the setup")
        actions = ["Authorize", "Heartbeat", "DataTransfer", "StatusNotification", "MeterValues"]
        old = ["StartTransaction", "StopTransaction"]
        for action in actions + (old if version == "1.6" else ["TransactionEvent", "NotifyEvent"]):
            for number in (0, -1, 17, "x", None, 1e400, [1]):
                payload = {"connectorId": number, "evseId": number, "evse": {"id": number}}
                await charger.call(action, payload | {"status": "Charging", "meterValue": number})
            await charger.call(action, None)
        assert await charger.call("Dance", {}) == "NotImplemented"
        await asyncio.sleep(QUICK.boot_s + 0.1)
        assert (home.arrivals, charger.connections) == ([], 1)


async def test_repeated_and_late_messages_make_one_car():
    async with site() as home, OcppCharger(home.url, "cp") as charger:
        await until(lambda: charger.received, "the setup")
        start = {"connectorId": 2, "idTag": "a", "meterStart": 5, "timestamp": "2027-01-05T18:00"}
        first, again = [await charger.call("StartTransaction", start) for _ in range(2)]
        assert first == again
        for status in ("Available", "Charging"):  # the first was overtaken by the start
            await charger.call("StatusNotification", {"connectorId": 2, "status": status})
        await asyncio.sleep(QUICK.boot_s + 0.1)
        assert list(home.connectors) == ["cp-2"]
        ours = {"transactionId": first["transactionId"]}
        await charger.call("StopTransaction", ours)
        late = [{"sampledValue": [{"measurand": "Power.Active.Import", "value": "7000"}]}]
        await charger.call("MeterValues", {"connectorId": 2, "meterValue": late, **ours})
        assert (home.arrivals, home.connectors) == ([("cp-2", False)], {})


@pytest.mark.parametrize("triggers", [True, False])
async def test_each_evse_of_a_charger_that_leaves_them_unnamed_is_found(triggers):
    """As libocpp does. Without triggers, only the saved state can tell them apart."""
    cars, saved = (
        {1: "car-a", 3: "car-b"},
        {"cp-1": Plug(None, None, "car-a"), "cp-3": Plug(None, None, "car-b")},
    )

    async def event(key, reason):
        power = {"measurand": "Power.Active.Import", "value": 100 + len(key) * (key == "car-b")}
        info = {
            "transactionInfo": {"transactionId": key},
            "meterValue": [{"sampledValue": [power]}],
        }
        payload = {"eventType": "Updated", "triggerReason": reason, **info}
        await socket.send(json.dumps([2, key, "TransactionEvent", payload]))

    async def answer():
        async for frame in socket:
            kind, call_id, *call = json.loads(frame)
            if kind == 2 and call[1].get("requestedMessage") == "TransactionEvent":
                key = cars.get(call[1]["evse"]["id"]) if triggers else None
                status = "Accepted" if key else "Rejected" if triggers else "NotImplemented"
                await socket.send(json.dumps([3, call_id, {"status": status}]))
                if key:
                    await event(key, "Trigger")
            elif kind == 2:
                await socket.send(json.dumps([3, call_id, {"status": "Rejected"}]))

    async with (
        site(recalled={} if triggers else saved) as home,
        connect(f"{home.url}/cp", subprotocols=["ocpp2.0.1"], proxy=None) as socket,
    ):
        answering = asyncio.create_task(answer())
        for key in ("car-b", "car-a"):
            await event(key, "MeterValuePeriodic")
        await until(lambda: len(set(home.readings)) == 2, "both cars")
        assert (home.plugs, set(home.readings)) == (saved, {("cp-1", 100), ("cp-3", 105)})
        answering.cancel()


REDUCED = replace(CURRENT, amps=8)


@pytest.mark.parametrize(
    ("order", "form", "periods", "lapses_s"),
    [
        (Order(False, CURRENT, 1100, 2000), 0, ((0, None), (160, CURRENT)), 2000),
        (Order(False, CURRENT, 900, 2000), 0, ((0, None), (61, CURRENT)), 2000),
        (Order(False, CURRENT, None, 2000), 0, ((0, None), (661, CURRENT)), 1602),
        (Order(False, CURRENT, 1900, 2000), 1, ((0, None),), 1601),
        (Order(False, CURRENT, 1200, 1200), 1, ((0, None),), 1200),
        (Order(True, CURRENT, None, 2000), 0, ((0, CURRENT),), 2000),
        (Order(True, CURRENT), 1, ((0, CURRENT),), None),
        (Order(True, REDUCED, 1100, 2000, CURRENT), 0, ((0, REDUCED), (160, CURRENT)), 2000),
        (Order(True, REDUCED, None, inf, CURRENT), 0, ((0, REDUCED), (661, CURRENT)), None),
        (Order(True, REDUCED, 1900, inf, CURRENT), 1, ((0, REDUCED),), 1601),
    ],
)
def test_a_schedule_is_back_dated_and_every_hold_has_an_end(order, form, periods, lapses_s):
    schedule = schedule_for(order, FORMS[form], 1000.5, 600, 0)
    assert (schedule.start_s, schedule.periods, schedule.lapses_s) == (940, periods, lapses_s)


def test_power_comes_from_power_or_current_or_energy():
    meter = Meter()

    def read(now, *samples):
        return meter.read([{"sampledValue": [each]} for each in samples], 230, now)

    def amps(*values):
        return [{"measurand": "Current.Import", "value": v, "phase": p} for p, v in values]

    def together(*samples):
        return meter.read([{"sampledValue": list(samples)}], 230, 0)

    power = {"measurand": "Power.Active.Import", "value": 37, "unitOfMeasure": {"multiplier": 2}}
    assert together(*amps(("L1", 10), ("L2", 10), ("N", 10))) == MeterValue(4600)
    assert together(*amps(("L1", 16), ("L2", 0.1), ("L3", 0)), power) == MeterValue(3700, phases=1)
    assert read(0, power | {"value": "NaN"}) == MeterValue()
    assert read(0, power, {"value": "7"}) == MeterValue(3700, register_wh=7)
    assert read(0, {"value": "1.0", "unit": "kWh"}) == MeterValue(register_wh=1000)
    assert read(1, {"value": "1001"}) == MeterValue(register_wh=1001)
    assert read(60, *amps(("", 4)), {"value": "1050"}) == MeterValue(3000, 60, 1050)
