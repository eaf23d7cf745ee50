"""An `Algorithm` at the EV."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from ....errors import AlgorithmError
from ..._limits import MAX_ROUNDS
from ..._need import Need
from ..._profile import Profile
from ..._rounds.roles import Responder
from ..._wire.messages import (
    MAX_REASON_CHARACTERS,
    Answer,
    Assign,
    Commitment,
    Fail,
    Open,
    Question,
    Response,
    Signal,
)
from ..feasibility import UnusableError, one_a_slot, whole_watts
from ..interface import Algorithm, Answered, EvView, HouseView, name_of
from .user_code import as_json, blamed_on, own_copy


class ExchangeResponder(Responder):
    """Calls `Algorithm.respond` once for each signal, and checks what it returns."""

    def __init__(
        self,
        algorithm: Algorithm,
        signal_model: type[BaseModel] | None,
        ev_id: str,
        session: int,
        need: Need,
        opened: Open,
        first: Profile,
    ) -> None:
        super().__init__(first)
        self._pristine = self._algorithm = algorithm
        self._id, self._session = ev_id, session
        self._need = replace(need, may_fall_short=True) if algorithm.may_fall_short else need
        self._rules, self._starts_at = opened.rules, opened.starts_at
        self._first_start = first.start
        self._first_round: int | None = None
        self._count = 0
        self._last_sent: Profile | None = None
        self._view: EvView
        """It is made anew for the first signal of each attempt."""
        self._profile_kw = np.zeros(opened.rules.slots)
        self._signal_model = signal_model

    @property
    def announced_start(self) -> int:
        return self._first_start

    def hold(self, start: int, *, current: bool) -> bool:
        return True

    def hear(self, question: Question) -> bool:
        return isinstance(question, Signal) and question.first_round <= question.round

    def respond(self, question: Question, cached: Response | None) -> Response | None:
        if cached or not isinstance(question, Signal):
            return cached
        if question.first_round != self._first_round:
            self._first_round, self._count, self.error = question.first_round, 0, None
        self._count += 1
        header: dict[str, Any] = {
            "negotiation": question.negotiation,
            "session": self._session,
            "turn": question.turn,
            "round": question.round,
            "count": min(self._count, MAX_ROUNDS),
        }
        try:
            if self.error is None:
                return Answer(**header, **self._answer(question))
        except AlgorithmError as error:
            self.error = error
        reason = str(self.error)[:MAX_REASON_CHARACTERS]
        return Fail(**header, reason=reason.encode(errors="replace").decode())

    def committed(self, commitment: Commitment) -> Profile | None:
        profile = commitment.profile if isinstance(commitment, Assign) else None
        return profile if profile and self._need.is_met_by(profile) else None

    def _answer(self, signal: Signal) -> dict[str, Any]:
        round_ = signal.round - signal.first_round + 1
        with blamed_on(f"{name_of(self._pristine)} failed at EV {self._id} in round {round_}"):
            if self._count == 1:
                self._algorithm = copy.deepcopy(self._pristine)
                self._view = EvView(self._id, self._need, self._rules, self._starts_at)
                self._profile_kw, self._last_sent = np.zeros(self._rules.slots), None
            self._view.round, self._view.profile_kw = round_, self._profile_kw.copy()
            self._view.house = HouseView(self.feed) if self.feed else None
            data = own_copy(signal.data)
            heard = self._signal_model.model_validate(data) if self._signal_model else data
            profile, data = self._checked(self._algorithm.respond(self._view, heard))
        self.memory = self._view.memory
        # The answer's count shows the transformer that it has every earlier one.
        if profile is None or profile == self._last_sent:
            return {"data": data}
        self._last_sent = profile
        return {"start": profile.start, "watts": list(profile.watts), "data": data}

    def _checked(self, returned: Any) -> tuple[Profile | None, Any]:
        """The profile and the data in what `respond` returned."""
        profile_kw, data = returned, None
        if isinstance(returned, Answered):
            profile_kw, data = returned.profile_kw, as_json(returned.data, "the answer's data")
            if profile_kw is None:
                if not np.array_equal(self._view.profile_kw, self._profile_kw):
                    raise UnusableError("`ev.profile_kw` was changed: pass it to `ev.answer` too")
                return None, data
        self._profile_kw = one_a_slot(profile_kw, self._rules.slots)
        watts = whole_watts(self._need, self._profile_kw, self._rules.slot_minutes / 60)
        self.held, self.informed = Profile.of(watts), True
        return self.held, data
