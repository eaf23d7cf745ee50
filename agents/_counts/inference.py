"""The traffic of EVs in other programs, inferred from what the transformer sends and receives."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from ...protocol._machine import Received, Send
from ...protocol._wire.codec import decode
from ...protocol._wire.messages import Counts
from .._framing import ACK_BYTES, MqttVersion, TopicAliases, acknowledgements, publish_bytes
from .._ip import MqttTotals
from .._traffic import Direction, Tally

# A typical EV's CONNECT, CONNACK, SUBSCRIBE, SUBACK and DISCONNECT.
_EV_SESSION = MqttTotals(connections=1, other_packets=5, mqtt_bytes=170)


class Inference:
    """Counts the far side of the broker into a tally, for the EVs in `inferred`.

    For up to `replaceable_evs` EVs it also keeps each one's share of the tally, so that `replace`
    can take that share out again.
    """

    def __init__(
        self, tally: Tally, qos: int, mqtt_version: MqttVersion, *, replaceable_evs: int
    ) -> None:
        self.inferred: dict[str, int] = {}
        """For each EV, the first of the spans of broadcasts that it heard."""
        self.reported = 0
        self._tally, self._qos, self._replaceable_evs = tally, qos, replaceable_evs
        self._mqtt_version: MqttVersion = mqtt_version
        self._aliases = TopicAliases()  # each EV publishes on a topic of its own
        self._spans = [Tally()]
        """One copy of the broadcasts between one EV's coming and the next's."""
        self._shares: defaultdict[str, Tally] = defaultdict(Tally)
        self._sessions: dict[str, int | None] = {}
        """None where several agents have used the id, of which only the last would report."""

    def published(self, ev_id: str, received: Received) -> None:
        """Count a message from that EV."""
        if ev_id in self._sessions or len(self._sessions) < self._replaceable_evs:
            session = getattr(decode(received.payload), "session", None)
            if session is not None and self._sessions.setdefault(ev_id, session) != session:
                self._sessions[ev_id] = None
        self._count("published", received, self._share(ev_id))

    def seated(self, ev_id: str, opening: Send) -> None:
        """Count an EV's connection and the retained `open`, and from now on every broadcast."""
        if self._spans[-1].messages:
            self._spans.append(Tally())
        self.inferred[ev_id] = len(self._spans) - 1
        for tally in filter(None, (self._tally, self._share(ev_id))):
            tally.totals = tally.totals.plus(_EV_SESSION)
        self.told(ev_id, opening)

    def told(self, ev_id: str, send: Send) -> None:
        self._count("delivered", send, self._share(ev_id))

    def broadcast(self, send: Send) -> None:
        span = self._spans[-1] if self._replaceable_evs else None
        self._count("delivered", send, span, copies=len(self.inferred))

    def replace(self, reports: Mapping[str, Counts]) -> None:
        """Put the EVs' own counts in place of what was inferred of them."""
        newcomers = Counter[int]()
        for ev_id, counts in reports.items():
            if ev_id in self.inferred and self._sessions.get(ev_id) == counts.session:
                newcomers[self.inferred.pop(ev_id)] += 1
                self._tally.add(self._shares.pop(ev_id), times=-1)
                self._tally.add(Tally.of(counts))
                self.reported += 1
        listeners = 0
        for place, span in enumerate(self._spans):
            listeners += newcomers[place]
            self._tally.add(span, times=-listeners)

    def _share(self, ev_id: str) -> Tally | None:
        return self._shares[ev_id] if ev_id in self._sessions else None

    def _count(
        self, direction: Direction, packet: Send | Received, share: Tally | None, copies: int = 1
    ) -> None:
        qos, version = self._qos, self._mqtt_version
        aliases = self._aliases if direction == "published" else None
        size_bytes = publish_bytes(packet.topic, packet.payload, qos, version, aliases)
        for tally, times in ((self._tally, copies), (share, 1)):
            if tally:
                tally.count_publish(direction, packet.payload, size_bytes, times)
                # Acknowledgements are only assumed, so they reach the model of IP and nothing else.
                tally.totals.acknowledgements += times * acknowledgements(qos)
                tally.totals.mqtt_bytes += times * acknowledgements(qos) * ACK_BYTES
