"""The embedded broker keeps amqtt's tracebacks from the user, and hides nobody else's."""

import asyncio
import gc
import logging
import logging.handlers
import socket
import struct

import pytest
from amqtt.adapters import StreamWriterAdapter
from amqtt.broker import Broker

from evswarm.agents._brokers import embedded
from evswarm.agents._brokers.brokers import LOOPBACK, free_port
from evswarm.agents._loop import run_sync
from evswarm.agents._mqtt.address import Address

TIMEOUT_S = 30
CONNACK, SUBACK = b"\x20\x02\x00\x00", b"\x90\x03\x00\x01\x02"


def packet(first_byte, *parts):
    body = b"".join(parts)
    return bytes([first_byte, len(body)]) + body


def text(value):
    return len(value).to_bytes(2) + value


def subscribe(topic):
    return packet(0x82, b"\x00\x01", text(topic), b"\x02")


def publish_retained(topic):
    return packet(0x33, text(topic), b"\x00\x02", b"kept")


class Client:
    """A bare socket, which can leave or fall silent at an exact point of an exchange."""

    def __init__(self, address):
        self.socket = socket.create_connection((address.host, address.port), TIMEOUT_S)
        self.socket.setblocking(False)
        self._heard = b""

    async def log_in(self, name):
        """The client's will is `gone`, on the topic `will`."""
        flags_and_keep_alive = b"\x04\x06\x00\x3c"
        login = map(text, [name, b"will", b"gone"])
        self.socket.sendall(packet(0x10, text(b"MQTT"), flags_and_keep_alive, *login))
        await self.hear(CONNACK)

    async def hear(self, expected):
        async with asyncio.timeout(TIMEOUT_S):
            while expected not in self._heard:
                data = await asyncio.get_running_loop().sock_recv(self.socket, 1_024)
                assert data, "the broker closed the connection"
                self._heard += data

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()


def with_broker(story):
    """Play `story` on the event loop that a run uses, and have the failed tasks reported."""

    async def play():
        address = Address(LOOPBACK, free_port())
        async with embedded.embedded_broker(address):
            await story(address)

    run_sync(play())
    gc.collect()


def tracebacks(logged):
    return [record.exc_info[1] for record in logged if record.exc_info]


@pytest.fixture
def logged():
    """What reaches the root logger. `caplog` also listens to loggers that do not propagate."""
    gc.collect()  # the failed tasks of other tests
    handler = logging.handlers.BufferingHandler(10_000)
    logging.root.addHandler(handler)
    yield handler.buffer
    logging.root.removeHandler(handler)


def test_a_client_that_is_reset_before_its_answer_leaves_its_will_and_no_error(logged, monkeypatch):
    add_subscription, adapt, writers = Broker.add_subscription, StreamWriterAdapter.__init__, []

    def remember(adapter, writer):
        writers.append(writer)
        adapt(adapter, writer)

    monkeypatch.setattr(StreamWriterAdapter, "__init__", remember)

    async def story(address):
        witness = Client(address)
        await witness.log_in(b"witness")
        witness.socket.sendall(subscribe(b"will"))
        await witness.hear(SUBACK)
        leaver = Client(address)
        await leaver.log_in(b"leaver")

        async def too_late(broker, subscription, session):
            """Stands for a loaded machine, on which the reset overtakes the broker's answer."""
            leaver.reset()
            async with asyncio.timeout(TIMEOUT_S):
                with pytest.raises(ConnectionResetError):
                    await writers[-1].wait_closed()
            return await add_subscription(broker, subscription, session)

        monkeypatch.setattr(Broker, "add_subscription", too_late)
        leaver.socket.sendall(subscribe(b"other"))
        await witness.hear(b"gone")
        witness.reset()

    with_broker(story)
    assert tracebacks(logged) == []


@pytest.mark.long
def test_a_client_too_busy_to_acknowledge_causes_no_traceback(logged, caplog, monkeypatch):
    """amqtt gives up after 5 s, both on a retained message and on one that it passes on."""
    monkeypatch.setattr(logging.getLogger("evswarm"), "handlers", [caplog.handler])
    caplog.set_level(logging.DEBUG, "evswarm")

    async def story(address):
        client = Client(address)
        await client.log_in(b"busy")
        client.socket.sendall(subscribe(b"first"))
        await client.hear(SUBACK)
        client.socket.sendall(publish_retained(b"first"))
        await client.hear(b"kept")
        # amqtt answers the second of these only once it has given up on the retained message.
        client.socket.sendall(subscribe(b"first") + packet(0xA2, b"\x00\x03", text(b"first")))
        await client.hear(b"\xb0\x02\x00\x03")
        client.reset()

    with_broker(story)
    assert tracebacks(logged) == []
    assert "Timeout waiting for PUBACK" in caplog.text


async def mistake_of_ones_own():
    raise ValueError("a mistake")


async def misuse_of_amqtt():
    await Broker.add_subscription(None, (), None)


@pytest.mark.parametrize("failing", [mistake_of_ones_own, misuse_of_amqtt])
def test_the_error_of_any_other_task_still_shows(logged, failing):
    async def story(_):
        await asyncio.wait([asyncio.create_task(failing())])

    with_broker(story)
    assert [type(error) for error in tracebacks(logged)] == [ValueError]


async def test_a_programs_own_handler_still_gets_its_errors():
    loop, heard = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: heard.append(context["message"]))
    async with embedded.embedded_broker(Address(LOOPBACK, free_port())):
        loop.call_exception_handler({"message": "mine"})
    assert heard == ["mine"]


def test_an_error_in_our_part_of_the_broker_still_shows(logged, monkeypatch):
    monkeypatch.setattr(embedded, "_Writer", None)

    async def story(address):
        client = Client(address)
        async with asyncio.timeout(TIMEOUT_S):
            while not tracebacks(logged):
                await asyncio.sleep(0.01)
                gc.collect()
        client.reset()

    with_broker(story)
    assert [type(error) for error in tracebacks(logged)] == [TypeError]
