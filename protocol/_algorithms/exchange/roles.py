"""An `Algorithm`, as the agents see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic import BaseModel

from ..._need import Need
from ..._profile import Profile
from ..._rounds.outbox import Outbox
from ..._rounds.roles import Coordinator, Responder
from ..._rounds.schedule import Schedule
from ..._wire.messages import Open
from ..interface import Algorithm, name_of
from .coordinator import ExchangeCoordinator
from .responder import ExchangeResponder
from .user_code import signal_model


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
        return ExchangeResponder(
            self.algorithm, self._signal_model, ev_id, session, need, opened, first
        )

    @cached_property
    def _signal_model(self) -> type[BaseModel] | None:
        """Reading the annotation takes longer than many an answer, so all EVs share one reading."""
        return signal_model(self.algorithm)
