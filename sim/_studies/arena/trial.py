"""One candidate's night in memory, with its cost and its traffic followed turn by turn."""

from collections.abc import Mapping, Sequence
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from ....errors import during
from ....protocol._machine import Event, Output, Wrapper
from ....protocol._profile import Ints
from ..._record import Record
from ..._results.account import negotiation_warnings
from ..._results.overload import overload_warnings
from ..._results.result import Result
from ..._scenario.algorithms import ResolvedAlgorithm
from ..._scenario.night import Night, prepare
from ..._scenario.scenario import Scenario
from ..._scenario.scenario_file import load_scenario
from ..._world.fleet import Fleet
from ..._world.recorder import Recorder
from ..._world.run import new_agent
from .candidates import Candidate
from .costs import Cost, added_costs
from .data_plan import monthly_megabytes


class Spent(NamedTuple):
    """Traffic and virtual time, counted from before the agents connect."""

    ip_bytes: float
    seconds: float


class Milestone(NamedTuple):
    """A cost, and what is spent if that schedule is committed at once."""

    cost: float
    spent: Spent


class PlayedTrial(Record):
    """How it went. Unless every EV accepted its commit, it has no milestones and no costs."""

    evs: int
    status: str
    agreed: bool
    rounds: int
    spent: Spent
    medium_bytes: int | None
    milestones: dict[Cost, list[Milestone]]
    """Each schedule that cost less than all before it."""
    final: dict[Cost, float]
    """The committed schedule's costs, less any that overflows."""
    peak_load_kw: float
    modulating_evs: int
    pausing_evs: int
    monthly_mb: float
    monthly_tls_mb: float
    warnings: list[str]


class _Timekeeper(Wrapper):
    """The transformer, with each schedule that it holds for the whole fleet noted down."""

    def __init__(self, recorder: Recorder) -> None:
        super().__init__(recorder)
        self._recorder = recorder
        self._version: int | None = None
        self.ev_loads_w: list[Ints] = []
        self.spent: list[Spent] = []
        self.before_commit: Spent | None = None
        self.ended_s = 0.0

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        outputs, agent = self._recorder.handle(event, now), self._recorder.agent
        self.ended_s = now
        if self.before_commit or agent.state in ("claiming", "gathering"):
            return outputs
        # The outputs are not counted yet, so this leaves out the next question, or the commit.
        spent, schedule = Spent(self._recorder.tally.modelled_ip_bytes, now), agent.schedule
        if agent.state != "negotiating":
            self.before_commit = spent
        if schedule.version != self._version and len(schedule.members) == agent.plan.expected:
            self._version = schedule.version
            self.ev_loads_w.append(schedule.load_w - agent.plan.exogenous_w)
            self.spent.append(spent)
        return outputs


def truth_of(scenario: Scenario, tail_hours: float) -> Night:
    """The night as it turns out, with the hours after it."""
    exact = scenario.model_dump(exclude_unset=True, exclude={"forecast"})
    return prepare(load_scenario(exact, {"game.tail_hours": tail_hours}))


def play_trial(
    own: Mapping[str, ResolvedAlgorithm], tail_hours: float, task: tuple[Scenario, Candidate]
) -> PlayedTrial:
    """Play a night, and judge its schedules on the true demand."""
    scenario, candidate = task
    night = candidate.night(scenario, own)
    recorder = Recorder(night, new_agent(night, scored=False), None)
    keeper, protocol = _Timekeeper(recorder), night.scenario.protocol
    fleet = Fleet(night.vehicles, protocol, scenario.seed, night.roles())
    network = fleet.in_memory(keeper, recorder.tally, recorder.ev_noted)
    with during(f"on the night of {scenario.night.date}, with seed {scenario.seed}"):
        network.run()
        result = recorder.result("memory")
    evs, spent = len(night.vehicles), Spent(recorder.tally.modelled_ip_bytes, keeper.ended_s)
    # An EV confirms only a profile that meets its need.
    agreed = len(result.schedule) == evs and not result.unresponsive
    milestones, final = (
        _judged(keeper, spent, truth_of(scenario, tail_hours)) if agreed else ({}, {})
    )
    outcome = result.comparison.agreed
    modulating_evs, pausing_evs = _count_modulating_and_pausing(night, result)
    return PlayedTrial(
        evs=evs,
        status=result.status,
        agreed=agreed,
        rounds=result.rounds,
        spent=spent,
        medium_bytes=result.signalling.medium_bytes,
        milestones=milestones,
        final=final,
        peak_load_kw=outcome.peak_load_kw,
        modulating_evs=modulating_evs,
        pausing_evs=pausing_evs,
        monthly_mb=monthly_megabytes(recorder.tally, evs, tls=False),
        monthly_tls_mb=monthly_megabytes(recorder.tally, evs, tls=True),
        warnings=negotiation_warnings(result)
        + overload_warnings(outcome.peak_hot_spot_c, outcome.overload),
    )


def _judged(
    keeper: _Timekeeper, total: Spent, truth: Night
) -> tuple[dict[Cost, list[Milestone]], dict[Cost, float]]:
    """Each milestone pays for a commit like the one that ended the trial."""
    milestones: dict[Cost, list[Milestone]] = {}
    final: dict[Cost, float] = {}
    if not keeper.spent or not keeper.before_commit:
        return milestones, final
    commit = np.subtract(total, keeper.before_commit)
    for name, costs in added_costs(truth, np.array(keeper.ev_loads_w) / 1000).items():
        least, milestones[name] = inf, []
        for cost, spent in zip(costs.tolist(), keeper.spent, strict=True):
            if cost < least:
                least = cost
                milestones[name].append(Milestone(cost, Spent(*(commit + spent).tolist())))
        if isfinite(costs[-1]):
            final[name] = float(costs[-1])
    return milestones, final


def _count_modulating_and_pausing(night: Night, result: Result) -> tuple[int, int]:
    """The EVs that draw less than they could in some slot, and those that stop and start again."""
    needs = {ev.id: ev.need for ev in night.vehicles}
    modulating = pausing = 0
    for charge in result.schedule:
        watts = np.trim_zeros(np.rint(1000 * np.array(charge.drawn_kw(night.clock.slots))))
        modulating += tuple(watts[watts > 0].tolist()) != needs[charge.id].watts
        pausing += not watts.all()
    return modulating, pausing
