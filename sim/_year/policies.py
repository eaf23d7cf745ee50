"""The policies: the algorithms that have a batch solver, which plays many nights without messages.

Each solver is a module here with a function `charge`.
"""

import importlib
from typing import Literal, get_args

from ...protocol._algorithms.best_response.modes import MODES
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.scenario import Scenario
from .nights import Charging, Nights

Policy = Literal["best-response", "plug-and-charge", "gan", "shinwari"]
POLICIES: tuple[Policy, ...] = get_args(Policy)

LABELS: dict[Policy, str] = {
    "best-response": "Algorithm 1",
    "plug-and-charge": "Plug and charge",
    "gan": "Gan et al.",
    "shinwari": "Shinwari et al.",
}


def has_solver(algorithm: ResolvedAlgorithm, scenario: Scenario) -> bool:
    """Whether its nights can be solved without agents. Best response in waves cannot."""
    in_waves = algorithm.picks_starts and MODES[scenario.protocol.mode].in_waves
    return algorithm.is_named and algorithm.name in POLICIES and not in_waves


def charge_under(policy: str, nights: Nights) -> Charging:
    """What the policy's solver decides for these nights."""
    return importlib.import_module(f".{policy.replace('-', '_')}", __package__).charge(nights)


def label_of(policy: str, custom_code: list[str]) -> str:
    """What summaries and figures call a policy. A user's algorithm goes by its own name."""
    own = any(part.startswith("algorithm ") for part in custom_code)
    return LABELS[policy] if policy in LABELS and not own else policy
