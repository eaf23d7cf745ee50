import asyncio
import contextlib
import socket
import struct

import pytest

from evswarm.agents._loop import run_sync
from evswarm.agents._mqtt.address import Address
from evswarm.agents._mqtt.connection import UnreachableError, connect
from evswarm.agents._traffic import Row, Tally
from evswarm.errors import InputError
from evswarm.protocol._machine import Identity, Received, Send

CONNACK, PUBLISH = b"\x20\x02\x00\x00", b"\x30\x04\x00\x01tx"


@pytest.mark.parametrize("then_send", [False, True])
def test_a_reset_that_arrives_with_data_is_noticed_at_once(then_send):
    async def hear_then_lose():
        loop = asyncio.get_running_loop()
        with socket.create_server(("127.0.0.1", 0)) as server:
            server.setblocking(False)

            async def accept():
                broker, _ = await loop.sock_accept(server)
                await loop.sock_recv(broker, 1024)
                await loop.sock_sendall(broker, CONNACK)
                return broker

            accepted = asyncio.create_task(accept())
            address = Address(*server.getsockname())
            async with connect(address, Identity("test", ()), 0, Tally()) as connection:
                with await accepted as broker:
                    broker.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                    broker.send(PUBLISH)
                if then_send:
                    connection.send(Send("t", b"y"))
                await asyncio.wait([connection.lost], timeout=8)  # less than a keep-alive
                return connection.lost.done()

    assert run_sync(hear_then_lose())


@contextlib.asynccontextmanager
async def scripted_broker(script):
    """A server that runs `script(reader, writer)` after each CONNECT, and then hangs up."""

    async def serve(reader, writer):
        with contextlib.closing(writer):
            await packet(reader)
            await script(reader, writer)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server, asyncio.timeout(30):
        yield Address(*server.sockets[0].getsockname())


async def packet(reader):
    head = await reader.readexactly(2)
    return head + await reader.readexactly(head[1])


async def test_a_topic_that_is_not_utf8_is_delivered_and_a_malformed_packet_ends_the_connection():
    async def script(reader, writer):
        writer.write(CONNACK + b"\x30\x05\x00\x02t\xffx" + PUBLISH + b"\x30\x02\x00\x09")
        await reader.read()

    received = []
    async with (
        scripted_broker(script) as address,
        connect(address, Identity("test", ()), 0, Tally()) as connection,
    ):
        connection.deliver_to(received.append)
        await connection.lost
    assert received == [Received("t\ufffd", b"x"), Received("t", b"x")]


@pytest.mark.parametrize(
    ("connack", "suback", "error", "complaint"),
    [
        (b"", b"", UnreachableError, "hung up"),
        (b"\x20\x02\x00\x03", b"", UnreachableError, "unavailable"),
        (b"\x20\x02\x00\x05", b"", InputError, "refused the login: Not authorized"),
        (CONNACK, b"", UnreachableError, "hung up"),
        (CONNACK, b"\x90\x04\x00\x01\x00\x80", InputError, "refused a subscription"),
    ],
)
async def test_a_refusal_says_whether_to_try_again(connack, suback, error, complaint):
    async def script(reader, writer):
        writer.write(connack)
        if connack == CONNACK:
            await packet(reader)
            writer.write(suback)

    async with scripted_broker(script) as address:
        with pytest.raises(error, match=complaint):
            async with connect(address, Identity("test", ("a", "b")), 0, Tally()):
                pass


@pytest.mark.parametrize("ours", [True, False])
async def test_it_disconnects_only_after_a_qos_2_handshake_in_either_direction(ours):
    last_packets = asyncio.get_running_loop().create_future()

    async def script(reader, writer):
        writer.write(CONNACK + (b"" if ours else b"\x34\x06\x00\x01t\x00\x01x"))
        await packet(reader)  # PUBLISH, or PUBREC
        await asyncio.sleep(0.1)  # a client that does not wait would leave now
        writer.write(b"\x50\x02\x00\x01" if ours else b"\x62\x02\x00\x01")
        seen = await packet(reader)
        writer.write(b"\x70\x02\x00\x01" if ours else b"")
        last_packets.set_result(seen + await reader.read())

    async with scripted_broker(script) as address:
        async with connect(address, Identity("test", ()), 2, Tally()) as connection:
            if ours:
                connection.send(Send("t", b"x"))
        assert await last_packets == (b"\x62" if ours else b"\x70") + b"\x02\x00\x01\xe0\x00"


async def test_an_idle_connection_pings_and_ends_if_the_broker_stays_silent(monkeypatch):
    monkeypatch.setattr("evswarm.agents._mqtt.connection.KEEP_ALIVE_S", 1)
    monkeypatch.setattr("evswarm.agents._mqtt.connection._KEEP_ALIVE_CHECK_S", 0.1)

    async def script(reader, writer):
        writer.write(CONNACK)
        await reader.read()

    tally = Tally()
    async with (
        scripted_broker(script) as address,
        connect(address, Identity("test", ()), 0, tally) as connection,
    ):
        await connection.lost
    assert tally.overhead[Row("keep_alive", "published", 0)] == [1, 0, 2]


async def test_the_will_is_published_only_if_the_block_raises(mosquitto):
    address, wills = Address("127.0.0.1", mosquitto.port), asyncio.Queue(2)

    def leaving(name):
        return connect(address, Identity(name, (), Send("will", name.encode())), 1, Tally())

    async with connect(address, Identity("reader", ("will",)), 1, Tally()) as reader:
        reader.deliver_to(wills.put_nowait)
        async with leaving("graceful"):
            pass
        with contextlib.suppress(KeyError):
            async with leaving("abrupt"):
                raise KeyError
        assert (await asyncio.wait_for(wills.get(), 30)).payload == b"abrupt"


async def test_an_acl_that_allows_only_one_level_is_asked_for_that():
    asked = []

    async def script(reader, writer):
        writer.write(CONNACK)
        for code in (b"\x80", b"\x00"):
            asked.append(subscribe := await packet(reader))
            writer.write(b"\x90\x03" + subscribe[2:4] + code)
        await reader.read()

    identity = Identity("test", ("evswarm/v1/main/from/#",))
    async with scripted_broker(script) as address, connect(address, identity, 0, Tally()):
        assert [each[-7:-1] for each in asked] == [b"from/#", b"from/+"]
