"""A session under any algorithm but best response, whose plan may vary the power and pause.

Until the car has its energy, the charger follows the plan as nearly as whole amps allow. When the
meter strays from the plan, the agent asks for a new plan for what is really missing.

The car wins at the *last safe moment*, after which even full power might not fill it in time. The
session then leaves the plan, and charges without a break as a `ChargingSession` does. Every order
also tells the charger to go to full power at that moment, in case the bridge is gone by then.

Only a limit on the transformer's load outranks the car. Under such a limit no offer exceeds the
plan, and the driver is told what will be missing.
"""

from dataclasses import replace
from math import inf
from typing import NamedTuple

from ...protocol._live.car_planner import ChargePlan, Wish
from .meter_check import TOLERANCE, Draw
from .session import ChargingSession, alike
from .terms import LEAST_AMPS, MeterValue, Order
from .timing import time_for_any_car_s, time_to_allow_s
from .whole_amps import amps_above, amps_below, nearest_amps, rounded_down

PERIOD_S = 900.0
"""An offer is chosen anew after this long, unless the plan changes sooner. This spares the
charger's contactor, and lets a meter settle."""


class _Offer(NamedTuple):
    """The amps that were chosen for a period, and the facts on which that choice rests."""

    amps: int
    until_s: float
    safe_s: float
    planned_w: int = 0
    amp_w: float = 0.0


