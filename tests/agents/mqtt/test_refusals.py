"""Brokers that have limits, refuse messages or are busy."""

import asyncio
import contextlib
import logging
import re
from math import inf

import pytest

import evswarm
from evswarm.agents._mqtt.address import Address
from evswarm.agents._mqtt.connection import connect
from evswarm.agents._mqtt.host import Host
from evswarm.agents._traffic import Row, Tally
from evswarm.errors import InputError
from evswarm.protocol._machine import HostEvent, Identity, Received, Send
from support.broker import Mosquitto, is_mosquitto_2_0
from support.processes import sets
from support.runs import night

CONNECT, PUBLISH, SUBSCRIBE, PINGREQ = 1, 3, 8, 12
CONNACK, SUBACK = b"\x20\x03\x00\x00\x00", b"\x90\x04\x00\x01\x00\x01"
LIKELY = "hung up 5 times in a row.*max_qos, retain_available, max_packet_size"
WORDY = """
import evswarm

class Wordy(evswarm.Algorithm):
    def coordinate(self, transformer):
        yield {}

    def respond(self, ev, signal):
        return ev.answer(ev.nearest_feasible(ev.profile_kw), data="x" * 1600)
"""


@pytest.fixture(autouse=True)
def _nothing_has_been_logged(monkeypatch, caplog):
    monkeypatch.setattr("evswarm.agents._mqtt.refusals._warned_at", {})
    logger = logging.getLogger("evswarm")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)
    caplog.set_level("WARNING", "evswarm")


@pytest.fixture
def short_pauses(monkeypatch):
    monkeypatch.setattr("evswarm.agents._mqtt.host._FIRST_BACKOFF_S", 0.001)


def logged(caplog, event):
    return [record.msg for record in caplog.records if record.msg["event"] == event]


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110 - there is no event to wait for
            await asyncio.sleep(0.01)


class Echo:
    """Sends one message at each connection, and finishes when that comes back."""

    wake_at, finished = inf, False

    def __init__(self, send, topic_filter="t"):
        self.identity, self._send = Identity("echo", (topic_filter,)), send

    def handle(self, event, now):
        self.finished = isinstance(event, Received)
        return [self._send] if event is HostEvent.CONNECTED else []


@contextlib.asynccontextmanager
async def scripted_broker(*scripts):
    """An MQTT 5 broker for an `Echo`, where Mosquitto cannot be made to give the answer.

    Each connection takes the next script, which replaces the usual answers to some packet types.
    """
    usual = {CONNECT: CONNACK, SUBSCRIBE: SUBACK, PINGREQ: b"\xd0\x00"}
    usual[PUBLISH] = b"\x40\x02\x00\x02" + b"\x30\x05\x00\x01t\x00x"
    left = list(scripts)

    async def serve(reader, writer):
        answers = usual | (left.pop(0) if left else {})
        with contextlib.closing(writer), contextlib.suppress(EOFError, ConnectionError):
            while head := await reader.readexactly(2):
                await reader.readexactly(head[1])
                writer.write(answers.get(head[0] >> 4, b""))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server, asyncio.timeout(30):
        yield Address(*server.sockets[0].getsockname())


async def measure_echo(address, topic_filter="t"):
    echo = Echo(Send("t", b"x"), topic_filter)
    await Host(echo, address, qos=1, mqtt_version="5", tally=Tally()).run()
    return echo.finished


@pytest.mark.usefixtures("short_pauses")
@pytest.mark.parametrize(
    ("limits", "keys", "complaint"),
    [
        ("max_qos 0", {"protocol__mqtt_version": 5}, "grants QoS 0, not 1.*max_qos"),
        ("max_qos 1", {"protocol__qos": 2}, "grants QoS 1, not 2.*max_qos"),
        ("retain_available false", {"protocol__mqtt_version": 5}, "Retain Available is 0"),
        ("max_packet_size 600", {"protocol__mqtt_version": 5}, "Maximum Packet Size is 600"),
        ("message_size_limit 600", {"protocol__mqtt_version": 5}, "Packet too large"),
        ("retain_available false", {}, LIKELY),
        ("max_packet_size 600", {"protocol__qos": 0}, LIKELY),
    ],
)
def test_a_run_ends_with_the_brokers_limit(tmp_path, limits, keys, complaint):
    with Mosquitto(tmp_path, limits=limits) as broker, pytest.raises(InputError, match=complaint):
        night(broker=broker.url, fleet__count=2, **keys)


@pytest.mark.sampled
@pytest.mark.parametrize(("processes", "wait_s"), [(1, 0.5), (1, 5), (2, 5)])
def test_a_run_whose_own_evs_are_turned_away_fails(tmp_path, processes, wait_s):
    """With the longer wait, they get in after the commit, once the others have left."""
    keys = {"fleet.count": 6, "protocol.join_timeout_s": 8, "protocol.turn_timeout_s": wait_s}
    refusal = pytest.raises(InputError, match=r"ev-\d cannot reach.*max_connections")
    with Mosquitto(tmp_path, limits="max_connections 4") as broker, refusal:
        evswarm.run(keys, broker=broker.url, processes=processes)


