"""How far a negotiation has come, in the form in which it is saved, and how it ended."""

from dataclasses import dataclass, field
from typing import Any

from ...transformer._cables import Outlet
from .._need import Need
from .._profile import Profile
from .._wire.messages import Status

NO_SESSION = 0
"""The session of a member who only keeps a place for an EV that has yet to join."""


@dataclass(slots=True)
class Member:
    """All that the transformer knows of an EV."""

    session: int
    first: Profile
    """The charge that it announced on joining."""
    profile: Profile
    """What the load counts for it now."""
    silent: bool = False
    timeouts: int = 0
    confirmed: bool = False
    outlet: Outlet | None = None
    """Where it draws, on a street."""
    reads_house: bool = False

    def known_need(self, slots: int, *, may_fall_short: bool = False) -> Need:
        """Its need as far as it has told it: the stay is taken to be all of these slots."""
        first = self.first
        return Need(
            0, slots, first.slots, first.peak_w, last_w=first.watts, may_fall_short=may_fall_short
        )


@dataclass
class Progress:
    """The part of a negotiation's state that every algorithm has."""

    members: dict[str, Member] = field(default_factory=dict[str, Member])
    departed: dict[str, int] = field(default_factory=dict[str, int])
    """The session of each EV that said goodbye."""
    status: Status | None = None
    """Set once the schedule is final."""
    round: int = 0
    turns: int = 0
    """How many answers have been applied."""
    seconds: float = 0.0
    """The time spent between the first question and the final schedule."""
    errors: dict[str, str] = field(default_factory=dict[str, str])
    """What each EV whose algorithm failed said of it."""
    unsettled: str = ""
    """Why the end that the algorithm reached does not count as `converged`, if it does not."""


@dataclass
class Saved:
    """What a restarted transformer needs to carry on. It can be taken between any two events."""

    negotiation_id: int
    progress: Progress = field(default_factory=Progress)
    coordinator: dict[str, Any] = field(default_factory=dict[str, Any])
    """The algorithm's own state, as JSON values."""


@dataclass(frozen=True)
class Agreement:
    """How a negotiation ended: all that a result needs of the transformer."""

    status: Status
    progress: Progress
    schedule: dict[str, Member]
    """The members, in the order in which they are shown."""
    unresponsive: list[str]
    never_came: int
    dropped: dict[str, int]
    warnings: list[str]
    assigned: list[str]
    """The EVs whose profile is of the transformer's making."""
