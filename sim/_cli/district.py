"""`evswarm district`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...errors import EvswarmError
from ...protocol._limits import MAX_FEEDERS, MAX_PROCESSES
from .._results.table import Row
from .._results.wording import hours_text
from . import options as o
from .summary import print_findings, print_table

_ROWS_AT_MOST = 30


def district(
    scenarios: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="SCENARIO...", help="A TOML file for each feeder.", show_default=False
        ),
    ] = None,
    copies: Annotated[
        int,
        o.option("copies", "Feeders for each scenario, from its seed up.", min=1, max=MAX_FEEDERS),
    ] = 1,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    broker: o.AnyBroker = None,
    out: o.Out = None,
    processes: Annotated[
        int, o.option("processes", "Share the feeders among this many.", min=1, max=MAX_PROCESSES)
    ] = 1,
    cluster: o.Cluster = None,
    at_once: Annotated[
        int, o.option("at-once", "Feeders that a process plays at the same time.", min=1)
    ] = 10,
    credentials: o.Login = o.ANONYMOUS,
) -> None:
    """Play a night on many feeders that share one broker. With the same --out, it resumes.

    Example: evswarm district --copies 8 --set protocol.mode=unicast --processes 2
    """
    from .._api import district as api
    from .._results.progress import show_progress
    from .._store.folder import new_folder
    from .._studies.district_summary import named

    o.start_logs("auto", "warning")
    loaded = [o.scenario_from(file, settings) for file in scenarios or [None]]
    out = out or new_folder("district")
    with show_progress():
        result = api.district(
            loaded,
            copies=copies,
            broker=broker,
            out=out,
            algorithm=algorithm,
            credentials=o.login_to(broker, credentials),
            processes=processes,
            cluster=cluster,
            at_once=at_once,
        )
    if len(result.rows) <= _ROWS_AT_MOST:
        header = ("", "Status", "EVs", "Rounds", "Above limits", "Peak load", "Hot spot")
        print_table(header, [_cells(row) for row in result.rows])
    print_findings(result, out)
    if result.algorithm_traceback:
        print(result.algorithm_traceback, file=sys.stderr)
    if failed := list(result.errors):
        raise EvswarmError(f"{len(failed):,} of the feeders did not agree: {named(failed)}")


def _cells(row: Row) -> list[str]:
    if row["status"] == "failed":
        return [str(row["feeder"]), "failed"]
    status = "incomplete" if row["status"] == "converged" and not row["agreed"] else row["status"]
    return [
        *(str(row["feeder"]), str(status), f"{row['evs']:,}", f"{row['rounds']:,}"),
        hours_text(float(row["hours_above_limits"] or 0)),
        f"{row['peak_load_kw']:,.1f} kW",
        f"{row['peak_hot_spot_c']:,.1f} °C",
    ]
