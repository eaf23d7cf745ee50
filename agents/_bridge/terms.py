"""What the core and the drivers say to each other. Times are Unix times."""

from dataclasses import dataclass
from math import inf
from typing import Literal

LEAST_AMPS = 6
"""AC charging has no current between this and none."""
IDLE_W = 250
"""A waiting car's electronics draw less than this."""

Deviation = Literal["draws while paused", "draws too much", "draws nothing"]


@dataclass(frozen=True)
class Current:
    """What a charger is to offer on each phase."""

    amps: int
    phases: int
    volts: float

    @property
    def power_w(self) -> int:
        return round(self.amps * self.phases * self.volts)


@dataclass(frozen=True)
class Order:
    """What a connector is to do now: offer the current if `on`, and otherwise hold.

    The times are for a charger that keeps time, in case no other order comes.
    """

    on: bool
    current: Current
    resumes_s: float | None = None
    """When a hold or a reduced current gives way to the full current. With None, that is soon."""
    lapses_s: float = inf
    """When the charger is free of the order."""
    reduced_from: Current | None = None
    """The full current, if a profile has the charger offer less than that."""

    @property
    def full_current(self) -> Current:
        return self.reduced_from or self.current

    @property
    def holds_back(self) -> bool:
        """Whether the car could be left short if this order stood for good."""
        return not self.on or self.reduced_from is not None


@dataclass(frozen=True)
class Plug:
    """What a charger tells of a connector with a car. None is what it does not tell."""

    max_amps: int | None = None
    phases: int | None = None
    transaction: int | str | None = None
    """It differs from one car to the next."""


@dataclass(frozen=True)
class MeterValue:
    """What a connector's meter shows. None is what it does not show."""

    power_w: float | None = None
    span_s: float = 0.0
    """The power is the register's mean over this long."""
    register_wh: float | None = None
    """A running total of energy, from any origin."""
    stay_wh: float | None = None
    """The energy since the car plugged in."""
    phases: int | None = None
    """How many carry current."""


@dataclass(frozen=True)
class Policy:
    """How much time a bridge allows for things, in seconds, and the limit of its site."""

    fallback_after_s: float = 120.0
    margin_s: float = 1800.0
    """Charges are planned to end this long before departure, or a tenth of the stay if less."""
    settle_s: float = 30.0
    """The time that a car has to follow an order, before its meter is held against it."""
    lasting_s: float = 120.0
    """A load that no remedy has stopped for this long is the driver's override."""
    silent_s: float = 300.0
    """A meter that has said nothing for this long is taken to be out of reach."""
    report_s: float = 30.0
    site_amps: int | None = None
    """The most that all connectors together may draw on a phase."""
