"""Test chargers on real sockets, under an algorithm that exists only in the tests."""

import asyncio
import time

import pytest

from support import pulsing
from support.bridging import clock_in, sessions, start_bridge, start_transformer
from support.mqtt_chargers import GoE, OpenEvse
from support.ocpp_charger import OcppCharger, until
from support.processes import sets
from support.tools import wait_until

PULSING = f"--algorithm={pulsing.__file__}:Pulsing"
FULL_W, HALF_W = 7360, 3680


@pytest.mark.long
async def test_an_ocpp_charger_varies_and_pauses_as_the_algorithm_says(processes, tmp_path):
    ports = [f"--{name}=127.0.0.1:0" for name in ("listen", "mqtt-listen", "web-listen")]
    car = ["--timezone=UTC", f"--depart={clock_in(9000)}", "--energy-kwh=0.035"]
    slots = sets(night__slot_minutes=0.1, live__horizon_hours=0.05)
    server = processes.evswarm("serve", PULSING, *ports, *car, *slots)
    (listening,) = await asyncio.to_thread(server.wait_for, "listening")
    async with OcppCharger(f"ws://127.0.0.1:{listening['port']}", "garage") as charger:
        await charger.plug_in()
        await until(lambda: server.events("charged") and not charger.power_w, "the whole charge")
        await charger.unplug()
        (row,) = await until(lambda: sessions(tmp_path), "the record")
    assert server.events("window")[0]["source"] == "agreed"
    powers_w = [watts for _, watts in charger.history]
    fall = [FULL_W, HALF_W, 0]
    assert any(
        powers_w[at : at + 3] == fall and powers_w[at + 3] for at in range(len(powers_w) - 4)
    )
    assert charger.energy_wh >= 35
    assert row["why_short"] == ""
    # Without the bridge, each of its profiles would have ended at the full current.
    schedules = [call["csChargingProfiles"] for call in charger.calls("SetChargingProfile")]
    periods = [each["chargingSchedule"]["chargingSchedulePeriod"] for each in schedules]
    assert {each[-1]["limit"] for each in periods} == {32}


@pytest.mark.long
@pytest.mark.parametrize(("kind", "last_w"), [("openevse", HALF_W), ("goe", HALF_W), ("goe", 0)])
def test_a_dead_bridge_leaves_no_mqtt_charger_at_a_reduced_current(
    processes, mosquitto, kind, last_w
):
    start_transformer(processes, mosquitto, PULSING)
    bridge = start_bridge(processes, kind, mosquitto, PULSING, "--energy-kwh=0.1")
    options = {"phases": 1, "max_amps": 32} if kind == "goe" else {}
    with (GoE if kind == "goe" else OpenEvse)(
        mosquitto.port, car_delay_s=0.2, **options
    ) as charger:
        bridge.wait_for("charger")
        time.sleep(1.5)  # so that the bridge sees the charger at rest, and finds no charge begun
        charger.plug_in()
        wait_until(lambda: charger.power_w == HALF_W, "the reduced current")
        wait_until(lambda: charger.power_w == last_w, "the last order")
        time.sleep(1.5)  # for the will's connection
        bridge.kill()
        wait_until(lambda: charger.power_w >= FULL_W, "the full current")
