"""One car at one connector, from plugging in to leaving. Times are Unix times.

It books a window for the energy that is missing, holds the charger until then, and from then on
lets the car charge until the meter has counted that energy. Meanwhile it keeps the transformer's
booking true to the meter. Whatever it does not know, it settles in favour of charging.

| State    | The charger | Leaves when                                                         |
|----------|-------------|---------------------------------------------------------------------|
| booking  | Holds       | Its agent has a window                                              |
| waiting  | Holds       | The window begins, or there is no more time to wait                 |
| trial    | Offers      | The meter shows the car's power, in time for a slow car to carry on |
| charging | Offers      | The energy is in. With no meter, or after "charge now": never       |
| charged  | Holds       | A wish asks for more, which leads back to booking                   |
| free     | Is released | It comes from any state, by an override or at the departure time    |
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from ...protocol._live.car_planner import ChargePlan, Source, Wish
from ...protocol._live.ev import LiveEv, facts_of
from ...protocol._machine import Note
from ...protocol._wire.status import ConnectorState
from .meter_check import LONGEST_INTERVAL_S, TOLERANCE, Draw, MeterCheck
from .saved import SavedSession
from .terms import IDLE_W, LEAST_AMPS, Current, MeterValue, Order, Policy
from .timing import expected_w, time_for_any_car_s, time_to_allow_s
from .wishes import Goal, WishDefaults, next_time_of_day

_TRIAL_S = 300.0
"""The longest wait for a trial's first power, and the least that a trial must gain, twice over."""
_OPEN_END_S = 1800.0
"""A charge with no known end is booked this far ahead, again and again."""
_SWAP_S = 60.0
"""In a silence with this long a pause, another car may have come."""
_LEAST_MOST_W = 22_000


