"""Finds and checks the algorithm that a user names.

Only a command line or a Python caller can name one, so no file or message causes an import.
"""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

from ...errors import AlgorithmError, InputError
from ...protocol._algorithms.admm import Admm
from ...protocol._algorithms.best_response.game import NetworkCost
from ...protocol._algorithms.best_response.roles import BestResponse
from ...protocol._algorithms.best_response.scorekeeper import PrivateCosts
from ...protocol._algorithms.central import Central
from ...protocol._algorithms.edf import Edf
from ...protocol._algorithms.exchange.roles import Exchange
from ...protocol._algorithms.exchange.user_code import signal_model
from ...protocol._algorithms.gan import Gan
from ...protocol._algorithms.interface import Algorithm, name_of
from ...protocol._algorithms.llf import Llf
from ...protocol._algorithms.plug_and_charge import PlugAndCharge
from ...protocol._algorithms.shinwari import Shinwari
from ...protocol._limits import MAX_ROUNDS, NAME_RULE, is_name
from ...protocol._rounds.roles import Roles
from ...protocol._wire.messages import BEST_RESPONSE
from .._plug_ins import imported, is_subclass
from .costs import Costs
from .scenario import Scenario

Choice = Algorithm | type[Algorithm] | str | None
"""An algorithm, its class, a built-in one's name, or `module:Class`. None is best response."""

RIVALS: dict[str, type[Algorithm]] = {kind.name: kind for kind in (Gan, Shinwari, Admm, Central)}
"""The built-in algorithms that flatten the load, which the arena compares with best response."""
BUILT_IN = RIVALS | {kind.name: kind for kind in (PlugAndCharge, Edf, Llf)}


@dataclass(frozen=True)
class ResolvedAlgorithm:
    """The algorithm that plays: its name, what it can do, and its roles for the agents."""

    name: str
    code: Algorithm | None
    """None for best response, which has messages and roles of its own."""
    is_built_in: bool = True
    """Whether it is one of evswarm's own. A user's subclass or namesake is not."""
    is_named: bool = True
    """Whether the user gave only its name, so that the scenario's keys set its parameters."""

    @property
    def picks_starts(self) -> bool:
        """Whether each EV only chooses when its one unbroken charge starts, as in the paper.

        Only such an algorithm reads the costs of `[game]`, custom costs and `protocol.mode`.
        """
        return self.code is None

    @property
    def is_uncontrolled(self) -> bool:
        """Whether cars charge from the moment that they plug in, even before any plan is made."""
        return type(self.code) is PlugAndCharge

    @property
    def varies_power(self) -> bool:
        """Whether it may give a car any power in any slot, and not the car's own shape."""
        return not (self.picks_starts or self.is_uncontrolled)

    @property
    def may_fall_short(self) -> bool:
        """Whether it may give a car less than its need, to keep to `transformer.limit_kw`."""
        return self.code is not None and self.code.may_fall_short

    @property
    def reads_gan_weight(self) -> bool:
        """Whether it is Gan's algorithm with the scenario's weight, and not with the user's own."""
        return self.is_named and self.name == Gan.name

    @property
    def custom_code(self) -> list[str]:
        """How a result names the algorithm's code, if that is the user's own."""
        kind = type(self.code)
        return [] if self.is_built_in else [f"algorithm {kind.__module__}:{kind.__qualname__}"]

    def roles(
        self,
        scenario: Scenario,
        network_cost: NetworkCost | None = None,
        private_costs: PrivateCosts | None = None,
    ) -> Roles:
        """What plays the algorithm at the transformer and at each EV."""
        if self.code is None:
            return BestResponse(network_cost, private_costs)
        if self.reads_gan_weight:
            return Exchange(Gan(scenario.game.gan_weight))
        return Exchange(self.code)

    def with_round_limit(self, scenario: Scenario) -> Scenario:
        """The scenario with the algorithm's own round limit, unless the scenario sets one."""
        limit = self.code and self.code.max_rounds
        if limit is None or "max_rounds" in scenario.game.model_fields_set:
            return scenario
        game = scenario.game.model_copy(update={"max_rounds": limit})
        return scenario.model_copy(update={"game": game})


def resolve(choice: "Choice | ResolvedAlgorithm") -> ResolvedAlgorithm:
    """The algorithm that a user has chosen. The user's own is imported and checked."""
    if isinstance(choice, ResolvedAlgorithm):
        return choice
    if choice is None or choice == BEST_RESPONSE:
        return ResolvedAlgorithm(BEST_RESPONSE, None)
    if isinstance(choice, str) and choice in BUILT_IN:
        return ResolvedAlgorithm(choice, BUILT_IN[choice]())
    code = _checked(_imported(choice) if isinstance(choice, str) else choice)
    return ResolvedAlgorithm(name_of(code), code, type(code) in BUILT_IN.values(), is_named=False)


def custom_code_of(costs: Costs, algorithm: "Choice | ResolvedAlgorithm" = None) -> list[str]:
    """The user's own code, as a result names it: "algorithm module:Class", "costs.network"."""
    names = [f"costs.{name}" for name, function in vars(costs).items() if function is not None]
    return resolve(algorithm).custom_code + names


def _imported(choice: str) -> object:
    where, colon, name = choice.rpartition(":")
    if not (where and colon and name.isidentifier()):
        known = ", ".join([BEST_RESPONSE, *BUILT_IN])
        raise InputError(
            f"algorithm {choice[:80]!r} is not one of {known}, nor of the form module:Class"
        )
    return imported(choice, Algorithm)


def _checked(given: Any) -> Algorithm:
    if not (isinstance(given, Algorithm) or is_subclass(given, Algorithm)):
        raise InputError(
            f"the algorithm must be a subclass of evswarm.Algorithm, not {given!r:.80}"
        )
    label = (given if inspect.isclass(given) else type(given)).__name__
    if inspect.isabstract(given):
        raise InputError(f"{label} must define both `coordinate` and `respond`")
    if inspect.isclass(given):
        try:
            inspect.signature(given).bind()
        except TypeError as error:
            raise InputError(
                f"{label} is called without arguments ({error}): give them defaults"
            ) from None
    try:
        algorithm: Any = copy.deepcopy(given() if inspect.isclass(given) else given)
    except (Exception, SystemExit) as error:
        raise AlgorithmError(
            f"cannot make a {label} for each agent: {type(error).__name__}: {error}"
        ) from error
    name, limit = name_of(algorithm), algorithm.max_rounds
    if type(name) is not str or not is_name(name) or name == BEST_RESPONSE:
        raise InputError(f"{label}.name must be {NAME_RULE}, and not {BEST_RESPONSE}")
    if limit is not None and not (type(limit) is int and 1 <= limit <= MAX_ROUNDS):
        raise InputError(f"{label}.max_rounds must be a whole number from 1 to {MAX_ROUNDS:,}")
    if type(algorithm.may_fall_short) is not bool:
        raise InputError(f"{label}.may_fall_short must be True or False")
    signal_model(algorithm)  # resolves the annotation while its module is at hand
    return algorithm
