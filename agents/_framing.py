"""The sizes of the MQTT packets that agents and Mosquitto 2.0 send, in both versions of MQTT."""

from typing import Literal

from ..protocol._machine import Identity

MqttVersion = Literal["3.1.1", "5"]

ACK_BYTES = 4
MAX_TOPIC_ALIASES = 65_535
"""The most that MQTT 5 allows. Agents accept as many, and so do the brokers that we configure."""

_NUMBER_PROPERTY_BYTES = 3  # such as a topic alias: an identifier and two bytes


class TopicAliases:
    """The numbers that stand for topics in what one client publishes. The first topics get them."""

    def __init__(self, limit: int = MAX_TOPIC_ALIASES) -> None:
        self.limit = limit
        self._aliases: dict[str, int] = {}

    def shorten(self, topic: str) -> tuple[str, int | None]:
        """The topic and alias for the next PUBLISH. Once its alias is known, the topic is empty."""
        if alias := self._aliases.get(topic):
            return "", alias
        if len(self._aliases) < self.limit:
            alias = self._aliases[topic] = len(self._aliases) + 1
        return topic, alias


def acknowledgements(qos: int) -> int:
    """How many packets acknowledge one PUBLISH: a PUBACK, or PUBREC, PUBREL and PUBCOMP."""
    return (0, 1, 3)[qos]


def packet_bytes(body_bytes: int) -> int:
    """The whole size of an MQTT packet with a body of this size."""
    return 1 + max(1, -(-body_bytes.bit_length() // 7)) + body_bytes


def publish_bytes(
    topic: str,
    payload: bytes,
    qos: int,
    version: MqttVersion = "3.1.1",
    aliases: TopicAliases | None = None,
) -> int:
    """The whole size of a PUBLISH packet. Under MQTT 5, it is the next one to use `aliases`."""
    alias = None
    if aliases and version == "5":
        topic, alias = aliases.shorten(topic)
    return shortened_publish_bytes(topic, alias, payload, qos, version)


def shortened_publish_bytes(
    topic: str, alias: int | None, payload: bytes, qos: int, version: MqttVersion
) -> int:
    """The whole size of a PUBLISH packet whose topic and alias are from `TopicAliases.shorten`."""
    property_bytes = (version == "5") + (_NUMBER_PROPERTY_BYTES if alias else 0)
    return packet_bytes(2 + len(topic.encode()) + (2 if qos else 0) + property_bytes + len(payload))


def handshake_bytes(identity: Identity, version: MqttVersion) -> list[tuple[int, int]]:
    """The sizes of CONNECT and CONNACK, then of SUBSCRIBE and SUBACK if there are subscriptions."""
    will, filters = identity.will, identity.subscriptions
    no_properties = int(version == "5")
    alias_limit = no_properties * (1 + _NUMBER_PROPERTY_BYTES)
    will_bytes = 4 + no_properties + len(will.topic.encode()) + len(will.payload) if will else 0
    bodies = [(12 + alias_limit + len(identity.client_id.encode()) + will_bytes, 2 + alias_limit)]
    if filters:
        asked = sum(3 + len(each.encode()) for each in filters)
        bodies.append((2 + no_properties + asked, 2 + no_properties + len(filters)))
    return [(packet_bytes(asked), packet_bytes(answered)) for asked, answered in bodies]
