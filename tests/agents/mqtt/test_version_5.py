import asyncio

import pytest

import evswarm
from evswarm.agents._framing import publish_bytes
from evswarm.agents._mqtt.address import Address
from evswarm.agents._mqtt.connection import connect
from evswarm.agents._traffic import Row, Tally
from evswarm.protocol._machine import Identity, Send
from support.broker import is_mosquitto_2_0, need_broker
from support.processes import sets
from support.relay import Relay
from support.runs import night

PUBLISH = 3
LEAN = {"fleet__count": 12, "protocol__mode": "unicast", "protocol__turn_timeout_s": 200}


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_aliases_save_bytes_and_memory_counts_what_mosquitto_carries(qos):
    keys = {"protocol__qos": qos, "protocol__mqtt_version": 5, **LEAN}
    real, virtual = night(broker=need_broker("mosquitto"), **keys), night(**keys)
    plain = night(**keys | {"protocol__mqtt_version": "3.1.1"})
    assert (real.mqtt_version, real.schedule, real.warnings) == (
        "5",
        plain.schedule,
        plain.warnings,
    )
    assert real.signalling.rows == virtual.signalling.rows
    # On a real broker the EVs connect after the first `open`, whose PUBACK says that nobody heard.
    extra_bytes = qos == 1
    if not is_mosquitto_2_0():  # each CONNACK then states a Maximum Packet Size
        extra_bytes += 5 * (1 + LEAN["fleet__count"])
    assert real.signalling.total_bytes == virtual.signalling.total_bytes + extra_bytes
    assert real.signalling.payload_bytes == plain.signalling.payload_bytes
    assert real.signalling.publish_bytes < plain.signalling.publish_bytes


async def test_a_relay_agrees_on_a_broker_with_few_aliases_which_is_reported(mosquitto):
    async with Relay(mosquitto.port) as relay:
        scenario = {"fleet.count": 12, "protocol.mqtt_version": 5, "protocol.qos": 2}
        result = await evswarm.run_async(scenario, broker=relay.url)
    assert (result.status, result.faults) == ("converged", [])
    assert result.signalling.publish_bytes == relay.packet_bytes[PUBLISH]
    assert result.signalling.total_bytes == relay.bytes
    assert any("Topic Alias Maximum is 10" in warning for warning in result.warnings)


async def test_only_mosquitto_2_1_gives_a_client_aliases_and_only_for_ten_topics(mosquitto):
    address, tally, heard = Address("127.0.0.1", mosquitto.port), Tally(), asyncio.Queue()
    topics = [f"topic/{letter}" for letter in "abcdefghijkl"] * 2
    async with connect(address, Identity("test", ("topic/+",)), 0, tally, "5") as connection:
        connection.deliver_to(heard.put_nowait)
        for topic in topics:
            connection.send(Send(topic, b"!"))
        assert [(await asyncio.wait_for(heard.get(), 30)).topic for _ in topics] == topics
    # An alias takes 3 bytes in both of its messages, and the second leaves out the topic.
    saved_bytes = 0 if is_mosquitto_2_0() else 10 * (len("topic/a") - 2 * 3)
    modelled_bytes = sum(publish_bytes(topic, b"!", 0, "5") for topic in topics)
    assert tally.messages[Row("unreadable", "delivered", 0)][2] == modelled_bytes - saved_bytes


def test_a_slow_link_is_quicker_by_the_bytes_that_aliases_save():
    def seconds(version):
        keys = {"fleet__count": 1, "network__bandwidth_kbps": 8}  # a byte a millisecond
        result = night(**LEAN | keys, protocol__mqtt_version=version)
        return result.negotiation_seconds, result.turns

    (plain_s, turns), (aliased_s, _) = seconds("3.1.1"), seconds(5)
    # A reply trades its topic for 4 bytes of properties. Each turn, and the first hold, gains 1.
    saved_bytes = turns * (len("evswarm/v1/main/from/ev-1") - 4 - 1) - 1
    assert 1000 * (plain_s - aliased_s) == pytest.approx(saved_bytes, abs=turns)


@pytest.mark.long
def test_agents_on_both_versions_negotiate_together(tmp_path, processes, mosquitto):
    def start(*words, version):
        keys = sets(fleet__count=2, protocol__mqtt_version=version)
        return processes.evswarm(*words, f"--broker={mosquitto.url}", *keys)

    programs = [
        start("transformer", "--out=out", version=5),
        start("ev", "--id=ev-1", version=5),
        start("ev", "--id=ev-2", version="3.1.1"),
    ]
    for program in programs:
        program.finish()
    assert evswarm.load_result(tmp_path / "out").schedule == night(fleet__count=2).schedule
    log = mosquitto.log.read_text()
    # Each program has one more connection, in 3.1.1, for the EVs' counts.
    version_3_1_1 = "(p2," if is_mosquitto_2_0() else "(p4,"
    assert (log.count("(p5,"), log.count(version_3_1_1)) == (2, 1 + len(programs))


def test_memory_knows_that_a_puback_is_longer_when_nobody_listens():
    keys = {"fleet__count": 0, "protocol__mqtt_version": 5}
    real, virtual = night(broker=need_broker("mosquitto"), **keys), night(**keys)
    assert real.signalling.acknowledgements == virtual.signalling.acknowledgements


def test_the_embedded_broker_is_refused():
    with pytest.raises(evswarm.InputError, match="embedded broker does not speak MQTT 5"):
        night(broker="embedded", protocol__mqtt_version=5)


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""])
async def test_a_broker_that_refuses_mqtt_5_or_hangs_up_gets_advice(answer):
    async def broker(reader, writer):
        await reader.read(1024)
        writer.write(answer)
        writer.close()

    async with await asyncio.start_server(broker, "127.0.0.1", 0) as server:
        url = str(Address(*server.sockets[0].getsockname()))
        with pytest.raises(evswarm.InputError, match=r"MQTT 5.*protocol\.mqtt_version"):
            await evswarm.run_async({"protocol.mqtt_version": 5}, broker=url)


async def test_the_brokers_aliases_are_read_and_its_limits_are_kept():
    published, heard = [], asyncio.Queue()

    async def packet(reader):
        head = await reader.readexactly(2)
        return await reader.readexactly(head[1])

    async def broker(reader, writer):
        await packet(reader)
        writer.write(b"\x20\x09\x00\x00\x06\x21\x00\x01\x22\x00\x01")  # one in flight, one alias
        for _ in range(3):
            published.append(await packet(reader))
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(packet(reader), 0.05)
            writer.write(b"\x40\x02\x00" + bytes([len(published)]))
        writer.write(b"\x30\x08\x00\x01t\x03\x23\x00\x07x" + b"\x30\x07\x00\x00\x03\x23\x00\x07y")
        await packet(reader)
        writer.close()

    async with await asyncio.start_server(broker, "127.0.0.1", 0) as server, asyncio.timeout(30):
        address = Address(*server.sockets[0].getsockname())
        async with connect(address, Identity("test", ()), 1, Tally(), "5") as connection:
            connection.deliver_to(heard.put_nowait)
            for topic in "aba":
                connection.send(Send(topic, b"!"))
            assert [(await heard.get())[:2] for _ in range(2)] == [("t", b"x"), ("t", b"y")]
    assert published == [
        b"\x00\x01a\x00\x01\x03\x23\x00\x01!",
        b"\x00\x01b\x00\x02\x00!",
        b"\x00\x00\x00\x03\x03\x23\x00\x01!",
    ]
