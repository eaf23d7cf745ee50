"""What one car is owed. It is worked out from the true car and charger, never by the bridge's code.

The car must leave with as much of what was asked as its *twin* would have. That is a copy of the
car that is never held. Nobody can plan for what they cannot know, so the twin is copied anew at
each *surprise*, such as a new wish, and for as long as `_beyond_reach` or `_excuse` holds. A car
that this lets off is counted, with the cause that cost it most.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from ..._cars.car import VOLTS, VirtualCar
from ..._cars.charger import HOLD_S, VirtualCharger
from .bridge import KEEP_ALIVE_S, VirtualBridge

_ROUNDING_WH = 150.0
_REACTION_S = 120.0
"""The twin starts this late, as a will or a fallback takes time."""
_STRETCH, _SLOW_AMPS = 1.4, 16
"""A bridge must allow for a car that takes 1.4 times as long as it seems to, or 16 A on a phase."""


@dataclass
class Asked:
    """A connector's wish, as far as it has reached the bridge."""

    energy_wh: float
    departs_s: float


class _Twin(NamedTuple):
    """A copy of the car that is offered `amps` from `from_s` on, and why it was made."""

    car: VirtualCar
    from_s: float
    amps: int
    cause: str


class StayOracle:
    """Call `review` after every change, and `audit` at each reading of the meters.

    What a meter shows must have had its effect after `notice_s`.
    """

    def __init__(
        self,
        name: str,
        charger: VirtualCharger,
        bridge: VirtualBridge,
        asked: Asked,
        arrived_s: float,
        notice_s: float,
        fail: Callable[[str], None],
    ) -> None:
        assert charger.car
        self.car, self.charger, self.asked = charger.car, charger, asked
        self.due_s, self.heard_s, self._arrived_s = inf, -inf, arrived_s
        self.at_once = self.seen = self.limited = False
        self.idle = False
        """It was last seen to draw nothing of an offer."""
        self.misdated = False
        """The bridge took the departure from a wrong clock, which has yet to be set."""
        self.mistaken = False
        """It took another car's place unseen, at a charger that cannot tell them apart."""
        self.undetectable = False
        """And that was in a silence too short to raise a doubt."""
        self.unsent = False
        """A wish has come since the charger was last in contact."""
        self.supply_amps, self.supply_lag_s = charger.model.amps, 0.0
        """What the cars before it leave of a site's supply, and how late, if that is scarce."""
        self.limit_binds, self.slot_s = False, 0.0
        """Under the transformer's limit, the car can draw only in the whole slots of a plan."""
        self.name, self._bridge, self._notice_s, self._fail = name, bridge, notice_s, fail
        first = _Twin(copy(self.car), arrived_s + _REACTION_S, self.supply_amps, "")
        self._twins = [first, _Twin(copy(self.car), inf, 0, "a new wish or car")]
        """The first twin, and then the last one of each run of twins with one cause."""
        self._grace_s, self._limit_amps = 0.0, 0
        self._last_excuse, self._slack_wh = "a new wish or car", _ROUNDING_WH
        self._last_value, self._alike = (0, 0.0), 0
        self._believed_w: set[float | None] = {None}
        """What the bridge may fairly take its power for. None is that it cannot know."""
        self._shown_asleep = self._rationed = False
        self._seen_as: object = None
        self._held_since_s = self._untold_since_s = inf

    @property
    def missing_wh(self) -> float:
        return min(self.asked.energy_wh, self.car.room_wh) - self.car.taken_wh

    def surprise(self, now: float, cause: str) -> None:
        if self._twins[-1].cause == cause:
            self._twins.pop()
        # A plan begins with the next slot, and may have to be made again for the car's true power.
        from_s = now + _REACTION_S + self.supply_lag_s + 2 * self.slot_s
        self._twins.append(_Twin(copy(self.car), from_s, self.supply_amps, cause))

    def review(self, now: float) -> None:
        in_contact = self.name in self._bridge.in_contact
        self.unsent &= not in_contact
        self.heard_s = now if in_contact else self.heard_s
        beyond_reach = self._beyond_reach(in_contact=in_contact)
        excuse = (
            "a charger or a clock beyond the bridge's reach" if beyond_reach else self._excuse()
        )
        limit_amps, self._limit_amps = self._limit_amps, self.charger.limit_amps
        crowded = self.supply_amps < self._twins[-1].amps or self._limit_amps < limit_amps
        if excuse or self._last_excuse or (crowded and self.supply_lag_s):
            self.surprise(now, self._last_excuse or excuse or "a shared supply")
        self._last_excuse = excuse
        # Under a site limit, a single limit has no end but its own lapse.
        lapsing = self.charger.model.sort == "lapsing" and self.limited and not in_contact
        grace_s = max(HOLD_S if lapsing else 0, self._grace_s, KEEP_ALIVE_S + self.supply_lag_s)
        self._grace_s = grace_s if self.charger.holds else 0.0
        if now - self._held_since_s > grace_s + 1:
            self._fail("is held after its departure" if now > self.due_s else "is not charging now")
        wrong = self.charger.holds and not beyond_reach and self.supply_amps
        since_s = now if self.at_once else max(now, self.due_s)
        self._held_since_s = min(self._held_since_s, since_s) if wrong else inf

    def pauses_unseen(self, for_s: float) -> None:
        """A meter with no register cannot show a pause between two of its values."""
        if self.charger.model.meter == "power":
            self._slack_wh += self.car.power_w_at(self.charger.model.max_amps) * for_s / 3600

    def may_be_another(self) -> None:
        """The bridge has reason to doubt that this is the car that it has measured."""
        self._believed_w.add(None)
        self._shown_asleep = False

    def forgive_hold(self) -> None:
        """Time a hold anew, as the wish has changed."""
        self._held_since_s = inf

    def is_measured(self) -> None:
        """One value may show the bridge the car's power, and a few alike must."""
        model, offer_amps, power_w = (
            self.charger.model,
            self.charger.offer_amps,
            self.charger.power_w,
        )
        before, self._last_value = self._last_value, (offer_amps, power_w)
        self._alike = self._alike + 1 if before == self._last_value else 1
        sure = model.shows_power and self._alike >= (4 if model.meter == "register" else 2)
        if power_w:
            takes_all = self.car.amps_at(offer_amps) >= 0.9 * offer_amps
            full_w = power_w * model.amps / offer_amps if takes_all else power_w
            self._believed_w = {full_w} if sure else {full_w, *self._believed_w}
        if offer_amps or not self.charger.permitted:
            self.idle = not power_w
        self._shown_asleep |= bool(sure and offer_amps and self.car.asleep_s)

    def audit(self, now: float) -> None:
        charger, bridge = self.charger, self._bridge
        in_contact = self.name in bridge.in_contact
        if in_contact and bridge.site and (session := bridge.site.sessions.get(self.name)):
            self.check_count(session.saved.count.delivered_wh)
        before, self._seen_as = self._seen_as, (charger.looks, in_contact)
        can_tell = bridge.running and bridge.broker_up and not bridge.loses
        if can_tell and before == self._seen_as and self._is_doomed(now):
            status = bridge.status(self.name)
            if not (status and status.problem):
                if now - self._untold_since_s >= self._notice_s:
                    self._fail("will leave short, and its driver is not told")
                return
        self._untold_since_s = now

    def check_count(self, counted_wh: float) -> None:
        if counted_wh > self.car.taken_wh + self._slack_wh and not self.mistaken:
            self._fail(f"is counted {counted_wh - self.car.taken_wh:.0f} Wh more than it took")

    def check_promise(self) -> str | None:
        """At the departure, after `review`. If the car is short but let off, return the cause."""
        owed_wh = [self._energy_wh_of(twin) for twin in self._twins]
        if (short_wh := owed_wh[-1] - self.car.taken_wh) > self._slack_wh:
            self._fail(f"leaves {short_wh:.0f} Wh short of what it could have had")
        elif owed_wh[0] - self.car.taken_wh > self._slack_wh:
            costliest = max(range(1, len(owed_wh)), key=lambda n: owed_wh[n - 1] - owed_wh[n])
            return self._twins[costliest].cause
        return None

    def _energy_wh_of(self, twin: _Twin) -> float:
        """What that twin has at the departure, of what was asked."""
        car = copy(twin.car)
        ends_s = (
            self.due_s // self.slot_s * self.slot_s if self.slot_s and twin.cause else self.due_s
        )
        car.run(twin.amps, max(ends_s - twin.from_s, 0))
        return min(car.taken_wh, self.asked.energy_wh)

    def _beyond_reach(self, *, in_contact: bool) -> bool:
        """Whether no bridge could end a hold in time."""
        charger = self.charger
        will_comes = self._bridge.will_pending and self._bridge.reaches(charger)
        stuck = charger.model.sort == "switched" and charger.holds and not will_comes
        # A share that was scarce cannot grow until the charger is back.
        self._rationed = not in_contact and (self._rationed or self.supply_lag_s > 0)
        cut_off = not in_contact and (stuck or self.unsent or self._rationed)
        return cut_off or charger.skewed or self.misdated or self.undetectable

    def _excuse(self) -> str:
        """Why the car cannot be owed its full power at present, if there is such a cause."""
        if not (self.charger.powered and self.charger.permitted):
            return "a charger without power"
        if self.limit_binds:
            return "the transformer's limit"
        return "a car that was slower than anyone could know" if self._is_too_slow() else ""

    def _is_too_slow(self) -> bool:
        """Whether the car is held back while it is slower than anyone can know."""
        charger, model, missing_wh = self.charger, self.charger.model, self.missing_wh
        if charger.offer_amps >= model.amps or missing_wh <= 0:
            return False
        offer_w, slow_w = model.amps * model.phases * VOLTS, min(model.amps, _SLOW_AMPS) * VOLTS
        allowed_h = missing_wh * min(
            _STRETCH / power_w if power_w else max(_STRETCH / offer_w, 1 / slow_w)
            for power_w in self._believed_w
        )
        probe = copy(self.car)
        probe.asleep_s = 0 if self._shown_asleep else probe.wakes_after_s
        probe.run(model.amps, 3600 * allowed_h)
        return probe.taken_wh - self.car.taken_wh < missing_wh - 1

    def _is_doomed(self, now: float) -> bool:
        """Whether it will be short at the best power that the bridge has reason to expect."""
        charger, model = self.charger, self.charger.model
        if not self.seen or self.misdated or self.mistaken or not now < self.due_s < inf:
            return False
        power_w = model.max_amps * max(model.phases, self.car.phases) * VOLTS
        if model.meter == "none":
            return (
                self.asked.energy_wh
                > power_w * (self.due_s - self._arrived_s) / 3600 + self._slack_wh
            )
        if not charger.powered:
            power_w = 0.0
        elif model.shows_power and not charger.holds and self.name in self._bridge.in_contact:
            power_w = charger.power_w
        lacks_wh = self.asked.energy_wh - self.car.taken_wh - power_w * (self.due_s - now) / 3600
        return lacks_wh > self._slack_wh
