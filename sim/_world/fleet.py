"""Simulated EVs as running agents."""

from collections.abc import Callable
from dataclasses import dataclass

from ...agents._counts.reporting import Counted
from ...agents._loop import all_of
from ...agents._memory import MemoryNetwork
from ...agents._mqtt.address import Address
from ...agents._mqtt.host import new_token
from ...agents._mqtt.network import SwarmNetwork
from ...agents._mqtt.open_files import allow_open_files
from ...agents._traffic import Tally
from ...errors import InputError
from ...protocol._machine import Machine, Note
from ...protocol._rounds.ev import HELLO_S, EvAgent
from ...protocol._rounds.plan import TRIES
from ...protocol._rounds.roles import Roles
from .._scenario.keys.negotiation import ProtocolKeys
from .._scenario.links import crowding_s, network_of
from .._scenario.vehicles import Vehicle

_FULL = "Others reached it, so it may limit connections (in Mosquitto, max_connections)"


@dataclass(frozen=True)
class Fleet:
    """Some EVs, and what they need to know besides their own needs."""

    vehicles: list[Vehicle]
    protocol: ProtocolKeys
    seed: int
    roles: Roles
    slot_minutes: float | None = None
    """To check, where the transformer reads a scenario of its own."""

    def in_memory(
        self, transformer: Machine, tally: Tally, on_note: Callable[[Note], None]
    ) -> MemoryNetwork:
        """A broker in memory that has this transformer and every EV, and is ready to run."""
        memory = network_of(self.protocol, tally=tally).in_memory()
        memory.add(transformer)
        for machine in self.machines(tally):
            memory.add(machine, on_note)
        return memory

    def machines(self, tally: Tally) -> list[Machine]:
        """An agent for each vehicle, behind its link."""
        return self._machines(network_of(self.protocol, self.seed), [tally] * len(self.vehicles))

    def _machines(self, network: SwarmNetwork, tallies: list[Tally]) -> list[Machine]:
        links = [vehicle.link for vehicle in self.vehicles]
        slots = max((vehicle.need.departure for vehicle in self.vehicles), default=0)
        queue_s = crowding_s(links, slots, self.protocol)
        return [
            network.behind(self._agent(vehicle, queue_s), vehicle.link, vehicle.id, tally)
            for vehicle, tally in zip(self.vehicles, tallies, strict=True)
        ]

    def _agent(self, vehicle: Vehicle, queue_s: float) -> EvAgent:
        link = vehicle.link
        return EvAgent(
            vehicle.id,
            vehicle.need,
            self.roles,
            feeder=self.protocol.feeder,
            session=new_token(),
            patience_s=self.protocol.fallback_after_s + TRIES * (link.round_trip_s(0) + queue_s),
            slot_minutes=self.slot_minutes,
            # Each `hello` is answered with an `open`, which at the usual pace would swamp a medium.
            hello_s=HELLO_S + link.shared * (link.round_trip_s(0) + queue_s),
        )

    async def run(
        self,
        address: Address,
        tally: Tally | None,
        on_note: Callable[[Note], None],
        connect_timeout_s: float,
    ) -> None:
        """Give each EV its own connection, and return when all have finished.

        Without a `tally`, each EV keeps its own, and sends it to the transformer at the end.
        """
        allow_open_files(len(self.vehicles))
        network = network_of(self.protocol, self.seed)
        logins = {vehicle.id: address.of(vehicle.id) for vehicle in self.vehicles}
        tallies = [tally or Tally() for _ in self.vehicles]
        seated = set[object]()

        def noted(note: Note) -> None:
            if note.kind == "seated":
                seated.add(note.facts["ev"])
            on_note(note)

        async def drive(ev_id: str, machine: Machine, own: Tally) -> None:
            counted = None if tally else Counted(machine, ev_id, self.protocol.feeder, own)
            host = network.host(
                counted or machine,
                logins[ev_id],
                tally=own,
                connect_timeout_s=connect_timeout_s,
                on_note=noted,
            )
            try:
                await host.run()
            finally:
                # With a `tally`, the night is this run's own, and its transformer used this broker.
                if tally and host.why_delayed and ev_id not in seated:
                    raise InputError(f"{ev_id} {host.why_delayed}. {_FULL}") from None
            if counted:
                async with network.dialling:
                    await counted.send_counts(logins[ev_id])

        await all_of(map(drive, logins, self._machines(network, tallies), tallies))
