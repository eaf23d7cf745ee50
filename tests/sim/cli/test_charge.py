"""`evswarm charge` on a real broker. Except in the last test, the test plays the bridge."""

import asyncio
import json

import aiomqtt
import pytest

from evswarm.agents._bridge.wishes import Command
from evswarm.agents._brokers.brokers import free_port
from support.bridging import clock_in, start_bridge
from support.mqtt_chargers import OpenEvse
from support.statuses import MONDAY_7_UTC, TOPICS, retain, status
from support.tools import wait_until


@pytest.fixture
def charge(processes, mosquitto):
    def start(*arguments, env=None):
        own = ["--broker", mosquitto.url, "--timezone=UTC"]
        return processes.evswarm("charge", *own, *arguments, env=env)

    return start


@pytest.fixture
async def bridge(mosquitto):
    retain(mosquitto, garage=status())
    async with aiomqtt.Client("127.0.0.1", mosquitto.port, timeout=30) as client:
        await client.subscribe(TOPICS.command("+"))
        yield client


async def next_command(bridge):
    message = await asyncio.wait_for(anext(bridge.messages), 60)
    return Command.parsed(message.payload)


async def tell(bridge, **fields):
    await bridge.publish(TOPICS.status("garage"), status(**fields), qos=1, retain=True)


def test_it_lists_every_connector_in_words(mosquitto, charge):
    short = status(
        state="charging",
        delivered_kwh=3.26,
        power_w=3680,
        starts_at=MONDAY_7_UTC - 3 * 3600,
        departs_at=MONDAY_7_UTC,
        short_kwh=9.4,
        problem="the car draws less than it is offered",
    )
    retain(mosquitto, garage=short, drive=status(state="unplugged"), old=status(bridge="gone"))
    assert charge().finish().stdout.splitlines() == [
        "drive: no car",
        "  Energy     the next car gets 20 kWh",
        "  Departure  07:00",
        "garage: charging at 3.7 kW",
        "  Energy     3.3 of 20 kWh",
        "  Start      Mon 04:00 UTC",
        "  Departure  Mon 07:00 UTC",
        "  Problem    9.4 kWh short: the car draws less than it is offered",
        "old: stale, bridge offline (was: waiting)",
        "  Energy     no reading, of 20 kWh",
        "  Departure  07:00",
    ]


def test_a_departure_set_in_another_zone_shows_both_times(mosquitto, charge):
    retain(mosquitto, garage=status(departs_at=MONDAY_7_UTC), drive=status())
    shown = charge("garage", "--timezone=Europe/Paris").finish().stdout
    assert "Mon 08:00 CET (set as 07:00)" in shown
    assert "drive" not in shown


async def test_it_waits_for_its_own_answer_and_then_for_the_window(bridge, charge):
    flags = ["--no-now", "--energy-kwh=30", "--depart=6:30", "--until-full", "--reset"]
    process = charge("garage", *flags, "--wait-s=60")
    command = await next_command(bridge)
    asked = {"energy_kwh": 30.0, "depart": "06:30", "until_full": True, "charge_now": False}
    assert command == Command.checked(asked | {"reset": True, "id": command.id})
    await tell(bridge, answers=command.id + 1, refused="it is another's")
    await tell(bridge, answers=command.id, state="booking")
    await tell(bridge, answers=command.id, starts_at=MONDAY_7_UTC)
    assert process.finish().stdout.startswith("The bridge has taken the change.\ngarage: waiting")
    assert "Mon 07:00 UTC" in process.stdout


async def test_a_bridges_variables_change_no_wish(bridge, charge):
    names = {"ENERGY_KWH": "5", "DEPART": "09:00", "UNTIL_FULL": "1", "NOW": "1", "RESET": "1"}
    env = {f"EVSWARM_{name}": value for name, value in names.items()}
    charge("garage", env=env).finish()
    charge("garage", "--no-now", env=env)
    command = await next_command(bridge)
    assert command == Command(charge_now=False, id=command.id)


