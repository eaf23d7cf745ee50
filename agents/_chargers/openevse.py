"""OpenEVSE over MQTT. It is held by a claim, which the driver's override outranks."""

import json
from typing import cast

from ...protocol._machine import Send
from .._bridge.terms import MeterValue, Plug
from .._logs import log
from .mqtt_charger import MqttCharger, Setpoint, least_amps, number, parsed

_STARTING, _CHARGING, _DISABLED = 0, 3, 255


def _fields(value: object) -> dict[str, object]:
    return cast("dict[str, object]", value) if isinstance(value, dict) else {}


class OpenEvse(MqttCharger):
    """An OpenEVSE charger. A setpoint goes to `claim/set`, and its echo on `claim` confirms it."""

    METER_KEYS = frozenset(("power", "session_energy", "total_energy"))
    KEYS = METER_KEYS.union(
        ("vehicle", "state", "manual_override", "evse_connected"),  # telemetry
        ("claim", "override", "config"),
    )
    DISCOVERY = ("openevse/announce/+",)
    HEARD_BY_DISCOVERY = False

    @staticmethod
    def discover(topic: str, text: str) -> str | None:
        # The last will has no such field: that charger is discovered when it comes back.
        base = _fields(parsed(text)).get("mqtt")
        return base if topic.startswith("openevse/announce/") and isinstance(base, str) else None

    def limits(self) -> Plug:
        # The telemetry's max_current also reflects claims, so it is not the charger's own limit.
        amps = (number(self._config.get(key)) for key in ("max_current_hard", "max_current_soft"))
        three = self._config.get("is_threephase")
        return Plug(least_amps(*amps), None if three is None else 3 if three else 1)

    @property
    def _config(self) -> dict[str, object]:
        return _fields(self._values.get("config"))

    def hear(self, key: str, text: str) -> None:
        if key == "override" and parsed(text) != self._values.get(key):
            self._values.pop("manual_override", None)  # it can be 30 s behind
        phases = self.limits().phases
        super().hear(key, text)
        if self.limits().phases == 3 != phases:
            reason = "it triples one phase's energy: set until_full for a car that uses only one"
            log.warning("meter assumes three phases", ev=self.id, reason=reason)

    def _has_car(self) -> bool | None:
        vehicle = self._number("vehicle")
        blind = self._number("state") in (_STARTING, _DISABLED)
        if vehicle is None or (not vehicle and (blind or self._number("evse_connected") == 0)):
            return None
        if not vehicle:
            # Unplugging ends our claim and any override, but leaves their retained echoes.
            self._values |= {"manual_override": 0, "claim": {"state": "null"}}
        return bool(vehicle)

    def _charging(self) -> bool | None:
        state = self._number("state")
        return None if state in (None, _STARTING) else state == _CHARGING

    def _meter(self) -> MeterValue:
        total_kwh, stay_wh = self._number("total_energy"), self._number("session_energy")
        register_wh = stay_wh if total_kwh is None else 1000 * total_kwh
        return MeterValue(self._number("power"), register_wh=register_wh, stay_wh=stay_wh)

    def _started_by_driver(self) -> bool:
        active = _fields(self._values.get("override")).get("state") == "active"
        return active and bool(self._charging()) and self._number("manual_override") != 0

    def _follows(self, setpoint: Setpoint | None) -> bool:
        echo = _fields(self._values.get("claim"))
        if setpoint is None:
            return echo.get("state") == "null"
        echoed = all(echo.get(key) == value for key, value in _claim(setpoint).items())
        return echoed and (setpoint.on or not self._charging())

    def _command(self, setpoint: Setpoint | None) -> None:
        text = json.dumps(_claim(setpoint)) if setpoint else "release"
        self.client.send(f"{self.topic}/claim/set", text)

    def _will(self, hold: Setpoint) -> Send:
        text = json.dumps(_claim(hold.in_full)) if hold.capped else "release"
        return Send(f"{self.topic}/claim/set", text.encode())


def _claim(setpoint: Setpoint) -> dict[str, object]:
    """Every field, since claims merge. With auto_release, unplugging undoes a dead bridge's."""
    state = "active" if setpoint.on else "disabled"
    return {"state": state, "charge_current": setpoint.amps, "auto_release": True}