class ProfileSession(ChargingSession):
    """Its phase stays `waiting` while it follows its plan, even when the charger offers power."""

    _offer: _Offer | None = None
    _latest_draw: Draw | None = None
    _revised_s = -inf

    @property
    def withheld_wh(self) -> float:
        plan, car = self.agent.plan, self.agent.car
        if not (plan and car and self.share_amps and self._is_limited()):
            return 0.0
        drawn, counted_s = rounded_down(plan, self._amp_w()), self._counted_s()
        lacking_wh = self._counted_missing_wh(plan) - 1000 * drawn.energy_kwh(counted_s)
        is_cut_short = car.short_kwh() > 0 and car.asks_s == inf
        is_too_low = not drawn.power_w and plan.end_s > counted_s
        if not (is_cut_short or is_too_low):
            # The limit had room for this plan, so a later plan can make up for any rounding.
            later_s = self.saved.departs_s - max(plan.end_s, self._time_s) - PERIOD_S
            lacking_wh -= max(drawn.power_w, self._least_w()) * max(later_s, 0) / 3600
        return max(lacking_wh, 0.0)

    def measure(self, value: MeterValue, time_s: float) -> None:
        super().measure(value, time_s)
        if (car := self.agent.car) and (plan := self.agent.plan):
            # The agent tells its algorithm this energy plus the plan's, which is then the meter's.
            unplanned_kwh = self.saved.count.delivered_wh / 1000 - plan.energy_kwh(-inf, time_s)
            car.wish = replace(car.wish, delivered_kwh=unplanned_kwh)

    def shift(self, by_s: float, time_s: float, *, dated_elsewhere: bool) -> None:
        self._offer, self._revised_s = None, self._revised_s + by_s
        super().shift(by_s, time_s, dated_elsewhere=dated_elsewhere)

    def step(self, time_s: float, free_amps: int) -> None:
        saved, self._time_s = self.saved, time_s
        saved.load_limited = self.agent.limited
        if saved.phase == "charging" and self._is_limited():
            self._ask()  # the car began to charge while it knew of no limit
        super().step(time_s, free_amps)

    def part(self, time_s: float, *, keeps_time: bool) -> Order | None:
        order = self.order
        if order and order.reduced_from and order.resumes_s and keeps_time and self.share_amps:
            full = self._current(self.share_amps)
            self.agent.sign_off()
            current = min(order.current, full, key=lambda each: each.amps)
            return replace(order, current=current, reduced_from=full)
        if order and order.reduced_from:
            self.order = Order(True, order.reduced_from, None, order.lapses_s)
        return super().part(time_s, keeps_time=keeps_time)

    def _resume(self, window: ChargePlan) -> None:
        follows = self.saved.phase == "waiting"
        if follows:  # the agent's wish is for what was missing at the meter's last value
            rest = window.between(self._counted_s(), inf)
            window = replace(window, **vars(rest))
        self.agent.limited = self.saved.load_limited
        self.agent.book(window, self._host_time(self._time_s), insist=not follows)

    def _learn(self, draw: Draw) -> None:
        known, self._latest_draw = self.saved.draw, draw
        # A car that takes all of a low offer has not shown that it would refuse a higher one.
        takes_all = draw.takes_all(self.saved.goal.current.volts)
        if not (known and takes_all and draw.amps < known.amps and draw.power_w <= known.power_w):
            super()._learn(draw)

    def _is_limited(self) -> bool:
        """Whether the transformer's limit binds this car. Its driver can still override that."""
        return self.agent.limited and not (self.saved.charge_now or self._is_free())

    def _wait(self) -> None:
        saved, plan, time_s = self.saved, self.agent.plan, self._time_s
        if not (self.missing_wh or saved.topping_up or saved.unsure):
            self._finish()
        elif not self._is_limited() and self._cannot_wait(plan):
            self._start("urgent")
        elif self._is_limited() and not self.share_amps:
            if plan is None or plan.end_s > time_s:  # other cars can use what this one cannot
                self._book(time_s, time_s, self._least_w(), "urgent")
        elif self.agent.car and self.agent.car.insists:
            self._ask()  # it has a share of the supply again
        elif plan is None or self.agent.clock.scale > 1:
            if plan and time_s >= plan.end_s:
                self._finish()
        elif not self._is_limited() and time_s >= self._safe_s():
            if self._power_is_proven():
                self._start("urgent")
            else:
                self._try_full_power()
        else:
            self._trial_s = inf
            if not self.agent.awaits_plan and self._needs_new_plan(plan):
                self._revised_s, self.agent_has_news = time_s, True
                self.agent.revise(self._wish(), self._counted_s(), self._host_time(time_s))

    def _cannot_wait(self, plan: ChargePlan | None) -> bool:
        """Whether to leave the plan before the last safe moment."""
        saved, time_s = self.saved, self._time_s
        if plan is None and self.agent.roles.may_fall_short:
            return time_s >= saved.departs_s  # the transformer may yet tell of a limit
        # A pause would send a car that is waking up back to sleep.
        if saved.unsure or saved.stalled or self.hurried or not self.share_amps:
            return True
        is_over = plan is not None and time_s >= plan.end_s and self.agent.clock.scale == 1
        is_nearly_full = self.missing_wh <= TOLERANCE * 1000 * saved.goal.energy_kwh
        return time_s >= saved.departs_s or (is_over and is_nearly_full)

    def _safe_s(self) -> float:
        """The last safe moment. Until the car has shown its full power, it may be a slow car."""
        saved, missing_wh = self.saved, self.missing_wh
        if self.agent.clock.scale > 1:
            return saved.departs_s
        allowed_s = time_to_allow_s(missing_wh, saved.draw.power_w) if saved.draw else inf
        if self._power_is_proven():
            return self.ready_by_s - allowed_s
        current = self._current(self.share_amps)
        allowed_s = min(allowed_s, time_for_any_car_s(missing_wh, self._power_w(), current))
        return min(self.ready_by_s - allowed_s, self._trial_s)  # a trial goes on to its end

    def _needs_new_plan(self, plan: ChargePlan) -> bool:
        """Whether the plan has run out, or the meter shows another power or energy."""
        wish, time_s = self.agent.wish, self._time_s
        assert wish
        if not alike(wish.power_w, self._planned_power_w()):
            return True
        if time_s < self._revised_s + PERIOD_S:
            return False
        # Under a limit, a car that is late keeps asking. So it learns if the transformer is gone.
        if time_s >= self._safe_s() or (time_s >= plan.end_s and self._counted_s() >= plan.end_s):
            return True
        strayed_wh = abs(self._counted_missing_wh(plan) - self._planned_missing_wh(plan))
        return strayed_wh > self._least_w() * PERIOD_S / 3600

    def _counted_s(self) -> float:
        """The time up to which the car's energy has been counted."""
        heard_s = self.saved.count.heard_s
        return min(heard_s, self._time_s) if heard_s and self.metered else self._time_s

    def _planned_missing_wh(self, plan: ChargePlan) -> float:
        """What would be missing by then if the car had drawn exactly its plan."""
        assert self.agent.wish
        return max(
            1000 * (self.agent.wish.energy_kwh - plan.energy_kwh(-inf, self._counted_s())), 0
        )

    def _counted_missing_wh(self, plan: ChargePlan) -> float:
        """What is missing by the meter. Without a meter, or for a top-up, the plan must tell."""
        is_known = self.metered and self.missing_wh
        return self.missing_wh if is_known else self._planned_missing_wh(plan)

    def _give_order(self, free_amps: int) -> None:
        plan, time_s = self.agent.plan, self._time_s
        if self.saved.phase != "waiting" or plan is None or self._is_free():
            self._offer = None
            return super()._give_order(free_amps)
        full_amps = min(self.share_amps, free_amps)
        in_trial = self._trial_s < inf and not self._is_limited()
        self._offer = None if in_trial else self._offer_for(plan)
        offer = self._offer or _Offer(full_amps, time_s + self._policy.report_s, time_s)
        amps, full = amps_below(min(offer.amps, full_amps)), self._current(full_amps)
        self.state = "trial" if in_trial else "charging" if amps else "waiting"
        if amps != (self.order.current.amps if self.order and self.order.on else 0):
            self._note("offer", amps=amps, planned_w=plan.power_w_at(time_s))
        resumes_s = offer.safe_s if offer.safe_s > time_s and full_amps >= LEAST_AMPS else None
        if not amps:
            self._set_order(Order(False, full, resumes_s, self._lapses_s))
        elif amps < full.amps:
            self._set_order(Order(True, self._current(amps), resumes_s, self._lapses_s, full))
        else:
            self._set_order(Order(True, full, None, self._lapses_s))
        self.wake_s = min(offer.until_s, self.saved.departs_s)
        return None

    def _count_from(self, order: Order) -> None:
        self.saved.count.change_offer(order.current.power_w if order.on else 0, self._time_s)

    def _offer_for(self, plan: ChargePlan) -> _Offer:
        """The present period's offer, which is chosen anew if its grounds have changed."""
        time_s, offer, safe_s, amp_w = self._time_s, self._offer, self._safe_s(), self._amp_w()
        planned_w = plan.power_w_at(time_s)
        if (
            offer
            and time_s < offer.until_s
            and offer.planned_w == planned_w
            and alike(amp_w, offer.amp_w)
            and (offer.safe_s <= safe_s or offer.safe_s <= time_s)
        ):
            return offer._replace(until_s=min(offer.until_s, plan.next_change_s(time_s)))
        until_s = min(plan.next_change_s(time_s), time_s + PERIOD_S)
        planned_amps = planned_w / amp_w
        if self._is_limited():
            amps = amps_below(planned_amps)
        elif self.agent.clock.scale > 1 or until_s >= plan.end_s or not self.metered:
            amps = amps_above(planned_amps)  # no later period could make up for a loss
        else:
            behind_wh = self._counted_missing_wh(plan) - self._planned_missing_wh(plan)
            amps = nearest_amps(planned_amps, 3600 * behind_wh / (until_s - time_s) / amp_w)
        # The order must be renewed before the charger goes to full power by itself.
        until_s = min(until_s, safe_s) if safe_s > time_s else until_s
        return _Offer(amps, until_s, safe_s, planned_w, amp_w)

    def _amp_w(self) -> float:
        """The power that each amp of an offer gives the car, up to the car's own limit."""
        current = self.saved.goal.current
        draw = self._latest_draw or self.saved.draw or self._usual
        if draw and draw.takes_all(current.volts):
            return draw.power_w / draw.amps
        return (draw.phases if draw else current.phases) * current.volts

    def _least_w(self) -> int:
        return round(LEAST_AMPS * self._amp_w())

    def _planned_power_w(self) -> int:
        """The most that a plan may give the car. One that draws nothing is offered 6 A to wake."""
        if self.saved.stalled:
            return self._least_w()
        return max(self._power_w(), self._least_w())

    def _wish(self) -> Wish:
        wish, saved = super()._wish(), self.saved
        wish = replace(
            wish,
            power_w=self._planned_power_w(),
            cost_per_kwh=None,
            prices_per_kwh=wish.cost_per_kwh,
            delivered_kwh=saved.count.delivered_wh / 1000,
            exact_energy=True,
        )
        if self.agent.roles.may_fall_short:
            # Under a limit the car needs its whole stay, and a last slot of under 6 A is lost.
            return replace(wish, spare_s=0.0, exact_energy=False)
        return wish
