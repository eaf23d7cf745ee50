"""A simulated car that plugs in every evening and leaves every morning."""

import asyncio
import datetime as dt
import itertools
import time
from collections.abc import Callable
from math import inf

import numpy as np

from ...agents._logs import log, log_live_note
from ...agents._loop import all_of
from ...agents._mqtt.address import Address
from ...agents._mqtt.host import wall_time
from ...agents._mqtt.open_files import allow_open_files
from ...errors import InputError
from ...protocol._algorithms.best_response.roles import BestResponse
from ...protocol._live.car_planner import Wish
from ...protocol._live.ev import REPORT_S
from ...protocol._live.planner import notice_s
from ...protocol._machine import Event, HostEvent, Output, Received, Wrapper
from ...protocol._rounds.ev import HELLO_S
from ...protocol._rounds.roles import Roles
from ...protocol._series import Series
from .._cars.simulated import link_for, live_ev, wish_of
from .._scenario.algorithms import Choice, resolve
from .._scenario.clock import NightClock
from .._scenario.conditions import tariff
from .._scenario.fleet import Stay, session_warnings, stays, unmet_warnings
from .._scenario.links import network_of, refuse_shared_medium
from .._scenario.scenario import Scenario
from .._scenario.unused_keys import LIVE_MODE, unused_key_warnings

_LEAST_NOTICE_S = 2.0
"""The real time that a negotiation is given, however much the feeder's clock is sped up."""
_LEAST_AWAY_S = 0.5


class Commuter(Wrapper):
    """Plugs a live EV in and out by the feeder's clock, at the times that its id is given.

    As at a real charger, a connection need last only as long as a stay. If it `hangs_up`, the
    machine is finished while the car is away, until `come_back` is called at the real Unix time
    `away_until_s`. It first waits to hear a running transformer, which tells it the feeder's clock.
    """

    def __init__(
        self,
        ev_id: str,
        scenario: Scenario,
        wall_s: Callable[[float], float],
        roles: Roles | None = None,
        *,
        hangs_up: bool = False,
    ) -> None:
        self.ev = live_ev(ev_id, scenario, roles or BestResponse(), wall_s)
        super().__init__(self.ev)
        self.away_until_s: float | None = None
        self._hangs_up, self._heard_transformer = hangs_up, False
        self._due_at = inf
        self._scenario, self._wall_s = scenario, wall_s
        self._trust_clock_at = inf
        self._leaves_s = inf
        self._plugged_by = self.ev.clock
        self._unpriced_s: float | None = None

    @property
    def wake_at(self) -> float:
        return min(self.ev.wake_at, self._due_at)

    @property
    def finished(self) -> bool:
        return self.ev.finished or self.away_until_s is not None

    def come_back(self) -> None:
        self.away_until_s = None

    def handle(self, event: Event, now: float) -> list[Output]:
        outputs = self.ev.handle(event, now)
        # The retained state tells which clock the feeder keeps. Without one, it is the real clock.
        heard = isinstance(event, Received)
        self._heard_transformer |= heard and not event.retained
        self._trust_clock_at = min(self._trust_clock_at, now + (0 if heard else HELLO_S))
        due_at = self._trust_clock_at
        if now >= due_at and not self.finished:
            due_at = now + self._come_or_go(now)
            outputs += self.ev.handle(HostEvent.TICK, now)
        self._due_at = due_at
        return outputs

    def _come_or_go(self, now: float) -> float:
        """Plug in or unplug if it is time, and return the real seconds until the next time."""
        ev, clock = self.ev, self.ev.clock
        time_s = clock.reading_at(self._wall_s(now)) + 1e-3
        # A transformer that starts later may bring another clock, and so another evening.
        if ev.wish and (time_s >= self._leaves_s or clock != self._plugged_by):
            ev.unplug()
        if ev.wish is None:
            arrives_s, self._leaves_s, wish = self._next_stay(time_s)
            # As in a simulation, the car is announced early enough to draw in its first slot.
            slot_s = 60 * self._scenario.night.slot_minutes
            announced_s = arrives_s - max(notice_s(slot_s), _LEAST_NOTICE_S * clock.scale)
            if wish is None or time_s < announced_s:
                away_s = max(announced_s - time_s + 1e-3, 1) / clock.scale
                if self._hangs_up and self._heard_transformer and away_s > _LEAST_AWAY_S:
                    self.away_until_s = self._wall_s(now) + away_s
                return away_s
            ev.plug_in(wish, now)
            self._plugged_by = clock
        return (self._leaves_s - time_s + 1e-3) / clock.scale

    def _next_stay(self, time_s: float) -> tuple[float, float, Wish | None]:
        keys = self._scenario.night
        today = dt.datetime.fromtimestamp(
            min(max(time_s, 1e6), 2**37), NightClock.of(keys).zone
        ).date()
        for days in (-1, 0, 1):
            night = NightClock.of(keys, today + dt.timedelta(days=days))
            if not (coming := stays(self._scenario, night, [self.ev.id], must_fit=False)):
                continue
            (stay,) = coming
            arrives_s, leaves_s = night.time_at(stay.arrival), night.time_at(stay.departure)
            if max(time_s, arrives_s) < leaves_s:
                wish = wish_of(stay, night, self._scenario, self._prices(stay, night))
                return arrives_s, leaves_s, wish
        return time_s + 86_400, inf, None

    def _prices(self, stay: Stay, night: NightClock) -> Series | None:
        if self.ev.roles.picks_starts and not self._scenario.game.beta:
            return None
        try:
            prices = (stay.keys and stay.keys.prices) or tariff(self._scenario, night)
        except InputError as error:
            if self._unpriced_s != night.start_s:
                self._unpriced_s = night.start_s
                log.warning("charging without prices", ev=stay.id, reason=str(error))
            return None
        return Series(night.start_s, night.slot_s, np.array(prices), repeats=False)


