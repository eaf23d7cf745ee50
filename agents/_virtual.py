"""A network on which days pass: its clock can be run to any time, and it counts for each client."""

import asyncio
import heapq
from collections.abc import Callable, Collection, Iterable

from ..protocol._machine import HostEvent, Machine, Note
from ._framing import MqttVersion
from ._ip import IpTraffic
from ._memory import Client, MemoryNetwork
from ._traffic import Tally

_EVENTS_BETWEEN_BREATHS = 2_000


class VirtualNetwork(MemoryNetwork):
    """`tally` has the traffic of the connections that have ended, and what the links have lost."""

    def __init__(self, qos: int, mqtt_version: MqttVersion) -> None:
        super().__init__(qos, mqtt_version=mqtt_version)
        self._tallies: dict[Machine, Tally] = {}
        self._events = 0

    def join(self, machine: Machine, login: str, on_note: Callable[[Note], None]) -> Client:
        """Connect a machine. A real broker knows it by the name `login`."""
        self._tallies[machine] = Tally()
        return self.add(machine, on_note)

    def leave(self, client: Client) -> IpTraffic:
        """Stop a client's machine, and give the traffic of its whole connection."""
        self.feed(client, HostEvent.STOP)
        own = self._tallies.pop(client.machine)
        self.tally.add(own)
        return own.totals.modelled(self.tally.transport)

    def traffic_so_far(self) -> IpTraffic:
        """The traffic of all connections up to now, with their keep-alives."""
        for client in self._clients:
            self._count_keep_alives(client)
        totals = self.tally.totals
        for own in self._tallies.values():
            totals = totals.plus(own.totals)
        return totals.modelled(self.tally.transport)

    async def run_until(self, time_s: float) -> None:
        """Deliver messages and fire the timers that are due before this time."""
        while True:
            await self._carry()
            if self._ready:
                for _ in range(len(self._ready)):
                    self.feed(*self._ready.popleft())
                    self._events += 1
            elif self._timers and self._timers[0][0] < time_s:
                due_s, _, action = heapq.heappop(self._timers)
                self.now = max(self.now, due_s)
                action()
                self._events += 1
            else:
                self.now = max(self.now, time_s)
                return
            if self._events > _EVENTS_BETWEEN_BREATHS:
                self._events = 0
                await asyncio.sleep(0)  # This lets a signal through.

    async def _carry(self) -> None:
        """Bring what has been sent to its receivers. In memory, it is there at once."""

    def _tallies_of(self, clients: Collection[Client]) -> Iterable[tuple[Tally, int]]:
        return [(self._tallies[client.machine], 1) for client in clients]
