"""A broker and its clients in one process, on a virtual clock.

It counts the packets that MQTT would carry; tests hold those counts, and who receives what, to
those of Mosquitto 2.0. So under MQTT 5, clients use topic aliases and the broker does not, and its
CONNACK states no limit but that on aliases. docs/links.md says where Mosquitto 2.1 differs.
"""

import heapq
import itertools
from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from math import inf

from ..errors import EvswarmError, InputError
from ..protocol._machine import Event, HostEvent, Machine, Note, Received, Send
from ._filters import Subscriptions, check_identity, check_qos, has_wildcard
from ._framing import ACK_BYTES, MqttVersion, TopicAliases, handshake_bytes, publish_bytes
from ._traffic import KEEP_ALIVE_S, Direction, Tally

_MAX_UNDELIVERED = 2_000_000


@dataclass(eq=False)
class Client:
    """One machine's connection, as `MemoryNetwork.add` returns it.

    It is `online` while the broker is up, and `alive` until its machine finishes or is killed.
    The times, in seconds, are those of its next timer and of its last packet each way.
    """

    machine: Machine
    on_note: Callable[[Note], None] | None
    online: bool = False
    alive: bool = True
    timer_at: float = inf
    sent_at: float = 0.0
    received_at: float = 0.0
    aliases: TopicAliases = field(default_factory=TopicAliases)


