"""An EV on the wall clock, which takes part in every negotiation while its plan can still change.

Its `CarPlanner` turns the driver's wish into a need for each `open`, and an `EvAgent` negotiates
that need. It always ends up with a plan: an agreed one, a fallback, or one that starts at once.

| State     | What it does                                | Leaves when                          |
|-----------|---------------------------------------------|--------------------------------------|
| unplugged | Only follows the feeder's clock             | A car plugs in                       |
| asking    | Asks for a negotiation, and takes part      | It is agreed, or it must fall back   |
| booked    | Reports its plan; renegotiates on `open`    | The plan runs out, or becomes firm   |
| firm      | Reports its plan as firm                    | The car leaves, as from any state    |

From any state, `ask` makes it ask again, and `book` gives it a plan without negotiating. `revise`
asks again too, but keeps the plan meanwhile.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from math import inf

from .._algorithms.best_response.roles import BestResponse
from .._horizon import Horizon
from .._machine import Event, HostEvent, Note, Output, Received, Send
from .._rounds.ev import HELLO_S, Decision, EvAgent, ev_identity
from .._rounds.roles import Roles
from .._timed_profile import TimedProfile
from .._wire.codec import decode, encode
from .._wire.messages import (
    BEST_RESPONSE,
    Bye,
    Close,
    FeederClock,
    Gone,
    Hello,
    Open,
    Probe,
    Report,
)
from .._wire.topics import Topics
from .car_planner import CarPlanner, ChargePlan, Wish

REPORT_S = 30.0
_LEAST_REPORT_GAP_S = 1.0
_NEWSWORTHY = 0.05
_LEAST_SHORT_KWH = 0.05
_REAL_CLOCK = FeederClock()


class LiveEv:
    """The machine. `wall_s` turns the host's time into Unix time.

    It reports every `report_s`. If it `may_be_quiet` and the transformer allows that, it reports
    only when its plan changes or it is asked. The wall clock can be set, so it reads that clock at
    least every `recheck_s`. After any method call, give it a tick.
    """

    def __init__(
        self,
        ev_id: str,
        *,
        feeder: str,
        session: int,
        patience_s: float,
        wall_s: Callable[[float], float],
        roles: Roles | None = None,
        report_s: float = REPORT_S,
        may_be_quiet: bool = False,
        recheck_s: float | None = None,
    ) -> None:
        self.id = ev_id
        self.identity = ev_identity(ev_id, feeder, session)
        self.roles = roles or BestResponse()
        self.finished = False
        self.wake_at = inf
        self.clock = _REAL_CLOCK
        self.car: CarPlanner | None = None
        """The plugged-in car's planner, whose times are by the feeder's clock."""
        self.limited = False
        """Whether the transformer keeps to a limit on the load. That lapses if it falls silent."""
        self._feeder, self._session, self._patience_s = feeder, session, patience_s
        self._wall_s, self._recheck_s = wall_s, recheck_s or report_s
        self._report_every_s, self._may_be_quiet, self._quiet = report_s, may_be_quiet, False
        self._topic = Topics(feeder).from_ev(ev_id)
        self._ev: EvAgent | None = None
        self._opened: Open | None = None
        self._announced: ChargePlan | None = None
        self._time_s = self._asked_s = self._short_kwh = 0.0
        self._hello_s = self._report_s = self._fall_back_s = inf
        self._reported_s = -inf
        self._measured_w: int | None = None
        self._outputs: list[Output] = []

    @property
    def wish(self) -> Wish | None:
        return self.car.wish if self.car else None

    @property
    def plan(self) -> ChargePlan | None:
        """What the car is to draw, in real Unix time."""
        plan = self.car.plan if self.car else None
        return _retimed(plan, self.clock.wall_at) if plan and self.clock != _REAL_CLOCK else plan

    @property
    def awaits_plan(self) -> bool:
        """Whether it has asked for a plan or takes part in one, and has yet to get it."""
        negotiating = self._ev is not None and self._ev.decision is None
        return negotiating or (self.car is not None and self.car.asks_s <= self._feeder_s)

    def plug_in(self, wish: Wish, now: float) -> None:
        self.ask(wish, now)
        self._outputs.append(Note("plugged in", {"ev": self.id}))

    def ask(self, wish: Wish, now: float) -> None:
        """Give up any plan, and seek one for this wish."""
        if self.plan or self._ev:
            self._send(Bye(session=self._session))
        self._forget_car()
        self._time_s = self._wall_s(now)
        self.car = CarPlanner(self.id, wish, self._feeder_s, picks_starts=self.roles.picks_starts)
        self._begin_asking(self._time_s)

    def revise(self, wish: Wish, since_s: float, now: float) -> None:
        """Seek a new plan for a wish that counts from that real Unix time."""
        assert self.car
        self._time_s = self._wall_s(now)
        self.car.revise(wish, self.clock.reading_at(since_s))
        self._announced, self._ev = self.car.plan, None
        self._begin_asking(self._time_s)

    def book(self, plan: ChargePlan, now: float, *, insist: bool = False) -> None:
        """Take this plan in real Unix time, whatever was agreed, and tell the transformer.

        With `insist`, no later negotiation changes the plan.
        """
        assert self.car
        self.car.plan = self._announced = _retimed(plan, self.clock.reading_at)
        self.car.asks_s, self.car.insists, self._ev = inf, insist, None
        self._time_s = self._report_s = self._wall_s(now)

    def unplug(self) -> None:
        if self.car:
            self._send(Bye(session=self._session))
            self._outputs.append(Note("unplugged", {"ev": self.id}))
        self._forget_car()

    def sign_off(self) -> None:
        """The agent is about to stop, but its car stays, and so does its booking."""
        if self.car and self.car.plan:
            self._report(self.car)
            self._send(Gone(session=self._session))
            self._forget_car()

    def fall_back_now(self) -> None:
        self._fall_back_s = -inf

    def measure(self, watts: int) -> bool:
        """Take the meter's power for the reports. True if that brings the next one forward."""
        before, self._measured_w = self._measured_w, watts
        if news := before is None or abs(watts - before) > _NEWSWORTHY * before:
            self._report_s = min(self._report_s, self._reported_s + _LEAST_REPORT_GAP_S)
        return news

    def handle(self, event: Event, now: float) -> list[Output]:
        self._time_s = self._wall_s(now)
        if event is HostEvent.STOP:
            self.unplug()
            self.finished = True
        elif isinstance(event, Received):
            self._receive(event, now)
        else:
            if event is HostEvent.CONNECTED:
                self._hello_s = self._report_s = self._time_s
            self._pass(event, now)
        due_s = self._keep_time(self.car) if self.car else inf
        self.wake_at = min(
            now + min(due_s - self._time_s, self._recheck_s), self._ev.wake_at if self._ev else inf
        )
        outputs, self._outputs = self._outputs, []
        return outputs

    @property
    def _feeder_s(self) -> float:
        """The time of the latest event, by the feeder's clock."""
        return self.clock.reading_at(self._time_s)

    def _forget_car(self) -> None:
        self.car = self._ev = self._opened = self._announced = None
        self._short_kwh = 0.0

    def _begin_asking(self, time_s: float) -> None:
        self._asked_s = self._hello_s = time_s
        self._fall_back_s = time_s + self._patience_s

    def _keep_time(self, car: CarPlanner) -> float:
        """Do what is due, and say when more will be."""
        due_s = self.clock.wall_at(car.asks_s)
        if due_s <= self._time_s:
            due_s = self._keep_asking(car)
        if car.plan is None:
            return due_s
        if car.plan is not self._announced:
            self._announce(car)
        if self._time_s >= self._report_s:
            self._report(car)
        return min(due_s, self._report_s)

    def _keep_asking(self, car: CarPlanner) -> float:
        """Say `hello`, or fall back if the car can wait no longer. Return when more is due."""
        last_start_s = inf if self.limited else self.clock.wall_at(car.last_start_s(self._feeder_s))
        # An `open` may yet show that the feeder keeps another clock.
        decide_s = min(self._fall_back_s, max(last_start_s, self._asked_s + HELLO_S))
        if self._time_s >= decide_s:
            self.limited = False
            car.fall_back(self._feeder_s)
            return inf
        if self._time_s >= self._hello_s:
            self._hello_s = self._time_s + HELLO_S
            if self._ev is None:
                self._send(Hello(session=self._session))
        return min(self._hello_s, decide_s)

    def _receive(self, received: Received, now: float) -> None:
        message, car, opened = decode(received.payload), self.car, self._opened
        if car is None:
            if isinstance(message, Open | Close):
                self.clock = message.clock or _REAL_CLOCK
            return
        if isinstance(message, Open):
            if opened and opened.negotiation == message.negotiation:
                return
            self._opened, self._ev = message, self._agent_for(message, car, received)
        elif isinstance(message, Probe) and message.session == self._session:
            self._report_s = self._time_s
        elif isinstance(message, Close) and self._ev and self._ev.decision is None:
            self._report_s = self._time_s  # the transformer may have booked what never came here
        self._pass(received, now)

    def _agent_for(self, opened: Open, car: CarPlanner, received: Received) -> EvAgent | None:
        """This EV's part in a negotiation, if it has one."""
        horizon, clock = _horizon_of(opened), opened.clock or _REAL_CLOCK
        if clock.reading_at(self._time_s) > horizon.time_at(horizon.slots - 1):
            return self._ignore("the transformer's night is over: was it started with --live?")
        self._follow(clock, car)
        self._quiet = self._may_be_quiet and bool(opened.quiet)
        if opened.algorithm != self.roles.wire_name:
            if not received.retained:  # a retained `open` may be a dead transformer's
                self.fall_back_now()
            self._report_s = self._time_s
            theirs, ours = (
                name or BEST_RESPONSE for name in (opened.algorithm, self.roles.wire_name)
            )
            return self._ignore(f"the transformer's algorithm is {theirs}, not {ours}")
        self.limited = car.limited = bool(opened.limited)
        entry = car.enter(horizon, self._feeder_s, newcomers_only=bool(opened.newcomers))
        if entry is None:
            is_over = car.plan is not None and car.plan.end_s <= self._feeder_s
            if not (self._quiet and is_over):
                self._report_s = self._time_s
            return None
        return EvAgent(
            self.id,
            entry.need,
            self.roles,
            feeder=self._feeder,
            session=self._session,
            patience_s=self._patience_s,
            start=entry.start,
        )

    def _ignore(self, reason: str) -> None:
        self._outputs.append(Note("ignored", {"ev": self.id, "reason": reason}))

    def _follow(self, clock: FeederClock, car: CarPlanner) -> None:
        """Take the feeder's clock. What the car has planned stays as it is in real time."""
        if clock == self.clock:
            return
        plan, plugged_s = self.plan, self.clock.wall_at(car.plugged_s)
        self.clock, car.plugged_s = clock, clock.reading_at(plugged_s)
        car.plan = self._announced = plan and _retimed(plan, clock.reading_at)

    def _pass(self, event: Event, now: float) -> None:
        ev, car = self._ev, self.car
        if ev is None or car is None:
            return
        if ev.decision is None and car.is_firm(self._feeder_s):
            # Too late to move: the transformer learns so from a firm report.
            self._ev, self._report_s = None, self._time_s
            return
        for output in ev.handle(event, now):
            if isinstance(output, Send) or output.kind == "failed":
                self._outputs.append(output)
            elif output.kind == "decided" and ev.decision:
                self._decided(car, ev, ev.decision)
        if ev.finished:
            self._ev = None

    def _decided(self, car: CarPlanner, ev: EvAgent, decision: Decision) -> None:
        if decision.source == "agreed" and decision.profile and ev.seat:
            horizon, memory = _horizon_of(ev.seat.opened), ev.seat.responder.memory
            car.accept(horizon, ev.need, decision.profile, self._feeder_s, memory)
            self._begin_asking(self.clock.wall_at(car.asks_s))
        elif decision.source == "refused":
            self._outputs.append(Note("refused", {"ev": self.id, "reason": decision.reason}))
            self.fall_back_now()

    def _announce(self, car: CarPlanner) -> None:
        """Tell the host and the transformer of a plan that is new."""
        before, self._announced = self._announced, car.plan
        if (plan := self.plan) is None or car.plan == before:
            return
        self._report_s = self._time_s
        self._outputs.append(Note("window", {"ev": self.id, **facts_of(plan)}))
        short_kwh = round(car.short_kwh(), 2) if car.asks_s == inf else 0.0
        if short_kwh >= _LEAST_SHORT_KWH and short_kwh != self._short_kwh:
            in_time = car.has_time(self._feeder_s)
            reason = (
                "its plan gives it too little" if in_time else "it cannot finish before it leaves"
            )
            self._outputs.append(
                Note("short", {"ev": self.id, "short_kwh": short_kwh, "reason": reason})
            )
        self._short_kwh = short_kwh

    def _report(self, car: CarPlanner) -> None:
        self._reported_s = self._time_s
        self._report_s = inf if self._quiet else self._time_s + self._report_every_s
        profile = car.reported(self._feeder_s)
        if profile.start_s >= 0 and profile.end_s < 2**37:
            firm = car.is_firm(self._feeder_s)
            self._send(_report_of(profile, self._session, self._measured_w, firm=firm))

    def _send(self, message: Hello | Bye | Gone | Report) -> None:
        self._outputs.append(Send(self._topic, encode(message, "json")))


def facts_of(plan: ChargePlan) -> dict[str, object]:
    """A plan as a log has it. Only a power that varies has `steps`."""
    facts = {each.name: getattr(plan, each.name) for each in fields(plan)}
    return {name: value for name, value in facts.items() if value != ()}


def _horizon_of(opened: Open) -> Horizon:
    return Horizon(opened.starts_at, 60 * opened.rules.slot_minutes, opened.rules.slots)


def _retimed(plan: ChargePlan, convert: Callable[[float], float]) -> ChargePlan:
    return replace(plan.retimed(convert), departs_s=convert(plan.departs_s))


def _report_of(
    profile: TimedProfile, session: int, measured_w: int | None, *, firm: bool
) -> Report:
    return Report(
        session=session,
        starts_at=round(profile.start_s, 3),
        ends_at=round(profile.end_s, 3),
        power_w=max(profile.power_w, 1),
        firm=firm,
        measured_w=measured_w,
        watts=[watts for _, watts in profile.steps] or None,
        offsets_s=[round(at_s - profile.start_s, 3) for at_s, _ in profile.steps] or None,
    )
