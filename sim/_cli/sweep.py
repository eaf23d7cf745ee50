"""`evswarm sweep`."""

from typing import Annotated

from ...errors import EvswarmError, InputError
from .._scenario.scenario_file import parse_overrides
from . import options as o
from .summary import console


def sweep(
    scenario: o.ScenarioFile = None,
    vary: Annotated[
        list[str] | None,
        o.option("vary", "A scenario key and its values. Repeat it for more.", metavar="KEY=V1,V2"),
    ] = None,
    seeds: Annotated[
        int, o.option("seeds", "Runs of each cell, from the scenario's seed.", metavar="N", min=1)
    ] = 5,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    broker: Annotated[
        str, o.option("broker", "memory, embedded, mosquitto or a URL.", metavar="B")
    ] = "memory",
    simulate: Annotated[
        bool, o.option("simulate", "Let time pass in each run. --broker may then be none.")
    ] = False,
    days: Annotated[
        int | None, o.option("days", "Simulate this many days in each run.", metavar="N")
    ] = None,
    jobs: o.Jobs = None,
    scheduler: Annotated[
        str | None, o.option("scheduler", "Run on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    out: o.Out = None,
    credentials: o.Login = o.ANONYMOUS,
) -> None:
    """Play every combination of some keys' values. Restarted with the same --out, it resumes.

    Example: evswarm sweep --vary fleet.count=5,10,20 --vary protocol.mode=broadcast,unicast
    """
    from .._api import sweep as api
    from .._results.progress import show_progress
    from .._store.folder import new_folder
    from .._studies.sweep_grid import parse_varied

    o.start_logs("auto", "warning")
    varied = parse_varied(vary or ())
    if both := sorted(varied.keys() & parse_overrides(settings or ()).keys()):
        raise InputError(f"{both[0]} is in both --set and --vary")
    loaded, out = o.scenario_from(scenario, settings), out or new_folder("sweep")
    with show_progress():
        result = api.sweep(
            loaded,
            vary=varied,
            seeds=seeds,
            broker=broker,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            algorithm=algorithm,
            credentials=o.login_to(broker, credentials),
            simulate=simulate,
            days=days,
        )
    console().print(*result.summary, f"Results are in {out}; open report.html there.", sep="\n")
    if errors := result.errors:
        raise EvswarmError(f"{len(errors)} of the runs failed; the first: {errors[0]}")
