"""Turns a second, beside bare request and reply on other stacks."""

import asyncio
import socket
import statistics
import time
from collections.abc import Iterator

import mango
import paho.mqtt.client as paho
from fleets import run, scaled

import evswarm
from evswarm.agents._brokers.brokers import open_broker
from evswarm.agents._loop import run_sync
from evswarm.agents._mqtt.address import Address

EXCHANGES = 2_000
REPEATS = 5


def against_other_stacks() -> Iterator[str]:
    for qos in (0, 1):
        ours, theirs, ceiling, floor = run_sync(_medians(qos))
        yield (
            f"QoS {qos}: evswarm {ours:,.0f} turns/s, mango-agents {theirs:,.0f}:"
            f" {ours / theirs:.2f}x (target {1 + qos});"
            f" paho alone {ceiling:,.0f}: {ceiling / theirs:.2f}x; raw sockets {floor:,.0f}"
        )


def against_fleet_size() -> Iterator[str]:
    def turn_us(count: int) -> float:
        result = run(scaled(count, mode="unicast"), "mosquitto")
        return 1e6 * result.negotiation_seconds / result.turns

    pairs = [(turn_us(100), turn_us(1_000)) for _ in range(3)]
    small, large = map(statistics.median, zip(*pairs, strict=True))
    yield (
        f"a turn: {small:.0f} µs at 100 EVs, {large:.0f} µs at 1,000:"
        f" {large / small:.2f}x (target 1.3)"
    )


async def _medians(qos: int) -> list[float]:
    """The four take turns on one broker and one event loop, so that they share any noise."""
    async with open_broker("mosquitto") as address:
        rates = [
            (
                await _evswarm(address, qos),
                await _mango(address, qos),
                await _paho(address, qos),
                _raw(address, qos),
            )
            for _ in range(REPEATS)
        ]
    return [statistics.median(column) for column in zip(*rates, strict=True)]


async def _evswarm(address: Address, qos: int) -> float:
    scenario = evswarm.load_scenario(None, scaled(100, mode="unicast", qos=qos))
    result = await evswarm.run_async(scenario, broker=str(address))
    return result.turns / result.negotiation_seconds


class _Bouncer(mango.Agent):
    def __init__(self, peer: str, qos: int, done: asyncio.Event) -> None:
        super().__init__()
        self._peer, self._qos, self._done = mango.AgentAddress(peer, "bouncer"), qos, done

    def handle_message(self, content: int, meta: dict[str, object]) -> None:
        assert meta.get("qos", self._qos) == self._qos
        if content:
            self.schedule_instant_message(content - 1, self._peer, qos=self._qos)
        else:
            self._done.set()


async def _mango(address: Address, qos: int) -> float:
    done, names = asyncio.Event(), ("ping", "pong")
    containers = [
        mango.create_mqtt_container((address.host, address.port), n, inbox_topic=n) for n in names
    ]
    agents = [
        container.register(_Bouncer(peer, qos, done), suggested_aid="bouncer")
        for container, peer in zip(containers, reversed(names), strict=True)
    ]
    async with mango.activate(*containers):
        for container in containers:
            container.mqtt_client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        began = time.perf_counter()
        agents[0].handle_message(2 * EXCHANGES, {})
        await asyncio.wait_for(done.wait(), 120)
        return EXCHANGES / (time.perf_counter() - began)


async def _paho(address: Address, qos: int) -> float:
    """Two of paho's clients on the event loop, with no agent and no counting."""
    loop, done, subscribed = asyncio.get_running_loop(), asyncio.Event(), asyncio.Semaphore(0)
    hops = iter(range(2 * EXCHANGES, -1, -1))

    def bounce(client: paho.Client, peer: str, _: object) -> None:
        if next(hops):
            client.publish(peer, bytes(100), qos)
        else:
            done.set()

    def pump(client: paho.Client) -> None:
        client.loop_read()
        client.loop_write()

    clients = [paho.Client(paho.CallbackAPIVersion.VERSION2, userdata=peer) for peer in "dc"]
    for client, name in zip(clients, "cd", strict=True):
        client.on_message, client.on_subscribe = bounce, lambda *_: subscribed.release()
        client.connect(address.host, address.port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        loop.add_reader(client.socket(), pump, client)
        client.subscribe(name, qos)
        await asyncio.wait_for(subscribed.acquire(), 120)
    began = time.perf_counter()
    bounce(clients[0], "d", None)
    await asyncio.wait_for(done.wait(), 120)
    rate = EXCHANGES / (time.perf_counter() - began)
    for client in clients:
        loop.remove_reader(client.socket())
        client.disconnect()
    return rate


def _raw(address: Address, qos: int) -> float:
    """Ready-made MQTT packets on two blocking sockets: the least that any client must do."""
    sides = []
    for mine, peer in ((b"a", b"b"), (b"b", b"a")):
        sock = socket.create_connection((address.host, address.port), timeout=10)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01" + mine)
        sock.sendall(b"\x82\x06\x00\x01\x00\x01" + mine + bytes([qos]))
        reader = sock.makefile("rb")
        reader.read(4 + 5)
        body = b"\x00\x01" + peer + (b"\x00\x01" if qos else b"") + bytes(100)
        sides.append((sock, reader, bytes([0x30 | qos << 1, len(body)]) + body))
    began = time.perf_counter()
    for hop in range(2 * EXCHANGES):
        (sender, acks, publish), (receiver, inbox, _) = sides[hop % 2], sides[1 - hop % 2]
        sender.sendall(publish)
        packet = inbox.read(len(publish))
        if qos:
            receiver.sendall(b"\x40\x02" + packet[5:7])
            acks.read(4)
    rate = EXCHANGES / (time.perf_counter() - began)
    for sock, reader, _ in sides:
        reader.close()
        sock.close()
    return rate
