"""`evswarm serve`, from an empty folder to a session that a simulation can replay."""

import asyncio
import re
import socket
import sys
from urllib.request import ProxyHandler, build_opener

import pytest

from support.bridging import clock_in, sessions
from support.broker import need_broker
from support.ocpp_charger import OcppCharger, until
from support.processes import sets

ANY_PORTS = [f"--{name}=127.0.0.1:0" for name in ("listen", "mqtt-listen", "web-listen")]
WITHOUT_MOSQUITTO = """
import sys
from evswarm.__main__ import main
from evswarm.agents._brokers import brokers
brokers.find_mosquitto = lambda: None
sys.exit(main())
"""


@pytest.mark.long
@pytest.mark.parametrize("broker", ["mosquitto", "embedded"])
async def test_one_command_serves_a_wallbox(processes, tmp_path, broker):
    slots = sets(night__slot_minutes=0.1, live__horizon_hours=0.05)
    arguments = ["serve", *ANY_PORTS, "--timezone=UTC", f"--depart={clock_in(9000)}", *slots]
    if need_broker(broker) == "mosquitto":
        server = processes.evswarm(*arguments, "--energy-kwh=5")
    else:
        server = processes.start(
            sys.executable, "-c", WITHOUT_MOSQUITTO, *arguments, "--energy-kwh=5"
        )
    (listening,) = await asyncio.to_thread(server.wait_for, "listening")
    mqtt, web = re.findall(r"\w+://127.0.0.1:\S+", server.stdout)
    async with OcppCharger(f"ws://127.0.0.1:{listening['port']}", "garage") as charger:
        await charger.plug_in()
        await until(lambda: server.events("window"), "a window")
        command = processes.evswarm("charge", "garage-1", "--broker", mqtt, "--energy-kwh=0.02")
        await asyncio.to_thread(command.finish)
        await until(lambda: server.events("charged") and not charger.power_w, "the charge")
        page = await asyncio.to_thread(lambda: build_opener(ProxyHandler({})).open(web).read())
        assert b"garage-1" in page
        await charger.unplug()
        (row,) = await until(lambda: sessions(tmp_path), "the record")
        assert float(row["delivered_kwh"]) >= float(row["requested_kwh"]) == 0.02
        await charger.plug_in()
        await until(lambda: server.events("window")[-1]["source"] == "agreed", "the next car")
        server.popen.terminate()
        await asyncio.to_thread(server.finish)
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", int(mqtt.rpartition(":")[2]))) != 0


@pytest.mark.sampled
@pytest.mark.parametrize("option", ["listen", "mqtt-listen", "web-listen"])
def test_a_port_that_is_taken_is_named(processes, option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        server = processes.evswarm("serve", *ANY_PORTS, f"--{option}={address}", "--timezone=UTC")
        assert f"cannot listen on {address}" in server.finish(2).stderr
