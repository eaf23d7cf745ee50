"""An `Algorithm`, as the agents see it."""

from dataclasses import dataclass
from typing import Any

from ..._need import Need
from ..._profile import Profile
from ..._rounds.outbox import Outbox
from ..._rounds.roles import Coordinator, Responder
from ..._rounds.schedule import Schedule
from ..._wire.messages import Open
from ..interface import Algorithm, name_of
from .coordinator import ExchangeCoordinator
from .responder import ExchangeResponder


@dataclass(frozen=True)
class Exchange:
    """The two roles of an `Algorithm`."""

    algorithm: Algorithm
    picks_starts = False

    @property
    def wire_name(self) -> str:
        return name_of(self.algorithm)

    @property
    def may_fall_short(self) -> bool:
        return self.algorithm.may_fall_short

    def coordinator(self, schedule: Schedule, outbox: Outbox, state: dict[str, Any]) -> Coordinator:
        return ExchangeCoordinator(schedule, outbox, self.algorithm, state)

    def responder(
        self, ev_id: str, session: int, need: Need, opened: Open, first: Profile
    ) -> Responder:
        return ExchangeResponder(self.algorithm, ev_id, session, need, opened, first)
