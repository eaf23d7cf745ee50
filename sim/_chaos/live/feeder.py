"""The real live transformer, with a string for its disk and a clock that can be set."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from math import inf

import numpy as np

from ....agents._memory import Client, MemoryNetwork
from ....protocol._horizon import Horizon
from ....protocol._live.forecast import Forecaster
from ....protocol._live.planner import Planner, Replanning
from ....protocol._live.saved import LiveSaved
from ....protocol._live.transformer import LiveTransformer
from ....protocol._machine import HostEvent, Note
from ....protocol._rounds.plan import Plan
from ....protocol._rounds.roles import Roles
from ....protocol._series import Series
from ..._scenario.night import prepare
from ..._scenario.replanning import usual_plan
from ..._scenario.scenario_file import load_scenario

FEEDER = "main"
SLOT_S = 900
_AMBIENT = Series(0, 86_400, np.array([10.0]))


class VirtualFeeder:
    """Plans `slots` slots ahead on the demand in each hour since `began_s`, and under any limit.

    It calls `committed` with the transformer whenever a negotiation has ended in bookings.
    """

    def __init__(
        self,
        network: MemoryNetwork,
        began_s: float,
        hourly_kw: Sequence[float],
        hourly_limit_kw: Sequence[float] | None,
        slots: int,
        roles: Roles,
        new_token: Callable[[], int],
        committed: Callable[[LiveTransformer], None],
    ) -> None:
        self.ahead_s = 0.0
        self.demand = _hourly(began_s, hourly_kw)
        self.limit = _hourly(began_s, hourly_limit_kw) if hourly_limit_kw else None
        self.roles = roles
        self.transformer: LiveTransformer | None = None
        self._network, self._began_s, self._slots = network, began_s, slots
        self._new_token, self._committed = new_token, committed
        self._disk = LiveSaved(
            feeder=FEEDER, clock=None, oil_c=60, oil_at_s=began_s // SLOT_S * SLOT_S
        ).model_dump_json()
        self._client: Client | None = None
        self._negotiations = 0

    def room_w(self, time_s: float) -> float:
        """What the limit leaves for the cars, so long after the night began."""
        if self.limit is None:
            return inf
        hour = min(int(time_s // 3600), len(self.demand.values) - 1)
        return 1000 * float(self.limit.values[hour] - self.demand.values[hour])

    def start(self) -> None:
        saved, plan = LiveSaved.model_validate_json(self._disk), _usual_plan()
        physics = plan.rules.plant.physics()
        grid = Horizon(0, SLOT_S, self._slots)
        forecaster = Forecaster(saved, physics, self.demand, _AMBIENT, grid, learns=False)
        self.transformer = LiveTransformer(
            Planner(plan, self.roles, forecaster, Replanning(self._slots, limit_kw=self.limit)),
            lambda now: self._began_s + self.ahead_s + now,
            self._new_token,
            save_every_s=3 * 3600,
        )
        self._negotiations = saved.negotiations
        self._client = self._network.add(self.transformer, self._obey)

    def stop(self, *, graceful: bool) -> None:
        if self._client:
            if graceful:
                self._network.feed(self._client, HostEvent.STOP)
            self._network.kill(self._client)
        self.transformer = self._client = None

    def _obey(self, note: Note) -> None:
        if note.kind == "save" and (transformer := self.transformer):
            self._disk = transformer.saved.model_dump_json()
            if transformer.saved.negotiations > self._negotiations:
                self._negotiations = transformer.saved.negotiations
                self._committed(transformer)


def _hourly(began_s: float, values: Sequence[float]) -> Series:
    return Series(began_s, 3600, np.array(values, dtype=float), repeats=False)


@cache
def _usual_plan() -> Plan:
    scenario = load_scenario({"night": {"slot_minutes": SLOT_S / 60}})
    return replace(usual_plan(prepare(scenario, with_evs=False)), feeder=FEEDER)
