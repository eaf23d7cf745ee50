"""Simulated EVs as running agents."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from ...agents._counts.reporting import Counted
from ...agents._impairment import Impaired
from ...agents._link import Link
from ...agents._loop import all_of
from ...agents._medium import Medium
from ...agents._mqtt.address import Address
from ...agents._mqtt.host import Host, new_token
from ...agents._mqtt.open_files import allow_open_files
from ...agents._traffic import Tally
from ...errors import InputError
from ...protocol._machine import Machine, Note
from ...protocol._rounds.ev import HELLO_S, EvAgent
from ...protocol._rounds.plan import TRIES
from ...protocol._rounds.roles import Roles
from .._scenario.keys.negotiation import ProtocolKeys
from .._scenario.links import crowding_s
from .._scenario.vehicles import Vehicle

DIALLING_AT_ONCE = 32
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

    def machines(self, tally: Tally) -> list[Machine]:
        """An agent for each vehicle, behind its link. Links that are shared make one medium."""
        return self._machines([tally] * len(self.vehicles))

    def _machines(self, tallies: list[Tally]) -> list[Machine]:
        shared = [vehicle.link for vehicle in self.vehicles if vehicle.link.shared]
        medium = Medium(shared[0], self.protocol.qos, tallies[0]) if shared else None
        slots = max((vehicle.need.departure for vehicle in self.vehicles), default=0)
        queue_s = crowding_s(shared, slots, self.protocol)
        each = zip(self.vehicles, tallies, strict=True)
        return [self._machine(vehicle, tally, medium, queue_s) for vehicle, tally in each]

    def _machine(
        self, vehicle: Vehicle, tally: Tally, medium: Medium | None, queue_s: float
    ) -> Machine:
        link = vehicle.link
        ev = EvAgent(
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
        if link == Link():
            return ev
        return Impaired(
            ev,
            link,
            seed=self.seed,
            name=vehicle.id,
            qos=self.protocol.qos,
            tally=tally,
            mqtt_version=self.protocol.mqtt_version,
            medium=medium if link.shared else None,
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
        dialling = asyncio.Semaphore(DIALLING_AT_ONCE)
        logins = {vehicle.id: address.of(vehicle.id) for vehicle in self.vehicles}
        tallies = [tally or Tally() for _ in self.vehicles]
        seated = set[object]()

        def noted(note: Note) -> None:
            if note.kind == "seated":
                seated.add(note.facts["ev"])
            on_note(note)

        async def drive(ev_id: str, machine: Machine, own: Tally) -> None:
            counted = None if tally else Counted(machine, ev_id, self.protocol.feeder, own)
            host = Host(
                counted or machine,
                logins[ev_id],
                qos=self.protocol.qos,
                mqtt_version=self.protocol.mqtt_version,
                tally=own,
                connect_timeout_s=connect_timeout_s,
                on_note=noted,
                dialling=dialling,
            )
            try:
                await host.run()
            finally:
                # With a `tally`, the night is this run's own, and its transformer used this broker.
                if tally and host.why_delayed and ev_id not in seated:
                    raise InputError(f"{ev_id} {host.why_delayed}. {_FULL}") from None
            if counted:
                async with dialling:
                    await counted.send_counts(logins[ev_id])

        await all_of(map(drive, logins, self._machines(tallies), tallies))
