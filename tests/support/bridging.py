"""A live transformer with slots of six seconds, and bridges for it."""

import asyncio
import csv
import datetime as dt
import json
import time

import paho.mqtt.publish

from support.processes import sets
from support.tools import wait_until

SLACK_S = 2.5


def publish(broker, topic, message, retain=False):
    text = message if isinstance(message, str | bytes) else json.dumps(message)
    paho.mqtt.publish.single(topic, text, 1, retain, "127.0.0.1", broker.port)


def start_transformer(processes, broker, *options, env=None):
    keys = sets(night__slot_minutes=0.1, live__horizon_hours=0.05)
    transformer = processes.evswarm(
        "transformer", "--live", "--broker", broker.url, "--out=live", *keys, *options, env=env
    )
    transformer.wait_for("schedule")
    return transformer


def start_bridge(processes, kind, broker, *options):
    """By default, a car waits for hours: it has no transformer, and much patience."""
    bridge = processes.evswarm(
        "bridge",
        kind,
        "--broker",
        broker.url,
        "--timezone=UTC",
        f"--depart={clock_in(40_000)}",
        "--fallback-after-s=1000",
        *options,
    )
    bridge.wait_for("chargers' broker")
    return bridge


async def start_ocpp_bridge(processes, broker, *options, port=0, env=None):
    """The bridge and its URL."""
    usual = ["--timezone=UTC", "--power-kw=3.7", f"--depart={clock_in(21_600)}"]
    bridge = processes.evswarm(
        "bridge",
        "ocpp",
        f"--listen=127.0.0.1:{port}",
        "--broker",
        broker.url,
        *usual,
        *options,
        env=env,
    )
    (listening,) = await asyncio.to_thread(bridge.wait_for, "listening")
    return bridge, f"ws://127.0.0.1:{listening['port']}"


def sessions(folder):
    """The rows of the one bridge that has run there."""
    files = list(folder.glob("**/sessions.csv"))
    return list(csv.DictReader(files[0].read_text().splitlines())) if files else []


def clock_in(seconds):
    return f"{dt.datetime.fromtimestamp(time.time() + seconds, dt.UTC):%H:%M:%S}"


def wish(broker, charger_id, power_w, charge_s, leave_in_s):
    asked = {"energy_kwh": power_w * charge_s / 3.6e6, "depart": clock_in(leave_in_s)}
    publish(broker, f"evswarm/v1/main/wish/{charger_id}", asked, retain=True)


def bookings(folder):
    return json.loads((folder / "live" / "live.json").read_text())["bookings"]


def assert_charges_only_in_its_window(charger, bridge, source, power_w, car_delay_s=1.0):
    wait_until(lambda: charger.charges() and charger.charges()[-1][1], "the end of the charge")
    window = [each for each in bridge.events("window") if each["ev"] == charger.id][-1]
    assert (window["source"], window["power_w"]) == (source, power_w)
    [(start_s, end_s, watts)] = charger.charges()
    assert watts == power_w
    assert 0 <= start_s - window["start_s"] <= car_delay_s + SLACK_S
    # What the car lost by starting late is made up.
    assert 0 <= end_s - window["end_s"] <= start_s - window["start_s"] + SLACK_S