def test_a_run_within_the_limits_has_the_usual_messages(tmp_path):
    keys = {"fleet__count": 2, "protocol__qos": 0, "protocol__mqtt_version": 5}
    keys["protocol__turn_timeout_s"] = 200
    with Mosquitto(tmp_path, limits="max_qos 0\nmax_packet_size 2000") as broker:
        result = night(broker=broker.url, **keys)
    assert (result.qos, result.faults, result.schedule) == (0, [], night(**keys).schedule)


async def test_a_packet_may_have_the_maximum_size_and_a_last_one_beyond_it_is_an_error(tmp_path):
    class Parting(Echo):
        def handle(self, event, now):
            self.finished = True
            return [self._send]

    def host(machine):
        address = Address("127.0.0.1", broker.port)
        return Host(machine, address, qos=1, mqtt_version="5", tally=Tally())

    with Mosquitto(tmp_path, limits="max_packet_size 100") as broker:
        await asyncio.wait_for(host(Echo(Send("t", bytes(89)))).run(), 30)
        with pytest.raises(InputError, match="101 bytes"):
            await host(Parting(Send("t", bytes(90)))).run()


@pytest.mark.usefixtures("short_pauses")
@pytest.mark.parametrize("version", ["3.1.1", "5"])
@pytest.mark.parametrize("limits", ["max_qos 0", "retain_available false", "max_packet_size 600"])
async def test_a_host_that_is_not_measured_logs_a_limit_and_outlasts_it(
    tmp_path, caplog, limits, version
):
    echo = Echo(Send("t", bytes(700), retain=True))
    with Mosquitto(tmp_path, limits=limits) as broker:
        host = Host(echo, Address("127.0.0.1", broker.port), qos=1, mqtt_version=version)
        running = asyncio.create_task(host.run())
        await until(lambda: logged(caplog, "broker limit"))
    with Mosquitto(tmp_path, port=broker.port):
        await asyncio.wait_for(running, 30)
    (warning,) = logged(caplog, "broker limit")
    assert echo.finished
    assert limits.split()[0] in warning["reason"]


@pytest.mark.usefixtures("short_pauses")
async def test_hang_ups_that_no_message_provoked_are_not_taken_for_a_limit(monkeypatch):
    monkeypatch.setattr("evswarm.agents._mqtt.connection._REACTION_S", 0)
    async with scripted_broker(*[{PUBLISH: b"\xe0\x00"}] * 6) as address:
        assert await measure_echo(address)


@pytest.mark.long
@pytest.mark.parametrize(
    ("limits", "command", "version", "complaint"),
    [
        ("max_qos 0", ["ev", "--id=ev-1"], 5, "QoS not supported.*max_qos"),
        ("max_qos 0", ["ev", "--id=ev-1", "--connect-timeout-s=0"], "3.1.1", "the will.*max_qos"),
        ("retain_available false", ["transformer", "--out=out"], 5, "retain_available"),
        # Only the EVs' answers are too large, so the error comes from a worker.
        ("max_packet_size 1500", ["run", "--processes=2", "--algorithm=wordy.py:Wordy"], 5, "1500"),
    ],
)
def test_each_program_exits_with_2(tmp_path, processes, limits, command, version, complaint):
    (tmp_path / "wordy.py").write_text(WORDY)
    with Mosquitto(tmp_path, limits=limits) as broker:
        keys = sets(fleet__count=2, protocol__mqtt_version=version)
        program = processes.evswarm(*command, f"--broker={broker.url}", *keys).finish(2)
    assert re.search(complaint, program.stderr.splitlines()[-1])


@pytest.mark.long
def test_the_counts_of_evs_in_another_program_arrive_on_a_limited_broker(tmp_path, processes):
    keys = sets(fleet__count=2, protocol__qos=0, protocol__mqtt_version=5)
    keys += sets(protocol__counts_timeout_s=60)
    with Mosquitto(tmp_path, limits="max_qos 0\nmax_keepalive 12") as broker:
        transformer = processes.evswarm("transformer", f"--broker={broker.url}", *keys, "--out=out")
        transformer.wait_for("opened")
        evs = processes.evswarm("ev", f"--broker={broker.url}", *keys).finish()
        transformer.finish()
    result = evswarm.load_result(tmp_path / "out")
    assert (result.qos, result.signalling.reported_evs) == (0, 2)
    assert len(evs.events("counts not acknowledged")) == 1


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ({CONNECT: b"\x20\x05\x00\x00\x02\x28\x00"}, "Wildcard subscription not supported"),
        ({SUBSCRIBE: b"\x90\x04\x00\x01\x00\xa2"}, "Wildcard subscription not supported"),
        ({SUBSCRIBE: b"\xe0\x01\xa2"}, "Wildcard subscription not supported"),
        ({CONNECT: b"\x20\x05\x00\x00\x02\x24\x00"}, "Maximum QoS is 0"),
        ({CONNECT: b"\x20\x03\x00\x9a\x00"}, "Retain not supported.*retain_available"),
        ({PUBLISH: b"\xe0\x01\x95"}, "Packet too large"),
        ({PUBLISH: b"\xe0\x02\x9b\x00"}, "QoS not supported"),
    ],
)
async def test_a_limit_is_heeded_in_whichever_packet_it_comes(script, complaint):
    async with scripted_broker(script) as address:
        with pytest.raises(InputError, match=complaint):
            await measure_echo(address, "+")


