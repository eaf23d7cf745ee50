"""The shell around the core: its connections, its failures and its settings."""

import asyncio
import contextlib
import datetime as dt
import time
from zoneinfo import ZoneInfo

import pytest

from evswarm.agents._bridge.saved import BridgeSaved
from evswarm.agents._bridge.site import Site
from evswarm.agents._bridge.terms import MeterValue, Plug, Policy
from evswarm.agents._bridge.wishes import ChargerSettings, PartialWish, WishDefaults, deliverable
from evswarm.agents._brokers.brokers import free_port
from evswarm.agents._chargers import bridge as shell
from evswarm.agents._chargers.bridge import Bridge, BridgeSettings
from evswarm.agents._chargers.mqtt_site import named_topics
from evswarm.agents._mqtt.address import Address, Credentials
from evswarm.errors import InputError
from evswarm.sim._service.bridge_files import BridgeFiles
from evswarm.sim._service.chargers import read_chargers
from support.bridging import bookings, clock_in, publish, start_transformer
from support.broker import Mosquitto
from support.ocpp_charger import until

WISH = "evswarm/v1/main/wish/a"


class Socket:
    id, confirmed, keeps_time = "a", True, False

    def __init__(self):
        self.orders = []

    def enforce(self, order):
        self.orders.append(order)

    def correct(self, deviation):
        return False


def defaults(leave_in_s=40_000, energy_kwh=0.01, **more):
    depart = dt.time.fromisoformat(clock_in(leave_in_s))
    return WishDefaults(energy_kwh, 3.7, depart, ZoneInfo("UTC"), **more)


def bridge_to(broker, known=None, credentials=None, **policy):
    settings = BridgeSettings(known or defaults(), Policy(**{"fallback_after_s": 1000, **policy}))
    files = BridgeFiles(None, BridgeSaved(feeder="main", name="test"), ZoneInfo("UTC"))
    return Bridge(Address.parse(broker.url, credentials), settings, files)


@contextlib.asynccontextmanager
async def car_at(bridge):
    socket, task = Socket(), asyncio.create_task(bridge.run(asyncio.sleep(1000)))
    bridge.plugged_in(socket, Plug(), found_charging=False)
    try:
        yield socket
    finally:
        await until(lambda: not task.cancel(), "the end, in spite of one signal after another")
    assert task.cancelled()
    assert socket.orders[-1] is None


def logged(caplog, event):
    ours = [record.msg for record in caplog.records if record.name == "evswarm"]
    return [each for each in ours if each["event"] == event]


@pytest.fixture(autouse=True)
def _all_is_logged(caplog):
    caplog.set_level("INFO", "evswarm")


@pytest.mark.parametrize(
    ("power_kw", "phases", "max_amps", "amps"),
    [(11, 3, None, 16), (7.4, 1, None, 32), (7.4, 1, 20, 20), (7.4, 3, 32, 10), (1, 3, None, 6)],
)
def test_power_is_rounded_to_what_a_charger_can_deliver(power_kw, phases, max_amps, amps):
    assert deliverable(power_kw, phases, 230, max_amps).power_w == amps * phases * 230


