"""Plans again as time passes: it sets the coming hours out as a night, and books what is agreed.

The planner sends no messages and reads no clock. A live transformer drives it from what it hears,
and a simulation without a broker drives it directly. Times are Unix times by the feeder's clock.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from ...transformer._cables import Outlet
from ...transformer._physics import Floats
from .. import _draws
from .._horizon import DAY_S, Horizon, slots_over
from .._limits import MAX_SEED
from .._profile import Profile
from .._rounds.plan import Plan, PlanHistory
from .._rounds.progress import NO_SESSION, Member, Progress, Saved
from .._rounds.roles import Roles
from .._rounds.transformer import TransformerAgent
from .._timed_profile import TimedProfile
from .._wire.rules import Rules
from .forecast import Expected, Forecaster
from .saved import Booking

_NOTICE_S = 30.0
_GATHER_S = 0.1
_SAME_TIME_S = 1.0
_LONGEST_WAIT_S = 30 * DAY_S


def notice_s(slot_s: float) -> float:
    """How long before a slot its plan is begun, where the need for that plan is known ahead."""
    return min(_NOTICE_S, slot_s / 2)


@dataclass(frozen=True)
class Replanning:
    """How far each plan looks, who takes part in it, and how often one is made without an event."""

    slots: int
    ends_s: float = inf
    """No plan looks beyond this time."""
    newcomers_only: bool = False
    """Whether an event leaves the plans that cars already have. The timer never does."""
    every_s: float | None = None
    limit_kw: Expected | None = None
    reseeds: bool = False
    """Whether each plan after slot 0 has a seed of its own, so that its random draws are new."""


class Planner:
    """Each plan has the settings of the `usual` one. `on_booked` is told of each that is agreed."""

    def __init__(
        self,
        usual: Plan,
        roles: Roles,
        forecaster: Forecaster,
        replanning: Replanning,
        on_booked: Callable[[TransformerAgent], None] = lambda _: None,
    ) -> None:
        self.usual, self.roles, self.forecaster = usual, roles, forecaster
        self.saved = forecaster.saved
        self.timer_s = inf
        """When every car is next due to plan again, even if nothing has happened."""
        self._replanning, self._on_booked = replanning, on_booked
        self._ranks = {ev_id: place for place, ev_id in enumerate(usual.listed)}
        self._memory: Mapping[str, Any] = {}
        self._outlets: dict[str, Outlet] = {}
        if not roles.picks_starts:
            # A car that was given too little takes part again, although its charge is over.
            forecaster.remember_s = _LONGEST_WAIT_S

    def horizon_after(self, time_s: float) -> Horizon | None:
        """The slots of a plan that can begin no earlier than this. None if no slot is left."""
        grid, ends_s = self.forecaster.grid, self._replanning.ends_s
        first, slots = grid.first_slot_from(time_s), self._replanning.slots
        if ends_s < inf:
            slots = min(slots, grid.slot_at(ends_s) - first)
        return Horizon(grid.time_at(first), grid.slot_s, slots) if slots > 0 else None

    def includes_everyone(self, time_s: float) -> bool:
        """Whether a plan that is begun at this time is open to the cars that have one already."""
        return not self._replanning.newcomers_only or time_s >= self.timer_s

    def prepare(
        self, horizon: Horizon, time_s: float, asking: Collection[str], token: int
    ) -> tuple[Plan, Saved]:
        """The plan for the negotiation `token`, and a place in it for each charge that can move.

        It waits for the EVs that are `asking`. A charge that cannot move is part of the demand.
        """
        forecaster, bookings = self.forecaster, self.saved.bookings
        everyone, slots = self.includes_everyone(time_s), horizon.slots
        with_tail = replace(horizon, slots=slots + len(self.usual.rules.tail_kw))
        demand_w = 1000 * forecaster.demand_kw(horizon.start_s, with_tail.slots)
        places, last_plans_w = dict[str, Member](), dict[str, Floats]()
        delivered_kwh = dict[str, float]()
        fixed_on_street = list[tuple[Outlet, Profile]]()
        for ev_id, booking in bookings.items():
            profile, outlet = booking.profile, self._outlets.get(ev_id)
            booked_w = profile.mean_w(with_tail)
            delivered_kwh[ev_id] = profile.energy_kwh(until_s=horizon.start_s)
            last_plans_w[ev_id] = booked_w[:slots]
            moves = everyone or ev_id in asking
            if place := self._place(booking, booked_w[:slots], horizon) if moves else None:
                places[ev_id] = Member(NO_SESSION, place, place, silent=True, outlet=outlet)
                demand_w[slots:] += booked_w[slots:]
            else:
                demand_w += booked_w
                if outlet and booked_w.any():
                    fixed_on_street.append((outlet, _whole_watts(booked_w[:slots])))
        measured_kw = tuple(forecaster.measured_kw)
        history = PlanHistory(last_plans_w, delivered_kwh, measured_kw, self._memory)
        listed = sorted({*asking, *(ev_id for ev_id in places if not bookings[ev_id].gone)})
        plan = replace(
            self._plan_over(horizon, np.rint(demand_w).astype(np.int64).tolist()),
            listed=tuple(listed),
            expected=len(listed),
            history=history,
            fixed_on_street=fixed_on_street,
            newcomers_only=not everyone,
        )
        return plan, Saved(token, Progress(places))

    def book(self, agent: TransformerAgent, time_s: float) -> None:
        """Take the final schedule of a negotiation as what its EVs will draw."""
        bookings, horizon = self.saved.bookings, agent.plan.horizon
        for ev_id, ev in agent.schedule.members.items():
            begun = ev_id in bookings and bookings[ev_id].firm
            if ev.session != NO_SESSION and not (ev.silent or begun):
                agreed = TimedProfile.on(horizon, ev.profile)
                self.rebook(ev_id, ev.session, agreed, horizon.start_s, firm=False)
            if ev.outlet:
                self._outlets[ev_id] = ev.outlet
        self._outlets = {ev: outlet for ev, outlet in self._outlets.items() if ev in bookings}
        self._memory = agent.coordinator.memory
        self.saved.negotiations += 1
        if not agent.plan.newcomers_only or self.timer_s == inf:
            self.restart_timer(time_s)
        self._on_booked(agent)

    def restart_timer(self, time_s: float) -> None:
        """Set the timer to just before the first slot after its next whole period."""
        if (every_s := self._replanning.every_s) is None:
            return
        grid = self.forecaster.grid
        ahead_s = notice_s(grid.slot_s)
        planned_s = grid.time_at(grid.slot_at(time_s + ahead_s))
        periods = replace(grid, slot_s=every_s)
        period_s = periods.time_at(periods.slot_at(planned_s) + 1)
        self.timer_s = grid.time_at(grid.first_slot_from(period_s)) - ahead_s

    def agrees_with(self, booking: Booking, profile: TimedProfile, time_s: float) -> bool:
        """Whether the booking has that profile from this time on, to within a second's energy."""
        booked = booking.profile
        a_second_kwh = _SAME_TIME_S * max(booked.power_w, profile.power_w) / 3.6e6
        return booked == profile or booked.differs_kwh(profile, time_s) <= a_second_kwh

    def rebook(
        self, ev_id: str, session: int, profile: TimedProfile, from_s: float, *, firm: bool
    ) -> None:
        """Book this profile. Where a charge can change, what it drew before `from_s` is kept."""
        before = self.saved.bookings.get(ev_id)
        if before and before.session == session and not self.roles.picks_starts:
            profile = before.profile.then(from_s, profile)
        self.saved.bookings[ev_id] = Booking.of(session, profile, firm=firm)

    def leave(self, ev_id: str, time_s: float) -> bool:
        """End a car's booking now. True if that frees power which the car was to draw."""
        booking = self.saved.bookings[ev_id]
        ended = Booking.of(booking.session, booking.profile.between(-inf, time_s), firm=True)
        ended.gone = True
        self.saved.bookings[ev_id] = ended
        return not self.agrees_with(booking, ended.profile, time_s)

    def _place(self, booking: Booking, booked_w: Floats, horizon: Horizon) -> Profile | None:
        """What the load counts for a booked EV until it joins. None if its charge cannot move."""
        if booking.firm or not booked_w.any():
            return None
        if not self.roles.picks_starts:
            return _whole_watts(booked_w)
        start = horizon.slot_at(booking.starts_at)
        length = max(slots_over(booking.ends_at - booking.starts_at, horizon.slot_s), 1)
        if start < 0 or start + length > horizon.slots:
            return None
        if booking.steps:
            return _whole_watts(booked_w)
        return Profile.constant(start, length, booking.power_w)

    def _plan_over(self, horizon: Horizon, demand_w: list[int]) -> Plan:
        usual, forecaster, limit_kw = self.usual, self.forecaster, self._replanning.limit_kw
        start_s, slots = horizon.start_s, horizon.slots
        coming = {
            "slots": slots,
            "initial_oil_c": round(forecaster.oil_c_at(start_s), 6),
            "ambient_c": forecaster.ambient_c(start_s, len(demand_w)).tolist(),
            "tail_kw": [watts / 1000 for watts in demand_w[slots:]],
        }
        if self._replanning.reseeds and (slot := forecaster.grid.slot_at(start_s)):
            coming["seed"] = int(_draws.uniform(usual.rules.seed, "/plan", slot) * MAX_SEED)
        return replace(
            usual,
            rules=Rules.model_validate(dict(usual.rules) | coming),
            exogenous_w=tuple(demand_w[:slots]),
            limit_kw=limit_kw.over(start_s, horizon.slot_s, slots).tolist() if limit_kw else None,
            starts_at=round(start_s),
            clock=self.saved.clock,
            ranks=self._ranks,
            join_timeout_s=usual.turn_timeout_s,
            gather_s=_GATHER_S,
            broker_timeout_s=inf,  # a service outlasts any broker
        )


def _whole_watts(mean_w: Floats) -> Profile:
    return Profile.of(np.rint(mean_w).astype(np.int64))