@pytest.mark.usefixtures("short_pauses")
@pytest.mark.parametrize(
    ("script", "event", "reason"),
    [
        ({CONNECT: b"\x20\x03\x00\x97\x00"}, "broker busy", "Quota exceeded"),
        ({CONNECT: b"\x20\x03\x00\x9f\x00"}, "broker busy", "Connection rate exceeded"),
        ({SUBSCRIBE: b"\x90\x04\x00\x01\x00\x97"}, "broker busy", "Quota exceeded"),
        ({SUBSCRIBE: b"\xe0\x01\x9f"}, "broker busy", "Connection rate exceeded"),
        ({PUBLISH: b"\xe0\x01\x97"}, "broker disconnected", "Quota exceeded"),
        ({PUBLISH: b"\x40\x03\x00\x02\x97\xe0\x01\x97"}, "message refused", "Quota exceeded"),
    ],
)
async def test_a_busy_broker_is_tried_again_and_logged_once(caplog, script, event, reason):
    async with scripted_broker(*[script] * 6) as address:
        assert await measure_echo(address)
    assert [warning["reason"] for warning in logged(caplog, event)] == [reason]


@pytest.mark.usefixtures("short_pauses")
@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ({CONNECT: b"\x20\x03\x00\x97\x00"}, "cannot reach.*Quota exceeded"),
        ({PUBLISH: b"\xe0\x01\x97"}, "hung up 6 times.*Quota exceeded"),
        ({PUBLISH: b"\xe0\x01\x87"}, "hung up 5 times.*Not authorized"),
    ],
)
async def test_a_broker_that_never_relents_ends_a_measured_host(monkeypatch, script, complaint):
    monkeypatch.setattr("evswarm.agents._mqtt.host._BUSY_S", 0.05)
    monkeypatch.setattr("evswarm.agents._mqtt.host._MAX_BUSY_HANG_UPS", 6)
    async with scripted_broker(*[script] * 100) as address:
        with pytest.raises(InputError, match=complaint):
            await measure_echo(address)


@pytest.mark.parametrize("qos", [1, 2])
async def test_messages_that_an_acl_refuses_are_logged_once_for_all_clients(tmp_path, caplog, qos):
    (tmp_path / "acl").write_text("topic write allowed\n")
    with Mosquitto(tmp_path, limits=f"acl_file {tmp_path / 'acl'}") as broker:
        address = Address("127.0.0.1", broker.port)
        for name in "ab":
            async with connect(address, Identity(name, ()), qos, Tally(), "5") as connection:
                for topic in ["allowed", *["forbidden"] * 50]:
                    connection.send(Send(topic, b"x"))
            assert connection.acknowledged
    (warning,) = logged(caplog, "message refused")
    assert (warning["reason"], warning["topic"]) == ("Not authorized", "forbidden")


async def test_an_idle_client_pings_as_often_as_the_broker_demands(monkeypatch):
    # With paho's own pings off, and the usual check far away, only the broker's demand is left.
    monkeypatch.setattr("paho.mqtt.client.Client.loop_misc", lambda _: 0)
    tally, pongs = Tally(), Row("keep_alive", "delivered", 0)
    async with (
        scripted_broker({CONNECT: b"\x20\x06\x00\x00\x03\x13\x00\x01"}) as address,
        connect(address, Identity("test", ()), 0, tally, "5") as connection,
    ):
        await until(lambda: tally.overhead[pongs][0] >= 2)
        assert not connection.lost.done()


@pytest.mark.long
async def test_an_idle_client_stays_on_a_mosquitto_with_a_short_keep_alive(tmp_path):
    # Mosquitto 2.0 allows no less than 10 s, and takes 18 s to drop a silent client at 11 s.
    keep_alive_s, idle_s = (11, 21) if is_mosquitto_2_0() else (1, 5)
    with Mosquitto(tmp_path, limits=f"max_keepalive {keep_alive_s}") as broker:
        address = Address("127.0.0.1", broker.port)
        async with connect(address, Identity("test", ()), 0, Tally(), "5") as connection:
            await asyncio.wait([connection.lost], timeout=idle_s)
            assert not connection.lost.done()


async def test_a_refused_client_id_under_3_1_1_points_to_the_keep_alive():
    async with scripted_broker({CONNECT: b"\x20\x02\x00\x02"}) as address:
        with pytest.raises(InputError, match=r"identifier not valid.*60 s.*max_keepalive"):
            await Host(Echo(Send("t", b"x")), address, qos=1).run()
