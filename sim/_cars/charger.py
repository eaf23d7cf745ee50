"""A charger, as far as its driver can make it follow an order."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Literal

from ...agents._bridge.terms import MeterValue, Order, Plug
from ...agents._memory import MemoryNetwork
from .car import VirtualCar

ChargerSort = Literal["timed", "lapsing", "switched"]
"""It takes a profile of several periods, or one limit that lapses, or keeps the last order."""
MeterSort = Literal["both", "power", "register", "none"]

HOLD_S, RENEWAL_S = 600.0, 200.0


@dataclass(frozen=True)
class ChargerModel:
    """A kind of charger. The bridge is set to offer `amps`, and to assume `phases`."""

    sort: ChargerSort = "timed"
    meter: MeterSort = "both"
    amps: int = 32
    phases: int = 1
    max_amps: int = 32
    register_step_wh: float = 1.0
    tells_phases: bool = False
    tells_stay: bool = False

    @property
    def shows_power(self) -> bool:
        """Whether its power can be known within minutes."""
        fine = self.meter == "register" and self.register_step_wh == 1
        return fine or self.meter in ("both", "power")


class VirtualCharger:
    """Offers `reduced_amps` until `resumes_s`, then `limit_amps`, and from `lapses_s` its most.

    It calls `changed` whenever its offer may have changed.
    """

    def __init__(
        self, model: ChargerModel, network: MemoryNetwork, changed: Callable[[], None]
    ) -> None:
        self.model = model
        self.car: VirtualCar | None = None
        self.offer_amps = 0
        self.powered = self.linked = True
        self.permitted = True
        """False while something that outranks the bridge, such as a card, withholds power."""
        self.skewed = False
        """Whether its clock has stepped since its last order."""
        self.order: Order | None = None
        self.abandoned = True
        """Whether it is without an order through no choice of the bridge."""
        self.resumes_s = self.lapses_s = -inf
        self.reduced_amps, self.limit_amps = 0, model.max_amps
        self.transaction = 0
        self.changes = 0
        """How often its order, its contact or a clock has changed."""
        self._network, self._changed = network, changed
        self._renewed = False
        self._at_s = self._ordered_s = network.now
        self._register_wh, self._stay_wh = 5e5, 0.0

    @property
    def holds(self) -> bool:
        """Whether its order keeps the car from its full current."""
        return self._network.now < min(self.resumes_s, self.lapses_s)

    @property
    def plug(self) -> Plug:
        transaction = None if self.model.sort == "switched" else self.transaction
        return Plug(self.model.max_amps, None, transaction)

    @property
    def power_w(self) -> float:
        return self.car.power_w_at(self.offer_amps) if self.car else 0.0

    @property
    def looks(self) -> object:
        """It differs whenever a meter's values have to settle anew."""
        return self.power_w, self.offer_amps, self.changes, self.transaction

    def advance(self) -> None:
        """Bring the car and the meter up to the present."""
        seconds, self._at_s = self._network.now - self._at_s, self._network.now
        if seconds and (car := self.car):
            before_wh = car.taken_wh
            car.run(self.offer_amps, seconds)
            self._register_wh += car.taken_wh - before_wh
            self._stay_wh += car.taken_wh - before_wh

    def update(self) -> None:
        """Make the offer that fits its state."""
        self.advance()
        lapsed = self._network.now >= self.lapses_s
        self.abandoned |= lapsed and self.order is not None
        ordered_amps = self.reduced_amps if self.holds else self.limit_amps
        amps = self.model.max_amps if lapsed else ordered_amps
        self.offer_amps = amps if self.car and self.powered and self.permitted else 0
        self._changed()

    def connect(self, car: VirtualCar | None) -> None:
        """Plug this car in, or unplug the present one. A profile ends with its transaction."""
        self.advance()
        self.car, self._stay_wh = car, 0.0
        self.transaction += 1
        if self.model.sort == "switched" and self.order:
            self.update()
        else:
            self.forget()

    def follow(self, order: Order | None, zero_wall_s: float) -> None:
        """Take an order, by a clock that read `zero_wall_s` when the night began."""
        self.changes += _gist(order) != _gist(self.order)
        self.order, self.abandoned, self.skewed = order, False, False
        self._ordered_s, self._renewed = self._network.now, False
        self.resumes_s = self.lapses_s = -inf
        if order:
            self.limit_amps = min(order.full_current.amps, self.model.max_amps)
            self.reduced_amps = min(order.current.amps, self.limit_amps) if order.on else 0
            self.resumes_s = inf if order.holds_back else -inf
            self.lapses_s = inf if self.model.sort == "switched" else order.lapses_s - zero_wall_s
            if self.model.sort == "timed" and order.holds_back and order.resumes_s:
                self.resumes_s = order.resumes_s - zero_wall_s
            self._renewed = self.model.sort != "switched" and self.resumes_s == inf
        self._set_timers()

    def lose_contact(self) -> None:
        """A hold that the bridge has been renewing will now run out."""
        if self._renewed:
            now = self._network.now
            ends_s, self._renewed = now - (now - self._ordered_s) % RENEWAL_S + HOLD_S, False
            if self.model.sort == "timed" and self.lapses_s == inf:
                self.resumes_s = ends_s
            else:
                self.lapses_s = min(self.lapses_s, ends_s)
            self._set_timers()

    def forget(self) -> None:
        """Drop the order."""
        self.order, self.abandoned, self._renewed, self.skewed = None, True, False, False
        self.resumes_s = self.lapses_s = -inf
        self.update()

    def reset_meter(self) -> None:
        self.advance()
        self._register_wh = self._stay_wh = 0.0

    def step_clock(self, by_s: float) -> None:
        if self.model.sort != "switched" and self.order:
            self.resumes_s, self.lapses_s = self.resumes_s - by_s, self.lapses_s - by_s
            self.skewed = True
            self._set_timers()

    def read(self) -> MeterValue | None:
        model, power_w = self.model, self.power_w
        if model.meter == "none" or self.car is None:
            return None
        register_wh = self._register_wh // model.register_step_wh * model.register_step_wh
        return MeterValue(
            power_w=None if model.meter == "register" else power_w,
            register_wh=None if model.meter == "power" else register_wh,
            stay_wh=self._stay_wh if model.tells_stay else None,
            phases=self.car.phases if model.tells_phases and power_w else None,
        )

    def _set_timers(self) -> None:
        for edge_s in (self.resumes_s, self.lapses_s):
            if self._network.now < edge_s < inf:
                self._network.at(edge_s, self.update)
        self.update()


def _gist(order: Order | None) -> object:
    return order and (order.on, order.current)
