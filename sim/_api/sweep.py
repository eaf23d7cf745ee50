"""A grid of nights."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from ...agents._mqtt.address import Credentials
from ...errors import InputError
from .._scenario.algorithms import Choice, resolve
from .._scenario.costs import Costs
from .._scenario.scenario_file import Source, load_scenario
from .._scenario.simulation import MAX_DAYS
from .._studies.measures import ONE_NIGHT, time_passing
from .._studies.sweep import SweepResult, run_sweep
from .._studies.sweep_grid import SweepGrid, checked_varied
from . import arguments


def sweep(
    scenario: Source = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 5,
    broker: str = "memory",
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    costs: Costs | None = None,
    algorithm: Choice = None,
    credentials: Credentials | None = None,
    simulate: bool = False,
    days: int | None = None,
) -> SweepResult:
    """Play a night for every combination of some keys' values, with each of `seeds` seeds.

    `scenario` is anything that `load_scenario` takes, and `vary` maps dotted keys to their values,
    such as {"fleet.count": [5, 10]}. The nights run in `jobs` processes (by default, one for each
    core), or on the Dask cluster whose address is `scheduler`. `credentials` are for a `broker`
    that is a URL. Files are written only if `out` names a folder, and the same call then resumes
    an unfinished sweep. A night that fails in memory becomes a row with the status "failed".
    `costs` and `algorithm` are as for `run`. With `simulate` or `days`, each run is one of
    `evswarm.simulate`, whose `broker` may also be "none". Raises `InputError` for bad input, and
    `EvswarmError` if the algorithm, a real broker or a worker fails.
    """
    arguments.check_login(broker, credentials)
    if not isinstance(scheduler, str | None):  # pyright: ignore[reportUnnecessaryIsInstance]
        raise InputError(f"`scheduler` needs an address like tcp://HOST:8786, not {scheduler!r}")
    days = None if days is None else arguments.checked_count("days", days, MAX_DAYS)
    grid = SweepGrid(
        load_scenario(scenario),
        checked_varied({} if vary is None else vary),
        arguments.checked_count("seeds", seeds),
        arguments.checked_costs(costs),
        resolve(algorithm),
        time_passing(days) if simulate or days else ONE_NIGHT,
    )
    return run_sweep(
        grid,
        arguments.checked_out(out),
        broker=broker,
        credentials=credentials,
        jobs=arguments.checked_jobs(jobs),
        scheduler=scheduler,
    )
