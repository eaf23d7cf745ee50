"""`evswarm year` and `evswarm capacity`."""

from typing import Annotated, cast

from ...protocol._limits import MAX_EVS
from .._year.policies import POLICIES, Policy
from . import options as o
from .summary import print_findings


def year(
    scenario: o.ScenarioFile = None,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    policy: Annotated[Policy, o.option("policy", "How the EVs charge.")] = "best-response",
    broker: Annotated[
        str | None,
        o.option("broker", "Negotiate each night over this broker. Default: none.", metavar="B"),
    ] = None,
    seeds: Annotated[
        int, o.option("seeds", "Play so many seeds, for the lifetime's range.", metavar="N", min=1)
    ] = 1,
    out: o.Out = None,
    credentials: o.Login = o.ANONYMOUS,
) -> None:
    """Play every night of a year: lifetime, losses, hot spot, cost and convergence.

    Example: evswarm year --policy gan --set fleet.count=10 --set forecast.fsnr_db=4 --seeds 12
    """
    from .._api import year as api
    from .._results.progress import show_progress
    from .._store.folder import new_folder

    o.start_logs("auto", "warning")
    loaded, out = o.scenario_from(scenario, settings), out or new_folder("year")
    login = o.login_to(broker, credentials)
    named = None if policy == "best-response" else policy  # the default yields to --algorithm
    with show_progress():
        result = api.year(
            loaded,
            policy=named,
            algorithm=algorithm,
            broker=broker,
            out=out,
            credentials=login,
            seeds=seeds,
        )
    print_findings(result, out)


def capacity(
    scenario: o.ScenarioFile = None,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    lifetime_years: Annotated[
        float | None,
        o.option("lifetime-years", "The least lifetime. Default: 30, if alone.", min=0),
    ] = None,
    hot_spot_c: Annotated[float | None, o.option("hot-spot-c", "The highest hot spot.")] = None,
    policy: Annotated[
        list[str] | None,
        o.option("policy", f"{', '.join(POLICIES)}; repeatable. Default: all.", metavar="P"),
    ] = None,
    most_evs: Annotated[
        int, o.option("most-evs", "Search no further.", min=1, max=MAX_EVS)
    ] = 1_000,
    placements: Annotated[
        int | None,
        o.option("placements", "On a street, so many to try. Default: 10.", metavar="N", min=1),
    ] = None,
    every_size: Annotated[bool, o.option("every-size", "On a street, skip no size.")] = False,
    jobs: o.Jobs = None,
    out: o.Out = None,
) -> None:
    """Find the most EVs that the transformer, and any street, can host under each policy.

    Example: evswarm capacity --lifetime-years 35 --policy best-response
    """
    from .._api import year as api
    from .._results.progress import show_progress
    from .._store.folder import new_folder

    o.start_logs("auto", "warning")
    loaded, out = o.scenario_from(scenario, settings), out or new_folder("capacity")
    with show_progress():
        result = api.capacity(
            loaded,
            lifetime_years=lifetime_years,
            hot_spot_c=hot_spot_c,
            policy=cast("list[Policy] | None", policy),  # which it checks
            algorithm=algorithm,
            most_evs=most_evs,
            placements=placements,
            every_size=every_size,
            jobs=jobs,
            out=out,
        )
    print_findings(result, out)
