"""What chargers on MQTT share: commands get lost, so each is repeated until its effect shows."""

import asyncio
import contextlib
import json
import time
from abc import ABC, abstractmethod
from math import inf
from typing import ClassVar, NamedTuple

from ...protocol._machine import Send
from .._bridge.terms import Deviation, MeterValue, Order, Plug
from .._logs import log
from .connector import OFFLINE, Events
from .last_will import LastWill
from .text_client import TextClient

_FIRST_GATHER_S, _GATHER_S = 0.5, 0.05
"""A charger's state comes as a burst of messages, which is judged whole."""
_RETRY_S, _SLOW_RETRY_S, _QUICK_TRIES = 1.0, 10.0, 10


class Setpoint(NamedTuple):
    """What the bridge wants of a charger: on or off, and the current on each phase when on."""

    on: bool
    amps: int
    capped: bool
    """Whether that current must stay the limit even without the bridge, as on a shared supply."""
    reduced_from_amps: int | None = None
    """The full current, if a profile has the charger offer less than that."""

    @property
    def holds_back(self) -> bool:
        return not self.on or self.reduced_from_amps is not None

    @property
    def in_full(self) -> "Setpoint":
        return Setpoint(True, self.reduced_from_amps or self.amps, self.capped)

    @staticmethod
    def of(order: Order) -> "Setpoint":
        full_amps = order.reduced_from.amps if order.reduced_from else None
        return Setpoint(order.on, order.current.amps, order.lapses_s == inf, full_amps)


