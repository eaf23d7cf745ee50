"""One negotiation with no messages: the same roles as on a network, called one after another."""

from collections.abc import Mapping
from dataclasses import replace

from ...errors import AlgorithmError
from .._need import Entry, first_start
from .._profile import Profile
from .._wire.messages import Claim, Downstream, Encoding, Hold, Question, Refuse, Response
from .ev import join_of
from .outbox import Outbox
from .plan import Plan
from .progress import Saved
from .roles import Responder, Roles
from .transformer import TransformerAgent

SESSION = 1
"""The session of every EV, as none of them has a connection."""


class _Tray(Outbox):
    """Keeps each message as it is, with the id of its one addressee or else with None."""

    def __init__(self, plan: Plan, negotiation_id: int) -> None:
        super().__init__(plan, negotiation_id)
        self.messages: list[tuple[str | None, Downstream | Claim]] = []

    def publish(
        self,
        topic: str,
        message: Downstream | Claim,
        encoding: Encoding | None = None,
        *,
        retain: bool = False,
    ) -> None:
        self.messages.append((self.topics.addressee(topic), message))


class DirectNegotiation:
    """Its `agent` holds the transformer's side, as after a negotiation on a perfect network."""

    def __init__(self, plan: Plan, roles: Roles, saved: Saved) -> None:
        # In JSON every turn carries the whole load, so only the EVs that are asked need hear it.
        plan = replace(plan, encoding="json")
        self._tray = _Tray(plan, saved.negotiation_id)
        self.agent = TransformerAgent(
            plan, roles, saved.negotiation_id, saved=saved, outbox=self._tray
        )
        self.responders: dict[str, Responder] = {}
        self._roles = roles

    def play(self, entries: Mapping[str, Entry]) -> dict[str, Profile]:
        """Each EV's final profile. Raises `AlgorithmError` if the algorithm fails anywhere."""
        coordinator, turn = self.agent.coordinator, 0
        self._seat(entries)
        while ev_ids := coordinator.next_evs():
            turn += 1
            coordinator.ask(turn, ev_ids)
            questions = self._deliver()
            answers = {ev: self._answer(ev, questions.get(ev) or questions[None]) for ev in ev_ids}
            coordinator.settle(answers)
            self.agent.outbox.take()  # Nobody reads the notes.
        return {ev_id: self._committed(ev_id) for ev_id in entries}

    def _seat(self, entries: Mapping[str, Entry]) -> None:
        opened = self.agent.opening()
        seed, at_random = opened.rules.seed, opened.rules.initial == "random"
        for ev_id, (need, start) in entries.items():
            start = first_start(ev_id, need, seed, at_random) if start is None else start
            first = need.profile_at(start)
            self.responders[ev_id] = self._roles.responder(ev_id, SESSION, need, opened, first)
            self.agent.roster.join(ev_id, join_of(opened, SESSION, need, start), 0, 0.0)

    def _deliver(self) -> dict[str | None, Question]:
        """Pass each `hold` on, and give the questions by their addressee."""
        questions: dict[str | None, Question] = {}
        for ev_id, message in self._tray.messages:
            if isinstance(message, Question):
                questions[ev_id] = message
            elif isinstance(message, Hold) and ev_id:
                self.responders[ev_id].hold(message.start, current=True)
            elif isinstance(message, Refuse):
                raise AlgorithmError(f"EV {ev_id} was refused: {message.reason.replace('_', ' ')}")
        self._tray.messages.clear()
        return questions

    def _answer(self, ev_id: str, question: Question) -> Response:
        responder, schedule = self.responders[ev_id], self.agent.schedule
        responder.feed = schedule.feed(schedule.members[ev_id])
        responder.hear(question)
        response = responder.respond(question, None)
        if responder.error:
            raise responder.error
        judgement = response and self.agent.coordinator.judge(ev_id, response)
        assert response
        assert judgement == "accepted", "no message is lost, so no EV is out of step"
        return response

    def _committed(self, ev_id: str) -> Profile:
        profile = self.responders[ev_id].committed(self.agent.coordinator.commitment(ev_id))
        if profile is None:
            raise AlgorithmError(
                f"{self._roles.wire_name} assigned EV {ev_id} a profile outside its stay, which the"
                " EV refuses; only a run with a broker can play what happens next"
            )
        return profile
