"""The real `Site` and its agents, hosted as a bridge hosts them, with a string for its disk."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import inf
from typing import Protocol

from ....agents._bridge.effects import Correct, Enforce, Finished, Save, Wake
from ....agents._bridge.saved import BridgeSaved
from ....agents._bridge.site import Site
from ....agents._bridge.terms import Order, Policy
from ....agents._bridge.wishes import WishDefaults
from ....agents._memory import Client, MemoryNetwork
from ....protocol._machine import Event, HostEvent, Machine, Note, Output, Received, Send, Wrapper
from ....protocol._rounds.roles import Roles
from ....protocol._wire.status import ConnectorStatus
from ....protocol._wire.topics import Topics
from ..._cars.charger import VirtualCharger
from .feeder import FEEDER

KEEP_ALIVE_S = 90.0
"""After this long, a broker takes a frozen client for dead, and publishes its will."""
TOPICS = Topics(FEEDER)


class BridgeWitness(Protocol):
    """Is shown what a bridge learns, just before it does, and how it ends each session."""

    def hears(self, received: Received) -> None: ...

    def sees(self, name: str) -> None: ...

    def reads(self, name: str) -> None: ...

    def ends(self, finished: Finished) -> None: ...


class VirtualBridge:
    """One process after another on the same disk, and the drivers of its chargers."""

    def __init__(
        self,
        network: MemoryNetwork,
        began_s: float,
        chargers: Mapping[str, VirtualCharger],
        defaults: WishDefaults,
        policy: Policy,
        roles: Roles,
        new_token: Callable[[], int],
        witness: BridgeWitness,
    ) -> None:
        self.site: Site | None = None
        self.disk = BridgeSaved(feeder=FEEDER, name="bridge").model_dump_json()
        self.ahead_s = self.slept_s = 0.0
        self.frozen, self.broker_up = False, True
        self.loses: Callable[[], bool] | None = None
        """Whether a message is lost, while any are."""
        self.in_contact: set[str] = set()
        self.orders: dict[str, Order | None] = {}
        self.notes: list[tuple[float, Note]] = []
        self.finished: list[Finished] = []
        self._network, self._began_s, self._chargers = network, began_s, chargers
        self._defaults, self._policy, self._roles = defaults, policy, roles
        self._new_token, self._witness = new_token, witness
        self._clients: dict[Machine, Client] = {}
        self._statuses: dict[str, bytes] = {}
        self._remedied: set[tuple[str, int]] = set()

    @property
    def running(self) -> bool:
        return self.site is not None and not self.frozen

    @property
    def now(self) -> float:
        """The host's time, which stands still while its computer sleeps."""
        return self._network.now - self.slept_s

    @property
    def will_pending(self) -> bool:
        """Whether it is frozen, and the broker has yet to notice."""
        return self.frozen and any(client.alive for client in self._clients.values())

    def status(self, name: str) -> ConnectorStatus | None:
        """The latest that a driver could have read."""
        return ConnectorStatus.parsed(self._statuses.get(TOPICS.status(name), b""))

    def start(self) -> None:
        self.site = Site(
            BridgeSaved.model_validate_json(self.disk),
            self._defaults,
            self._policy,
            lambda now: (self._began_s + self.ahead_s + self.slept_s + now, self.slept_s),
            self._new_token,
            self.now,
            roles=self._roles,
        )
        self._host(self.site)
        self.tick()
        self.review_contact()

    def stop(self) -> None:
        """Stop gracefully."""
        if self.site and not self.frozen:
            timed = {name for name, each in self._chargers.items() if each.model.sort == "timed"}
            self.site.part(timed, self.now)
            self._network.feed(self._clients[self.site], HostEvent.STOP)
            self._end()

    def kill(self) -> None:
        self.drop_connections()
        self._end()

    def freeze(self) -> None:
        self.frozen = True
        self.review_contact()

    def drop_connections(self) -> None:
        """The broker publishes the wills, of which one frees each switched charger."""
        for client in self._clients.values():
            self._network.kill(client)
        for charger in self._chargers.values():
            if charger.model.sort == "switched" and charger.holds and self.reaches(charger):
                charger.forget()

    def thaw(self) -> None:
        self.frozen = False
        for machine, client in list(self._clients.items()):
            if not client.alive:
                self._host(machine)
                self._network.feed(self._clients[machine], HostEvent.DISCONNECTED)
            self._network.feed(self._clients[machine], HostEvent.TICK)
        self.review_contact()

    def review_contact(self) -> None:
        """Do what drivers do when they lose a charger or find it again."""
        for name, charger in self._chargers.items():
            if not (self.running and self.reaches(charger)):
                self.in_contact.discard(name)
                charger.lose_contact()
            elif name not in self.in_contact:
                self.report(name, found=True)

    def report(self, name: str, *, found: bool = False) -> None:
        """Tell the site whether a car is at this charger, if that is in contact or just `found`."""
        site, charger = self.site, self._chargers[name]
        if site is None or not (found or name in self.in_contact):
            return
        self._witness.sees(name)
        if charger.car:
            site.plugged_in(name, charger.plug, self.now, found_charging=False)
        else:
            site.unplugged(name, self.now)
        if found:
            self._interrupt(site, name)
        charger.advance()
        self._measure(site, name)
        self.tick()
        self.in_contact.add(name)
        self._send_order(name)

    def poll(self) -> None:
        """Read each meter. A charger's stamps also show a step of its clock."""
        if (site := self.site) is None or not self.in_contact:
            return
        for name, charger in self._chargers.items():
            if name in self.in_contact:
                if charger.skewed:
                    self._send_order(name)
                    self._interrupt(site, name)
                if not (self.loses and self.loses()):
                    self._measure(site, name)
        self.tick()

    def tick(self) -> None:
        if self.site:
            self._network.feed(self._clients[self.site], HostEvent.TICK)

    def relay(self, machine: Machine, event: Event) -> Sequence[Output]:
        """Give one of its machines an event, and return what reaches the network."""
        if self.frozen:
            return []
        if isinstance(machine, Site):
            return self._relay_to_site(machine, event)
        loses = self.loses or (lambda: False)
        if isinstance(event, Received) and loses():
            return []
        outputs = machine.handle(event, self.now)
        if self._roles.may_fall_short:
            # A real bridge never logs an agent's `short`, as the car may yet win against its plan.
            outputs = [out for out in outputs if isinstance(out, Send) or out.kind != "short"]
        return [each for each in outputs if isinstance(each, Note) or not loses()]

    def _relay_to_site(self, site: Site, event: Event) -> Sequence[Output]:
        if isinstance(event, Received):
            self._witness.hears(event)
        outputs = site.handle(event, self.now)
        for effect in site.take_effects():
            match effect:
                case Save(saved):
                    self.disk = saved.model_dump_json()
                case Enforce(name, order):
                    self.orders[name] = order
                    self._send_order(name)
                case Wake(agent, stop):
                    self._wake(agent, stop=stop)
                case Correct(name, _):
                    self._network.at(self._network.now, partial(self._remedy, name))
                case Finished():
                    self.finished.append(effect)
                    self._witness.ends(effect)
        if self._clients[site].online:
            self._statuses |= {out.topic: out.payload for out in outputs if isinstance(out, Send)}
        return outputs

    def _interrupt(self, site: Site, name: str) -> None:
        self._chargers[name].changes += 1
        site.interrupt(name, self.now)

    def _measure(self, site: Site, name: str) -> None:
        if value := self._chargers[name].read():
            self._witness.reads(name)
            site.measured(name, value, self.now)

    def _wake(self, agent: Machine, *, stop: bool) -> None:
        if agent not in self._clients:
            self._host(agent)
        if stop:
            self._network.feed(self._clients.pop(agent), HostEvent.STOP)
        else:
            self._network.feed(self._clients[agent], HostEvent.TICK)

    def _host(self, machine: Machine) -> None:
        self._clients[machine] = self._network.add(_Relayed(machine, self), self._noted)

    def _noted(self, note: Note) -> None:
        self.notes.append((self._network.now, note))
        if note.kind == "window":
            self._network.at(self._network.now, self.tick)

    def _send_order(self, name: str) -> None:
        if name in self.in_contact:
            self._chargers[name].follow(self.orders.get(name), self._began_s + self.ahead_s)

    def _remedy(self, name: str) -> None:
        """A driver has one remedy for each car: to give the order in another way."""
        attempt = name, self._chargers[name].transaction
        if self.site and name in self.in_contact and attempt not in self._remedied:
            self._remedied.add(attempt)
            self._send_order(name)
            self._interrupt(self.site, name)
            self.tick()

    def reaches(self, charger: VirtualCharger) -> bool:
        needs_broker = charger.model.sort == "switched"
        return charger.powered and charger.linked and (self.broker_up or not needs_broker)

    def _end(self) -> None:
        self.site, self.frozen, self._clients, self.orders = None, False, {}, {}
        self.review_contact()


class _Relayed(Wrapper):
    """A machine as the network sees it: on the network's clock, and behind its bridge's faults."""

    def __init__(self, inner: Machine, bridge: VirtualBridge) -> None:
        super().__init__(inner)
        self._bridge = bridge

    @property
    def wake_at(self) -> float:
        slept_s = self._bridge.slept_s
        # A little late, or rounding could wake it just too early, again and again.
        return inf if self._bridge.frozen else self._inner.wake_at + (slept_s and slept_s + 1e-6)

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        return self._bridge.relay(self._inner, event)