class MqttCharger(ABC):
    """A `Connector` for a charger on MQTT. A subclass reads and writes one product's topics.

    `hear` stores the charger's latest values, and `run` turns them into `Events`. A setpoint of
    None means that the charger follows its own logic. Whether or not it has a car, its states are:

    - free (not `_in_control`): nothing is sent;
    - commanding: the setpoint is repeated until the charger's values show it;
    - `confirmed`: they do, and it goes back to commanding if they stop doing so;
    - releasing: commanding a setpoint of None, after which it is free.

    While the setpoint is off or reduced, a last will stands ready to end that.
    """

    KEYS: ClassVar[frozenset[str]]
    """The topics that matter, under the charger's own."""
    METER_KEYS: ClassVar[frozenset[str]]
    """Those of them whose message means that the meter's latest values are those of now."""
    DISCOVERY: ClassVar[tuple[str, ...]]
    HEARD_BY_DISCOVERY: ClassVar[bool]
    """Whether those subscriptions also cover all of a discovered charger's topics."""

    keeps_time = False

    def __init__(self, charger_id: str, topic: str, client: TextClient, events: Events) -> None:
        self.id, self.topic, self.client = charger_id, topic, client
        self.confirmed = True
        self._events, self._last_will = events, LastWill(charger_id, client.address)
        self._values: dict[str, object] = {}
        self._news = asyncio.Event()
        self._setpoint: Setpoint | None = None
        self._plug: Plug | None = None
        self._in_control = self._seen_at_rest = self._metered = self._told = False
        self._sent_online = False
        self._tries, self._retry_at = 0, -inf

    @staticmethod
    @abstractmethod
    def discover(topic: str, text: str) -> str | None:
        """The topic of the charger that this message reveals, if it reveals one."""

    @abstractmethod
    def limits(self) -> Plug:
        """The most current and the phases, as far as the values tell."""

    @abstractmethod
    def _has_car(self) -> bool | None:
        """Whether a car is plugged in, or None if the values do not tell."""

    @abstractmethod
    def _charging(self) -> bool | None:
        """Whether the car is charging, or None if the values do not tell."""

    @abstractmethod
    def _meter(self) -> MeterValue: ...

    @abstractmethod
    def _started_by_driver(self) -> bool:
        """Whether the driver has forced the charge on."""

    @abstractmethod
    def _follows(self, setpoint: Setpoint | None) -> bool:
        """Whether the charger's latest values show this setpoint."""

    @abstractmethod
    def _command(self, setpoint: Setpoint | None) -> None:
        """Publish the commands for this setpoint, once."""

    @abstractmethod
    def _will(self, hold: Setpoint) -> Send:
        """The one message that ends this hold or reduced current."""

    def hear(self, key: str, text: str) -> None:
        """Take the payload of a message on `TOPIC/key`."""
        if key in self.KEYS:
            self._values[key] = parsed(text)
            self._metered |= key in self.METER_KEYS
            self._seen_at_rest |= self._charging() is False
            self._news.set()

    def connection_changed(self) -> None:
        """Allow for missed messages: retry at once, and count a new charge as found under way."""
        self._seen_at_rest = self._sent_online = self._metered = False
        self._tries, self._retry_at = 0, -inf
        for key in self.METER_KEYS:
            self._values.pop(key, None)
        self._events.interrupted(self.id)
        self._events.hindered(self.id, "" if self.client.online else OFFLINE)

    def enforce(self, order: Order | None) -> None:
        setpoint = order and Setpoint.of(order)
        if setpoint != self._setpoint:
            self._setpoint, self._in_control, self._tries = setpoint, True, 0
            if setpoint and not setpoint.on:  # an earlier hold's will stands until that has ended
                self._last_will.leave(self._will(setpoint))
            self._send()  # whatever the charger last said, which may be stale
            self._news.set()

    def correct(self, deviation: Deviation) -> bool:
        # Repeating the command is the only remedy, and an unconfirmed one is still being repeated.
        return not self.confirmed and self._tries < _QUICK_TRIES

    async def run(self) -> None:
        """Report the charger's changes and repeat unconfirmed commands, until cancelled."""
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_RETRY_S):
                        await self._news.wait()
                known = self._seen_at_rest or self._plug
                await asyncio.sleep(_GATHER_S if known else _FIRST_GATHER_S)
                self._news.clear()
                if self._values:
                    self._tell_the_bridge()
                self._retry()
        finally:
            await self._last_will.close()

    def _tell_the_bridge(self) -> None:
        has_car = self._has_car()
        if not self._told and self._events.remembered(self.id):
            # An earlier run's hold may stand, and a held charger may not say if it has a car.
            self._in_control, has_car = True, has_car is not False
        stays = has_car is None and self._plug
        if (has_car or stays) and self._plug != (plug := self.limits()):
            self._plug, found_charging = plug, bool(self._charging()) and not self._seen_at_rest
            self._events.plugged_in(self, plug, found_charging=found_charging)
        if self._metered:
            self._metered = False
            self._events.measured(self.id, self._meter())
        if has_car is False and (self._plug or not self._told):
            self._plug = None
            self._events.unplugged(self.id)
        if self._plug and self._started_by_driver():
            self._events.overridden(self.id)
        self._told |= has_car is not None

    def _retry(self) -> None:
        if not self._in_control:
            return
        # Values from before an outage prove nothing until the command has really gone out.
        if self._sent_online and self._follows(self._setpoint):
            self.confirmed, self._tries, self._in_control = True, 0, self._setpoint is not None
            if self._setpoint is None:
                log.info("released", ev=self.id)
            setpoint = self._setpoint
            self._last_will.leave(
                self._will(setpoint) if setpoint and setpoint.holds_back else None
            )
        elif time.monotonic() >= self._retry_at:
            self._send()

    def _send(self) -> None:
        self._tries += 1
        if self._tries == _QUICK_TRIES:
            log.warning("command unconfirmed", ev=self.id, reason="still trying")
        pause_s = _RETRY_S if self._tries < _QUICK_TRIES else _SLOW_RETRY_S
        self._retry_at = time.monotonic() + pause_s
        self._sent_online, self.confirmed = self.client.online, False
        self._command(self._setpoint)

    def _number(self, key: str) -> float | None:
        return number(self._values.get(key))


def parsed(text: str) -> object:
    """The text's JSON value, or the text itself if it is not JSON."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def number(value: object) -> float | None:
    """The value if it is a number of plausible size, and otherwise None."""
    return value if isinstance(value, int | float) and abs(value) < 1e12 else None


def least_amps(*limits: float | None) -> int | None:
    """The lowest of the current limits, ignoring those that are unknown or under 1 A."""
    return min((int(limit) for limit in limits if limit and limit >= 1), default=None)
