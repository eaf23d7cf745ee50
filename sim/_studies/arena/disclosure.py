"""What an EV's messages give away about its stay, found by experiment.

A twin of the EV, which comes or goes one slot earlier or later, is given all that the EV heard. If
it sends the very same messages, the transformer cannot tell the two apart. If no twin does, the
messages pin that time down. This needs no knowledge of what an algorithm's messages mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ....agents._memory import MemoryNetwork
from ....protocol._machine import Event, Output, Send, Wrapper
from ....protocol._need import Need
from ....protocol._rounds.ev import EvAgent
from ..._scenario.algorithms import ResolvedAlgorithm
from ..._scenario.night import Night
from ..._scenario.scenario import Scenario
from ..._world.run import new_agent
from .candidates import Candidate

MOST_EVS_TRIED = 20


class Disclosure(NamedTuple):
    """Of so many EVs, how many had their arrival pinned down, and how many their departure."""

    evs: int
    arrivals: int
    departures: int


class _Overheard(Wrapper):
    """An EV, with each event that it handled and what it sent in answer."""

    def __init__(self, night: Night, ev_id: str, need: Need) -> None:
        super().__init__(_agent(night, ev_id, need))
        self._night, self._id, self._need = night, ev_id, need
        self._steps: list[tuple[Event, float, list[Send]]] = []

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        outputs = self._inner.handle(event, now)
        self._steps.append((event, now, _sent(outputs)))
        return outputs

    def gives_away(self, time: str) -> bool:
        """Whether no twin with another "arrival", or another "departure", sends the same."""
        need = self._need
        twins = (replace(need, **{time: getattr(need, time) + shift}) for shift in (-1, 1))
        return not any(self._is_like(twin) for twin in twins)

    def _is_like(self, need: Need) -> bool:
        if need.arrival < 0 or need.departure > self._night.clock.slots or not need.starts:
            return False
        twin = _agent(self._night, self._id, need)
        return all(_sent(twin.handle(event, now)) == sent for event, now, sent in self._steps)


def disclosure_of(
    own: Mapping[str, ResolvedAlgorithm], task: tuple[Scenario, Candidate]
) -> Disclosure:
    """Play the night on a perfect link, and try the twins of its first EVs."""
    scenario, candidate = task
    night = candidate.night(scenario, own)
    evs = [_Overheard(night, ev.id, ev.need) for ev in night.vehicles]
    network = MemoryNetwork()
    for machine in (new_agent(night, scored=False), *evs):
        network.add(machine)
    network.run()
    tried = evs[:MOST_EVS_TRIED]
    return Disclosure(
        len(tried),
        arrivals=sum(ev.gives_away("arrival") for ev in tried),
        departures=sum(ev.gives_away("departure") for ev in tried),
    )


def _agent(night: Night, ev_id: str, need: Need) -> EvAgent:
    feeder, patience_s = night.plan.feeder, night.scenario.protocol.fallback_after_s
    return EvAgent(ev_id, need, night.roles(), feeder=feeder, session=1, patience_s=patience_s)


def _sent(outputs: Sequence[Output]) -> list[Send]:
    return [output for output in outputs if isinstance(output, Send)]
