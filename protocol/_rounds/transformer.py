"""The transformer's side of one negotiation, whatever the algorithm.

It makes sure that the feeder is its own, gathers the EVs, lets the algorithm's coordinator ask its
questions, and commits the outcome. While a question or the commit is out, some EVs are *awaited*.
They are asked again until they answer or their time runs out, so nothing depends on MQTT's own
delivery guarantees. Their time runs only while the broker passes messages: see `patience`.

| State       | What it does                    | Leaves when                                    |
|-------------|---------------------------------|------------------------------------------------|
| claiming    | Listens for a rival transformer | `claim_s` has passed                           |
| gathering   | Seats the EVs that join         | All have come, or none has for a while         |
| negotiating | Runs one turn after another     | The coordinator has nobody left to ask         |
| committing  | Sends each EV its final profile | Each has acknowledged it, or has timed out     |
| finished    | Has published `close`           | Never. With a `failure`, nothing was published |

In any state it fails if a rival wins the feeder, the broker stays away, or it is stopped.
"""

from math import inf
from typing import Literal

from .._limits import is_name
from .._machine import Event, HostEvent, Identity, Output, Received, client_id
from .._wire.codec import decode, is_tight
from .._wire.messages import (
    Ack,
    Bye,
    Claim,
    Close,
    Fail,
    Gone,
    Hello,
    House,
    Join,
    Open,
    Report,
    Response,
    Upstream,
)
from .._wire.topics import ANYONE
from .claims import claim_feeder, is_claim_topic, loses_feeder
from .outbox import Outbox
from .patience import Patience
from .plan import TRIES, Plan
from .progress import Agreement, Member, Saved
from .roles import Roles
from .roster import Roster
from .schedule import Schedule

State = Literal["claiming", "gathering", "negotiating", "committing", "finished"]
Failure = Literal["feeder_taken", "broker_lost", "stopped"]

# After a broker restart, EVs need this long for their own backoff before silence means anything.
RECONNECT_GRACE_S = 4.0
_MIN_TRIES = 3


