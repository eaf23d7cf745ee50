"""Holds the transformer's plans and bookings against what the chargers really draw."""

from collections.abc import Callable, Mapping
from math import inf

import numpy as np

from ....agents._bridge.terms import LEAST_AMPS
from ....protocol._live.saved import Booking
from ....protocol._live.transformer import LiveTransformer
from ....protocol._timed_profile import TimedProfile
from ..._cars.car import VOLTS
from ..._cars.charger import VirtualCharger
from .bridge import VirtualBridge
from .feeder import SLOT_S, VirtualFeeder

_TOLERANCE, _IDLE_W = 0.12, 250
_SAME_KWH = 0.01
_NOTHING = TimedProfile(0, 0, 0)


class LoadOracle:
    """A steady load must be booked within `notice_s`, if the transformer can be told of it."""

    def __init__(
        self,
        began_s: float,
        chargers: Mapping[str, VirtualCharger],
        bridge: VirtualBridge,
        notice_s: float,
        fail: Callable[[str, str], None],
    ) -> None:
        self.feeder: VirtualFeeder
        self._began_s, self._chargers, self._bridge = began_s, chargers, bridge
        self._notice_s, self._fail = notice_s, fail
        self._wrong: dict[str, tuple[object, float]] = {}
        """How each charger looks that is booked wrongly, and since when."""
        self._unannounced: set[str] = set()
        self._twice = False

    @property
    def can_tell(self) -> bool:
        """Whether bridge and transformer hear each other, and agree on the time."""
        bridge, feeder = self._bridge, self.feeder
        linked = bridge.running and bridge.broker_up and not bridge.loses
        return bool(linked and feeder.transformer and bridge.ahead_s == feeder.ahead_s == 0)

    def left(self, name: str) -> None:
        """A goodbye is said once. If it is not heard, the booking stands until its end."""
        transformer = self.feeder.transformer
        if not (self.can_tell and transformer and transformer.state != "offline"):
            self._unannounced.add(name)

    def committed(self, transformer: LiveTransformer) -> None:
        """The load that a negotiation has planned with must have each car at most once."""
        self._twice = False
        if transformer.agent is None:  # it ended at once, as no car could move
            return
        start_s, planned_w = transformer.agent.plan.starts_at, transformer.agent.schedule.load_w
        slots = len(planned_w)
        spare_w = 1000 * self.feeder.demand.over(start_s, SLOT_S, slots) - planned_w
        for booking in transformer.saved.bookings.values():
            if not self.feeder.roles.picks_starts:
                spare_w += booking.profile.mean_w(transformer.agent.plan.horizon)
                continue
            # A charge that is off the slots' grid is planned up to a slot early.
            first = max(int((booking.starts_at - start_s) // SLOT_S), 0)
            spare_w[first : max(int((booking.ends_at - start_s) // SLOT_S) + 1, 0)] += (
                booking.power_w
            )
        self._twice = bool(np.min(spare_w) < -_IDLE_W)

    def audit(self, now: float) -> None:
        transformer = self.feeder.transformer
        if transformer is None or not self.can_tell:
            self._wrong.clear()
            return
        # A booking that changes during a negotiation is put right by the next, which follows it.
        if self._twice and transformer.state == "idle" and transformer.wake_at > now + 1:
            self._fail("the transformer", "counts a load twice")
        for name, charger in self._chargers.items():
            if self._is_true(name, transformer.saved.bookings.get(name), self._began_s + now):
                self._wrong.pop(name, None)
                continue
            looked, since_s = self._wrong.get(name, (None, inf))
            if looked != charger.looks:
                self._wrong[name] = charger.looks, now
            elif now - since_s >= self._notice_s or charger.car is None:
                self._fail(name, "is not booked as it draws")

    def _is_true(self, name: str, booking: Booking | None, wall_s: float) -> bool:
        charger, site = self._chargers[name], self._bridge.site
        if site is None or name not in self._bridge.in_contact:
            return True
        if (session := site.sessions.get(name)) is None:
            return name in self._unannounced or not (booking and booking.ends_at > wall_s)
        if not self.feeder.roles.picks_starts and session.saved.phase == "waiting":
            return _follows(charger, booking, session.agent.plan, wall_s)
        if (window := session.agent.plan) and window.start_s > wall_s:
            return booking is not None and abs(booking.starts_at - window.start_s) < 1
        if not charger.model.shows_power:
            return True
        booked_w = booking.profile.power_w_at(wall_s) if booking else 0
        return abs(booked_w - charger.power_w) <= _TOLERANCE * booked_w + _IDLE_W


def _follows(
    charger: VirtualCharger, booking: Booking | None, plan: TimedProfile | None, wall_s: float
) -> bool:
    """Whether a car's plan is booked, and the car draws it as nearly as whole amps allow."""
    booked = booking.profile if booking else _NOTHING
    if plan and booked.differs_kwh(plan, wall_s) > _SAME_KWH:
        return False
    if not (charger.model.shows_power and charger.car):
        return True
    booked_w = booked.power_w_at(wall_s)
    amp_w = max(charger.car.phases, charger.model.phases) * VOLTS
    if 0 < booked_w <= LEAST_AMPS * amp_w and charger.power_w <= LEAST_AMPS * amp_w:
        return True
    rounding_w = amp_w if booked_w else 0
    return abs(booked_w - charger.power_w) <= max(_TOLERANCE * booked_w, rounding_w) + _IDLE_W
