"""The EV's side of one negotiation, whatever the algorithm.

It joins, lets the algorithm's responder answer each turn once, and takes the committed profile.
A repeated turn gets the cached answer. If the transformer falls silent, the EV falls back on a
profile of its own, so the car always charges.

| State     | What it does                                | Leaves when                   |
|-----------|---------------------------------------------|-------------------------------|
| waiting   | Asks for the rules with `hello`             | An `open` suits it            |
| joining   | Sends `join`, again and again               | A `hold` comes                |
| seated    | Answers turns; joins again after a silence  | The commit comes              |
| committed | Acknowledges each copy of the commit        | `close` comes, or time passes |
| finished  | Nothing: its `decision` stands              | Never                         |

Before the commit, an `open` with a new id takes it back to joining. It finishes early if it is
refused, is stopped, or hears nothing for too long. The note `failed` carries the algorithm's
error, or None once that no longer stands.
"""

from dataclasses import dataclass
from math import inf
from typing import Literal, cast

import numpy as np

from ...errors import AlgorithmError
from .._machine import Event, HostEvent, Identity, Note, Output, Received, Send, client_id
from .._need import Need, fallback_start, first_start
from .._profile import Profile
from .._street import Feed
from .._wire.codec import decode, encode
from .._wire.messages import (
    BEST_RESPONSE,
    Ack,
    Bye,
    Close,
    Commitment,
    Downstream,
    Encoding,
    Gone,
    Hello,
    Hold,
    House,
    Join,
    Open,
    Probe,
    Question,
    Refuse,
    Response,
    Upstream,
)
from .._wire.topics import Topics
from .roles import Responder, Roles

State = Literal["waiting", "joining", "seated", "committed", "finished"]

HELLO_S = 2.0
_MAX_BACKOFF = 4
_LINGER_RETRIES = 40


@dataclass(frozen=True)
class Decision:
    """How an EV's part ended. `profile` is None if it will not charge as this agent."""

    source: Literal["agreed", "fallback", "withdrawn", "refused"]
    profile: Profile | None
    reason: str = ""


@dataclass
class Seat:
    """An EV's part in one negotiation."""

    opened: Open
    responder: Responder
    turn: int = -1
    """The latest turn that it has heard of."""
    response: Response | None = None
    """The latest one that it gave."""
    fed_turn: int = -1
    """On a street: the turn of the latest `house`."""
    unfed: Question | None = None
    """A question that came before its `house`."""


def ev_identity(ev_id: str, feeder: str, session: int) -> Identity:
    """An EV's client id and subscriptions. Its will is a `gone`."""
    topics = Topics(feeder)
    return Identity(
        client_id("e", f"{feeder}/{ev_id}", session),
        (topics.state, topics.load, topics.to_ev(ev_id)),
        Send(topics.from_ev(ev_id), encode(Gone(session=session), "json")),
    )


