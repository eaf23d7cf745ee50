"""One network for a swarm's machines: their links, and their hosts in memory or on MQTT."""

import asyncio
from collections.abc import Callable

from ...protocol._machine import Machine, Note
from .._framing import MqttVersion
from .._impairment import Impaired
from .._link import Link
from .._medium import Medium
from .._memory import MemoryNetwork
from .._traffic import Tally
from .address import Address
from .host import Host

_DIALLING_AT_ONCE = 32


class SwarmNetwork:
    """What the machines of one process share. `seed` draws the faults of their links.

    With a `tally` the network is part of a measurement, which a broker's limit ends. Without one
    it may be serving real cars, so its hosts log such a limit and keep trying.
    """

    def __init__(
        self,
        qos: int,
        mqtt_version: MqttVersion = "3.1.1",
        seed: int = 0,
        tally: Tally | None = None,
    ) -> None:
        self.dialling = asyncio.Semaphore(_DIALLING_AT_ONCE)
        """Held while a connection is made, so that a large swarm does not swamp its broker."""
        self._qos, self._seed, self._tally = qos, seed, tally
        self._mqtt_version: MqttVersion = mqtt_version
        self._medium: Medium | None = None

    def behind(
        self, machine: Machine, link: Link, name: str, tally: Tally | None = None
    ) -> Machine:
        """The machine behind its link. All links that are shared make one medium.

        `name` sets its link's faults apart from the others'. A machine may have its own `tally`.
        """
        if link == Link():
            return machine
        tally = tally or self._tally or Tally()
        if link.shared and self._medium is None:
            self._medium = Medium(link, self._qos, tally)
        return Impaired(
            machine,
            link,
            seed=self._seed,
            name=name,
            qos=self._qos,
            tally=tally,
            mqtt_version=self._mqtt_version,
            medium=self._medium if link.shared else None,
        )

    def in_memory(self) -> MemoryNetwork:
        """A broker in memory, to which the machines are then added."""
        return MemoryNetwork(self._qos, self._tally, self._mqtt_version)

    def host(
        self,
        machine: Machine,
        address: Address,
        *,
        tally: Tally | None = None,
        connect_timeout_s: float = 0.0,
        on_note: Callable[[Note], None] | None = None,
        barrier: asyncio.Barrier | None = None,
    ) -> Host:
        """What runs the machine on its own connection to the broker at this address."""
        return Host(
            machine,
            address,
            qos=self._qos,
            mqtt_version=self._mqtt_version,
            tally=tally or self._tally,
            connect_timeout_s=connect_timeout_s,
            on_note=on_note,
            dialling=self.dialling,
            barrier=barrier,
        )
