"""Runs a `Site` on the real clock, between a driver, the broker and the disk."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, Protocol

from ...errors import InputError
from ...protocol._live.ev import LiveEv
from ...protocol._machine import Event, HostEvent, Machine, Note, Output, Wrapper
from ...protocol._rounds.roles import Roles
from .._bridge.saved import BridgeSaved
from .._bridge.site import Correct, Effect, Enforce, Finished, Save, Site, Wake
from .._bridge.terms import MeterValue, Plug, Policy
from .._bridge.wishes import WishDefaults
from .._logs import log, log_live_note
from .._mqtt.address import Address, Credentials
from .._mqtt.host import Host, new_token
from .connector import Connector

_PARTING_S = 4.0
_OFFLINE_S = 5.0
_CLOCK_CHECK_S = 1.0
_GATHER_S = 0.002
"""For each car: a step of the site visits them all, so meter values share one."""


@dataclass(frozen=True)
class BridgeSettings:
    """What a bridge's cars need, and how it behaves."""

    defaults: WishDefaults
    policy: Policy
    discovery_prefix: str | None = None
    """Home Assistant's, if it is to be told of the connectors."""
    roles: Roles | None = None
    """The algorithm, which must be the transformer's. None is best response."""


class Records(Protocol):
    """Where a bridge keeps its state, which was `saved` at first, and its finished sessions."""

    @property
    def saved(self) -> BridgeSaved: ...

    def save(self, saved: BridgeSaved) -> None: ...

    def add(self, finished: Finished) -> None: ...


def bridge_user(feeder: str) -> str:
    """What `{id}` stands for in the credentials of a bridge's own connections."""
    return f"{feeder}-bridge"


