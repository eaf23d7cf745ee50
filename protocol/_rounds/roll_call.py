"""Finds out whether the EVs of a saved night are still there.

Nothing else tells a restart from a new run of the same command: the scenario, the folder and even
the EVs' ids may be the same. Their sessions are not.
"""

from math import inf
from typing import Literal

from .._machine import Event, HostEvent, Identity, Received, Send, client_id
from .._wire.codec import decode, encode
from .._wire.messages import Ack, Hello, Join, Probe, Response
from .._wire.topics import ANYONE, Topics
from .plan import Plan
from .progress import Saved

Present = Literal["saved EVs", "other EVs", "nobody"]

_PROBES = 10


class RollCall:
    """The machine. It probes the saved EVs for the plan's patience, and ends when one answers.

    If `thorough`, and nobody at all is there, it listens on for as long as EVs may take to come.
    """

    def __init__(self, plan: Plan, saved: Saved, token: int, *, thorough: bool) -> None:
        self._topics = Topics(plan.feeder)
        self.identity = Identity(
            client_id("t", plan.feeder, token), (self._topics.from_ev(ANYONE),)
        )
        self.finished, self.wake_at = False, inf
        self.present: Present = "nobody"
        self._plan, self._saved, self._thorough = plan, saved, thorough
        self._steps = 0

    def handle(self, event: Event, now: float) -> list[Send]:
        if isinstance(event, Received):
            self._receive(event)
        elif event is HostEvent.STOP:
            self.finished = True
        elif event is HostEvent.CONNECTED or now >= self.wake_at:
            return self._step(now)
        return []

    def _receive(self, received: Received) -> None:
        message = decode(received.payload)
        if received.retained or not isinstance(message, Hello | Join | Response | Ack):
            return
        member = self._saved.progress.members.get(self._topics.sender(received.topic) or "")
        self.finished = member is not None and member.session == message.session
        self.present = "saved EVs" if self.finished else "other EVs"

    def _step(self, now: float) -> list[Send]:
        step_s = self._plan.patience_s / _PROBES
        waited_s, self.wake_at = self._steps * step_s, now + step_s
        self._steps += 1
        if self._steps > _PROBES:
            listens = self._thorough and self.present == "nobody"
            self.finished = not (listens and waited_s < self._plan.join_patience_s)
            return []
        negotiation = self._saved.negotiation_id
        return [
            Send(
                self._topics.to_ev(ev_id),
                encode(Probe(negotiation=negotiation, session=member.session), "json"),
            )
            for ev_id, member in self._saved.progress.members.items()
        ]