class TransformerAgent:
    """The machine. `token` is the negotiation's id, and `secret` makes its client id.

    With `one_of_many`, EVs follow it from one negotiation to the next, so all must read its `open`.
    """

    def __init__(
        self,
        plan: Plan,
        roles: Roles,
        token: int,
        *,
        secret: int = 0,
        saved: Saved | None = None,
        one_of_many: bool = False,
        outbox: Outbox | None = None,
    ) -> None:
        saved = saved or Saved(token)
        self.plan = plan
        self.state: State = "claiming"
        self.failure: Failure | None = None
        self.wake_at = inf
        self.progress = saved.progress
        # A new id makes every EV join again, and so learn where the saved state holds it.
        self.negotiation_id = token if self.progress.status is None else saved.negotiation_id
        self.schedule = Schedule(plan, self.progress)
        self.outbox = outbox or Outbox(plan, self.negotiation_id)
        self._algorithm = roles.wire_name
        self._keeps_limit = plan.limit_kw is not None and roles.may_fall_short
        self.coordinator = roles.coordinator(self.schedule, self.outbox, saved.coordinator)
        self.roster = Roster(self.schedule, self.outbox, self.coordinator, self._algorithm)
        topics = self.outbox.topics
        # Not from `token`, which EVs see: whoever knows a client id can disconnect its owner.
        self.identity = Identity(
            client_id("t", plan.feeder, secret), (topics.from_ev(ANYONE), topics.claim)
        )
        self.turn = 0
        self._asked: list[str] = []
        self._awaited: dict[str, None] = {}
        self._answers: dict[str, Response] = {}
        self._houses: dict[str, House] = {}
        self._tries = 0
        self._patience = Patience(self.outbox)
        self._clocked_at = 0.0
        self._lenient_until = -inf
        self._online, self._one_of_many = True, one_of_many

    @property
    def finished(self) -> bool:
        return self.state == "finished"

    def saved(self) -> Saved:
        return Saved(self.negotiation_id, self.progress, self.coordinator.state())

    def agreement(self) -> Agreement:
        """The outcome, once the schedule is final."""
        assert self.progress.status
        unsettled = [self.progress.unsettled] if self.progress.unsettled else []
        return Agreement(
            self.progress.status,
            self.progress,
            {ev_id: self.schedule.members[ev_id] for ev_id in self.schedule.in_order()},
            self.roster.unresponsive(),
            self.roster.never_came(),
            {str(reason): count for reason, count in self.outbox.dropped.items()},
            unsettled + self.coordinator.warnings() + self._unheeded_cables(),
            self.coordinator.assigned(),
        )

    def opening(self) -> Open:
        plan = self.plan
        return Open(
            negotiation=self.negotiation_id,
            mode=self.coordinator.mode,
            encoding="json" if plan.encoding == "json" else "compact",
            retry_s=max(round(plan.retry_s(plan.expected), 3), 0.001),
            idle_s=max(round(plan.idle_s, 3), 0.001),
            starts_at=plan.starts_at,
            rules=plan.rules,
            clock=plan.clock,
            algorithm=self._algorithm,
            tight=plan.encoding == "tight" or None,
            houses=self.coordinator.tells_houses or None,
            quiet=plan.quiet or None,
            newcomers=plan.newcomers_only or None,
            limited=self._keeps_limit or None,
        )

    def handle(self, event: Event, now: float) -> list[Output]:
        if self.state == "negotiating":
            self.progress.seconds += now - self._clocked_at
        self._clocked_at = now
        match event:
            case _ if self.finished:
                pass
            case Received():
                self._receive(event, now)
            case HostEvent.CONNECTED:
                self._connected(now)
            case HostEvent.DISCONNECTED:
                self._online, self.wake_at = False, now + self.plan.broker_timeout_s
                self.outbox.fault("broker lost")
            case HostEvent.STOP:
                self._fail("stopped")
            case HostEvent.TICK if now >= self.wake_at:
                self._tick(now)
            case HostEvent.TICK:
                pass
        return self.outbox.take()

    def _connected(self, now: float) -> None:
        self._online = True
        claim_feeder(self.outbox, serving=self.state != "claiming")
        if self.state != "claiming" or self.progress.round:
            self._lenient_until = now + RECONNECT_GRACE_S + self.plan.patience_s
            self.roster.forget_wills()
        if self.state == "claiming":
            self.wake_at = now + self.plan.claim_s
            return
        self.outbox.fault("broker back")
        self._announce()
        self._wait(now)

    def _tick(self, now: float) -> None:
        if not self._online:
            self._fail("broker_lost")
        elif self.state == "claiming":
            self._announce()
            self.outbox.note("opened", feeder=self.plan.feeder, expected_evs=self.plan.expected)
            self.state = "gathering"
            if self.progress.round or self.progress.status:
                self._advance(now)
            else:
                self._wait(now)
        elif self.state == "gathering" and self.roster.complete:
            self._advance(now)
        elif not self._patience.end_step():
            if self._patience.silent_s >= self.plan.broker_timeout_s:
                self._fail("broker_lost")
            else:
                self._step(now)
        elif self.state != "gathering":
            self._retry(now)
        elif self._patience.over and self.roster.admit_earlier():
            self._wait(now)
        elif self._patience.over:
            for ev_id in self.roster.absent():
                self.outbox.fault("never came", ev_id)
            self._advance(now)
        else:
            self._step(now)

    def _receive(self, received: Received, now: float) -> None:
        outbox, members = self.outbox, self.schedule.members
        if self._patience.broker_silent:
            self._patience.broker_back()
            self.roster.forget_wills()
            self._step(now)
        if len(received.payload) > self.coordinator.max_upstream_bytes:
            return outbox.drop("oversized")
        message, ev_id = decode(received.payload), outbox.topics.sender(received.topic)
        if isinstance(message, Claim) and is_claim_topic(outbox, received.topic):
            if message.negotiation == self.negotiation_id:
                return self._patience.echoed()
            lost = loses_feeder(outbox, message, now, serving=self.state != "claiming")
            return self._fail("feeder_taken") if lost else None
        if isinstance(message, Report):
            return None  # it concerns only a live transformer
        if not isinstance(message, Upstream) or ev_id is None:
            return outbox.drop("malformed")
        if ev_id not in members and not is_name(ev_id):
            return outbox.drop("malformed")
        if self.state == "claiming":
            return outbox.drop("stale")
        current = isinstance(message, Bye | Gone) or (
            getattr(message, "negotiation", None) == self.negotiation_id
        )
        if isinstance(message, Join) and current:
            self._join(ev_id, message, now, tight=is_tight(received.payload))
        elif isinstance(message, Hello | Join):
            if outbox.may_answer(now, len(members)):
                # Never tight, since it may be another agent under a known id.
                outbox.publish(outbox.topics.to_ev(ev_id), self.opening())
        elif current and (member := self.roster.member(ev_id, message.session)):
            self._from_member(ev_id, member, message, now)
        else:
            outbox.drop("stale")
        return None

    def _join(self, ev_id: str, join: Join, now: float, *, tight: bool) -> None:
        tight_evs = self.outbox.tight_evs
        if not tight:
            tight_evs.discard(ev_id)
        seated = self.roster.join(ev_id, join, self.turn, now)
        if tight and self.roster.member(ev_id, join.session):
            tight_evs.add(ev_id)
        if not seated:
            return
        if self.state == "gathering":
            self._wait(now)
        elif self.state == "committing":
            self._commit(ev_id)
        else:
            self._skip(ev_id, now)

    def _from_member(
        self, ev_id: str, member: Member, message: Response | Ack | Bye | Gone, now: float
    ) -> None:
        if isinstance(message, Gone):
            return self.roster.gone(ev_id, now)
        if isinstance(message, Bye):
            self.roster.bye(ev_id, member)
            return self._skip(ev_id, now)
        self.roster.heard(ev_id, member)
        if not isinstance(message, Ack):
            return self._responded(ev_id, member, message, now)
        if self.state != "committing" or member.confirmed:
            return self.outbox.drop("stale")
        member.confirmed = True
        return self._skip(ev_id, now)

    def _responded(self, ev_id: str, member: Member, response: Response, now: float) -> None:
        if self.state != "negotiating" or response.turn != self.turn or ev_id not in self._awaited:
            late = response.turn < self.turn or ev_id in self._asked
            return self.outbox.drop("stale" if late else "out_of_turn")
        match judgement := self.coordinator.judge(ev_id, response):
            case "accepted" if isinstance(response, Fail):
                self.roster.failed(ev_id, member, response.reason)
                self._skip(ev_id, now)
            case "accepted":
                self._answers[ev_id] = response
                del self._awaited[ev_id]
                self._carry_on(now)
            case "skip":
                self._skip(ev_id, now)
            case "ask_again":
                if self.outbox.may_answer(now, len(self.schedule.members)):
                    self._ask_again(ev_id)
            case _:
                self.outbox.drop(judgement)
        return None

    def _skip(self, ev_id: str, now: float) -> None:
        """Expect nothing more of this EV in the present turn."""
        self._answers.pop(ev_id, None)
        if ev_id in self._awaited:
            del self._awaited[ev_id]
            self._carry_on(now)

    def _carry_on(self, now: float) -> None:
        if self._awaited:
            self._wait(now)
        elif self.state == "committing":
            self._close()
        else:
            self.coordinator.settle(self._answers)
            self._advance(now)

    def _advance(self, now: float) -> None:
        """Begin the next turn or, if there is none, commit."""
        self.state, was_final = "negotiating", self.progress.status is not None
        while ev_ids := self.coordinator.next_evs():
            self._asked = ev_ids
            if self._expect(ev_ids, now):
                self.turn += 1
                if self.coordinator.tells_houses:
                    self._tell_houses()
                self.coordinator.ask(self.turn, ev_ids)
                return self._wait(now)
            self.coordinator.settle({})
        if not was_final and self.progress.status == "converged" and (why := self.roster.too_few()):
            self.progress.status, self.progress.unsettled = "round_limit", why
        self.state = "committing"
        members = self.schedule.members
        self.outbox.note("committed", status=self.progress.status, rounds=self.progress.round)
        unconfirmed = [ev_id for ev_id, member in members.items() if not member.confirmed]
        for ev_id in unconfirmed:
            self._commit(ev_id)
        self._expect([ev_id for ev_id in unconfirmed if not members[ev_id].silent], now)
        return self._carry_on(now)

    def _tell_houses(self) -> None:
        """Each on its own topic, as a house's figures are no other EV's business."""
        self._houses = {}
        for ev_id in self._awaited:
            if feed := self.schedule.feed(self.schedule.members[ev_id]):
                self._houses[ev_id] = House(
                    negotiation=self.negotiation_id,
                    turn=self.turn,
                    round=self.progress.round,
                    microohm=feed.microohm,
                    voltage_v=feed.voltage_v,
                    others_microohm_w=[int(each) for each in feed.others_microohm_w.tolist()],
                )
                self.outbox.tell(ev_id, self._houses[ev_id])

    def _unheeded_cables(self) -> list[str]:
        deaf = sum(not member.reads_house for member in self.schedule.members.values())
        if not (deaf and self.coordinator.tells_houses):
            return []
        return [f"{deaf} of the EVs do not read `house` messages, so they ignored the cables"]

    def _ask_again(self, ev_id: str) -> None:
        if house := self._houses.get(ev_id):
            self.outbox.tell(ev_id, house)
        self.coordinator.ask_again(ev_id)

    def _expect(self, ev_ids: list[str], now: float) -> bool:
        """Await these EVs. False if all of them are known to be gone."""
        self._awaited, self._answers = dict.fromkeys(ev_ids), {}
        self._give_up([ev_id for ev_id in ev_ids if self.roster.long_gone(ev_id, now)], now)
        return bool(self._awaited)

    def _give_up(self, ev_ids: list[str], now: float) -> None:
        if now >= self._lenient_until:
            for ev_id in ev_ids:
                self.roster.give_up_on(ev_id)
                del self._awaited[ev_id]

    def _wait(self, now: float) -> None:
        """Restart the time-out, as something has just moved forward."""
        plan, self._tries = self.plan, 1
        self._patience.begin(plan.join_patience_s if self.state == "gathering" else plan.patience_s)
        if self._online:
            self._step(now)

    def _step(self, now: float) -> None:
        """Set the timer for the next step of the wait."""
        plan = self.plan
        if self.state != "gathering":
            step_s = plan.retry_s(self.coordinator.readers(len(self._awaited)))
        else:
            step_s = plan.gather_s if self.roster.complete else plan.join_patience_s / TRIES
        self.wake_at = now + self._patience.begin_step(step_s)

    def _retry(self, now: float) -> None:
        """Give up on the awaited EVs whose time has run out, and ask the others again."""
        overdue = self._patience.over and self._tries >= _MIN_TRIES
        lost = [ev_id for ev_id in self._awaited if overdue or self.roster.long_gone(ev_id, now)]
        self._give_up(lost, now)
        if not self._awaited:
            return self._carry_on(now)
        for ev_id in self._awaited:
            if self.state == "committing":
                self._commit(ev_id)
            else:
                self._ask_again(ev_id)
        self._tries += 1
        return self._step(now)

    def _announce(self) -> None:
        # An EV that cannot read it says `hello`, and is answered in an encoding that it knows.
        encoding = None if self._one_of_many else self.plan.encoding
        self.outbox.publish(self.outbox.topics.state, self.opening(), encoding, retain=True)

    def _commit(self, ev_id: str) -> None:
        self.outbox.tell(ev_id, self.coordinator.commitment(ev_id))

    def _close(self) -> None:
        status = self.progress.status
        assert status
        close = Close(negotiation=self.negotiation_id, status=status, clock=self.plan.clock)
        self.outbox.publish(self.outbox.topics.state, close, retain=True)
        self.state, self.wake_at = "finished", inf

    def _fail(self, failure: Failure) -> None:
        self.state, self.wake_at, self.failure = "finished", inf, failure