async def test_a_refusal_fails_and_text_stays_text(bridge, charge):
    process, odd = charge("garage", "--now", "--wait-s=60"), "\x1b[2J[red]\n\x9b\u202ex" * 20
    command = await next_command(bridge)
    await tell(bridge, answers=command.id, refused=odd, problem=odd, depart=odd, power_w=10**400)
    assert "error: the bridge refused the change: ?[2J[red]???x" in process.finish(1).stderr
    assert "taken" not in process.stdout
    lines = (process.stdout + process.stderr).split("\n")
    assert len(lines) == 6
    assert all(line.isascii() and line.isprintable() and len(line) < 200 for line in lines)


@pytest.mark.long
async def test_a_bridge_that_does_not_answer_is_a_failure(bridge, charge):
    dying = charge("garage", "--now", "--wait-s=60")
    await next_command(bridge)
    assert "did not answer in 3 s" in charge("garage", "--now", "--wait-s=3").finish(1).stderr
    await bridge.publish(TOPICS.bridge("b"), "offline", qos=1, retain=True)
    assert "went offline, so the change may not" in dying.finish(1).stderr


async def test_an_offline_bridge_is_sent_nothing(bridge, mosquitto, charge):
    retain(mosquitto, "offline")
    assert "garage: stale" in charge("garage").finish(1).stdout
    assert "offline, so nothing was changed" in charge("garage", "--now").finish(1).stderr
    await bridge.publish(TOPICS.command("garage"), json.dumps({"id": 1}))
    assert (await next_command(bridge)).id == 1


@pytest.mark.long
def test_an_unknown_id_is_told_the_known_ones(mosquitto, charge):
    assert "no connector is known on feeder main" in charge().finish(1).stderr
    retain(mosquitto, garage=status(), drive=status(), junk="{}")
    assert charge("garge", "--now").finish(2).stderr.endswith("only drive, garage\n")


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["garage", "--energy-kwh=0"], "--energy-kwh should be greater than 0"),
        (["garage", "--energy-kwh=nan"], "--energy-kwh should be"),
        (["garage", "--depart=25:00"], "--depart should be a time of day"),
        (["--now"], "a change needs a connector's ID"),
        (["+"], "ID: '+' is not safe"),
        (["--feeder=#"], "--feeder: "),
        (["--timezone=Mars"], "--timezone: "),
        (["--wait-s=nan"], "--wait-s should be"),
        (["garage", "--now"], "cannot reach the broker"),
    ],
)
def test_bad_input_is_one_line(processes, arguments, message):
    process = processes.evswarm("charge", f"--broker=mqtt://127.0.0.1:{free_port()}", *arguments)
    (line,) = process.finish(2).stderr.splitlines()
    assert message in line


@pytest.mark.long
def test_a_driver_steers_a_real_bridge(processes, mosquitto, charge):
    def shown(*arguments):
        return charge(charger.id, "--wait-s=60", *arguments).finish().stdout

    processes.evswarm("transformer", "--live", "--broker", mosquitto.url).wait_for("schedule")
    with OpenEvse(mosquitto.port) as charger:
        bridge = start_bridge(processes, "openevse", mosquitto, "--energy-kwh=10")
        wait_until(lambda: charge(charger.id).popen.wait(60) == 0, "the first status")
        assert "no car is plugged in" in charge(charger.id, "--now").finish(1).stderr
        assert "the next car gets 12 kWh" in shown("--energy-kwh=12")

        charger.plug_in()
        bridge.wait_for("window")
        booked = shown("--energy-kwh=15")
        assert all(part in booked for part in ("taken the change", "of 15 kWh", "Start"))
        assert "Problem" not in booked
        assert "on request" in shown("--now")
        wait_until(lambda: charger.power_w and "charging at 7.4 kW" in shown(), "the charge")
        assert "short: there is too little time" in shown(f"--depart={clock_in(1800)}")
        usual = shown("--no-now", "--reset")
        assert "of 10 kWh" in usual
        assert "on request" not in usual

        bridge.kill()
        wait_until(lambda: "stale" in charge().finish().stdout, "the bridge's will")
        assert "nothing was changed" in charge(charger.id, "--now").finish(1).stderr
