"""Electric vehicles that agree over MQTT on charging times that spare their transformer.

The names in `__all__`, and `evswarm.transformer`, are the public API. The rest is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .agents._chargers.polled import Charger, ChargerState
    from .agents._memory import MemoryNetwork
    from .agents._mqtt.address import Credentials
    from .errors import AlgorithmError, EvswarmError, InputError
    from .protocol._algorithms.interface import (
        Algorithm,
        Answered,
        EvView,
        HouseView,
        TransformerView,
    )
    from .protocol._machine import HostEvent, Identity, Machine, Note, Received, Send
    from .sim._api.district import district
    from .sim._api.machines import run_machines
    from .sim._api.night import run, run_async
    from .sim._api.simulate import simulate
    from .sim._api.sweep import sweep
    from .sim._api.year import capacity, year
    from .sim._results.result import Result, load_result
    from .sim._results.simulation import SimulationResult, load_simulation
    from .sim._scenario.costs import Costs
    from .sim._scenario.scenario import Scenario
    from .sim._scenario.scenario_file import load_scenario
    from .sim._studies.district_summary import DistrictResult
    from .sim._studies.sweep import SweepResult
    from .sim._year.capacity import CapacityResult
    from .sim._year.summary import YearResult

__all__ = [
    "Algorithm",
    "AlgorithmError",
    "Answered",
    "CapacityResult",
    "Charger",
    "ChargerState",
    "Costs",
    "Credentials",
    "DistrictResult",
    "EvView",
    "EvswarmError",
    "HostEvent",
    "HouseView",
    "Identity",
    "InputError",
    "Machine",
    "MemoryNetwork",
    "Note",
    "Received",
    "Result",
    "Scenario",
    "Send",
    "SimulationResult",
    "SweepResult",
    "TransformerView",
    "YearResult",
    "capacity",
    "district",
    "load_result",
    "load_scenario",
    "load_simulation",
    "run",
    "run_async",
    "run_machines",
    "simulate",
    "sweep",
    "year",
]

# Imported on first use, so that an agent on a small computer loads only what it needs.
_HOMES = {
    ".agents._chargers.polled": ["Charger", "ChargerState"],
    ".agents._memory": ["MemoryNetwork"],
    ".agents._mqtt.address": ["Credentials"],
    ".errors": ["AlgorithmError", "EvswarmError", "InputError"],
    ".protocol._algorithms.interface": [
        "Algorithm",
        "Answered",
        "EvView",
        "HouseView",
        "TransformerView",
    ],
    ".protocol._machine": ["HostEvent", "Identity", "Machine", "Note", "Received", "Send"],
    ".sim._api.district": ["district"],
    ".sim._api.machines": ["run_machines"],
    ".sim._api.night": ["run", "run_async"],
    ".sim._api.simulate": ["simulate"],
    ".sim._results.simulation": ["SimulationResult", "load_simulation"],
    ".sim._api.sweep": ["sweep"],
    ".sim._api.year": ["capacity", "year"],
    ".sim._results.result": ["Result", "load_result"],
    ".sim._scenario.costs": ["Costs"],
    ".sim._scenario.scenario": ["Scenario"],
    ".sim._scenario.scenario_file": ["load_scenario"],
    ".sim._studies.district_summary": ["DistrictResult"],
    ".sim._studies.sweep": ["SweepResult"],
    ".sim._year.capacity": ["CapacityResult"],
    ".sim._year.summary": ["YearResult"],
}


def __getattr__(name: str) -> object:
    if name == "transformer":
        return import_module(".transformer", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "transformer"]