def test_a_wish_outranks_the_settings_which_outrank_the_defaults(tmp_path):
    file = tmp_path / "chargers.toml"
    file.write_text("[a]\nenergy_kwh = 5\npower_kw = 11\nphases = 3\ndepart = 06:30:00", "utf-16")
    known = defaults(chargers=read_chargers(file))
    resolved = known.resolve("a", Plug(), PartialWish(energy_kwh=9))
    assert (resolved.energy_kwh, resolved.current.power_w, resolved.depart) == (
        9,
        11_040,
        dt.time(6, 30),
    )
    assert known.resolve("b", Plug(), PartialWish()).current.power_w == 3680
    assert ChargerSettings.checked({"depart": "7:05"}).depart == dt.time(7, 5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[a]\nenergy = 5", r"\[a\]: 'energy' is not among energy_kwh"),
        ("[a]\nenergy_kwh = nan", "energy_kwh should be a finite"),
        ("[a]\nphases = 4", "phases should be less than"),
        ("[a]\ndepart = '25:00'", "depart should be a time of day"),
        ("energy_kwh = 5", "under a charger's id"),
        ("['a/b']", "an id is"),
        ("[a", "not valid TOML"),
    ],
)
def test_a_bad_settings_file_is_explained(tmp_path, text, cause):
    (tmp_path / "chargers.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_chargers(tmp_path / "chargers.toml")


@pytest.mark.parametrize("entries", [["a/#"], ["+"], ["a b=x"], ["a/b", "a-b"], ["a="]])
def test_a_charger_needs_one_topic_and_an_id_of_its_own(entries):
    with pytest.raises(InputError):
        named_topics(entries)


async def test_a_charger_that_keeps_drawing_is_taken_as_overridden(mosquitto):
    bridge = bridge_to(mosquitto, settle_s=0, lasting_s=0.1)
    async with car_at(bridge) as socket:
        await until(lambda: bridge.measured("a", MeterValue(3000)) or None in socket.orders, "it")
        assert [order and order.on for order in socket.orders] == [False, None]


@pytest.mark.long
async def test_a_wish_renegotiates_and_a_bad_one_changes_nothing(
    processes, mosquitto, tmp_path, caplog
):
    start_transformer(processes, mosquitto)
    start_s = time.time()
    demand = {"type": "forecast", "starts_at": start_s, "step_s": 60, "demand_kw": [150, 10, 10]}
    publish(mosquitto, "evswarm/v1/main/grid", demand)
    async with car_at(bridge_to(mosquitto)) as socket:
        await until(lambda: socket.orders[-1].resumes_s, "a window")
        for bad in ("{", "[]", '{"power_kw": -1}', '{"power_kw": true}', b"\xff", "[" * 9000):
            publish(mosquitto, WISH, bad)
        publish(mosquitto, WISH, {"power_kw": 2.3})
        await until(lambda: bookings(tmp_path)["a"]["power_w"] == 2300, "the new booking")
        await until(lambda: socket.orders[-1].resumes_s, "the new window")
        assert socket.orders[-1].current.amps == 10
        assert (len(logged(caplog, "wish ignored")), len(logged(caplog, "need"))) == (6, 2)
    # A released car charges at once, and the transformer is told so.
    await until(lambda: bookings(tmp_path)["a"]["starts_at"] <= time.time(), "the true load")


async def test_a_broker_that_refuses_does_not_block_charging(tmp_path, caplog):
    port = free_port()
    with Mosquitto(tmp_path, f"listener {port} 127.0.0.1\nallow_anonymous false", port) as broker:
        missing = Credentials("{id}", password_file=str(tmp_path / "{id}"))
        for credentials in (None, missing):
            async with car_at(bridge_to(broker, defaults(8, 0.001), credentials)) as socket:
                await until(lambda: socket.orders[-1].on, "the charge")
    assert [each["source"] for each in logged(caplog, "window")] == ["fallback"] * 2


async def test_a_fault_of_the_driver_or_of_the_core_releases_every_charger(mosquitto, monkeypatch):
    async def broken_driver():
        raise RuntimeError("a bug")

    async def broken_core():
        monkeypatch.setattr(Site, "handle", lambda *_: int("a bug"))
        await asyncio.Future()

    for driver in (broken_driver, broken_core):
        bridge, socket = bridge_to(mosquitto), Socket()
        bridge.plugged_in(socket, Plug(), found_charging=False)
        with pytest.raises(Exception, match="a bug"):
            await bridge.run(driver())
        assert [order and order.on for order in socket.orders] == [False, None]


@pytest.mark.long
async def test_the_hold_ends_at_the_departure_and_a_later_charge_is_reported(
    processes, mosquitto, tmp_path
):
    start_transformer(processes, mosquitto)
    bridge = bridge_to(mosquitto, defaults(5, 0.001), fallback_after_s=0.1, settle_s=0)
    async with car_at(bridge) as socket:
        await until(lambda: socket.orders[-1] is None, "the release")
        assert time.time() >= socket.orders[-2].lapses_s

        def told():
            bridge.measured("a", MeterValue(3000))
            booking = bookings(tmp_path).get("a")
            return booking and booking["power_w"] == 3000 and booking["ends_at"] > time.time()

        await until(told, "the booking")


async def test_a_step_of_the_wall_clock_is_noticed_at_once_and_a_sleep_is_no_step(
    mosquitto, monkeypatch, caplog
):
    clocks, by = shell._clocks, {"wall": 0, "slept": 0}
    monkeypatch.setattr(shell, "_clocks", lambda now: (clocks(now)[0] + by["wall"], by["slept"]))
    async with car_at(bridge_to(mosquitto, fallback_after_s=0.1)) as socket:
        await until(lambda: socket.orders[-1].resumes_s, "a window")
        by.update(wall=-86_400)
        await until(lambda: logged(caplog, "clock stepped"), "the warning", timeout_s=20)
        by.update(wall=-86_400 + 50_000, slept=50_000)
        await until(lambda: socket.orders[-1] is None, "the departure", timeout_s=20)
    assert [each["by_s"] for each in logged(caplog, "clock stepped")] == [-86_400]


async def test_a_wish_for_a_connector_that_was_never_seen_is_queried(mosquitto, caplog):
    publish(mosquitto, WISH + "b", {"energy_kwh": 5}, retain=True)
    publish(mosquitto, WISH, {"energy_kwh": 5}, retain=True)
    async with car_at(bridge_to(mosquitto)):
        await until(lambda: len(logged(caplog, "wish")) == 2, "both wishes")
    assert [each["ev"] for each in logged(caplog, "wish kept")] == ["ab"]
