"""The transformer's saved state, from which it resumes after a restart."""

import time
from collections.abc import Callable, Sequence
from math import inf
from typing import Any, Literal

from pydantic import BaseModel

from ...agents._ip import MqttTotals
from ...agents._traffic import Row
from ...protocol._machine import Event, HostEvent, Output, Wrapper
from ...protocol._rounds.outbox import DropReason
from ...protocol._rounds.progress import Saved
from .._results.result import Fault
from .._scenario.night import Night
from .._store import released_digests
from .._store.identity import night_identity, short_digest
from .._store.saved import Store, read_model
from .recorder import Recorder

START_AFRESH = "choose another --out, or delete its folder to start afresh"

_LEAST_INTERVAL_S = 0.1
_INTERVAL_PER_SAVE_TIME = 20


class Checkpoint(BaseModel):
    """`state.json`."""

    format_version: Literal[3] = 3
    game: str
    inputs: str | None = None
    """The night's identity. Versions 1 and 2 have only `game`."""
    saved: Saved
    elapsed_s: float
    faults: list[Fault]
    dropped: dict[DropReason, int]
    messages: list[tuple[Row, list[int]]]
    overhead: list[tuple[Row, list[int]]]
    totals: MqttTotals | None = None

    def is_of(self, night: Night) -> bool:
        """Whether this state was saved for that night, by this evswarm or an earlier one."""
        same_inputs = (None, night_identity(night), released_digests.of_night(night))
        return self.game == _game_digest(night) and self.inputs in same_inputs

    def restore(self, recorder: Recorder) -> None:
        """Let the recorder count on from here."""
        recorder.elapsed_s = self.elapsed_s
        recorder.faults = [*self.faults, Fault(time_s=self.elapsed_s, what="transformer resumed")]
        recorder.agent.outbox.dropped.update(self.dropped)
        recorder.tally.messages.update(self.messages)
        recorder.tally.overhead.update(self.overhead)
        recorder.tally.totals = self.totals or recorder.tally.totals_of_rows(connections=1)


def read_checkpoint(store: Store) -> Checkpoint | None:
    """The stored checkpoint, of any version. Raises `InputError` if it cannot be read."""
    # Version 3 added only optional fields.
    return read_model(store, Checkpoint, START_AFRESH, {1: _from_version_1, 2: dict})


def _from_version_1(values: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew only best response, whose own state lay among the progress's."""
    saved = values["saved"]
    progress = saved["progress"]
    members, version = progress["members"], progress.pop("version")
    own = ("queue", "moved_from", "disturbed", "seen", "best_score", "since_best")
    search = {key: progress.pop(key) for key in own}
    search["content"] = [ev for ev in members if members[ev].pop("content_with") == version]
    for member in members.values():
        watts = [member.pop("power_w")] * member.pop("slots")
        member["first"] = {"start": member.pop("first_start"), "watts": watts}
        member["profile"] = {"start": member.pop("start"), "watts": watts}
    progress["seconds"] = saved.pop("negotiation_s")
    saved["coordinator"] = search
    return values


def _game_digest(night: Night) -> str:
    """The feeder, date, mode, seed, demand and the algorithm's name, as every version has them."""
    plan, algorithm = night.plan, night.roles().wire_name
    essentials = (plan.feeder, plan.starts_at, plan.mode, plan.rules.seed, plan.exogenous_w)
    return short_digest((repr(essentials) + (algorithm or "")).encode())


class Checkpointed(Wrapper):
    """Saves often, and always before a commit is sent. Turns since the last save are replayed.

    The longer that `timer` finds a save to take, the less often it saves.
    """

    def __init__(
        self, recorder: Recorder, store: Store, timer: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__(recorder)
        self._recorder = recorder
        self._store = store
        self._timer = timer
        self._game, self._inputs = _game_digest(recorder.night), night_identity(recorder.night)
        self._save_at = inf
        self._interval_s = _LEAST_INTERVAL_S

    @property
    def wake_at(self) -> float:
        return min(self._recorder.wake_at, self._save_at)

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        agent = self._recorder.agent
        state = agent.state
        outputs = self._recorder.handle(event, now)
        if agent.state != state or now >= self._save_at:
            self._save()
        elif outputs or event is not HostEvent.TICK:
            self._save_at = min(self._save_at, now + self._interval_s)
        return outputs

    def _save(self) -> None:
        began, recorder = self._timer(), self._recorder
        self._save_at = inf
        recorder.flush()
        if not recorder.agent.progress.members:
            self._store.clear()
            return
        checkpoint = Checkpoint.model_construct(
            game=self._game,
            inputs=self._inputs,
            saved=recorder.agent.saved(),
            elapsed_s=recorder.elapsed_s,
            faults=recorder.faults,
            dropped=dict(recorder.agent.outbox.dropped),
            messages=list(recorder.tally.messages.items()),
            overhead=list(recorder.tally.overhead.items()),
            totals=recorder.tally.totals,
        )
        self._store.write(checkpoint.model_dump_json())
        spent_s = self._timer() - began
        self._interval_s = max(_LEAST_INTERVAL_S, _INTERVAL_PER_SAVE_TIME * spent_s)