class MemoryNetwork:
    """Runs machines against a simulated MQTT broker, with no sockets and no waiting.

    `add` the machines, then `run`. Messages arrive at once, in the order in which they were sent.
    When none is left, the clock `now`, in seconds from 0, jumps to the next timer. The broker is
    up, except during `restart_broker`. Wildcards, retained messages and wills act as on Mosquitto.

    `qos` (0, 1 or 2) and `mqtt_version` change only the packets that `tally` counts.
    """

    def __init__(
        self, qos: int = 1, tally: Tally | None = None, mqtt_version: MqttVersion = "3.1.1"
    ) -> None:
        check_qos(qos)
        self.now = 0.0
        self.tally = tally or Tally()
        self._qos = qos
        self._mqtt_version: MqttVersion = mqtt_version
        self._up = True
        self._clients: dict[Client, None] = {}
        self._subscriptions = Subscriptions[Client]()
        self._retained: dict[str, bytes] = {}
        self._ready: deque[tuple[Client, Event]] = deque()
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def add(self, machine: Machine, on_note: Callable[[Note], None] | None = None) -> Client:
        """Connect and subscribe a machine, whose notes go to `on_note`.

        It gets `CONNECTED` in `run`. Raises `InputError` if a broker would refuse its identity.
        """
        check_identity(machine.identity)
        client = Client(machine, on_note)
        self._clients[client] = None
        self._connect(client)
        return client

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        """Call `action` when the clock reaches `time_s` seconds."""
        heapq.heappush(self._timers, (time_s, next(self._order), action))

    def run(self, max_events: int | None = None) -> bool:
        """Deliver messages and fire timers. True once none is left, False after `max_events`."""
        for _ in itertools.repeat(None) if max_events is None else range(max_events):
            if self._ready:
                client, event = self._ready.popleft()
                self.feed(client, event)
            elif self._timers:
                time_s, _, action = heapq.heappop(self._timers)
                self.now = max(self.now, time_s)
                action()
            else:
                return True
        return False

    def feed(self, client: Client, event: Event) -> None:
        """Give a client's machine an event now, such as `STOP`, and publish what it sends."""
        if not client.alive:
            return
        machine = client.machine
        for output in machine.handle(event, self.now):
            if isinstance(output, Note):
                if client.on_note:
                    client.on_note(output)
            elif client.online:
                self._send(client, output)
        if machine.finished:
            if client.online:
                for tally, _ in self._tallies_of((client,)):
                    tally.count_overhead("published", "session", 2)  # DISCONNECT
            self._remove(client)
        elif machine.wake_at < client.timer_at:
            due = client.timer_at = machine.wake_at
            self.at(due, partial(self._tick, client, due))

    def publish(self, send: Send) -> None:
        """Publish as an outsider, whose own packet is not counted.

        A client gets one copy, however many of its filters match. An empty retained payload
        clears the topic's retained message. Raises `InputError` for an invalid topic.
        """
        if type(send.payload) is not bytes:
            raise InputError(f"a payload must be bytes, not {type(send.payload).__name__}")
        groups = self._subscriptions.matching(send.topic)
        subscribers = groups[0] if len(groups) == 1 else dict.fromkeys(itertools.chain(*groups))
        if send.retain and self._up:
            if send.payload:
                self._retained[send.topic] = send.payload
            else:
                self._retained.pop(send.topic, None)
        if subscribers:
            self._deliver(subscribers, Received(send.topic, send.payload))

    def kill(self, client: Client) -> None:
        """End a client without warning, so that its will is published."""
        will = client.machine.identity.will if client.online else None
        self._remove(client)
        if will:
            self.publish(will)

    def restart_broker(self, down_s: float, reconnect_s: Callable[[], float] = lambda: 0.0) -> None:
        """Lose every connection, subscription, retained message and message on its way.

        The broker is back after `down_s` seconds, and each client `reconnect_s()` seconds later.
        """
        self._up = False
        self._retained.clear()
        self._ready.clear()
        for client in self._clients:
            if client.online:
                self._disconnect(client)
                self._ready.append((client, HostEvent.DISCONNECTED))

        def come_back() -> None:
            self._up = True
            for client in self._clients:
                self.at(self.now + reconnect_s(), lambda client=client: self._connect(client))

        self.at(self.now + down_s, come_back)

    def _send(self, client: Client, send: Send) -> None:
        self.publish(send)
        self._count((client,), "published", send, client.aliases)

    def _tallies_of(self, clients: Collection[Client]) -> Iterable[tuple[Tally, int]]:
        """Each tally that counts for these clients, and for how many of them it does."""
        return ((self.tally, len(clients)),)

    def _connect(self, client: Client) -> None:
        if client.online or not (client.alive and self._up):
            return
        identity = client.machine.identity
        client.online, client.sent_at, client.received_at = True, self.now, self.now
        client.aliases = TopicAliases()
        self._count_handshake(client)
        self._ready.append((client, HostEvent.CONNECTED))
        for topic_filter in identity.subscriptions:
            group = self._subscriptions.group(topic_filter)
            group[client] = None
            # A retained message comes once for each filter that matches, unlike a new one.
            for topic in self._retained if has_wildcard(topic_filter) else (topic_filter,):
                if topic in self._retained and any(
                    group is each for each in self._subscriptions.matching(topic)
                ):
                    self._deliver((client,), Received(topic, self._retained[topic], retained=True))

    def _deliver(self, clients: Collection[Client], received: Received) -> None:
        if len(self._ready) > _MAX_UNDELIVERED:
            raise EvswarmError(
                f"over {_MAX_UNDELIVERED:,} messages are waiting: the machines send faster than"
                f" they receive, last on {received.topic}"
            )
        self._count(clients, "delivered", received)
        self._ready.extend(zip(clients, itertools.repeat(received)))

    def _tick(self, client: Client, due: float) -> None:
        if client.timer_at == due:
            client.timer_at = inf
            self.feed(client, HostEvent.TICK)

    def _remove(self, client: Client) -> None:
        self._disconnect(client)
        client.alive = False
        self._clients.pop(client, None)

    def _disconnect(self, client: Client) -> None:
        if client.online:
            self._count_keep_alives(client)
            client.online = False
            for topic_filter in client.machine.identity.subscriptions:
                self._subscriptions.group(topic_filter).pop(client, None)

    def _count(
        self,
        clients: Collection[Client],
        direction: Direction,
        message: Send | Received,
        aliases: TopicAliases | None = None,
    ) -> None:
        """Count one PUBLISH, and its acknowledgements, on the connection of each client."""
        qos = self._qos
        size_bytes = publish_bytes(message.topic, message.payload, qos, self._mqtt_version, aliases)
        back: Direction = "delivered" if direction == "published" else "published"
        ack_bytes = ACK_BYTES + self._has_reason_code(message)
        for tally, copies in self._tallies_of(clients):
            tally.count_publish(direction, message.payload, size_bytes, copies)
            if qos:  # PUBACK; or PUBREC and PUBCOMP
                tally.count_overhead(back, "acknowledgement", ack_bytes, qos * copies)
            if qos == 2:  # PUBREL
                tally.count_overhead(direction, "acknowledgement", ACK_BYTES, copies)
        now = self.now
        for client in clients:
            if client.sent_at == now == client.received_at:
                continue
            if now - client.sent_at >= KEEP_ALIVE_S or now - client.received_at >= KEEP_ALIVE_S:
                self._count_keep_alives(client)
            if qos or direction == "published":
                client.sent_at = now
            if qos or direction == "delivered":
                client.received_at = now

    def _has_reason_code(self, message: Send | Received) -> bool:
        """Mosquitto's PUBACK says, under MQTT 5, that a message had no subscriber."""
        says_why = self._mqtt_version == "5" and self._qos == 1
        return says_why and not any(self._subscriptions.matching(message.topic))

    def _count_keep_alives(self, client: Client) -> None:
        """A client pings whenever either direction has been idle for the keep-alive time."""
        idle_since = min(client.sent_at, client.received_at)
        if pings := int((self.now - idle_since) // KEEP_ALIVE_S):
            for tally, _ in self._tallies_of((client,)):
                tally.count_overhead("published", "keep_alive", 2, copies=pings)
                tally.count_overhead("delivered", "keep_alive", 2, copies=pings)
            client.sent_at = client.received_at = idle_since + pings * KEEP_ALIVE_S

    def _count_handshake(self, client: Client) -> None:
        """Count CONNECT and CONNACK, then SUBSCRIBE and SUBACK if there are subscriptions."""
        exchanges = handshake_bytes(client.machine.identity, self._mqtt_version)
        for tally, _ in self._tallies_of((client,)):
            tally.totals.connections += 1
            for asked_bytes, answered_bytes in exchanges:
                tally.count_overhead("published", "session", asked_bytes)
                tally.count_overhead("delivered", "session", answered_bytes)
