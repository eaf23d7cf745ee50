"""An `Algorithm` at the transformer: signals out, profiles in, and a new attempt after a change."""

import copy
import inspect
from collections import Counter
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from ....transformer._physics import Floats
from ..._limits import MAX_DOWNSTREAM_BYTES, MAX_ROUNDS
from ..._need import Need
from ..._profile import Profile
from ..._rounds.outbox import Outbox
from ..._rounds.roles import Coordinator, Judgement
from ..._rounds.schedule import Schedule
from ..._wire.messages import Answer, Assign, Fail, Response, Signal
from ..feasibility import UnusableError
from ..interface import Addressed, Algorithm, Assigned, TransformerView, name_of
from .user_code import as_json, blamed_on, own_copy

MAX_ATTEMPTS = 20


@dataclass
class _Attempt:
    generator: Generator[Any, Any, Any]
    view: TransformerView
    ev_ids: list[str]
    first_round: int
    counts: Counter[str] = field(default_factory=Counter[str])
    """How many signals each EV has answered."""
    answered: set[str] = field(default_factory=set[str])
    """The EVs that have given a profile."""


class ExchangeCoordinator(Coordinator):
    """Drives `Algorithm.coordinate`: a round for each `yield`."""

    mode = "simultaneous"
    max_upstream_bytes = MAX_DOWNSTREAM_BYTES

    def __init__(
        self, schedule: Schedule, outbox: Outbox, algorithm: Algorithm, state: dict[str, Any]
    ) -> None:
        super().__init__(schedule, outbox)
        self._algorithm = algorithm
        self.tells_houses = bool(schedule.cables and algorithm.reads_house)
        self._attempts: int = state.get("attempts", 0)
        self._warnings: list[str] = state.get("warnings", [])
        self._assigned: list[str] = state.get("assigned", [])
        self._attempt: _Attempt | None = None
        self._stale = True
        self._signals: dict[str, Any] = {}
        self._to_all = False
        self._turn = 0

    def state(self) -> dict[str, Any]:
        return {"attempts": self._attempts, "warnings": self._warnings, "assigned": self._assigned}

    def warnings(self) -> list[str]:
        return self._warnings

    def assigned(self) -> list[str]:
        return self._assigned

    def roster_changed(self, *, same_load: bool = False) -> None:
        self._stale = True

    def next_evs(self) -> list[str]:
        progress = self._progress
        while progress.status is None:
            if not self._members:
                progress.status = "converged"
            elif self._stale and self._attempts >= MAX_ATTEMPTS:
                self._stop(f"it was interrupted {MAX_ATTEMPTS} times, and never reached its end")
            elif self._begin_round():
                if ev_ids := [ev for ev in self._signals if not self._members[ev].silent]:
                    return ev_ids
                self.settle({})
        return []

    def ask(self, turn: int, ev_ids: list[str]) -> None:
        self._turn = turn
        if self._to_all:
            encoding = self._outbox.encoding_for(self._members)
            self._outbox.publish(self._outbox.topics.load, self._signal(ev_ids[0]), encoding)
        else:
            for ev_id in ev_ids:
                self.ask_again(ev_id)

    def ask_again(self, ev_id: str) -> None:
        self._outbox.tell(ev_id, self._signal(ev_id))

    def judge(self, ev_id: str, response: Response) -> Judgement:
        assert self._attempt
        if not isinstance(response, Answer | Fail):
            return "malformed"
        if response.count != self._attempt.counts[ev_id] + 1:
            self._stale = True  # the EV has lost what it kept, as after an old `open`
            return "skip"
        if isinstance(response, Fail):
            return "accepted"
        profile = response.profile
        usable = profile is None or self._known_need(ev_id).is_met_by(profile)
        return "accepted" if usable else "out_of_range"

    def settle(self, answers: Mapping[str, Response]) -> None:
        attempt, schedule, slots = self._attempt, self._schedule, self._plan.rules.slots
        assert attempt
        moves = change_w = 0
        for ev_id, answer in answers.items():
            assert isinstance(answer, Answer)
            attempt.view.data[ev_id] = own_copy(answer.data)
            attempt.counts[ev_id] += 1
            member, profile = self._members[ev_id], answer.profile
            if profile:
                attempt.answered.add(ev_id)
            if profile and profile != member.profile:
                change = np.abs(profile.over(slots) - member.profile.over(slots))
                moves, change_w = moves + 1, max(change_w, int(change.max()))
                schedule.move(member, profile)
        self._progress.turns += len(answers)
        self._outbox.note(
            "round",
            round=self._progress.round,
            answers=len(answers),
            moves=moves,
            largest_change_w=change_w,
            ev_load_w=(schedule.load_w - self._plan.exogenous_w).tolist(),
        )

    def commitment(self, ev_id: str) -> Assign:
        member = self._members[ev_id]
        return Assign(
            negotiation=self._outbox.negotiation_id,
            session=member.session,
            start=member.profile.start,
            watts=list(member.profile.watts),
        )

    def _begin_round(self) -> bool:
        """Run `coordinate` up to its next signal. False if the negotiation ends instead."""
        progress = self._progress
        done = 0 if self._stale or not self._attempt else self._rounds_of(self._attempt)
        when = f"after round {done}" if done else "before round 1"
        with blamed_on(f"{name_of(self._algorithm)} failed at the transformer {when}"):
            attempt = self._attempt if done and self._attempt else self._begin_attempt()
            attempt.view.round = done
            try:
                signal = attempt.generator.send(self._profiles_kw(attempt) if done else None)
            except StopIteration as end:
                if isinstance(end.value, Assigned):
                    self._assign(attempt, end.value)
                else:
                    self._check_returned(attempt, end.value)
                progress.status = "converged"
            else:
                if done < self._plan.max_rounds and progress.round < MAX_ROUNDS:
                    self._address(attempt, signal)
                    progress.round += 1
                    return True
                attempt.generator.close()
                self._stop(f"it had not ended after game.max_rounds = {done}")
        self._conclude(attempt)
        return False

    def _begin_attempt(self) -> _Attempt:
        if self._attempts:
            self._outbox.fault("the algorithm starts again")
        ev_ids = self._schedule.in_order()
        needs = {ev_id: self._known_need(ev_id) for ev_id in ev_ids}
        first_starts = {ev_id: self._members[ev_id].first.start for ev_id in ev_ids}
        view = TransformerView(self._plan, needs, first_starts)
        generator: Any = copy.deepcopy(self._algorithm).coordinate(view)
        if not inspect.isgenerator(generator):
            raise UnusableError("`coordinate` must `yield` its signals")
        self._attempts, self._stale = self._attempts + 1, False
        self._attempt = _Attempt(generator, view, ev_ids, self._progress.round + 1)
        return self._attempt

    def _known_need(self, ev_id: str) -> Need:
        member, slots = self._members[ev_id], self._plan.rules.slots
        return member.known_need(slots, may_fall_short=self._algorithm.may_fall_short)

    def _rounds_of(self, attempt: _Attempt) -> int:
        return self._progress.round - attempt.first_round + 1

    def _profiles_kw(self, attempt: _Attempt) -> dict[str, Floats]:
        """An EV that has yet to answer has zeros, as it sees itself. A silent one has its load."""
        profiles_w = np.zeros((len(attempt.ev_ids), self._plan.rules.slots))
        for row, ev_id in zip(profiles_w, attempt.ev_ids, strict=True):
            member = self._members[ev_id]
            if member.silent or ev_id in attempt.answered:
                row[member.profile.span] = member.profile.watts
        return dict(zip(attempt.ev_ids, profiles_w / 1000, strict=True))

    def _address(self, attempt: _Attempt, signal: Any) -> None:
        self._to_all = not isinstance(signal, Addressed)
        if not isinstance(signal, Addressed):
            self._signals = dict.fromkeys(attempt.ev_ids, as_json(signal, "the signal"))
        elif unknown := [ev_id for ev_id in signal.signals if ev_id not in self._members]:
            raise UnusableError(f"there is a signal for {unknown[0]!r:.80}, which is not in ev_ids")
        else:
            self._signals = {
                str(ev_id): as_json(own, f"the signal for {ev_id}")
                for ev_id, own in signal.signals.items()
            }

    def _assign(self, attempt: _Attempt, assigned: Assigned) -> None:
        """A silent EV keeps its last profile, as it would not learn of another."""
        self._assigned = [ev for ev in assigned.profiles_w if not self._members[ev].silent]
        for ev_id in self._assigned:
            self._schedule.move(self._members[ev_id], Profile.of(assigned.profiles_w[ev_id]))
        attempt.answered.update(self._assigned)

    def _check_returned(self, attempt: _Attempt, returned: Any) -> None:
        """`return profiles` is harmless, but other profiles would be ignored without a word."""
        if returned is None:
            return
        same = isinstance(returned, Mapping) and all(
            np.array_equal(cast("Any", returned).get(ev_id, ()), profile_kw)
            for ev_id, profile_kw in self._profiles_kw(attempt).items()
        )
        if not same:
            raise UnusableError(
                "`coordinate` returned a value, which would not be committed:"
                " end with a bare `return`, or return `transformer.assign(profiles)`"
            )

    def _conclude(self, attempt: _Attempt) -> None:
        members, self.memory = self._members, attempt.view.memory
        unasked = [
            ev for ev in attempt.ev_ids if ev not in attempt.answered and not members[ev].silent
        ]
        for ev_id in unasked:
            self._schedule.move(members[ev_id], members[ev_id].first)
        if unasked:
            self._warnings.append(
                f"{len(unasked)} of the EVs never answered with a profile, so they charge at full"
                " power from their first start"
            )
        if any(member.timeouts for member in members.values()):
            self._warnings.append(
                "EVs timed out, so rounds went on without them;"
                " if `respond` is slow, raise protocol.turn_timeout_s"
            )
        if self._attempts > 1:
            self._warnings.append(
                f"{name_of(self._algorithm)} ran {self._attempts} times over, as EVs came or went"
                " or the transformer restarted; the rounds and messages of every time are counted"
            )

    def _stop(self, why: str) -> None:
        self._progress.status = "round_limit"
        self._warnings.append(f"{name_of(self._algorithm)} was stopped, as {why}")

    def _signal(self, ev_id: str) -> Signal:
        assert self._attempt
        return Signal(
            negotiation=self._outbox.negotiation_id,
            turn=self._turn,
            round=self._progress.round,
            first_round=self._attempt.first_round,
            data=self._signals[ev_id],
        )