class EvAgent:
    """The machine. It falls back after `patience_s` without a word from the transformer.

    `start` replaces the first start that the rules would give it. With `slot_minutes`, it joins no
    night whose slots have another length. It asks for the rules every `hello_s`.
    """

    def __init__(
        self,
        ev_id: str,
        need: Need,
        roles: Roles,
        *,
        feeder: str,
        session: int,
        patience_s: float,
        start: int | None = None,
        slot_minutes: float | None = None,
        hello_s: float = HELLO_S,
    ) -> None:
        self.id = ev_id
        self.need = need
        self.state: State = "waiting"
        self.decision: Decision | None = None
        self.seat: Seat | None = None
        self.identity = ev_identity(ev_id, feeder, session)
        self._roles = roles
        self._session = session
        self._patience_s = patience_s
        self._start = start
        self._slot_minutes = slot_minutes
        self._hello_s = hello_s
        self._topics = Topics(feeder)
        self._encoding: Encoding = "json"
        self._remind_at = inf
        self._give_up_at = inf
        self._reminders = 0
        self._error: AlgorithmError | None = None
        self._outputs: list[Output] = []

    @property
    def finished(self) -> bool:
        return self.state == "finished"

    @property
    def wake_at(self) -> float:
        return self._remind_at if self._remind_at < self._give_up_at else self._give_up_at

    def handle(self, event: Event, now: float) -> list[Output]:
        self._outputs = []
        if self.state == "finished":
            return self._outputs
        if self._give_up_at == inf:
            self._give_up_at = now + self._patience_s
        match event:
            case Received():
                self._receive(event, now)
            case HostEvent.CONNECTED if self.state == "waiting":
                self._remind_at = now + self._hello_s
            case HostEvent.CONNECTED if self.state == "committed" and self.seat:
                self._linger(self.seat, now)
            case HostEvent.CONNECTED:
                self._reminders = 0
                self._remind(now)
            case HostEvent.DISCONNECTED if self.state == "committed":
                self._give_up_at = now + self._patience_s  # the `ack` may be lost with the broker
            case HostEvent.DISCONNECTED:
                self._remind_at = inf
            case HostEvent.TICK if now >= self._give_up_at:
                self._fall_back("no word from the transformer")
            case HostEvent.TICK if now >= self._remind_at:
                self._remind(now)
            case HostEvent.STOP:
                self._withdraw()
            case _:
                pass
        return self._outputs

    def _receive(self, received: Received, now: float) -> None:
        message, seat = decode(received.payload), self.seat
        if isinstance(message, Question):  # first, as every EV hears every turn of a broadcast
            if seat and message.negotiation == seat.opened.negotiation:
                self._question(seat, message, now)
            elif seat:
                self._hurry(seat, now)
        elif isinstance(message, Open):
            self._open(message, now, answered=received.topic != self._topics.state)
        elif seat is None or not isinstance(message, Downstream):
            pass
        elif message.negotiation != seat.opened.negotiation:
            # Either it is stale or an `open` was missed. The answer to a `join` will tell.
            self._hurry(seat, now)
        elif isinstance(message, House):
            self._house(seat, message, now)
        elif isinstance(message, Close):
            if self.state != "joining":  # until then, it may be an old one
                self._fall_back("the negotiation closed without a commit")
        elif message.session != self._session:
            pass
        elif isinstance(message, Probe):
            self._join(seat)
        elif isinstance(message, Refuse):
            self._refused(message)
        elif isinstance(message, Hold):
            self._hold(seat, message, now)
        else:
            self._commit(seat, message, now)

    def _open(self, opened: Open, now: float, *, answered: bool) -> None:
        if self.decision or (self.seat and self.seat.opened.negotiation == opened.negotiation):
            return
        if misfit := self._misfit(opened):
            # A retained `open` may be a dead transformer's. Only the answer to a `hello` is sure.
            if answered:
                self._fall_back(misfit)
            return
        rules, start = opened.rules, self._start
        if start is None:
            start = first_start(self.id, self.need, rules.seed, rules.initial == "random")
        first = self.need.profile_at(start)
        responder = self._roles.responder(self.id, self._session, self.need, opened, first)
        self.state, self.seat = "joining", Seat(opened, responder)
        self._encoding, self._reminders = opened.leanest_encoding, 0
        self._remind(now)

    def _misfit(self, opened: Open) -> str | None:
        rules, ours = opened.rules, self._roles.wire_name
        if opened.algorithm != ours:
            theirs = opened.algorithm or BEST_RESPONSE
            return f"the transformer's algorithm is {theirs}, not {ours or BEST_RESPONSE}"
        if self._slot_minutes not in (None, rules.slot_minutes):
            return f"the transformer's night.slot_minutes is {rules.slot_minutes:g}"
        if self.need.departure > rules.slots:
            return f"the transformer's night has only {rules.slots} slots"
        return None

    def _hold(self, seat: Seat, hold: Hold, now: float) -> None:
        if self.decision or not seat.responder.hold(hold.start, current=hold.turn >= seat.turn):
            return
        if self.state == "joining":
            self.state = "seated"
            self._note("seated", starts_at=seat.opened.starts_at)
        self._heard(seat, now)

    def _question(self, seat: Seat, question: Question, now: float) -> None:
        turn = question.turn
        if self.decision or turn < seat.turn or not seat.responder.hear(question):
            return
        seat.turn = turn
        if self.state == "joining":
            self._hurry(seat, now)
            return
        self._heard(seat, now)
        if seat.opened.houses and seat.fed_turn != turn:
            seat.unfed = question
            return
        last = seat.response
        cached = last if last and last.turn == turn else None
        if response := seat.responder.respond(question, cached):
            seat.response = response
            self._send(response)
        if seat.responder.error is not self._error:
            # It stays for the commit all the same, so that the car charges as it is counted.
            self._error = seat.responder.error
            self._note("failed", error=self._error)

    def _house(self, seat: Seat, house: House, now: float) -> None:
        others = np.array(house.others_microohm_w, dtype=np.float64)
        if house.turn < max(seat.turn, seat.fed_turn) or len(others) != seat.opened.rules.slots:
            return
        seat.fed_turn = house.turn
        seat.responder.feed = Feed(house.microohm, others, house.voltage_v)
        question, seat.unfed = seat.unfed, None
        if question and question.turn == house.turn:
            self._question(seat, question, now)

    def _commit(self, seat: Seat, commitment: Commitment, now: float) -> None:
        if (profile := seat.responder.committed(commitment)) is None:
            return
        self.state = "committed"
        self._decide(Decision("agreed", profile))
        self._send(Ack(negotiation=commitment.negotiation, session=self._session))
        self._linger(seat, now)

    def _linger(self, seat: Seat, now: float) -> None:
        """Stay until the `close`, in case the `ack` is lost and the commit comes again."""
        self._remind_at = inf
        self._give_up_at = now + _LINGER_RETRIES * seat.opened.retry_s

    def _refused(self, refuse: Refuse) -> None:
        if refuse.reason == "duplicate_id":
            self._decide(Decision("refused", None, f"another agent is already using id {self.id}"))
            self.state = "finished"
        else:
            self._fall_back(f"the transformer refused it: {refuse.reason.replace('_', ' ')}")

    def _heard(self, seat: Seat, now: float) -> None:
        self._reminders = 0
        self._remind_at = now + seat.opened.idle_s
        self._give_up_at = self._remind_at + self._patience_s

    def _hurry(self, seat: Seat, now: float) -> None:
        """Bring the next `join` forward."""
        if self.decision is None:
            self._remind_at = min(self._remind_at, now + seat.opened.retry_s)

    def _remind(self, now: float) -> None:
        """Tell the transformer that this EV is here."""
        if self.decision:
            return
        if self.seat is None:
            self._send(Hello(session=self._session))
            self._remind_at = now + self._hello_s
            return
        self._join(self.seat)
        self._reminders += 1
        self._remind_at = now + self.seat.opened.retry_s * min(self._reminders, _MAX_BACKOFF)

    def _join(self, seat: Seat) -> None:
        self._send(join_of(seat.opened, self._session, self.need, seat.responder.announced_start))

    def _fall_back(self, reason: str) -> None:
        # A profile chosen against the real load is better than a blind one, and is already counted.
        if self.seat and self.seat.responder.informed:
            profile = self.seat.responder.held
        else:
            profile = self.need.profile_at(fallback_start(self.id, self.need))
        self._decide(Decision("fallback", profile, reason))
        self.state = "finished"

    def _withdraw(self) -> None:
        if self.decision is None and self.seat:
            self._send(Bye(session=self._session))
        self._decide(Decision("withdrawn", None, "stopped"))
        self.state = "finished"

    def _decide(self, decision: Decision) -> None:
        if self.decision is None:
            self.decision = decision
            self._outputs.append(decided(self.id, self.need, decision))

    def _note(self, kind: str, **facts: object) -> None:
        self._outputs.append(Note(kind, {"ev": self.id, **facts}))

    def _send(self, message: Upstream) -> None:
        self._outputs.append(Send(self._topics.from_ev(self.id), encode(message, self._encoding)))


