"""The packets and bytes that the agents exchanged, as results store them."""

from typing import Literal

from .._record import Record


class Traffic(Record):
    """A number of MQTT packets, and the bytes of their payloads and of the whole packets."""

    packets: int = 0
    payload_bytes: int = 0
    packet_bytes: int = 0


class TrafficRow(Traffic):
    """The traffic of one type of message, in one direction and one round."""

    type: str
    direction: Literal["published", "delivered"]
    round: int
    """0 is everything before the first round and after the last."""


class Signalling(Record):
    """MQTT packets between the agents and the broker, and the IP packets that carry them."""

    published: int
    delivered: int
    publish_bytes: int
    payload_bytes: int
    acknowledgements: Traffic
    keep_alives: Traffic
    session: Traffic
    total_bytes: int
    lost: int
    duplicated: int
    inferred_evs: int
    """EVs in other programs whose PUBLISH packets are inferred from the transformer's."""
    by_type: dict[str, Traffic]
    rows: list[TrafficRow]
    ip_bytes: int | None = None
    """All IP packets of the agents' connections, both ways. None in a result that predates it."""
    ip_packets: int | None = None
    tls_bytes: int | None = None
    """The part of `ip_bytes` that is TLS's handshakes and record overhead."""
    ip_source: Literal["measured", "modelled", "mixed"] | None = None
    """Whether the kernel counted those three, or a model gave them, or each did a part."""
    modelled_ip_bytes: int | None = None
    """What the model alone gives, which does not depend on timing."""
    medium_bytes: int | None = None
    """The IP bytes that a shared medium carried, by the model. None without one."""
    medium_broadcast: Literal["once", "each"] | None = None
    """Whether that medium carried a broadcast once, or for each EV as MQTT's own counts do."""
    reported_evs: int = 0
    """EVs in other programs that sent their own counts."""
    inferred_ids: list[str] | None = None
    """Which EVs `inferred_evs` counts. None in a result that predates it."""

    def __eq__(self, other: object) -> bool:
        """Whether MQTT carried the same. The kernel's counts vary with timing, so may differ."""
        measured = {"ip_bytes", "ip_packets", "tls_bytes", "ip_source", "reported_evs"}
        return isinstance(other, Signalling) and (
            self.model_dump(exclude=measured) == other.model_dump(exclude=measured)
        )

    def __hash__(self) -> int:
        return hash((self.published, self.delivered, self.total_bytes))
