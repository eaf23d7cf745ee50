"""Time passing, from a scenario to its result and its files."""

import os

from ...agents._loop import run_sync
from ...agents._mqtt.address import Credentials
from ...errors import InputError
from .._report.files import optional_folder, write_simulation
from .._results.simulation import SimulationResult
from .._scenario.algorithms import Choice
from .._scenario.scenario_file import Source, load_scenario
from .._scenario.simulation import MAX_DAYS, prepare_simulation
from .._world.simulate import NO_BROKER, play_simulation
from . import arguments


def simulate(
    scenario: Source = None,
    *,
    days: int | None = None,
    algorithm: Choice = None,
    broker: str | None = None,
    foresight: bool = False,
    out: str | os.PathLike[str] | None = None,
    credentials: Credentials | None = None,
) -> SimulationResult:
    """Let time pass: cars come unannounced, the swarm plans again, and the cars draw.

    It plays the scenario's one night, or else `days` times 24 hours from the start of that night
    and on until those cars have left. `broker` is one that `run` takes, or "none" for the same
    result with no messages and no counts. With `foresight`, the result's `comparison` also has the
    same cars known in advance. The other arguments are those of `run`.

    Raises `InputError` for bad input, and `EvswarmError` if the simulation fails.
    """
    days = None if days is None else arguments.checked_count("days", days, MAX_DAYS)
    if type(foresight) is not bool:
        raise InputError(f"`foresight` must be True or False, not {foresight!r:.80}")
    arguments.check_login(broker, credentials)
    simulation = prepare_simulation(
        load_scenario(scenario), algorithm, days, with_messages=broker != NO_BROKER
    )
    with optional_folder(arguments.checked_out(out)) as folder:
        result = run_sync(play_simulation(simulation, broker, credentials, foresight=foresight))
        if folder:
            write_simulation(folder, simulation.scenario, result)
    return result
