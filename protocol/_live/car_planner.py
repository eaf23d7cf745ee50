"""One plugged-in car's side of planning again: what it needs of each plan, and what it will draw.

Like the transformer's planner, it sends no messages and reads no clock. Times are Unix times by the
feeder's clock.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import dropwhile
from math import inf
from typing import Any, Literal

from .. import _draws
from .._algorithms.best_response.game import cost_of_starts
from .._charge_shape import UNCUT, Shape, shape_of
from .._horizon import Horizon
from .._need import Entry, Need, WholeStay
from .._profile import Profile
from .._series import Series
from .._timed_profile import TimedProfile
from .planner import notice_s

Source = Literal["agreed", "fallback", "urgent", "override"]

_LEAST_KWH = 1e-4
"""Less energy than this is only the rounding of a profile to whole watts."""


@dataclass(frozen=True)
class Wish:
    """What a plugged-in car wants."""

    energy_kwh: float
    power_w: int
    departs_at: Callable[[float], float]
    """From the Unix time of plugging in to that of leaving."""
    cost_per_kwh: Series | None = None
    """What the driver weighs against the network's cost under best response: β times the tariff."""
    spare_s: float = 0.0
    """The time to leave between the end of the charge and the departure."""
    prices_per_kwh: Series | None = None
    """The tariff, which any other algorithm may read."""
    arrives_s: float = -inf
    """A simulated car is announced just before it arrives, and draws nothing until this time."""
    delivered_kwh: float = 0.0
    """What the car had drawn in its stay before it made this wish."""
    exact_energy: bool = False
    """If false, the energy is rounded up to whole slots at full power."""
    taper_kwh: float = 0.0
    house: int | None = None
    phases: Literal[1, 3] | None = None


@dataclass(frozen=True)
class ChargePlan(TimedProfile):
    """A car's profile from plugging in onwards, and how the latest part of it came about."""

    source: Source
    departs_s: float = inf
    """When the car is due to leave. Nothing may hold it back after that."""


