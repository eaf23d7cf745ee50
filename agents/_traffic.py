"""Counts of the MQTT packets that crossed a connection."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple, Self, get_args

from ..protocol._limits import MAX_DOWNSTREAM_BYTES
from ..protocol._wire.codec import decode
from ..protocol._wire.messages import Counts
from ._framing import MqttVersion
from ._ip import IpTraffic, MqttTotals, Transport
from ._link import Broadcast

Direction = Literal["published", "delivered"]
"""From an agent to the broker, or from the broker to an agent."""
Overhead = Literal["acknowledgement", "keep_alive", "session"]
IpSource = Literal["measured", "modelled", "mixed"]

KEEP_ALIVE_S = 60

# MQTT's packet types.
PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = 3, 4, 5, 6, 7
PINGREQ, PINGRESP, DISCONNECT = 12, 13, 14

_OVERHEAD: dict[int, Overhead] = {
    **dict.fromkeys((PUBACK, PUBREC, PUBREL, PUBCOMP), "acknowledgement"),
    **dict.fromkeys((PINGREQ, PINGRESP), "keep_alive"),
}
_LARGEST_KEPT_BYTES = MAX_DOWNSTREAM_BYTES + 1_024


class Row(NamedTuple):
    """What a count is of. `kind` is a message type, or an `Overhead` for other packets."""

    kind: str
    direction: Direction
    round: int


_row = lru_cache(maxsize=256)(Row)  # making one for each packet shows in a turn's time


def protocol_label(payload: bytes) -> tuple[str, int]:
    """The type and round of one of evswarm's messages. Any other payload is "unreadable"."""
    message = decode(payload)
    return (message.type, getattr(message, "round", 0)) if message else ("unreadable", 0)


@dataclass
class MediumUse:
    """What a shared medium has carried, and the longest that a packet took to get onto it."""

    broadcast: Broadcast
    ip_bytes: int = 0
    longest_queue_s: float = 0.0


class Tally:
    """Packets, payload bytes and whole-packet bytes, by `Row`. Many connections can share one.

    `messages` has the PUBLISH packets, under the type and round that `label` reads from each
    payload, and `overhead` the rest. `lost` and `duplicated` count what simulated links did.

    `totals` is the same traffic as the model of IP needs it. Of that, `measured_totals` crossed
    connections that have closed, and for which the kernel counted `measured`.
    `alias_limit` is the broker's Topic Alias Maximum, once a client has wanted more aliases.
    """

    def __init__(self, label: Callable[[bytes], tuple[str, int]] = protocol_label) -> None:
        self._label = label
        self.messages: defaultdict[Row, list[int]] = defaultdict(_zeros)
        self.overhead: defaultdict[Row, list[int]] = defaultdict(_zeros)
        self.lost = 0
        self.duplicated = 0
        self.transport = Transport()
        self.totals = MqttTotals()
        self.measured_totals = MqttTotals()
        self.measured = IpTraffic()
        self.medium: MediumUse | None = None
        self.alias_limit: int | None = None

    @property
    def modelled_ip_bytes(self) -> int:
        """The model's IP bytes for all traffic so far. It is cheap enough to read at each turn."""
        return self.totals.modelled(self.transport).ip_bytes

    def ip_traffic(self) -> tuple[IpTraffic, IpSource]:
        """The kernel's counts where there are any, plus the model's for the rest."""
        rest = self.totals.plus(self.measured_totals, times=-1).modelled(self.transport)
        source = (
            "modelled" if not self.measured.packets else "mixed" if rest.packets else "measured"
        )
        return self.measured.plus(rest), source

    def count_measured(self, measured: IpTraffic, totals: MqttTotals) -> None:
        """Take the kernel's counts for the connections whose MQTT traffic was `totals`."""
        self.measured = self.measured.plus(measured)
        self.measured_totals = self.measured_totals.plus(totals)

    def count_publish(
        self, direction: Direction, payload: bytes, packet_bytes: int, copies: int = 1
    ) -> None:
        """Count `copies` of a PUBLISH packet whose whole size is `packet_bytes`."""
        kind, round_ = self._label(payload)
        counts = self.messages[_row(kind, direction, round_)]
        counts[0] += copies
        counts[1] += copies * len(payload)
        counts[2] += copies * packet_bytes
        self.totals.publishes += copies
        self.totals.mqtt_bytes += copies * packet_bytes

    def count_overhead(
        self, direction: Direction, kind: Overhead, packet_bytes: int, copies: int = 1
    ) -> None:
        """Count `copies` of a packet other than PUBLISH."""
        counts = self.overhead[_row(kind, direction, 0)]
        counts[0] += copies
        counts[2] += copies * packet_bytes
        if kind == "acknowledgement":
            self.totals.acknowledgements += copies
        else:
            self.totals.other_packets += copies
        self.totals.mqtt_bytes += copies * packet_bytes

    def add(self, other: "Tally", times: int = 1) -> None:
        """Add another tally's counts to these. With `times` below 0, take them out again."""
        for mine, theirs in ((self.messages, other.messages), (self.overhead, other.overhead)):
            for row, counts in theirs.items():
                mine[row] = [a + times * b for a, b in zip(mine[row], counts, strict=True)]
                if not any(mine[row]):
                    del mine[row]
        self.lost += times * other.lost
        self.duplicated += times * other.duplicated
        self.totals = self.totals.plus(other.totals, times)
        self.measured = self.measured.plus(IpTraffic(*(times * n for n in other.measured)))
        self.measured_totals = self.measured_totals.plus(other.measured_totals, times)
        if other.alias_limit is not None:
            self.alias_limit = other.alias_limit

    def totals_of_rows(self, connections: int) -> MqttTotals:
        """What `totals` is, where so many connections carried just what the rows count."""
        overhead = self.overhead
        acks = sum(counts[0] for row, counts in overhead.items() if row.kind == "acknowledgement")
        return MqttTotals(
            connections=connections,
            publishes=sum(counts[0] for counts in self.messages.values()),
            acknowledgements=acks,
            other_packets=sum(counts[0] for counts in overhead.values()) - acks,
            mqtt_bytes=sum(counts[2] for counts in (*self.messages.values(), *overhead.values())),
        )

    def as_counts(self, session: int) -> Counts:
        """The message that carries an EV's tally, once its connections have closed."""
        rows: dict[Direction, dict[str, list[list[int]]]] = {"published": {}, "delivered": {}}
        for row, counts in (self.messages | self.overhead).items():
            rows[row.direction].setdefault(row.kind, []).append([row.round, *counts])
        return Counts(
            session=session,
            published=rows["published"],
            delivered=rows["delivered"],
            connections=self.totals.connections,
            lost=self.lost,
            duplicated=self.duplicated,
            ip=list(self.measured) if self.measured_totals == self.totals else None,
        )

    @classmethod
    def of(cls, counts: Counts) -> Self:
        """The tally that an EV has sent."""
        tally = cls()
        both: dict[Direction, dict[str, list[list[int]]]]
        both = {"published": counts.published, "delivered": counts.delivered}
        for direction, kinds in both.items():
            for kind, rows in kinds.items():
                table = tally.overhead if kind in get_args(Overhead) else tally.messages
                table.update((Row(kind, direction, round_), rest) for round_, *rest in rows)
        tally.lost, tally.duplicated = counts.lost, counts.duplicated
        tally.totals = tally.totals_of_rows(counts.connections)
        if counts.ip:
            tally.count_measured(IpTraffic(*counts.ip), tally.totals)
        return tally


