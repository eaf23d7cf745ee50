"""`evswarm run`."""

from dataclasses import replace
from typing import Annotated

from ...errors import InputError
from ...protocol._limits import MAX_EVS, MAX_PROCESSES
from . import options as o
from .summary import print_summary


def run(
    scenario: o.ScenarioFile = None,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    broker: o.AnyBroker = None,
    out: o.Out = None,
    external: Annotated[
        int, o.option("external", "Also wait for this many agents of your own.", min=0, max=MAX_EVS)
    ] = 0,
    processes: Annotated[
        int,
        o.option("processes", "Spread the EVs over this many processes.", min=1, max=MAX_PROCESSES),
    ] = 1,
    cluster: o.Cluster = None,
    credentials: o.Login = o.ANONYMOUS,
    _logs: o.Logs = None,
) -> None:
    """Let a transformer and a swarm of EVs agree on one night's charging.

    Example: evswarm run --set fleet.count=30 --set protocol.mode=unicast
    """
    from ...agents._loop import run_sync
    from .._api.night import run_night
    from .._scenario.night import prepare
    from .._store.folder import new_folder

    night = prepare(o.scenario_from(scenario, settings), algorithm=algorithm)
    if external:
        if "://" not in (broker or ""):
            raise InputError("--external needs a broker that those agents can find: give its URL")
        night = replace(night, plan=replace(night.plan, expected=night.plan.expected + external))
    out = out or new_folder("night")
    result = run_sync(run_night(night, broker, out, credentials, processes, cluster))
    print_summary(result, out)
