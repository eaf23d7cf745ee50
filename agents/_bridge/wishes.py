"""A driver's wish, the defaults that complete it, and the current that comes nearest to it."""

import datetime as dt
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import floor
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ...errors import InputError
from ...protocol._series import Series
from .terms import LEAST_AMPS, Current, Plug

# Ratings are rounded down: "11 kW" means 16 A on three phases, which is 11.04 kW.
_RATING_SLACK_AMPS = 0.15


def _time_of_day(value: object) -> object:
    if isinstance(value, dt.time):
        return value
    pattern = r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?"
    if isinstance(value, str) and (found := re.fullmatch(pattern, value.strip())):
        return dt.time(int(found[1]), int(found[2]), int(found[3] or 0))
    raise ValueError('should be a time of day such as "07:00"')


class PartialWish(BaseModel):
    """A wish as published on `wish/ID`. What it leaves out comes from `WishDefaults`."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

    energy_kwh: float | None = Field(default=None, gt=0, le=2000)
    power_kw: float | None = Field(default=None, gt=0, le=1000)
    depart: Annotated[dt.time, BeforeValidator(_time_of_day)] | None = None
    until_full: bool | None = None

    @classmethod
    def parsed(cls, payload: bytes) -> Self:
        """Read a message, which may be empty. Raises `InputError` for a bad one."""
        try:
            values = json.loads(payload.decode("utf-8-sig") or "{}")
        except (ValueError, RecursionError):
            raise InputError("it is not JSON") from None
        return cls.checked(values)

    @classmethod
    def checked(cls, values: object) -> Self:
        """Validate parsed JSON or TOML. Raises `InputError`, naming the first bad key."""
        if not isinstance(values, dict):
            raise InputError(f"expected keys among {', '.join(cls.model_fields)}")
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            key = str(first["loc"][0] if first["loc"] else "")[:80]
            if first["type"] == "extra_forbidden":
                raise InputError(f"{key!r} is not among {', '.join(cls.model_fields)}") from None
            rule = re.sub("^(Value error,|Input) ", "", first["msg"])
            raise InputError(f"{key} {rule}, not {first['input']!r:.80}") from None


class Command(PartialWish):
    """A message on `command/ID`. It changes only the keys that it has."""

    charge_now: bool | None = None
    """For the present car only."""
    reset: bool = False
    """Forget the connector's wish first."""
    id: int | None = None
    """The status repeats it, as `answers`."""

    def applied_to(self, wish: PartialWish) -> PartialWish:
        changes = self.model_dump(include=set(PartialWish.model_fields), exclude_none=True)
        return (PartialWish() if self.reset else wish).model_copy(update=changes)


class ChargerSettings(PartialWish):
    """One connector's exceptions to the defaults. `volts` is from phase to neutral."""

    phases: int | None = Field(default=None, ge=1, le=3)
    volts: float | None = Field(default=None, ge=90, le=1000)


@dataclass(frozen=True)
class Goal:
    """A wish with nothing left out, and its power rounded to a current that the charger offers."""

    energy_kwh: float
    depart: dt.time
    until_full: bool
    current: Current
    most_amps: int
    """What gives the same power on one phase, within the charger's limit."""


@dataclass(frozen=True)
class WishDefaults:
    """What a car gets where its driver does not say. `chargers` has exceptions by connector id."""

    energy_kwh: float
    power_kw: float
    depart: dt.time
    zone: ZoneInfo
    phases: int = 1
    volts: float = 230.0
    until_full: bool = False
    chargers: Mapping[str, ChargerSettings] = field(default_factory=dict[str, ChargerSettings])
    cost_per_kwh: Callable[[float, float], Series | None] = lambda _from_s, _to_s: None
    """The tariff between two Unix times. Under best response, it is multiplied by β."""

    def resolve(self, connector_id: str, plug: Plug, wish: PartialWish) -> Goal:
        """Take each value from the wish, else the connector's settings, else the defaults."""
        own = self.chargers.get(connector_id, ChargerSettings())
        power_kw, volts = wish.power_kw or own.power_kw or self.power_kw, own.volts or self.volts
        until_full = (wish.until_full, own.until_full, self.until_full)
        current = deliverable(
            power_kw, own.phases or plug.phases or self.phases, volts, plug.max_amps
        )
        return Goal(
            wish.energy_kwh or own.energy_kwh or self.energy_kwh,
            wish.depart or own.depart or self.depart,
            next(choice for choice in until_full if choice is not None),
            current,
            deliverable(power_kw, 1, volts, plug.max_amps or max(current.amps, 32)).amps,
        )


def next_time_of_day(clock: dt.time, zone: ZoneInfo, after_s: float) -> float:
    """The Unix time at which the clocks next show this time."""
    today = dt.datetime.fromtimestamp(min(max(after_s, 0), 2**37), zone).date()
    moments = (dt.datetime.combine(today + dt.timedelta(days=n), clock, zone) for n in (0, 1))
    return next((s for s in map(dt.datetime.timestamp, moments) if s > after_s), after_s)


def deliverable(power_kw: float, phases: int, volts: float, max_amps: int | None) -> Current:
    """The whole amps that give at most about this power, within `max_amps` but at least 6 A."""
    amps = floor(1000 * power_kw / (volts * phases) + _RATING_SLACK_AMPS)
    return Current(max(min(amps, max_amps or amps), LEAST_AMPS), phases, volts)