async def commute(
    scenario: Scenario,
    ids: list[str] | None,
    address: Address,
    connect_timeout_s: float,
    algorithm: Choice = None,
) -> None:
    """Run these EVs of the fleet night after night, until cancelled."""
    if scenario.fleet.file:
        raise InputError("--live needs fleet.preset or fleet.evs: a log's sessions do not recur")
    refuse_shared_medium(scenario.network)
    resolved = resolve(algorithm)
    roles = resolved.roles(scenario)
    fleet = stays(scenario, NightClock.of(scenario.night), ids, away_too=True)
    allow_open_files(len(fleet))
    log.info(
        "commuting",
        evs=len(fleet),
        arriving_from=scenario.night.start,
        zone=scenario.night.timezone,
    )
    unmet = unmet_warnings(stay.unmet_kwh for stay in fleet)
    for warning in session_warnings(scenario, []) + unmet:
        log.warning(warning, night=str(scenario.night.date))
    for warning in unused_key_warnings(scenario, resolved, LIVE_MODE):
        log.warning(warning)
    network = network_of(scenario.protocol, scenario.seed)

    async def drive(stay: Stay) -> None:
        car = Commuter(stay.id, scenario, wall_time, roles, hangs_up=True)
        machine = network.behind(car, link_for(stay, scenario), stay.id)
        for night in itertools.count():
            timeout_s, login = inf if night else connect_timeout_s, address.of(stay.id)
            host = network.host(machine, login, connect_timeout_s=timeout_s, on_note=log_live_note)
            if night:  # The car plugs in and charges, even if the broker is away by now.
                host.feed(HostEvent.TICK)
            await host.run()
            # The wall clock can be set, so no sleep trusts it for long.
            while (left_s := (car.away_until_s or 0) - time.time()) > 0:  # noqa: ASYNC110
                await asyncio.sleep(min(left_s, REPORT_S))
            car.come_back()

    await all_of(map(drive, fleet))