def _zeros() -> list[int]:
    return [0, 0, 0]


class PacketCounter:
    """Cuts one direction of a byte stream into MQTT packets and counts them.

    Between calls it keeps the start of an incomplete packet, or the number of bytes still to skip
    of one too large to keep. `by_type` is the number of packets so far of each packet type.
    `on_overhead`, if it is set, is given the type and the body of each packet other than PUBLISH.
    """

    def __init__(
        self, tally: Tally, direction: Direction, mqtt_version: MqttVersion = "3.1.1"
    ) -> None:
        self.by_type = [0] * 16
        self.on_overhead: Callable[[int, bytes], None] | None = None
        self._counted_bytes = 0
        self._has_properties = mqtt_version == "5"
        self._tally = tally
        self._direction: Direction = direction
        self._partial: bytes = b""
        self._skipping: int = 0

    def totals(self) -> MqttTotals:
        """What it has added to the tally's totals."""
        publishes, acks = self.by_type[PUBLISH], sum(self.by_type[PUBACK : PUBCOMP + 1])
        others = sum(self.by_type) - publishes - acks
        return MqttTotals(0, publishes, acks, others, self._counted_bytes)

    def feed(self, data: bytes) -> None:
        """Count the packets that these next bytes complete."""
        if self._skipping:
            self._skipping, data = max(self._skipping - len(data), 0), data[self._skipping :]
        data = self._partial + data
        at = 0
        while at < len(data) and (bounds := _body_of(data, at)):
            body, end = bounds
            packet_type = data[at] >> 4
            if end - at > _LARGEST_KEPT_BYTES:
                packet_type = PUBLISH  # no other can be so large
                self._tally.count_publish(self._direction, b"", end - at)
                self._skipping = max(end - len(data), 0)
            elif end > len(data):
                break
            elif packet_type == PUBLISH:
                topic_bytes = int.from_bytes(data[body : body + 2])
                payload = body + 2 + topic_bytes + (2 if data[at] & 0b110 else 0)
                if self._has_properties:  # whose length is written as a packet's is
                    _, payload = _body_of(data, payload - 1) or (end, end)
                self._tally.count_publish(self._direction, data[payload:end], end - at)
            else:
                kind = _OVERHEAD.get(packet_type, "session")
                self._tally.count_overhead(self._direction, kind, end - at)
                if self.on_overhead:
                    self.on_overhead(packet_type, data[body:end])
            self.by_type[packet_type] += 1
            self._counted_bytes += end - at
            at = end
        self._partial = data[at:]


def _body_of(data: bytes, at: int) -> tuple[int, int] | None:
    """Where the packet at `at` has its body and its end, once its length has arrived."""
    if at + 1 < len(data) and data[at + 1] < 0x80:  # most packets
        return at + 2, at + 2 + data[at + 1]
    length = 0
    for index, byte in enumerate(data[at + 1 : at + 5]):
        length |= (byte & 0x7F) << (7 * index)
        if byte < 0x80 or index == 3:
            body = at + index + 2
            return body, body + length
    return None
