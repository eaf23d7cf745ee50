"""A virtual clock over a real broker.

Each machine has a real connection, and every message crosses the broker. The network in memory says
who is to receive each message. No machine is given a message before the broker has delivered it on
that machine's connection, and the clock stands still until then. So a simulation has the same
result on any broker, however slow the broker is.
"""

import asyncio
import contextlib
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass, field
from functools import partial

from ...errors import EvswarmError, InputError
from ...protocol._machine import Machine, Note, Received, Send
from .._framing import MqttVersion
from .._memory import Client
from .._traffic import Tally
from .._virtual import VirtualNetwork
from .address import Address
from .connection import Connection, LimitError, UnreachableError, connect
from .refusals import limit_of

_CHECK_S = 0.5


@dataclass
class _Line:
    """A machine's real connection, and the messages that the broker still owes it."""

    login: str
    stack: contextlib.AsyncExitStack = field(default_factory=contextlib.AsyncExitStack)
    connection: Connection | None = None
    owed: Counter[tuple[str, bytes]] = field(default_factory=Counter[tuple[str, bytes]])


class LockStepNetwork(VirtualNetwork):
    """It gives up once the broker has owed a message for `timeout_s` of real time.

    The counts are those of the network in memory. `on_sockets` has what the sockets counted.
    """

    def __init__(
        self, qos: int, mqtt_version: MqttVersion, address: Address, timeout_s: float
    ) -> None:
        super().__init__(qos, mqtt_version)
        self.on_sockets = Tally()
        self._address, self._timeout_s = address, timeout_s
        self._lines: dict[Machine, _Line] = {}
        self._steps: deque[Callable[[], Awaitable[None] | None]] = deque()
        """What the network in memory has done, and the real connections have yet to do."""
        self._owed = 0
        self._arrived = asyncio.Event()
        self._stranger: str | None = None

    def join(self, machine: Machine, login: str, on_note: Callable[[Note], None]) -> Client:
        line = self._lines[machine] = _Line(login)
        self._steps.append(partial(self._open, machine, line))
        return super().join(machine, login, on_note)

    async def listen(self, real_s: float) -> None:
        """Let real time pass, in which another transformer could answer a claim."""
        await asyncio.sleep(real_s)
        self._refuse_strangers()

    async def close(self) -> None:
        """Drop the connections that are still open, as after a failure."""
        for line in self._lines.values():
            if line.connection:
                line.connection.close(gracefully=False)
            await line.stack.aclose()

    async def _carry(self) -> None:
        while self._steps:
            if (waiting := self._steps.popleft()()) is not None:
                await waiting
        await self._await_deliveries()

    def _send(self, client: Client, send: Send) -> None:
        self._steps.append(partial(self._publish, self._lines[client.machine], send))
        super()._send(client, send)

    def _deliver(self, clients: Collection[Client], received: Received) -> None:
        lines = [self._lines[client.machine] for client in clients]
        self._steps.append(partial(self._expect, lines, received))
        super()._deliver(clients, received)

    def _remove(self, client: Client) -> None:
        self._steps.append(partial(self._hang_up, client.machine))
        super()._remove(client)

    async def _open(self, machine: Machine, line: _Line) -> None:
        # A new subscriber must not hear what came before it, even if nobody else is owed that.
        await self._await_deliveries()
        for other in self._lines.values():
            if other.connection and not other.connection.acknowledged:
                await other.connection.settle()
        address, version = self._address.of(line.login), self._mqtt_version
        dialling = connect(address, machine.identity, self._qos, self.on_sockets, version)
        try:
            connection = line.connection = await line.stack.enter_async_context(dialling)
        except UnreachableError as error:
            raise InputError(f"cannot reach the broker {address}: {error}") from None
        if connection.granted_qos < self._qos:
            facts = f"it grants QoS {connection.granted_qos}, not {self._qos}"
            raise LimitError(limit_of(address, "QoS not supported", facts))
        self.tally.transport = self.on_sockets.transport
        # The retained messages are expected by the next steps, which run before this callback.
        asyncio.get_running_loop().call_soon(connection.deliver_to, partial(self._heard, line))

    async def _hang_up(self, machine: Machine) -> None:
        await self._await_deliveries()
        await self._lines[machine].stack.aclose()
        del self._lines[machine]

    def _publish(self, line: _Line, send: Send) -> None:
        assert line.connection
        line.connection.send(send)

    def _expect(self, lines: list[_Line], received: Received) -> None:
        self._owed += len(lines)
        for line in lines:
            line.owed[received.topic, received.payload] += 1

    def _heard(self, line: _Line, received: Received) -> None:
        message = received.topic, received.payload
        if line.owed[message]:
            line.owed -= Counter([message])
            self._owed -= 1
        elif not received.retained:  # What an earlier run left on the broker does no harm.
            self._stranger = received.topic
        self._arrived.set()

    async def _await_deliveries(self) -> None:
        waited_s = 0.0
        while self._owed and not self._stranger:
            self._arrived.clear()
            try:
                async with asyncio.timeout(_CHECK_S):
                    await self._arrived.wait()
                waited_s = 0.0
            except TimeoutError:
                waited_s += _CHECK_S
                self._check_broker(waited_s)
        self._refuse_strangers()

    def _check_broker(self, waited_s: float) -> None:
        for line in self._lines.values():
            if (connection := line.connection) and connection.lost.done():
                if connection.limit:
                    raise LimitError(connection.limit)
                raise EvswarmError(f"the broker {self._address} hung up on {line.login}")
        if waited_s >= self._timeout_s:
            line = next(line for line in self._lines.values() if line.owed)
            topic, _ = next(iter(line.owed))
            raise EvswarmError(
                f"the broker {self._address} has not delivered a message on {topic} to {line.login}"
                f" within {self._timeout_s:g} s: it may be frozen, or its ACL or a limit drops it"
            )

    def _refuse_strangers(self) -> None:
        if self._stranger:
            raise InputError(
                f"another program publishes on {self._stranger[:200]}, and cannot follow a virtual"
                " clock: stop it, or set another protocol.feeder"
            )
