"""`evswarm simulate`."""

from typing import Annotated

from . import options as o
from .summary import print_summary


def simulate(
    scenario: o.ScenarioFile = None,
    days: Annotated[
        int | None,
        o.option("days", "Play this many times 24 hours. Default: the one night.", metavar="N"),
    ] = None,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    broker: Annotated[
        str | None,
        o.option(
            "broker",
            "none, memory, embedded, mosquitto or a URL. Default: Mosquitto if it is installed.",
            metavar="B",
        ),
    ] = None,
    foresight: Annotated[
        bool, o.option("foresight", "Compare with the same cars known in advance.")
    ] = False,
    out: o.Out = None,
    credentials: o.Login = o.ANONYMOUS,
    _logs: o.Logs = None,
) -> None:
    """Let time pass: cars come unannounced, and the swarm plans again for each.

    Example: evswarm simulate --days 7 --algorithm llf --set transformer.limit_kw=120
    """
    from .._api.simulate import simulate as play
    from .._results.progress import show_progress
    from .._results.simulation import simulation_summary
    from .._store.folder import new_folder

    loaded, out = o.scenario_from(scenario, settings), out or new_folder("simulation")
    with show_progress():
        result = play(
            loaded,
            days=days,
            algorithm=algorithm,
            broker=broker,
            foresight=foresight,
            out=out,
            credentials=o.login_to(broker, credentials),
        )
    print_summary(simulation_summary(result), out)
