"""What a transformer is told before it opens a negotiation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ...transformer._cables import Outlet
from ...transformer._physics import Floats
from .._horizon import Horizon
from .._limits import MAX_EVS
from .._profile import Profile
from .._street import Street
from .._wire.messages import Encoding, FeederClock, ModeName
from .._wire.rules import Rules

Order = Literal["fixed", "random", "start"]

CLAIM_S = 0.3
"""How long a transformer on a shared broker listens for a rival before it opens."""

TRIES = 20
_HANDLING_S = 0.001


@dataclass(frozen=True)
class PlanHistory:
    """What a transformer knows of the time before a plan. A first plan has no history."""

    last_plans_w: Mapping[str, Floats] = field(default_factory=dict[str, Floats])
    """For each EV that has a plan already, what that plan has in each slot of the new one."""
    delivered_kwh: Mapping[str, float] = field(default_factory=dict[str, float])
    """For each of those EVs, the energy that its plans have had before the new one's first slot."""
    measured_kw: Sequence[float] = ()
    """The total load in the latest slots that were measured, with the newest last."""
    memory: Mapping[str, Any] = field(default_factory=dict[str, Any])
    """What the algorithm kept when the previous plan was agreed."""


@dataclass(frozen=True)
class Plan:
    """The night, the EVs to expect, and the time-outs."""

    rules: Rules
    exogenous_w: tuple[int, ...]
    feeder: str = "main"
    starts_at: int = 0
    clock: FeederClock | None = None
    mode: ModeName = "broadcast"
    encoding: Encoding = "json"
    order: Order = "fixed"
    delta: float = 0.0
    max_rounds: int = 50
    standing_proposals: bool | None = None
    listed: tuple[str, ...] = ()
    """The EVs known in advance, in their order of play."""
    ranks: Mapping[str, int] | None = None
    """Each known EV's place in the order of play, where that is not its place in `listed`."""
    awaits_listed: bool = True
    """If false, any `expected` EVs will do."""
    expected: int = 0
    at_most: int = 0
    """If not 0, `expected` holds only for the listed EVs. Of others, up to this many may come."""
    earlier_sessions: frozenset[int] = frozenset()
    """Those of EVs that joined a night with other inputs. They play only if too few others come."""
    max_evs: int = MAX_EVS
    turn_timeout_s: float = 5.0
    round_trip_s: float = 0.0
    airtime_s: float = 0.0
    """How long a turn of one EV may keep the others off a medium that they share."""
    join_timeout_s: float = 30.0
    gather_s: float = 0.0
    claim_s: float = 0.0
    broker_timeout_s: float = 60.0
    street: Street | None = None
    limit_kw: Sequence[float] | None = None
    """The owner's cap on the total load in each slot."""
    history: PlanHistory = field(default_factory=PlanHistory)
    fixed_on_street: Sequence[tuple[Outlet, Profile]] = ()
    """The charges within `exogenous_w` whose place on the street is known."""
    quiet: bool = False
    """Whether a live EV need report only when its plan changes."""
    newcomers_only: bool = False
    """Whether the live EVs that have a plan keep it, and sit this negotiation out."""

    @property
    def horizon(self) -> Horizon:
        return Horizon(self.starts_at, 60 * self.rules.slot_minutes, self.rules.slots)

    @property
    def crowding_s(self) -> float:
        """How long a shared medium may take to carry a turn of every EV."""
        return self.expected * self.airtime_s

    @property
    def _patience_alone_s(self) -> float:
        return self.turn_timeout_s + TRIES * self.round_trip_s

    @property
    def patience_s(self) -> float:
        """How long an EV may take to answer. A link known to be slow still gets all its tries."""
        return self._patience_alone_s + TRIES * self.crowding_s

    @property
    def join_patience_s(self) -> float:
        return self.join_timeout_s + TRIES * (self.round_trip_s + self.crowding_s)

    def retry_s(self, receivers: int) -> float:
        """When to send again a message that this many EVs must work through."""
        return self._patience_alone_s / TRIES + (_HANDLING_S + self.airtime_s) * receivers

    @property
    def idle_s(self) -> float:
        """A generous bound on the time between two turns of one EV."""
        return 2 * self.patience_s + self.expected * (2 * self.round_trip_s + 10 * _HANDLING_S)
