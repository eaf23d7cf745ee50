"""What MQTT 5 adds to a connection: topic aliases both ways, and the broker's limits."""

from collections import deque
from collections.abc import Callable
from functools import cache
from math import inf

import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ...protocol._machine import Send
from .._framing import MAX_TOPIC_ALIASES, TopicAliases, shortened_publish_bytes
from .._logs import log
from .._traffic import Tally


def connect_properties() -> Properties:
    """Those of a CONNECT that lets the broker use aliases too."""
    properties = Properties(PacketTypes.CONNECT)
    properties.TopicAliasMaximum = MAX_TOPIC_ALIASES
    return properties


class Mqtt5Session:
    """Publishes and reads topics for one client, within the `limits` of the broker's CONNACK.

    Messages beyond the broker's Receive Maximum wait here, up to `max_queued` of them. Each gets
    its alias only as it goes to paho, so that a dropped one never leaves an alias undefined.
    A message that breaks another limit is not sent, nor is any after it: `on_limit` is told why.
    """

    def __init__(
        self,
        client: paho.Client,
        limits: Properties | None,
        qos: int,
        max_queued: int,
        tally: Tally,
        on_limit: Callable[[str, str], None],
    ) -> None:
        self.keep_alive_s: int = getattr(limits, "ServerKeepAlive", 0)
        """The keep-alive that the broker demands in place of ours, or 0."""
        self.has_wildcards = bool(getattr(limits, "WildcardSubscriptionAvailable", True))
        self.unacknowledged: dict[int, str] = {}
        """The topic of each message in flight, by its packet id."""
        self._max_qos: int = getattr(limits, "MaximumQoS", 2)
        self._retains = bool(getattr(limits, "RetainAvailable", True))
        self._max_packet_bytes: float = getattr(limits, "MaximumPacketSize", inf)
        self._on_limit = on_limit
        self._client = client
        self._qos = qos
        self._tally = tally
        self._ours = TopicAliases(getattr(limits, "TopicAliasMaximum", 0))
        self._theirs: dict[int, str] = {}
        self._max_queued = max_queued
        self._quota: int = min(getattr(limits, "ReceiveMaximum", max_queued), max_queued)
        self._waiting: deque[Send] = deque()
        if qos:
            client.on_publish = lambda _client, _data, id_, _code, _props: self._acknowledged(id_)

    def send(self, send: Send) -> None:
        """Publish now, or when the broker has room. The message is dropped if the queue is full."""
        if len(self._waiting) < self._max_queued:
            self._waiting.append(send)
        self.release()

    def release(self) -> None:
        """Publish the waiting messages that the broker has room for. Not for paho's callbacks."""
        while self._waiting and self._quota:
            send = self._waiting.popleft()
            self._quota -= self._qos > 0
            topic, alias = self._ours.shorten(send.topic)
            size_bytes = shortened_publish_bytes(topic, alias, send.payload, self._qos, "5")
            if limit := self._broken_limit(send, size_bytes):
                self._quota = self._max_queued = 0
                self._waiting.clear()
                self._on_limit(*limit)
                return
            if alias is None and self._tally.alias_limit is None:
                log.warning("the broker allows too few topic aliases", limit=self._ours.limit)
                self._tally.alias_limit = self._ours.limit
            properties = _with_alias(alias) if alias else None
            sent = self._client.publish(topic, send.payload, self._qos, send.retain, properties)
            if self._qos:
                self.unacknowledged[sent.mid] = send.topic

    def full_topic(self, topic: str, properties: Properties | None) -> str:
        """The topic of a message received. Raises `KeyError` for an alias that was never set."""
        alias: int | None = getattr(properties, "TopicAlias", None)
        if alias is None:
            return topic
        if topic:
            self._theirs[alias] = topic
        return self._theirs[alias]

    def _broken_limit(self, send: Send, size_bytes: int) -> tuple[str, str] | None:
        """The reason that the broker would give for refusing a message, and the facts."""
        if self._qos > self._max_qos:
            return "QoS not supported", f"its Maximum QoS is {self._max_qos}"
        if send.retain and not self._retains:
            return "Retain not supported", "its Retain Available is 0"
        if size_bytes > self._max_packet_bytes:
            facts = f"{size_bytes} bytes, and its Maximum Packet Size is {self._max_packet_bytes}"
            return "Packet too large", facts
        return None

    def _acknowledged(self, packet_id: int) -> None:
        self.unacknowledged.pop(packet_id, None)
        self._quota += 1


@cache  # making one shows in a turn's time
def _with_alias(alias: int) -> Properties:
    properties = Properties(PacketTypes.PUBLISH)
    properties.TopicAlias = alias
    return properties
