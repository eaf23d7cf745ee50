"""The transformer as a service: one negotiation after another, whenever something has changed.

Its `Planner` keeps a *booking* for each car. A new car, a changed booking, a forecast, a reading or
the timer makes a negotiation due. That negotiation covers the coming hours, and must end before its
first slot begins.

| State       | What it does                           | Leaves when                              |
|-------------|----------------------------------------|------------------------------------------|
| offline     | Waits for the broker                   | It connects                              |
| idle        | Keeps the bookings and the feeder      | A negotiation is due                     |
| negotiating | Runs a `TransformerAgent`              | The schedule is final, and so is booked. |
|             |                                        | Back to idle if it overruns or fails, or |
|             |                                        | a booking that it counts on changes      |
| committing  | Lets that agent deliver the commits    | The agent has finished                   |
| evicted     | Nothing: a rival has won the feeder    | Never                                    |
| stopped     | Nothing                                | Never                                    |

Losing the broker makes it offline from any state. The note `save` asks the host to put `saved` on
disk before it sends any message of the same event. Notes `info` and `warning` are for the log,
and `failed` has the error of an algorithm.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Literal

from ...errors import AlgorithmError
from .._limits import is_name
from .._machine import Event, HostEvent, Identity, Output, Received, client_id
from .._rounds.claims import id_is_taken, loses_feeder, refuse
from .._rounds.outbox import Outbox
from .._rounds.transformer import TransformerAgent
from .._wire.codec import decode
from .._wire.messages import Bye, Claim, FeederClock, Forecast, Gone, Hello, Join, Probe, Report
from .._wire.topics import ANYONE
from .operator import grid_message
from .planner import Planner
from .saved import Booking

State = Literal["offline", "idle", "negotiating", "committing", "evicted", "stopped"]

_LEAST_LEAD_S = 1.0
"""Slot 0 begins at least this long after a negotiation opens, so that it can end in time."""
_PAUSE_S = 0.25
"""Between negotiations, so that a flood of events costs a bounded amount of work."""
_COLLECT_S = 0.05
"""From the first event to its negotiation, so that cars which come together plan together."""
_SAVE_EVERY_S = 60.0
_CONTEST_S = 100.0
"""The holder of a contested id reports within this time. If it does not, its `bye` was lost."""
_STEP_S = 5.0
"""A jump of the wall clock beyond this is a step. Planning then waits for as long."""


class LiveTransformer:
    """The machine. `wall_s` turns the host's time into Unix time, and `new_token` makes an id."""

    def __init__(
        self,
        planner: Planner,
        wall_s: Callable[[float], float],
        new_token: Callable[[], int],
        save_every_s: float = _SAVE_EVERY_S,
    ) -> None:
        self.state: State = "offline"
        self.saved = planner.saved
        self.agent: TransformerAgent | None = None
        """That of the present negotiation, if there is one."""
        self._planner, self._forecaster, usual = planner, planner.forecaster, planner.usual
        self._wall_s, self._new_token, self._save_every_s = wall_s, new_token, save_every_s
        self._clock = self.saved.clock or FeederClock()
        self._outbox = Outbox(usual, new_token())
        topics = self._outbox.topics
        self.identity = Identity(
            client_id("t", usual.feeder, new_token()),
            (topics.from_ev(ANYONE), topics.claim, topics.grid),
        )
        self._due_at = inf
        """When the next negotiation may open, by the host's clock. Infinity if none is due."""
        self._asking: set[str] = set()
        """The EVs that want a plan, and that the next negotiation waits for."""
        self._in_demand: set[str] = set()
        """The EVs whose charges the present negotiation takes as given."""
        self._unconfirmed: set[str] = set()
        """The EVs that did not acknowledge their commit in the latest negotiation."""
        self._contested_at: dict[str, float] = {}
        self._lead_s = _LEAST_LEAD_S
        self._now = self._opened_at = self._closed_at = self._save_at = self._logged_at = -inf
        self._deadline = inf
        self._time_s = -inf
        """By the feeder's clock, at the latest event."""

    @property
    def finished(self) -> bool:
        return self.state in ("evicted", "stopped")

    @property
    def wake_at(self) -> float:
        if self.agent:
            return min(self.agent.wake_at, self._deadline)
        if self.state != "idle":
            return self._save_at
        if self._due_at < inf:
            return self._opens_at
        timer_at = self._now + (self._planner.timer_s - self._time_s) / self._clock.scale
        return min(self._save_at, timer_at)

    @property
    def _opens_at(self) -> float:
        return max(self._due_at, self._closed_at + _PAUSE_S)

    def handle(self, event: Event, now: float) -> list[Output]:
        self._watch_clock(now)
        if isinstance(event, Received):
            if self._receive(event):
                self._pass(event)
        elif event is HostEvent.TICK:
            self._pass(event)
        else:
            self._connection_changed(event)
        if self.state == "negotiating" and now >= self._deadline:
            self._outbox.note("warning", event="negotiation overran", lead_s=self._lead_s)
            self._lead_s *= 2
            self._abandon()
        if self.state == "stopped" or (self.state in ("offline", "idle") and now >= self._save_at):
            self._save_at = now + self._save_every_s
            self._forecaster.advance(self._time_s)
            self._outbox.note("save")
        if self.state == "idle" and self._time_s >= self._planner.timer_s:
            self._make_due()
        if self.state == "idle" and now >= self._opens_at:
            self._open()
        return self._outbox.take()

    def _make_due(self) -> None:
        self._due_at = min(self._due_at, self._now + _COLLECT_S)

    def _watch_clock(self, now: float) -> None:
        """Read the wall clock, and notice if it has been set since the last event or save."""
        time_s, scale = self._clock.reading_at(self._wall_s(now)), self._clock.scale
        if self._now == -inf:
            expected_s = max(time_s, self.saved.oil_at_s)
        else:
            expected_s = self._time_s + (now - self._now) * scale
        self._now, self._time_s = now, time_s
        if abs(time_s - expected_s) > _STEP_S * scale:
            self._outbox.note("warning", event="clock stepped", by_s=round(time_s - expected_s))
            self._forecaster.clock_stepped(expected_s, time_s)
            if self.state == "negotiating":
                self._abandon()
            self._planner.restart_timer(time_s)
            self._due_at, self._closed_at = now, now + _STEP_S

    def _connection_changed(self, event: HostEvent) -> None:
        # The bookings are safe, so a negotiation that was cut short is simply held again.
        self.agent, self._due_at = None, self._now
        connected, stopped = event is HostEvent.CONNECTED, event is HostEvent.STOP
        self.state = "idle" if connected else "stopped" if stopped else "offline"
        for booking in self.saved.bookings.values():
            booking.gone = True
        self._outbox.note("info", event=event.name.lower())

    def _open(self) -> None:
        planner, time_s, scale = self._planner, self._time_s, self._clock.scale
        asking, self._asking, self._due_at = self._asking, set[str](), inf
        self._forecaster.advance(time_s)
        if (horizon := planner.horizon_after(time_s + self._lead_s * scale)) is None:
            return planner.restart_timer(time_s)
        token = self._outbox.negotiation_id = self._new_token()
        plan, saved = planner.prepare(horizon, time_s, asking, token)
        bookings, places = self.saved.bookings, saved.progress.members
        charging = {ev_id for ev_id, each in bookings.items() if each.ends_at > horizon.start_s}
        self._in_demand = {ev_id for ev_id in charging - places.keys() if bookings[ev_id].power_w}
        self._contested_at = {ev: at for ev, at in self._contested_at.items() if ev in bookings}
        if self._opened_at > -inf:  # only the first negotiation listens for a rival
            plan = replace(plan, claim_s=0.0)
        self.agent = TransformerAgent(plan, planner.roles, token, saved=saved, one_of_many=True)
        self.state, self._opened_at = "negotiating", self._now
        self._deadline = self._now + (horizon.start_s - time_s) / scale
        self._pass(HostEvent.CONNECTED)
        return self._pass(HostEvent.TICK)

    def _pass(self, event: Event) -> None:
        """Give the event to the present negotiation."""
        agent = self.agent
        if agent is None or self._now >= self._deadline:
            return
        try:
            self._outbox.forward(agent.handle(event, self._now))
        except AlgorithmError as error:
            # The service outlives one plan. Cars keep their plans, and those with none fall back.
            self._outbox.note("failed", error=error)
            self.state, self.agent, self._closed_at = "idle", None, self._now
            return
        if self.state == "negotiating" and agent.progress.status:
            self._book(agent)
        if agent.finished:
            members = agent.schedule.members
            self._unconfirmed = {ev_id for ev_id, ev in members.items() if not ev.confirmed}
            self.state = "evicted" if agent.failure else "idle"
            self.agent, self._closed_at = None, self._now

    def _book(self, agent: TransformerAgent) -> None:
        self._mark_gone(agent.roster.unresponsive())
        self._planner.book(agent, self._time_s)
        self._outbox.note("save")
        self._lead_s = max(_LEAST_LEAD_S, 2 * (self._now - self._opened_at))
        self.state, self._deadline = "committing", inf

    def _abandon(self) -> None:
        assert self.agent
        self._mark_gone(self.agent.roster.absent())
        self.state, self.agent, self._closed_at = "idle", None, self._now
        self._make_due()

    def _mark_gone(self, ev_ids: list[str]) -> None:
        for ev_id in self.saved.bookings.keys() & ev_ids:
            self.saved.bookings[ev_id].gone = True

    def _receive(self, received: Received) -> bool:
        """Take note of a message. True if the present negotiation should see it too."""
        topics = self._outbox.topics
        message, ev_id = decode(received.payload), topics.sender(received.topic)
        if received.topic == topics.grid:
            self._hear_operator(received)
            return False
        if self.state == "idle" and isinstance(message, Claim) and received.topic == topics.claim:
            # Between negotiations the feeder is still ours.
            lost = loses_feeder(self._outbox, message, self._now, serving=True)
            self.state = "evicted" if lost else "idle"
        if ev_id is None or not is_name(ev_id):
            return True
        booking = self.saved.bookings.get(ev_id)
        if isinstance(message, Hello | Join):
            return self._welcome(ev_id, booking, message)
        if isinstance(message, Report):
            self._reported(ev_id, booking, message)
            return False
        if isinstance(message, Bye | Gone) and booking and booking.session == message.session:
            booking.gone = True
            if isinstance(message, Bye) and self._planner.leave(ev_id, self._time_s):
                self._booking_changed(ev_id)
        return True

    def _hear_operator(self, received: Received) -> None:
        may_log = self._now >= self._logged_at + _PAUSE_S
        self._logged_at = self._now if may_log else self._logged_at
        try:
            message = grid_message(
                received, self._planner.usual.rules.plant.rated_kw, self.saved.heard_forecasts
            )
        except ValueError as error:
            if may_log:
                self._outbox.note("warning", event="grid message ignored", reason=str(error))
            return
        if isinstance(message, Forecast):
            self._forecaster.advance(self._time_s)
            self.saved.forecast, self.saved.surprise_kw = message, 0.0
        else:
            self._forecaster.read(message, self._time_s)
        if may_log:
            self._outbox.note("info", event=message.type)
        self._make_due()

    def _welcome(self, ev_id: str, booking: Booking | None, message: Hello | Join) -> bool:
        """True if the present negotiation can answer this EV. If not, the next awaits it."""
        if booking and self._is_taken(ev_id, booking, message.session):
            if isinstance(message, Join):
                refuse(self._outbox, ev_id, message.negotiation, message.session, "duplicate_id")
                return False
        elif booking and self._is_void(booking, message):
            del self.saved.bookings[ev_id]
            self._booking_changed(ev_id)
        elif self.agent and self._would_count_twice(ev_id, message):
            plan = self.agent.plan
            # An EV that may keep its plan but wants a new one is given a place in the next try.
            if not plan.newcomers_only or ev_id in plan.listed:
                self.saved.bookings.pop(ev_id, None)
            if plan.newcomers_only:
                self._asking.update(plan.listed)
            self._abandon()
        agent = self.agent
        if agent and (
            agent.state in ("gathering", "negotiating")
            or agent.roster.member(ev_id, message.session)
        ):
            return True
        if len(self._asking) < self._planner.usual.max_evs:
            self._asking.add(ev_id)
        self._make_due()
        return False

    def _is_void(self, booking: Booking, message: Hello | Join) -> bool:
        """Whether an agent that asks for a plan shows that its id's booking is not being drawn."""
        if not self._planner.roles.picks_starts:
            return booking.firm or booking.session != message.session
        begun = booking.firm or booking.starts_at <= self._time_s
        return begun and (booking.gone or isinstance(message, Hello))

    def _would_count_twice(self, ev_id: str, message: Hello | Join) -> bool:
        joins = isinstance(message, Join) and message.negotiation == self._outbox.negotiation_id
        return joins and self.state == "negotiating" and ev_id in self._in_demand

    def _is_taken(self, ev_id: str, booking: Booking, session: int) -> bool:
        """Whether another agent holds this id, and has not been silent since it was contested."""
        since = self._contested_at.pop(ev_id, self._now)
        is_over = booking.ends_at + self._forecaster.slot_s <= self._time_s
        booking.gone |= session != booking.session and (is_over or self._now - since >= _CONTEST_S)
        if taken := id_is_taken(session, booking.session, holder_gone=booking.gone):
            self._contested_at[ev_id] = since
            # A quiet holder shows that it is alive only when it is asked to.
            if self._planner.usual.quiet and self._outbox.may_answer(self._now, 0):
                negotiation = self._outbox.negotiation_id
                self._outbox.tell(ev_id, Probe(negotiation=negotiation, session=booking.session))
        return taken

    def _reported(self, ev_id: str, booking: Booking | None, report: Report) -> None:
        """Book what an EV says that it will draw, which is the truth, whatever was agreed."""
        planner, time_s, profile = self._planner, self._time_s, report.profile
        if booking and self._is_taken(ev_id, booking, report.session):
            return
        if booking and booking.session == report.session:
            booking.gone = False
            if planner.agrees_with(booking, profile, time_s):
                booking.firm |= report.firm
                return
        # A report of a plan that the present negotiation may replace could be older than that one.
        moving = self.agent is not None and ev_id in self.agent.schedule.members
        stale = moving and not report.firm and booking and not booking.firm
        full = booking is None and len(self.saved.bookings) >= planner.usual.max_evs
        over = profile.end_s <= max(profile.start_s, time_s)
        # A charge that is over matters only where it ends a booking early.
        if stale or full or (over and not (booking and booking.ends_at > time_s)):
            return
        planner.rebook(ev_id, report.session, profile, time_s, firm=report.firm)
        if ev_id in self._unconfirmed and self.agent is None and not report.firm:
            # The EV may have refused its commit, and would then refuse the next one, for ever.
            self._unconfirmed.discard(ev_id)
            self._save_at = min(self._save_at, self._now + _PAUSE_S)
        else:
            self._booking_changed(ev_id)

    def _booking_changed(self, ev_id: str) -> None:
        """Make a negotiation due. One that counts on that EV must start again."""
        self._make_due()
        self._save_at = min(self._save_at, self._now + _PAUSE_S)
        self._asking.discard(ev_id)
        agent = self.agent if self.state == "negotiating" else None
        if agent and (ev_id in agent.plan.listed or ev_id in agent.schedule.members):
            self._abandon()
