"""Best response, as the agents see it."""

from dataclasses import dataclass, field
from typing import Any

from ..._need import Need
from ..._profile import Profile
from ..._rounds.outbox import Outbox
from ..._rounds.schedule import Schedule
from ..._wire.messages import Open
from .coordinator import BestResponseCoordinator
from .game import Game, NetworkCost
from .player import Player
from .responder import BestResponseResponder
from .scorekeeper import PrivateCosts, Scorekeeper


@dataclass
class BestResponse:
    """Its two roles. With `private_costs`, the transformer notes each turn's costs."""

    network_cost: NetworkCost | None = None
    private_costs: PrivateCosts | None = None
    wire_name = None
    picks_starts = True
    may_fall_short = False
    _game: Game | None = field(default=None, init=False, repr=False, compare=False)

    def coordinator(
        self, schedule: Schedule, outbox: Outbox, state: dict[str, Any]
    ) -> BestResponseCoordinator:
        game = Game.of(schedule.plan.rules, self.network_cost)
        keeper = Scorekeeper(schedule, game, self.private_costs) if self.private_costs else None
        return BestResponseCoordinator(schedule, outbox, state, game, keeper)

    def responder(
        self, ev_id: str, session: int, need: Need, opened: Open, first: Profile
    ) -> BestResponseResponder:
        if self._game is None or self._game.rules != opened.rules:  # EVs in one process share it
            self._game = Game.of(opened.rules, self.network_cost)
        return BestResponseResponder(Player(ev_id, need, self._game), session, opened, first)