class CarPlanner:
    """If the algorithm `picks_starts`, a charge never changes once it has begun.

    Under any other algorithm, each plan decides anew when the car draws the rest of its energy.
    """

    def __init__(self, ev_id: str, wish: Wish, plugged_s: float, *, picks_starts: bool) -> None:
        self.id, self.wish, self.plugged_s = ev_id, wish, plugged_s
        self.plan: ChargePlan | None = None
        self.asks_s = -inf
        """From when the car wants a new plan. It is infinity while its plan is enough."""
        self.insists = False
        """Whether the car keeps its plan whatever the algorithm would like."""
        self.went_alone = False
        """Whether the car has ever chosen a start by itself."""
        self.limited = False
        """Whether the plans keep to a limit on the load, so that the car must wait for one."""
        self._picks_starts = picks_starts
        self._undecided_s = wish.arrives_s
        """From when the car could draw, but has no plan that says whether it should."""
        self._memory: Mapping[str, Any] | None = None

    @property
    def departs_s(self) -> float:
        return self.wish.departs_at(self.plugged_s)

    def is_firm(self, time_s: float) -> bool:
        """Whether the plan is no longer open to negotiation."""
        begun = self.plan is not None and self.plan.start_s <= time_s
        return self.insists or (begun and self._picks_starts)

    def last_start_s(self, time_s: float) -> float:
        """Until when the car can wait for a plan, and still get its energy."""
        return max(self._last_safe_start_s(time_s), self._undecided_s)

    def reported(self, time_s: float) -> TimedProfile:
        """What the transformer is to know of the plan."""
        assert self.plan
        # A car that will leave short draws nothing after that, unless it turns out to stay.
        leaves_s = self.plan.departs_s if time_s < self.plan.departs_s else inf
        if self.plan.steps:
            return self.plan.between(-inf if self._picks_starts else time_s, leaves_s)
        return TimedProfile(self.plan.start_s, min(self.plan.end_s, leaves_s), self.plan.power_w)

    def enter(self, horizon: Horizon, time_s: float, *, newcomers_only: bool) -> Entry | None:
        """The car's part in a plan over that horizon, or None if it sits that plan out.

        A car that would lose energy by waiting for the plan's first slot begins to charge at once.
        """
        wish, plan = self.wish, self.plan
        arrival = max(horizon.first_slot_from(max(time_s, wish.arrives_s)), 0)
        held = horizon.slot_at(plan.start_s) if plan and self._picks_starts else None
        settled = plan is not None and plan.source != "fallback" and time_s < self.asks_s
        if self.is_firm(time_s) or (held is not None and held < arrival):
            return None
        if newcomers_only and settled:
            return None
        if not (whole := self._rest(horizon, arrival, UNCUT)):
            self.asks_s = inf
            return None
        leaves = horizon.slot_at(self.departs_s)
        last_start = horizon.slot_at(self._last_safe_start_s(horizon.time_at(arrival)))
        has_time = arrival <= min(last_start, leaves - whole.slots)
        could_draw_sooner = horizon.slot_at(max(time_s, wish.arrives_s)) < arrival
        # An unbroken charge cannot be planned in parts, so it must end within the horizon.
        too_long = self._picks_starts and horizon.slots < min(arrival + whole.slots, leaves)
        if too_long or (could_draw_sooner and not (has_time or self.limited)):
            if plan is None:
                self.charge_from(time_s, "urgent")
            if self._picks_starts:
                return None
        departure = min(leaves, max(last_start, arrival) + whole.slots, horizon.slots)
        if departure <= arrival or not (shape := self._rest(horizon, arrival, departure - arrival)):
            if self.limited:  # no slot is left, so the car makes do with the plan that it has
                self._set(plan or TimedProfile(time_s, time_s, 0), "agreed")
                self.asks_s = inf
            return None
        need = self._need(horizon, arrival, departure, shape, whole)
        return Entry(need, None if held is None else min(held, need.starts[-1]))

    def accept(
        self,
        horizon: Horizon,
        need: Need,
        profile: Profile,
        time_s: float,
        memory: Mapping[str, Any] | None,
    ) -> None:
        """Take the profile that was agreed for that need. It may come after it was to begin."""
        agreed, self.asks_s = TimedProfile.on(horizon, profile), inf
        self._memory = self._memory if memory is None else memory
        if self._picks_starts:
            late_s = max(time_s - agreed.start_s, 0)
            return self._set(agreed.retimed(lambda at_s: at_s + late_s), "agreed")
        before, first_s = (
            self.plan or TimedProfile(time_s, time_s, 0),
            horizon.time_at(need.arrival),
        )
        plan = before.then(max(first_s, time_s), agreed)
        self._set(plan, "agreed")
        outstays = horizon.slot_at(self.departs_s) > horizon.slots
        if abs(plan.energy_kwh(first_s) - agreed.energy_kwh()) > _LEAST_KWH:
            # The plan came late, so the car has not drawn what the plan takes for granted.
            self.asks_s = self._undecided_s = time_s
        elif outstays and self._rest(horizon, horizon.slots, UNCUT):
            self._undecided_s = horizon.end_s
            self.asks_s = horizon.end_s - notice_s(horizon.slot_s)
        return None

    def revise(self, wish: Wish, since_s: float) -> None:
        """Ask anew, for a wish that counts from that time. The old plan stands meanwhile."""
        assert self.plan
        self.wish, self.asks_s, self._undecided_s = wish, since_s, since_s
        self._set(self.plan.between(since_s, inf), self.plan.source)

    def fall_back(self, time_s: float) -> None:
        """Choose a start without a transformer. It differs from car to car, and fills each car."""
        first_s = max(time_s, self._undecided_s)
        slack_s = max(self.last_start_s(first_s) - first_s, 0)
        share = _draws.uniform(0, f"{self.id}/fallback", 0)
        self.charge_from(first_s, "fallback" if slack_s else "urgent", share * slack_s)

    def charge_from(self, time_s: float, source: Source, pause_s: float = 0.0) -> None:
        """From this time on, pause for a while, and then draw all that is missing at full power."""
        time_s = max(time_s, self.wish.arrives_s)
        start_s = time_s + pause_s
        rest = TimedProfile(start_s, start_s + self._time_to_finish_s(time_s), self.wish.power_w)
        self._set(self.plan.then(time_s, rest) if self.plan else rest, source)
        self.asks_s, self.went_alone = inf, True

    def has_time(self, time_s: float) -> bool:
        """Whether the car would still get its energy if it charged at full power from now on."""
        first_s = max(time_s, self.wish.arrives_s)
        return first_s + self._time_to_finish_s(first_s) <= self.departs_s

    def short_kwh(self) -> float:
        """What the plan leaves missing when the car departs."""
        return self._missing_kwh(self.departs_s)

    def _set(self, profile: TimedProfile, source: Source) -> None:
        shape = profile.start_s, profile.end_s, profile.power_w
        self.plan = ChargePlan(*shape, source, self.departs_s, steps=profile.steps)

    def _last_safe_start_s(self, time_s: float) -> float:
        return self.departs_s - self._time_to_finish_s(time_s) - self.wish.spare_s

    def _drawn_kwh(self, until_s: float) -> float:
        return self.plan.energy_kwh(until_s=until_s) if self.plan else 0.0

    def _missing_kwh(self, time_s: float) -> float:
        missing_kwh = self.wish.energy_kwh - self._drawn_kwh(time_s)
        return missing_kwh if missing_kwh > _LEAST_KWH or not self.plan else 0.0

    def _time_to_finish_s(self, time_s: float) -> float:
        return 3.6e6 * self._missing_kwh(time_s) / self.wish.power_w

    def _rest(self, horizon: Horizon, arrival: int, most: int) -> Shape | None:
        """The fastest charge, in at most so many slots, of what is missing at that slot."""
        wish, slot_hours = self.wish, horizon.slot_hours
        charge = wish.energy_kwh, wish.power_w / 1000, slot_hours
        if self.plan is None or self._picks_starts:
            return shape_of(*charge, most, wish.exact_energy, wish.taper_kwh)
        drawn_w = round(1000 * self._drawn_kwh(horizon.time_at(arrival)) / slot_hours)
        passed = arrival - horizon.first_slot_from(max(self.plugged_s, wish.arrives_s))
        # A taper cuts the energy only once, to what the whole stay can give.
        stay_slots = horizon.slot_at(self.departs_s) - arrival + passed if wish.taper_kwh else UNCUT
        fastest = shape_of(*charge, stay_slots, wish.exact_energy, wish.taper_kwh)
        if (missing_w := fastest.total_w(wish.power_w) - drawn_w) <= 0:
            return None
        if wish.taper_kwh and drawn_w == sum(fastest.watts(wish.power_w)[:passed]):
            rest_w = fastest.watts(wish.power_w)[passed:][:most]
            return Shape(len(rest_w), tuple(dropwhile(wish.power_w.__eq__, rest_w)))
        # An algorithm that has held the car back varies its power freely, and so ignores a taper.
        # The shape rounds up to a whole watt, which half a watt less keeps from overshooting.
        missing_kwh = (missing_w - 0.5) * slot_hours / 1000
        return shape_of(missing_kwh, wish.power_w / 1000, slot_hours, most, True, 0.0)

    def _need(
        self, horizon: Horizon, arrival: int, departure: int, shape: Shape, whole: Shape
    ) -> Need:
        wish, slots = self.wish, (horizon.start_s, horizon.slot_s, horizon.slots)
        prices, stay = None, None
        if not self._picks_starts:
            prices = wish.prices_per_kwh.over(*slots).tolist() if wish.prices_per_kwh else None
            stay = WholeStay(
                whole.total_w(wish.power_w) / 1000 * horizon.slot_hours,
                horizon.slot_at(self.departs_s) if departure == horizon.slots else departure,
                wish.delivered_kwh + self._drawn_kwh(horizon.start_s),
                self.plan.mean_w(horizon) if self.plan else None,
                self._memory,
            )
        need = Need(
            arrival,
            departure,
            shape.slots,
            wish.power_w,
            prices_per_kwh=prices,
            last_w=shape.last_w,
            house=wish.house,
            phases=wish.phases,
            whole_stay=stay,
        )
        if not (self._picks_starts and wish.cost_per_kwh):
            return need
        per_slot = wish.power_w / 1000 * horizon.slot_hours * wish.cost_per_kwh.over(*slots)
        return replace(need, private_cost=cost_of_starts(need, per_slot).tolist())
