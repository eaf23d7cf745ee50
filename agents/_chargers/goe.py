"""go-eCharger, API v2 over MQTT. It is held by `frc`, the same key as the driver's app writes."""

import re
import time
from math import inf
from typing import cast

from ...protocol._machine import Send
from .._bridge.terms import MeterValue, Plug
from .._logs import log
from .connector import Events
from .mqtt_charger import MqttCharger, Setpoint, least_amps, number
from .text_client import TextClient

_NEUTRAL, _OFF, _ON = 0, 1, 2
_NO_CAR, _CHARGING, _PLUGGED = 1, 2, (2, 3, 4)
_AMPS, _TOTAL_POWER = slice(4, 7), 11
"""Places in `nrg`."""
_ADAPTER_AMPS = 16
_ECHO_S = 3.0


class GoE(MqttCharger):
    """A go-eCharger. Its force state `frc` is neutral, off or on, and `amp` is its current.

    A change of `frc` to off or on that the bridge did not ask for is the driver's choice. It stands
    until the car leaves or `frc` changes again, and the bridge does not write `frc` meanwhile.
    """

    # It publishes only changes, so its clocks are what shows that the meter still stands.
    METER_KEYS = frozenset(("nrg", "eto", "wh", "utc", "rbt"))
    KEYS = METER_KEYS | {"car", "frc", "amp", "ama", "cbl", "var", "adi", "psm", "pha"}
    DISCOVERY = tuple(
        f"{slash}go-eCharger/+/{keys}" for slash in ("", "/") for keys in ("+", "+/result")
    )
    HEARD_BY_DISCOVERY = True

    def __init__(self, charger_id: str, topic: str, client: TextClient, events: Events) -> None:
        super().__init__(charger_id, topic, client, events)
        self._owners_amps: float | None = None
        self._drivers_choice: int | None = None
        self._echo_until: dict[float | None, float] = {}
        self._complaint = ""
        self._has_reduced = False
        """Whether `amp` may still be a profile's, which the will of a hold would not raise."""

    @staticmethod
    def discover(topic: str, text: str) -> str | None:
        found = re.fullmatch(r"(/?go-eCharger/[^/]+)/[^/]+", topic)
        return found[1] if found else None

    def limits(self) -> Plug:
        model = {11: 16, 22: 32}.get(int(self._number("var") or 0))
        adapter = _ADAPTER_AMPS if self._number("adi") else None
        max_amps = least_amps(model, self._number("ama"), self._number("cbl"), adapter)
        # `psm` is only the contactor's setting. `pha` shows which phases reach it.
        allowed, pha = {1: 1, 2: 3}.get(int(self._number("psm") or 0)), self._values.get("pha")
        live = cast("list[object]", pha)[3:6].count(True) if isinstance(pha, list) else 0
        return Plug(max_amps, 1 if live == 1 else allowed and min(allowed, live or 3))

    def hear(self, key: str, text: str) -> None:
        if key in ("frc/result", "amp/result"):
            answer = text.strip().strip('"')[:200]
            if answer not in ("success", self._complaint):
                self._complaint = answer
                log.warning("command refused", ev=self.id, reason=answer)
            return
        before = self._number("frc")
        super().hear(key, text)
        if key == "frc" and (force := self._number("frc")) != before:
            # Neutral is no choice: the charger goes back to it at unplugging.
            ours = self._setpoint and (_ON if self._setpoint.on else _OFF)
            echo = time.monotonic() < self._echo_until.pop(force, -inf)
            chosen = ours and before is not None and force in (_OFF, _ON) and force != ours
            self._drivers_choice = int(force or 0) if chosen and not echo else None

    def _has_car(self) -> bool | None:
        car = self._number("car")
        if car == _NO_CAR:
            self._drivers_choice = None
            return False
        # Only changes are published, so the meter may be all that shows a car.
        return True if car in _PLUGGED or (car is None and self._charging()) else None

    def _charging(self) -> bool | None:
        car, power_w = self._number("car"), self._meter().power_w
        if car is None:
            return None if power_w is None else power_w > 1000
        # `car` can stay at charging after a stop.
        return car == _CHARGING and self._number("frc") != _OFF

    def _meter(self) -> MeterValue:
        nrg, total_wh, stay_wh = self._values.get("nrg"), self._number("eto"), self._number("wh")
        values = list(map(number, cast("list[object]", nrg)[:16])) if isinstance(nrg, list) else []
        return MeterValue(
            values[_TOTAL_POWER] if len(values) > _TOTAL_POWER else None,
            register_wh=stay_wh if total_wh is None else total_wh,
            stay_wh=stay_wh,
            phases=sum((amps or 0) > 1 for amps in values[_AMPS]) or None,
        )

    def _started_by_driver(self) -> bool:
        return self._drivers_choice == _ON

    def _follows(self, setpoint: Setpoint | None) -> bool:
        if setpoint is None:
            if self._owners_amps in (None, self._number("amp")):
                self._owners_amps = None
                return self._drivers_choice is not None or self._number("frc") == _NEUTRAL
            return False
        if not setpoint.on:
            limited = not self._sets_amps(setpoint) or self._number("amp") == setpoint.amps
            return limited and self._number("frc") == _OFF
        paused = self._drivers_choice == _OFF
        return paused or (self._number("frc"), self._number("amp")) == (_ON, setpoint.amps)

    def _command(self, setpoint: Setpoint | None) -> None:
        if setpoint is None and self._owners_amps is not None:
            self._write("amp", int(self._owners_amps))
        elif setpoint and self._sets_amps(setpoint):
            self._has_reduced |= setpoint.reduced_from_amps is not None
            # `amp` outlives the charge, so the owner's value is put back.
            self._owners_amps = self._owners_amps or self._number("amp")
            self._write("amp", setpoint.amps)
        if self._drivers_choice is None:
            force = _NEUTRAL if setpoint is None else _ON if setpoint.on else _OFF
            if force != self._number("frc"):
                # An outage can delay an echo, and our own hold must never pass for the driver's.
                self._echo_until[force] = inf if force == _OFF else time.monotonic() + _ECHO_S
            self._write("frc", force)

    def _sets_amps(self, setpoint: Setpoint) -> bool:
        return setpoint.on or setpoint.capped or self._has_reduced

    def _will(self, hold: Setpoint) -> Send:
        if hold.on:
            return Send(f"{self.topic}/amp/set", str(hold.in_full.amps).encode())
        return Send(f"{self.topic}/frc/set", str(_NEUTRAL).encode())

    def _write(self, key: str, value: int) -> None:
        self.client.send(f"{self.topic}/{key}/set", str(value))
