"""The studies by name. Each is a module here or in `paper`, with a function `study`."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from ...errors import InputError
from .._results.findings import Findings
from .._scenario.scenario import Scenario

if TYPE_CHECKING:
    from .._batch.batch import Batch

Study = Callable[[Scenario, bool, "Batch"], Findings]
"""From a scenario, whether to use the full setting, and the batch that plays the runs."""

ARENA = "arena"
"""The one study that also takes `algorithms`."""

PAPER_STUDIES = {
    "convergence": "probability of convergence by fleet size, on the data and on Gaussian draws",
    "iterations": "iterations to converge by fleet size",
    "potential": "each EV's cost and the potential, turn by turn",
    "hot-spot": "the hot spot on the worst and the best day",
    "lifetime": "lifetime by fleet size and policy, with perfect and noisy forecasts",
    "forecast-noise": "lifetime by forecast noise and policy",
    "charging-power": "the charging power that gives the longest life",
    "pareto": "ageing against losses, for two thermal inertias",
    "losses": "the paper's Table I: night losses by fleet size and policy",
    "charging-cost": "what drivers pay under two-rate and spot prices",
}

STUDIES = {
    **PAPER_STUDIES,
    "decentralisation": "how far equilibria fall short of a central optimum",
    "signalling": "messages, bytes, time and schedule quality by fleet size, variant and loss",
    ARENA: "which algorithm to deploy on each link: every one, and your own, at equal quality",
}


def chosen(name: str) -> list[str]:
    """The studies that a name, or "all", stands for. Raises `InputError` for an unknown one."""
    if name != "all" and name not in STUDIES:
        raise InputError(f"there is no study {name!r}: choose all, {', '.join(STUDIES)}")
    return list(STUDIES) if name == "all" else [name]


def load_study(name: str) -> Study:
    """Import a study only when it is wanted, so that its libraries do not slow the others."""
    package = f"{__package__}.paper" if name in PAPER_STUDIES else __package__
    return importlib.import_module(f".{name.replace('-', '_')}", package).study