def join_of(opened: Open, session: int, need: Need, start: int) -> Join:
    """The message with which an EV announces its charge to that negotiation."""
    return Join(
        negotiation=opened.negotiation,
        session=session,
        start=start,
        slots=need.slots,
        power_w=need.power_w,
        algorithm=opened.algorithm,
        last_w=list(need.last_w) or None,
        reads_house=opened.houses or None,
        house=need.house,
        phases=need.phases,
    )


def decided(ev_id: str, need: Need, decision: Decision) -> Note:
    """The note of a decision. It has the power in each slot unless that is simply full power."""
    profile = decision.profile
    facts: dict[str, object] = {
        "ev": ev_id,
        "source": decision.source,
        "start": profile.start if profile else None,
        "reason": decision.reason,
    }
    if profile and profile != Profile.constant(profile.start, need.slots, need.power_w):
        facts["powers_kw"] = [watts / 1000 for watts in profile.watts]
    return Note("decided", facts)


def decided_profile(note: Note, need: Need) -> Profile | None:
    """The profile in the note that `decided` made for this need, if the EV is to charge."""
    start, powers_kw = note.facts["start"], cast("list[float] | None", note.facts.get("powers_kw"))
    if not isinstance(start, int):
        return None
    if powers_kw is None:
        return Profile.constant(start, need.slots, need.power_w)
    return Profile(start, tuple(round(1000 * kw) for kw in powers_kw))
