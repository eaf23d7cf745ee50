import asyncio
import contextlib
import random
from math import inf

import aiomqtt
import pytest

from evswarm import MemoryNetwork
from evswarm.agents import _memory
from evswarm.agents._brokers.brokers import open_broker
from evswarm.agents._traffic import Row
from evswarm.errors import EvswarmError, InputError
from evswarm.protocol._machine import Identity, Received, Send
from support.broker import need_broker

END = "$end"


class Listener:
    wake_at, finished = inf, False

    def __init__(self, *filters, will=None):
        self.identity = Identity("listener", filters, will)
        self.received = []

    def handle(self, event, now):
        if isinstance(event, Received):
            self.received.append(event)
        return []


def random_traffic(seed):
    """Messages, the filters of clients that then subscribe, and more messages."""
    chance = random.Random(seed)

    def path(*wildcards):
        first = chance.choice(["a", "b", "", "$d", *wildcards])
        rest = chance.choices(["a", "b", "", "$d", "é", *wildcards], k=chance.randrange(3))
        return "/".join([first, *rest]) or "a"

    def topic_filter():
        return chance.choice([path("+", "+"), path("+") + "/#"] * 6 + ["#"])

    def sends():
        payloads = [b"" if chance.random() < 0.25 else b"%d" % n for n in range(80)]
        return [Send(path(), payload, chance.random() < 0.6) for payload in payloads]

    clients = [[topic_filter() for _ in range(chance.randint(1, 4))] for _ in range(25)]
    return sends(), clients, sends()


def received_in_memory(before, clients, after):
    network, listeners = MemoryNetwork(), [Listener(*filters) for filters in clients]
    for send in before:
        network.publish(send)
    for listener in listeners:
        network.add(listener)
    for send in after:
        network.publish(send)
    network.run()
    return [sorted(listener.received) for listener in listeners]


async def received_on(port, before, clients, after):
    async def until_the_end(client):
        received = []
        while (message := await anext(client.messages)).topic.value != END:
            received.append((message.topic.value, message.payload, bool(message.retain)))
        return sorted(received)

    async with contextlib.AsyncExitStack() as stack, asyncio.timeout(60):
        publisher, *listeners = [
            await stack.enter_async_context(aiomqtt.Client("127.0.0.1", port, identifier=f"c{n}"))
            for n in range(len(clients) + 1)
        ]
        for send in before:
            await publisher.publish(send.topic, send.payload, 1, send.retain)
        for listener, filters in zip(listeners, clients, strict=True):
            await listener.subscribe([(each, 0) for each in (*filters, END)])
        for send in (*after, Send(END, b"")):
            await publisher.publish(send.topic, send.payload, 1, send.retain)
        return [await until_the_end(listener) for listener in listeners]


@pytest.mark.parametrize("seed", range(5))
async def test_each_client_receives_what_mosquitto_would_give_it(seed):
    traffic = random_traffic(seed)
    async with open_broker(need_broker("mosquitto")) as address:
        expected = await received_on(address.port, *traffic)
    assert received_in_memory(*traffic) == expected
    assert sum(map(len, expected)) > 100


def test_a_new_filter_matches_a_topic_that_was_published_before():
    network, late = MemoryNetwork(), Listener("a/#")
    network.publish(Send("a", b"1"))
    network.add(late)
    network.publish(Send("a", b"2"))
    network.run()
    assert late.received == [Received("a", b"2")]


def test_a_killed_client_gets_nothing_more_and_its_will_is_published():
    network = MemoryNetwork()
    killed, other = Listener("#", "#", will=Send("a/b", b"gone")), Listener("+/b")
    network.add(other)
    network.kill(network.add(killed))
    network.run()
    assert (killed.received, other.received) == ([], [Received("a/b", b"gone")])
    assert network.tally.messages[Row("unreadable", "delivered", 0)][0] == 1


def test_a_client_with_no_subscriptions_sends_only_connect():
    network = MemoryNetwork()
    network.add(Listener())
    assert [counts[0] for counts in network.tally.overhead.values()] == [1, 1]


@pytest.mark.parametrize("bad", ["", "a/#/b", "a#", "a/+b", "a\0", "\ud800", "$share/g/a", 3])
def test_an_invalid_filter_is_refused(bad):
    with pytest.raises(InputError, match=r"topic filter|cannot subscribe"):
        MemoryNetwork().add(Listener("fine", bad))


@pytest.mark.parametrize("bad", ["", "a/+", "#", "a\n", "é" * 40_000], ids=range(5))
def test_an_invalid_topic_is_refused_in_a_message_and_in_a_will(bad):
    with pytest.raises(InputError, match=r"a topic must|cannot publish"):
        MemoryNetwork().publish(Send(bad, b""))
    with pytest.raises(InputError, match=r"a topic must|cannot publish"):
        MemoryNetwork().add(Listener(will=Send(bad, b"")))


def test_a_flood_ends_in_an_error_before_it_fills_the_memory(monkeypatch):
    class Doubler(Listener):
        def handle(self, event, now):
            return [Send("a", b"")] * 2

    monkeypatch.setattr(_memory, "_MAX_UNDELIVERED", 100)
    network = MemoryNetwork()
    network.add(Doubler("a"))
    with pytest.raises(EvswarmError, match="over 100 messages are waiting"):
        network.run(1_000)
