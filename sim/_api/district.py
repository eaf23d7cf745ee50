"""Many feeders on one broker."""

import os
from collections.abc import Iterable, Mapping
from typing import cast

from ...agents._mqtt.address import Credentials
from ...errors import InputError
from ...protocol._limits import MAX_FEEDERS, MAX_PROCESSES
from .._scenario.algorithms import Choice, resolve
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import Source, load_scenario
from .._studies.district import prepare_feeders, run_district
from .._studies.district_summary import DistrictResult
from . import arguments


def district(
    scenarios: Source | Iterable[Source] = None,
    *,
    copies: int = 1,
    broker: str | None = None,
    out: str | os.PathLike[str] | None = None,
    algorithm: Choice = None,
    credentials: Credentials | None = None,
    processes: int = 1,
    cluster: str | None = None,
    at_once: int = 10,
) -> DistrictResult:
    """Play a night on many feeders that share one broker, and sum them up.

    `scenarios` is anything that `load_scenario` takes, or a list of such. Each gives `copies`
    feeders, with seeds counted up from its own. The feeders are shared among `processes` workers,
    each of which plays `at_once` at the same time. With `cluster`, the address of a Dask scheduler,
    there are that many on each of its workers. `broker`, `algorithm` and `credentials` are as for
    `run`. Files are written only if `out` names a folder, and the same call then resumes an
    unfinished district.

    A feeder that fails becomes a row with the status "failed", and the result's `errors` says why.
    Raises `InputError` for bad input, and `EvswarmError` if the broker or the cluster cannot start.
    """
    arguments.check_login(broker, credentials)
    arguments.check_cluster(cluster)
    copies = arguments.checked_count("copies", copies, MAX_FEEDERS)
    loaded = [load_scenario(source) for source in _listed(scenarios)]
    if not loaded:
        raise InputError("`scenarios` is empty, and a district needs at least one feeder")
    return run_district(
        prepare_feeders(loaded, copies, resolve(algorithm)),
        arguments.checked_out(out),
        broker=broker,
        credentials=credentials,
        processes=arguments.checked_count("processes", processes, MAX_PROCESSES),
        cluster=cluster,
        at_once=arguments.checked_count("at_once", at_once),
    )


def _listed(scenarios: Source | Iterable[Source]) -> list[Source]:
    if isinstance(scenarios, Iterable) and not isinstance(scenarios, str | Mapping | Scenario):
        return list(scenarios)
    return [cast("Source", scenarios)]
