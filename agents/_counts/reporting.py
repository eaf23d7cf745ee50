"""How the tally of an EV in another program reaches the transformer.

Each side uses a second connection for it, which nobody counts. An EV opens its own only once the
first has closed, as only then has the kernel counted all of that one. These connections
prefer MQTT 3.1.1 at QoS 1. As they are in no result, they may adapt to a broker that refuses that.
"""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from functools import partial
from math import inf

from ...errors import InputError
from ...protocol._limits import MAX_DOWNSTREAM_BYTES
from ...protocol._machine import (
    Event,
    HostEvent,
    Identity,
    Machine,
    Note,
    Output,
    Received,
    Send,
    Wrapper,
    client_id,
)
from ...protocol._rounds.progress import Member
from ...protocol._wire.codec import decode, encode
from ...protocol._wire.messages import Ack, Close, Counts
from ...protocol._wire.topics import ANYONE, Topics, name_after
from .._framing import MqttVersion
from .._logs import log
from .._mqtt.address import Address
from .._mqtt.connection import UnreachableError, connect
from .._mqtt.host import Host, new_token
from .._mqtt.refusals import LIKELY_LIMITS, warn_seldom
from .._traffic import Tally


class Counted(Wrapper):
    """An EV, perhaps behind a simulated link, that will send its tally if it is given a commit.

    It finishes when the `close` reaches its socket. The link may yet lose that message, and the
    transformer would not wait as long for the tally as the EV does for a `close`.
    """

    def __init__(self, machine: Machine, ev_id: str, feeder: str, tally: Tally) -> None:
        super().__init__(machine)
        self._ev_id, self._topics, self._tally = ev_id, Topics(feeder), tally
        self._ack: Ack | None = None
        self._decided = self._closed = False

    @property
    def finished(self) -> bool:
        return self._closed or self._inner.finished

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        outputs = self._inner.handle(event, now)
        for output in outputs:
            if isinstance(output, Note):
                self._decided |= output.kind == "decided"
            elif self._decided and isinstance(ack := decode(output.payload), Ack):
                self._ack = ack
        if self._ack and isinstance(event, Received):
            close = decode(event.payload)
            self._closed = isinstance(close, Close) and close.negotiation == self._ack.negotiation
        return outputs

    async def send_counts(self, address: Address) -> None:
        """Send the tally. A failure only warns: the car has its schedule."""
        if self._ack is None:
            return
        payload = encode(self._tally.as_counts(self._ack.session), "compact")
        identity = Identity(client_id("e", f"{self._ev_id}/counts", new_token()), ())
        try:
            if len(payload) > MAX_DOWNSTREAM_BYTES:
                raise InputError("its rounds are too many for one message")
            send = Send(self._topics.counts(self._ev_id), payload)
            await _in_either_version(partial(_publish, address, identity, send))
        except (UnreachableError, InputError) as error:
            log.warning("counts not sent", ev=self._ev_id, reason=str(error))


async def _publish(address: Address, identity: Identity, send: Send, version: MqttVersion) -> None:
    """Publish one message at QoS 1, and again at QoS 0 if the broker does not take it."""
    for qos in (1, 0):
        async with connect(address, identity, qos, Tally(), version) as connection:
            connection.send(send)
        if connection.acknowledged and not connection.limit:
            return
        warn_seldom("counts not acknowledged", address, connection.limit or LIKELY_LIMITS)


async def _in_either_version(work: Callable[[MqttVersion], Awaitable[None]]) -> None:
    """Do the work under MQTT 3.1.1, or under 5 if the broker refuses that."""
    try:
        await work("3.1.1")
    except InputError:
        # A broker that demands a short keep-alive can say so only under MQTT 5.
        await work("5")


class Collector:
    """The transformer's machine that keeps, in `counts`, what each of its `members` sends."""

    wake_at = inf

    def __init__(self, feeder: str, members: dict[str, Member]) -> None:
        self._topics = Topics(feeder)
        topic = self._topics.counts(ANYONE)
        self.identity = Identity(client_id("t", f"{feeder}/counts", new_token()), (topic,))
        self.finished = False
        self.counts: dict[str, Counts] = {}
        self._members = members
        self._news = asyncio.Event()

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        self.finished = event is HostEvent.STOP
        if isinstance(event, Received):
            ev_id = name_after(self._topics.counts(""), event.topic) or ""
            counts = decode(event.payload)
            member = None if ev_id in self.counts else self._members.get(ev_id)
            if member and isinstance(counts, Counts) and counts.session == member.session:
                self.counts[ev_id] = counts
                self._news.set()
        return ()

    @contextlib.asynccontextmanager
    async def listening(self, address: Address) -> AsyncGenerator[None]:
        """Stay subscribed during the block. A broker that forbids it costs only the counts."""

        def subscribe(version: MqttVersion) -> Awaitable[None]:
            return Host(self, address, qos=1, mqtt_version=version, connect_timeout_s=inf).run()

        async def listen() -> None:
            try:
                await _in_either_version(subscribe)
            except InputError as error:
                log.debug("cannot hear the EVs' counts", reason=str(error))

        task = asyncio.create_task(listen())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def wait(self, timeout_s: float) -> None:
        """Until every EV that took its commit has sent its counts, or none has for this long."""
        awaited = [ev_id for ev_id, member in self._members.items() if member.confirmed]
        with contextlib.suppress(TimeoutError):
            for ev_id in awaited:
                while ev_id not in self.counts:
                    self._news.clear()
                    await asyncio.wait_for(self._news.wait(), timeout_s)
