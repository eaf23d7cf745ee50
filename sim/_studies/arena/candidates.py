"""Who plays, and in which encoding."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ....errors import InputError
from ..._scenario.algorithms import RIVALS, Choice, ResolvedAlgorithm, resolve
from ..._scenario.night import Night, prepare
from ..._scenario.scenario import Scenario
from ..._scenario.scenario_file import load_scenario
from .costs import COSTS, Cost

PAPER = "paper"
_LEANEST = {"encoding": "tight", "qos": 0, "mqtt_version": "5"}
_BEST_RESPONSE: dict[str, dict[str, Any]] = {
    PAPER: {"mode": "broadcast", "encoding": "json", "qos": 1, "mqtt_version": "3.1.1"},
    "unicast": {"mode": "unicast"},
    "waves": {"mode": "concurrent", "standing_proposals": True},
}
BEST_RESPONSE_NAMES = tuple(_BEST_RESPONSE)


class Candidate(NamedTuple):
    """An algorithm and the keys that it plays with."""

    name: str
    aim: Cost | None
    """Best response plays once for each cost, and aims at it. The others play once for both."""
    keys: dict[str, Any]

    @property
    def label(self) -> str:
        return f"{self.name}, aiming at {self.aim}" if self.aim else self.name

    def night(self, scenario: Scenario, own: Mapping[str, ResolvedAlgorithm]) -> Night:
        """The night as it plays it. `own` has the user's algorithms by name."""
        algorithm = None if self.aim else own.get(self.name, self.name)
        return prepare(load_scenario(scenario, self.keys), algorithm=algorithm)


def own_algorithms(choices: Sequence[Choice | ResolvedAlgorithm]) -> dict[str, ResolvedAlgorithm]:
    """The further algorithms by name. The rivals always play, so naming one adds nothing."""
    own: dict[str, ResolvedAlgorithm] = {}
    for algorithm in map(resolve, choices):
        plays_anyway = algorithm.picks_starts or (algorithm.is_named and algorithm.name in RIVALS)
        if not plays_anyway:
            if algorithm.name in (*_BEST_RESPONSE, *RIVALS, *own):
                raise InputError(
                    f"two algorithms are called {algorithm.name}: give yours another name"
                )
            own[algorithm.name] = algorithm
    return own


def lean_protocol(scenario: Scenario) -> dict[str, Any]:
    """The protocol keys of all but the paper's: the leanest, where the scenario does not choose."""
    return _LEANEST | scenario.protocol.model_dump(include=set(_LEANEST), exclude_unset=True)


def candidates_of(scenario: Scenario, own: Sequence[str], tail_hours: float) -> list[Candidate]:
    """Best response in three ways for each cost, then the rivals, then the user's own."""

    def keys(protocol: dict[str, Any]) -> dict[str, Any]:
        return {f"protocol.{k}": value for k, value in (lean_protocol(scenario) | protocol).items()}

    aims = {"losses": {"game.alpha": 0}, "ageing": {"game.alpha": 1, "game.tail_hours": tail_hours}}
    return [
        *(
            Candidate(name, cost, keys(protocol) | aims[cost])
            for cost in COSTS
            for name, protocol in _BEST_RESPONSE.items()
        ),
        *(Candidate(name, None, keys({})) for name in RIVALS),
        *(Candidate(name, None, keys({}) | {"game.tail_hours": tail_hours}) for name in own),
    ]