class ChargingSession:
    """The state machine. After any other method, call `step`.

    `usual` is the last car's draw at this connector. `host_time` turns Unix time into the agent's.
    """

    def __init__(
        self,
        saved: SavedSession,
        agent: LiveEv,
        usual: Draw | None,
        defaults: WishDefaults,
        policy: Policy,
        host_time: Callable[[float], float],
        time_s: float,
    ) -> None:
        self.saved, self.agent = saved, agent
        self._usual, self._defaults, self._policy = usual, defaults, policy
        self._host_time, self._time_s = host_time, time_s
        self.check = MeterCheck(policy.settle_s)
        self.state: ConnectorState = "booking"
        self.order: Order | None = None
        self.wake_s = time_s
        self.notes: list[Note] = []
        self.agent_has_news = True
        self.share_amps = min(self.wanted_amps, saved.reserved_amps or self.wanted_amps)
        """Its part of the site's supply, of which `step` is told how much is free by now."""
        self.hurried = False
        """Whether the supply is too scarce for any car to wait."""
        self.absent = False
        """Whether its charger has yet to come back after a restart."""
        self.power_w: float | None = None
        """The latest that the meter has shown."""
        self.hindrance = ""
        """What its driver knows to stand in the way, in words."""
        self.best_wh = 0.0
        """The most that it can still get of a shared supply, as the other cars finish."""
        self.reached_s = -inf
        """When its charger last showed that it is there, with a meter value or without."""
        self._trial_s, self._interval_s = inf, 0.0
        self._was_away = saved.count.heard_s is not None
        agent.plug_in(self._wish(), host_time(time_s))
        if saved.window:
            self._resume(saved.window)

    @property
    def missing_wh(self) -> float:
        return max(1000 * self.saved.goal.energy_kwh - self.saved.count.delivered_wh, 0.0)

    @property
    def metered(self) -> bool:
        return self.saved.count.metered

    @property
    def silent(self) -> bool:
        """Whether a meter that has spoken has stopped doing so."""
        count = self.saved.count
        usual_s = max([self._interval_s, *count.steps_s])
        limit_s = max(self._policy.silent_s, 2 * usual_s)
        return count.heard_s is not None and self._time_s - count.heard_s > limit_s

    @property
    def reached(self) -> bool:
        """Whether its charger has lately answered."""
        return self._time_s - self.reached_s <= self._policy.silent_s

    @property
    def mute(self) -> bool:
        """Whether it has no meter, or one that says nothing although its charger answers."""
        return not self.metered or (self.silent and self.reached)

    @property
    def wanted_amps(self) -> int:
        """The goal's, or more for a car on fewer phases that would otherwise be short."""
        saved, current = self.saved, self.saved.goal.current
        draw = saved.peak
        if draw is None or draw.phases >= current.phases:
            return current.amps
        left_wh = draw.power_w_at(current) * (saved.departs_s - self._time_s) / 3600
        if draw.amps > current.amps or (
            draw.takes_all(current.volts) and left_wh < (1 + TOLERANCE) * self.missing_wh
        ):
            return max(saved.goal.most_amps // draw.phases, current.amps)
        return current.amps

    @property
    def ready_by_s(self) -> float:
        """The departure, less the margin."""
        saved = self.saved
        stay_s = max(saved.departs_s - saved.departs_after_s, 0)
        return saved.departs_s - min(self._policy.margin_s, stay_s / 10)

    @property
    def withheld_wh(self) -> float:
        """What the car will lack because the transformer's limit leaves it too little."""
        return 0.0

    def power_w_at(self, amps: int) -> int:
        """What the car is expected to take of this offer."""
        return expected_w(self.saved.draw or self._usual, self._current(amps))

    def measure(self, value: MeterValue, time_s: float) -> None:
        saved, count = self.saved, self.saved.count
        self._time_s, gap_s = time_s, time_s - (count.heard_s or time_s)
        away, self._was_away = self._was_away or self.silent, False
        self._interval_s = gap_s if gap_s <= LONGEST_INTERVAL_S else self._interval_s
        most_w = 4 * max(saved.goal.current.power_w, _LEAST_MOST_W)
        restarted, before_wh = count.is_restarted(value.stay_wh), count.delivered_wh
        offer_w = self.order.current.power_w if self.order and self.order.on else 0
        count.add(value, time_s, most_w, offer_w)
        if (away or restarted) and saved.plug.transaction is None:
            self._doubt_the_car(value, inf if restarted else gap_s, count.delivered_wh - before_wh)
        value = self.check.with_power(value, time_s)
        if value.power_w is not None and value.power_w <= most_w:
            self.power_w = value.power_w
            self.check.judge(value, time_s, saved.plug.max_amps)
            self.agent_has_news |= self.agent.measure(round(value.power_w))
            saved.stalled &= value.power_w <= IDLE_W
        saved.stalled |= self.check.deviation == "draws nothing"
        if (draw := self.check.draw) and self.order:  # a released charger's offer is not known
            self._learn(draw)

    def interrupt(self, time_s: float) -> None:
        """The charger is back after an outage, and may first send what it had queued."""
        self.saved.count.interrupt()
        self.check.settle(time_s)
        self.power_w, self._was_away = None, True

    def set_goal(self, goal: Goal, time_s: float, *, late: bool = False) -> None:
        """A goal that comes `late`, from any earlier moment, has its earliest departure."""
        saved, self._time_s = self.saved, time_s
        if goal.depart != saved.goal.depart:
            after_s = saved.departs_after_s = saved.departs_after_s if late else time_s
            saved.departs_s = next_time_of_day(goal.depart, self._defaults.zone, after_s)
        saved.goal, saved.booked_wh = goal, 0.0
        saved.topping_up &= goal.until_full and not self.missing_wh
        self.share_amps = min(self.share_amps, self.wanted_amps)
        if saved.phase == "waiting":
            self._ask()
        elif saved.phase == "charging" and (window := self.agent.plan):
            self._book(window.start_s, min(window.end_s, time_s), window.power_w, window.source)

    def set_charge_now(self, on: bool, time_s: float) -> None:
        saved, self._time_s = self.saved, time_s
        if saved.charge_now and not on and not saved.overridden:
            self._ask()
        saved.charge_now = on

    def shift(self, by_s: float, time_s: float, *, dated_elsewhere: bool) -> None:
        """The clock has stepped by this much. Durations stand, and the departure is the earliest
        that either clock gives. If `dated_elsewhere`, an earlier run's clock counts too."""
        saved, self._time_s = self.saved, time_s
        saved.count.shift(by_s)
        saved.plugged_s += by_s
        saved.departs_after_s += by_s
        saved.departs_s = min(
            saved.departs_s + (min(by_s, 0) if dated_elsewhere else by_s),
            next_time_of_day(saved.goal.depart, self._defaults.zone, saved.departs_after_s),
        )
        self._trial_s += by_s
        self.reached_s += by_s
        self.check.settle(time_s)
        if saved.phase == "waiting":
            self._ask()
        elif window := self.agent.plan:
            self._book(window.start_s + by_s, window.end_s + by_s, window.power_w, window.source)

    def step(self, time_s: float, free_amps: int) -> None:
        """Move on to this time, and set `state`, `order` and `wake_s`."""
        saved, check, self._time_s = self.saved, self.check, time_s
        if self.agent.clock.scale > 1 and (window := self.agent.plan):
            saved.departs_s = window.departs_s
        if check.deviation == "draws while paused":
            saved.overridden |= time_s - check.since_s >= self._policy.lasting_s
        if saved.phase == "charged" and not self._has_enough():
            self._ask()
        if saved.phase != "charging" and (saved.overridden or saved.charge_now):
            self._start("override")
        elif saved.phase == "waiting":
            self._wait()
        if saved.phase == "charging" and self._has_enough() and not self._is_free():
            self._finish()
        if saved.phase == "charging" or self._is_free():
            self._follow_meter()
        saved.window = self.agent.plan
        self._give_order(free_amps)

    def part(self, time_s: float, *, keeps_time: bool) -> Order | None:
        """The order to leave the charger with when the bridge stops. The transformer is told."""
        order, saved, self._time_s = self.order, self.saved, time_s
        limited = self._policy.site_amps is not None
        if order and limited:
            order = replace(order, current=self._current(self.share_amps))
        if order and limited and keeps_time and not self.share_amps:
            order = replace(order, on=False, resumes_s=saved.departs_s)
        elif order and not (
            keeps_time and (self.state == "waiting" or limited) and order.resumes_s
        ):
            order = replace(order, on=True, resumes_s=None) if limited else None
            if saved.phase == "waiting":
                self._book(time_s, time_s + self._left_s(), self._power_w(), "urgent")
        self.agent.sign_off()
        return order

    def _resume(self, window: ChargePlan) -> None:
        """Give the agent the plan that was saved before a restart."""
        self.agent.book(window, self._host_time(self._time_s))

    def _learn(self, draw: Draw) -> None:
        saved = self.saved
        saved.draw = draw
        saved.peak = max(saved.peak or draw, draw, key=lambda each: each.power_w)

    def _doubt_the_car(self, value: MeterValue, gap_s: float, gap_wh: float) -> None:
        """With no transaction to tell them apart, another car may have come unseen."""
        saved, stay_wh, pause_s = self.saved, value.stay_wh, gap_s
        if saved.draw and gap_s <= LONGEST_INTERVAL_S:
            pause_s -= 3600 * gap_wh / max(saved.draw.power_w, value.power_w or 0)
        if pause_s > _SWAP_S or (stay_wh is not None and saved.count.exceeds(stay_wh)):
            saved.draw = saved.peak = None
            saved.unsure |= stay_wh is None and saved.count.exceeds(0)
        if stay_wh is not None:
            saved.count.cap(stay_wh)

    def _is_free(self) -> bool:
        return self.saved.overridden or self._time_s >= self.saved.departs_s

    def _has_enough(self) -> bool:
        saved, window = self.saved, self.agent.plan
        if saved.charge_now or saved.overridden:
            return False
        if self.agent.clock.scale > 1:  # a demonstration's windows are too short for real energy
            return window is not None and self._time_s >= window.end_s
        if self.missing_wh or saved.unsure or saved.topping_up:
            return False
        if saved.phase == "charged":
            return not saved.goal.until_full
        over = window is None or self._time_s >= window.end_s
        return over or saved.count.delivered_wh >= saved.booked_wh

    def _wait(self) -> None:
        saved, window, time_s = self.saved, self.agent.plan, self._time_s
        if saved.unsure:
            self._start("urgent")
        elif not (self.missing_wh or saved.topping_up):
            self._finish()
        elif window and time_s >= window.start_s:
            saved.phase = "charging"
            window_wh = window.power_w * (window.end_s - window.start_s) / 3600
            saved.booked_wh = saved.count.delivered_wh + window_wh
        elif self.hurried or not self.share_amps or time_s >= saved.departs_s:
            self._start("urgent")
        elif self._has_outdated_wish():
            self._ask()
        elif self._power_is_proven():
            self._trial_s = inf
        elif window and time_s >= self._trial_due_s(window):
            self._try_full_power()

    def _try_full_power(self) -> None:
        """Begin a trial or go on with it, until it has lasted too long to show any power."""
        self._trial_s = min(self._trial_s, self._time_s)
        if self._time_s >= self._trial_s + max(_TRIAL_S, self._policy.silent_s):
            self._start("urgent")  # it sleeps or has no meter, and must not be held again

    def _has_outdated_wish(self) -> bool:
        """Whether the agent asks for another power or energy than the car now needs."""
        wish, in_trial = self.agent.wish, self._trial_s < inf and not self._power_is_proven()
        if wish is None or in_trial:
            return False
        energy_wh = 1000 * wish.energy_kwh
        return not (
            alike(wish.power_w, self._power_w()) and alike(self.missing_wh or energy_wh, energy_wh)
        )

    def _power_is_proven(self) -> bool:
        """Whether this car has drawn what is expected of it. It may not take a higher offer."""
        draw = self.saved.draw
        return draw is not None and self._power_w() <= (1 + TOLERANCE) * draw.power_w

    def _trial_due_s(self, window: ChargePlan) -> float:
        """The last start for a slow car, if that is well before the window."""
        if self._power_is_proven() or self.agent.clock.scale > 1:
            return inf
        if self._trial_s < inf:
            return self._trial_s
        if draw := self.saved.draw:
            allowed_s = time_to_allow_s(self.missing_wh, draw.power_w)
        else:
            current = self._current(self.share_amps)
            allowed_s = time_for_any_car_s(self.missing_wh, self._power_w(), current)
        due_s = self.ready_by_s - allowed_s
        margin_s = self.saved.departs_s - self.ready_by_s
        return due_s if window.start_s - due_s > min(2 * _TRIAL_S, margin_s) else inf

    def _start(self, source: Source) -> None:
        self.saved.phase, self.saved.booked_wh = "charging", 0.0
        self._book(self._time_s, self._time_s + self._left_s(), self._power_w(), source)
        self._note("window", **facts_of(self.agent.plan or ChargePlan(0, 0, 0, source)))

    def _finish(self) -> None:
        saved, window, time_s = self.saved, self.agent.plan, self._time_s
        self._note("charged", delivered_kwh=round(saved.count.delivered_wh / 1000, 3))
        if saved.goal.until_full and self.agent.clock.scale == 1:
            saved.topping_up = True
            self._ask()
            return
        saved.phase = "charged"
        start_s = min(window.start_s, time_s) if window else time_s
        self._book(start_s, time_s, self._power_w(), window.source if window else "urgent")

    def _follow_meter(self) -> None:
        """Book again whenever the charge has strayed from its window."""
        saved, window, time_s = self.saved, self.agent.plan, self._time_s
        if window is None or not self.metered or self.agent.clock.scale > 1:
            return
        held = not self.share_amps or saved.phase == "charged"
        if saved.stalled or (held and (self.power_w or 0) <= IDLE_W):
            if window.end_s > time_s:
                self._rebook(window.start_s, time_s, window.power_w, "it draws nothing")
            return
        power_w = self.check.draw.power_w if self.check.draw else window.power_w
        if time_s >= window.end_s:
            power_w = power_w if self.check.draw else self._power_w()
        elif alike(power_w, window.power_w):
            left_s = 3600 * self.missing_wh / power_w
            slack_s = max(TOLERANCE * left_s, self._policy.silent_s)
            if self.silent or time_s + left_s <= window.end_s + slack_s:
                return
        saved.booked_wh = 0.0
        # The charge goes on at least until the meter's next value.
        end_s = time_s + max(self._left_s(power_w), self._policy.settle_s, self._interval_s)
        self._rebook(time_s, end_s, power_w, "the meter differs from the plan")

    def _rebook(self, start_s: float, end_s: float, power_w: int, why: str) -> None:
        assert self.agent.plan
        self._book(start_s, end_s, power_w, self.agent.plan.source)
        self._note("booked again", end_s=end_s, power_w=power_w, because=why)

    def _give_order(self, free_amps: int) -> None:
        saved, window, time_s = self.saved, self.agent.plan, self._time_s
        resumes_s = None
        if self._is_free():
            self.state = "free"
        elif saved.phase == "charged":
            self.state, resumes_s = "charged", saved.departs_s
        elif saved.phase == "charging":
            self.state = "charging"
        elif window is None:
            self.state = "booking"
        else:
            resumes_s = min(window.start_s, self._trial_due_s(window))
            self.state = "waiting" if time_s < resumes_s else "trial"
        amps = min(self.share_amps, free_amps)
        on = self.state in ("trial", "charging", "free") and amps >= LEAST_AMPS
        self._set_order(Order(on, self._current(amps), None if on else resumes_s, self._lapses_s))
        trial_ends_s = self._trial_s + max(_TRIAL_S, self._policy.silent_s)
        moments = (resumes_s, saved.departs_s, trial_ends_s, window and window.end_s)
        self.wake_s = min((s for s in moments if s and s > time_s), default=inf)

    @property
    def _lapses_s(self) -> float:
        """When an order ends by itself. On a shared supply, the limit must stay."""
        return self.saved.departs_s if self._policy.site_amps is None else inf

    def _set_order(self, order: Order) -> None:
        if self.check.expect(order, self._time_s):
            self._count_from(order)
        is_released = self.state == "free" and self._policy.site_amps is None
        self.order = None if is_released else order

    def _count_from(self, order: Order) -> None:
        """Tell the count of energy that this order allows another power than the last one."""
        self.saved.count.interrupt()

    def _ask(self) -> None:
        self.saved.phase, self._trial_s, self.agent_has_news = "waiting", inf, True
        self.agent.ask(self._wish(), self._host_time(self._time_s))

    def _book(self, start_s: float, end_s: float, power_w: int, source: Source) -> None:
        window = ChargePlan(start_s, end_s, power_w, source, self.saved.departs_s)
        # Only an unbroken charge becomes firm just by beginning.
        insist = not self.agent.roles.picks_starts
        self.agent.book(window, self._host_time(self._time_s), insist=insist)
        self.agent_has_news = True

    def _wish(self) -> Wish:
        saved, power_w, energy_wh = self.saved, self._power_w(), self.missing_wh
        if not energy_wh:  # a top-up: its size is unknown, so it gets half the time that is left
            energy_wh = power_w * max(self.ready_by_s - self._time_s, 1) / 2 / 3600
            allowed_s = 3600 * energy_wh / power_w
        elif saved.draw or self._usual:
            allowed_s = time_to_allow_s(energy_wh, power_w)
        else:
            allowed_s = time_for_any_car_s(energy_wh, power_w, self._current(self.share_amps))
        spare_s = saved.departs_s - self.ready_by_s + allowed_s - 3600 * energy_wh / power_w

        def departs_at(plugged_s: float) -> float:
            if self.agent.clock.scale == 1:
                return saved.departs_s
            return next_time_of_day(saved.goal.depart, self._defaults.zone, plugged_s)

        cost = self._defaults.cost_per_kwh(self._time_s, saved.departs_s)
        return Wish(energy_wh / 1000, power_w, departs_at, cost, spare_s)

    def _left_s(self, power_w: int | None = None) -> float:
        """How long the charge will go on for, as far as that is known."""
        left_s = 3600 * self.missing_wh / (power_w or self._power_w())
        return (left_s or _OPEN_END_S) / self.agent.clock.scale

    def _power_w(self) -> int:
        return self.power_w_at(self.share_amps or self.wanted_amps)

    def _current(self, amps: int) -> Current:
        current = self.saved.goal.current
        return Current(max(amps, LEAST_AMPS), current.phases, current.volts)

    def _note(self, kind: str, **facts: object) -> None:
        self.notes.append(Note(kind, {"ev": self.agent.id, **facts}))


def alike(power_w: float, other_w: float) -> bool:
    """Whether two powers or two energies count as the same."""
    return abs(power_w - other_w) <= TOLERANCE * other_w
