"""One night, from a scenario to its result and its files."""

import os
from pathlib import Path

from ...agents._loop import run_sync
from ...agents._mqtt.address import Credentials
from ...protocol._limits import MAX_PROCESSES
from .._report.files import write_run
from .._results.account import require_agreement
from .._results.result import Result
from .._scenario.algorithms import Choice
from .._scenario.costs import Costs
from .._scenario.night import Night, prepare
from .._scenario.scenario_file import Source, load_scenario
from .._store.folder import open_folder
from .._world.run import play_night
from . import arguments


def run(
    scenario: Source = None,
    *,
    broker: str | None = None,
    out: str | os.PathLike[str] | None = None,
    costs: Costs | None = None,
    algorithm: Choice = None,
    credentials: Credentials | None = None,
    processes: int = 1,
    cluster: str | None = None,
) -> Result:
    """Let a swarm agree on a night's charging.

    `scenario` is anything that `load_scenario` takes. `broker` is "memory", "embedded",
    "mosquitto" or a URL; by default Mosquitto if it is installed. Files are written only if `out`
    names a folder. `algorithm` is an `Algorithm`, "gan", "shinwari", "admm", "central" or
    "best-response", which is the default and the only one that takes `costs`. `credentials` log in
    to a broker given by URL, and the EVs are spread over `processes` processes. With `cluster`,
    the address of a Dask scheduler, there are that many on each of its workers.

    Raises `InputError` for bad input, and `EvswarmError` if the run fails.
    """
    return run_sync(
        run_async(
            scenario,
            broker=broker,
            out=out,
            costs=costs,
            algorithm=algorithm,
            credentials=credentials,
            processes=processes,
            cluster=cluster,
        )
    )


async def run_async(
    scenario: Source = None,
    *,
    broker: str | None = None,
    out: str | os.PathLike[str] | None = None,
    costs: Costs | None = None,
    algorithm: Choice = None,
    credentials: Credentials | None = None,
    processes: int = 1,
    cluster: str | None = None,
) -> Result:
    """`run`, for a program that has its own event loop."""
    processes = arguments.checked_count("processes", processes, MAX_PROCESSES)
    arguments.check_login(broker, credentials)
    arguments.check_cluster(cluster)
    night = prepare(load_scenario(scenario), costs, algorithm=algorithm)
    folder = arguments.checked_out(out)
    return await run_night(night, broker, folder, credentials, processes, cluster)


async def run_night(
    night: Night,
    broker: str | None,
    out: Path | None,
    credentials: Credentials | None = None,
    processes: int = 1,
    cluster: str | None = None,
) -> Result:
    """Play a prepared night. Its files go to `out`, even if the night then counts as failed."""
    if out is None:
        result = await play_night(night, broker, credentials, processes, cluster=cluster)
    else:
        with open_folder(out) as folder:
            result = await play_night(night, broker, credentials, processes, folder.trace, cluster)
            write_run(folder, night, result)
    return require_agreement(result)
