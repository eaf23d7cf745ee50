"""What an algorithm adds to the rounds: a coordinator at the transformer, a responder at each EV.

A *turn* is one question to one or more EVs. The agents number the turns, repeat them, time them
out and commit the outcome. The two roles only word the questions and the answers.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Literal, Protocol

from ...errors import AlgorithmError
from .._limits import MAX_UPSTREAM_BYTES
from .._need import Need
from .._profile import Profile
from .._street import Feed
from .._wire.messages import Commitment, Join, ModeName, Open, Question, Refusal, Response
from .outbox import Outbox
from .schedule import Schedule

Judgement = Literal["accepted", "ask_again", "skip", "malformed", "out_of_range"]


class Coordinator(ABC):
    """An algorithm's role at the transformer, for one negotiation."""

    mode: ModeName
    max_upstream_bytes = MAX_UPSTREAM_BYTES
    tells_houses = False
    """Whether each EV that is asked is also told of the cables at its house."""

    def __init__(self, schedule: Schedule, outbox: Outbox) -> None:
        self._schedule = schedule
        self._outbox = outbox
        self._plan = schedule.plan
        self._progress = schedule.progress
        self._members = schedule.members
        self.memory = schedule.plan.history.memory
        """What the algorithm keeps for the next plan, once the schedule is final."""

    @abstractmethod
    def next_evs(self) -> list[str]:
        """Whom to ask next. It returns nobody only once it has set the progress's status."""

    @abstractmethod
    def ask(self, turn: int, ev_ids: list[str]) -> None:
        """Publish the question of a new turn."""

    @abstractmethod
    def ask_again(self, ev_id: str) -> None:
        """Repeat the question to one EV, assuming nothing of what it has heard."""

    @abstractmethod
    def judge(self, ev_id: str, response: Response) -> Judgement:
        """Whether this is a usable answer to the present turn."""

    @abstractmethod
    def settle(self, answers: Mapping[str, Response]) -> None:
        """End the turn, and apply its accepted answers to the schedule."""

    @abstractmethod
    def roster_changed(self, *, same_load: bool = False) -> None:
        """An EV has joined, left or come back, so what was settled so far proves nothing."""

    @abstractmethod
    def commitment(self, ev_id: str) -> Commitment:
        """The message that gives this EV its final profile."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What it needs in order to resume, as JSON values."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What a user should know of how it ended."""

    def assigned(self) -> list[str]:
        """The EVs whose final profile is of the transformer's making, and so may not suit them."""
        return []

    def objection(self, join: Join) -> Refusal | None:
        """Why this algorithm cannot take that EV, if it cannot."""
        return None

    def readers(self, awaited: int) -> int:
        """How many EVs must work through a question that this many are to answer."""
        return awaited


class Responder(ABC):
    """An algorithm's role at one EV, for one negotiation."""

    def __init__(self, first: Profile) -> None:
        self.held = first
        """The profile that the EV believes the load to count."""
        self.error: AlgorithmError | None = None
        """Why it cannot answer at present, if it cannot."""
        self.informed = False
        """Whether it chose `held` in answer to the transformer, and not blindly."""
        self.feed: Feed | None = None
        """On a street: the cables at its house, as of the question that it is given."""
        self.memory: Mapping[str, Any] | None = None
        """What the algorithm keeps for the next plan, if it has been asked in this one."""

    @property
    @abstractmethod
    def announced_start(self) -> int:
        """The start to give in a `join`."""

    @abstractmethod
    def hold(self, start: int, *, current: bool) -> bool:
        """Take note of a `hold`, unless later turns have outdated it. False if it is nonsense."""

    @abstractmethod
    def hear(self, question: Question) -> bool:
        """Take note of a question, whomever it is for. False if it makes no sense."""

    @abstractmethod
    def respond(self, question: Question, cached: Response | None) -> Response | None:
        """The answer, or None if it was not asked. `cached` is its earlier answer to this turn."""

    @abstractmethod
    def committed(self, commitment: Commitment) -> Profile | None:
        """The profile that the message commits, or None if it would not meet the need."""


class Roles(Protocol):
    """An algorithm, as the agents see it."""

    @property
    def wire_name(self) -> str | None:
        """Its name in `open` and `join`. Best response has none, and so keeps its first bytes."""
        ...

    @property
    def picks_starts(self) -> bool:
        """Whether an EV only picks the start of one unbroken charge, which then cannot change."""
        ...

    @property
    def may_fall_short(self) -> bool:
        """Whether a profile may give an EV less than its need, to keep to a limit on the load."""
        ...

    def coordinator(
        self, schedule: Schedule, outbox: Outbox, state: dict[str, Any]
    ) -> Coordinator: ...

    def responder(
        self, ev_id: str, session: int, need: Need, opened: Open, first: Profile
    ) -> Responder: ...