class Bridge:
    """Implements `Events`, and carries out the site's effects. Make it inside the event loop.

    The site and each car's agent have their own connections, and run whether or not those are up.
    """

    def __init__(self, address: Address, settings: BridgeSettings, records: Records) -> None:
        self._address, self._records = address, records
        self._site = Site(
            records.saved,
            settings.defaults,
            settings.policy,
            _clocks,
            new_token,
            time.monotonic(),
            settings.discovery_prefix,
            settings.roles,
        )
        self._host = self._host_for(
            _Acting(self._site, self._act), bridge_user(records.saved.feeder), log_live_note
        )
        self._connectors: dict[str, Connector] = {}
        self._agents: dict[LiveEv, Host] = {}
        self._latest_tasks: dict[str, asyncio.Task[None]] = {}
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf

    async def run(self, driver: Coroutine[Any, Any, None]) -> None:
        """Run the driver until cancelled, then leave each charger so that its car will charge."""
        driving, hosting = self._start(driver), self._start(self._host.run())
        self._tick()
        try:
            await asyncio.shield(self._failure)
        finally:
            stopping = asyncio.create_task(self._stop(driving, hosting))
            while not stopping.done():  # it is bounded, and a second signal must not cut it short
                with contextlib.suppress(asyncio.CancelledError):
                    await asyncio.shield(stopping)

    def remembered(self, connector_id: str) -> Plug | None:
        session = self._site.sessions.get(connector_id)
        return session.saved.plug if session else None

    def plugged_in(self, connector: Connector, plug: Plug, *, found_charging: bool) -> None:
        self._site.plugged_in(connector.id, plug, time.monotonic(), found_charging=found_charging)
        if connector.id in self._site.sessions:
            self._connectors[connector.id] = connector
        self._tick()

    def unplugged(self, connector_id: str) -> None:
        self._site.unplugged(connector_id, time.monotonic())
        self._tick()

    def measured(self, connector_id: str, value: MeterValue) -> None:
        self._site.measured(connector_id, value, time.monotonic())
        self._tick_in(_GATHER_S * len(self._site.sessions))

    def overridden(self, connector_id: str) -> None:
        self._site.overridden(connector_id)
        self._tick_in(0)

    def hindered(self, connector_id: str, why: str) -> None:
        self._site.hindered(connector_id, why)
        self._tick_in(0)

    def interrupted(self, connector_id: str) -> None:
        self._site.interrupt(connector_id, time.monotonic())

    def _tick(self) -> None:
        self._timer_at = inf
        self._host.feed(HostEvent.TICK)
        # Timers notice neither a step of the wall clock nor the computer's sleep.
        self._tick_in(_CLOCK_CHECK_S)

    def _tick_in(self, delay_s: float) -> None:
        if (due_at := time.monotonic() + delay_s) < self._timer_at and not self._site.finished:
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_later(delay_s, self._tick)
            self._timer_at = due_at

    def _act(self, effect: Effect) -> None:
        match effect:
            case Enforce(name, order) if connector := self._connectors.get(name):
                connector.enforce(order)
            case Correct(name, deviation) if connector := self._connectors.get(name):
                if connector.correct(deviation):
                    self.interrupted(name)
            case Wake(agent, stop):
                host = self._agents.get(agent) or self._host_agent(agent)
                host.feed(HostEvent.STOP if stop else HostEvent.TICK)
            case Save(saved):
                self._records.save(saved)
            case Finished():
                self._records.add(effect)
            case _:
                pass  # the charger is not back yet, and gets its order when it is

    def _host_agent(self, agent: LiveEv) -> Host:
        def noted(note: Note) -> None:
            if note.kind != "short":  # the site says so, from the meter
                log_live_note(note)
            if note.kind == "window":
                self._tick_in(0)

        def refused() -> None:
            agent.fall_back_now()
            host.feed(HostEvent.TICK)

        async def run(before: asyncio.Task[None] | None) -> None:
            if before:  # the last car says goodbye first, or this one is refused as a duplicate
                await asyncio.wait([before])
            await host.run()
            del self._agents[agent]

        host = self._agents[agent] = self._host_for(agent, agent.id, noted, refused)
        self._latest_tasks[agent.id] = self._start(run(self._latest_tasks.get(agent.id)))
        return host

    def _host_for(
        self,
        machine: Machine,
        user: str,
        on_note: Callable[[Note], None],
        on_refusal: Callable[[], None] = lambda: None,
    ) -> Host:
        told: set[str] = set()

        def refused(error: InputError) -> None:
            if str(error) not in told:
                told.add(str(error))
                log.error("broker refused", ev=user, reason=str(error))
            on_refusal()

        try:
            address = self._address.of(user)
        except InputError as error:
            log.error("no login", ev=user, reason=str(error))
            address = replace(self._address, credentials=Credentials())
        return Host(
            machine, address, qos=1, connect_timeout_s=inf, on_note=on_note, on_refusal=refused
        )

    def _start(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def ended(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()) and not self._failure.done():
                self._failure.set_exception(error)

        task = asyncio.create_task(job)
        task.add_done_callback(ended)
        return task

    async def _stop(self, driving: asyncio.Task[None], hosting: asyncio.Task[None]) -> None:
        connectors = self._connectors.values()
        if hosting.done():  # the site has failed, so nothing that it ordered can be trusted
            for connector in connectors:
                connector.enforce(None)
        else:
            self._site.part({each.id for each in connectors if each.keeps_time}, time.monotonic())
            self._host.feed(HostEvent.STOP)
        for host in list(self._agents.values()):
            host.feed(HostEvent.STOP)
        deadline = time.monotonic() + _PARTING_S
        while left := [each.id for each in connectors if not each.confirmed]:
            if driving.done() or time.monotonic() >= deadline:
                log.error("not released", ev=", ".join(left), reason="the charger does not answer")
                break
            await asyncio.sleep(0.02)
        driving.cancel()
        await asyncio.wait([driving, hosting, *self._latest_tasks.values()], timeout=2 * _PARTING_S)


class _Acting(Wrapper):
    """A site whose effects are carried out after each event. It warns while it has no broker."""

    def __init__(self, site: Site, act: Callable[[Effect], None]) -> None:
        super().__init__(site)
        self._site, self._act = site, act
        self._warn_at = time.monotonic() + _OFFLINE_S

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        if event is HostEvent.CONNECTED:
            log.info("broker reached")
            self._warn_at = inf
        elif event is HostEvent.DISCONNECTED:
            self._warn_at = now + _OFFLINE_S
        elif now >= self._warn_at:
            log.warning("no broker", reason="cars still charge, but drivers hear nothing of it")
            self._warn_at = inf
        outputs = self._site.handle(event, now)
        for effect in self._site.take_effects():
            self._act(effect)
        return outputs


def _clocks(now: float) -> tuple[float, float]:
    """Unix time at the monotonic time `now`, and the seconds that the computer has slept for."""
    wall_s, monotonic_s = time.time(), time.monotonic()
    with_sleep = getattr(time, "CLOCK_BOOTTIME", None)
    slept_s = time.clock_gettime(with_sleep) - monotonic_s if with_sleep else 0.0
    return wall_s - (monotonic_s - now), slept_s
