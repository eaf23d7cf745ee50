"""`evswarm district`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...errors import EvswarmError, traceback_of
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
    """Play a night on many feeders that share one broker, and sum them up.

    Example: evswarm district --copies 8 --set protocol.mode=unicast --processes 2
    """
    from ...agents._loop import run_sync
    from .._report.files import write_findings
    from .._results.progress import progress_bar, show_progress
    from .._scenario.night import Night
    from .._store.folder import NIGHTS, new_folder, open_folder
    from .._studies.district import District, named, prepare_feeders
    from .._world.district import Played, play_district

    o.start_logs("auto", "warning")
    sources = [(file, o.scenario_from(file, settings)) for file in scenarios or [None]]
    nights, out = prepare_feeders(sources, copies, algorithm), out or new_folder("district")
    with open_folder(out) as folder:
        whole = District(nights, folder.staging / NIGHTS)
        with show_progress(), progress_bar("Feeders", len(nights), transient=True) as advance:

            def keep(night: Night, ending: Played | EvswarmError) -> None:
                whole.keep(night, ending)
                advance(1)

            run_sync(
                play_district(
                    nights,
                    keep,
                    broker=broker,
                    credentials=o.login_to(broker, credentials),
                    processes=processes,
                    cluster=cluster,
                    at_once=at_once,
                )
            )
        findings = whole.findings()
        write_findings(folder, findings, None, (scenario for _, scenario in sources))
    if len(nights) <= _ROWS_AT_MOST:
        header = ("", "Status", "EVs", "Rounds", "Above limits", "Peak load", "Hot spot")
        print_table(header, [_cells(row) for row in findings.rows])
    print_findings(findings, out)
    if whole.algorithm_error:
        print(traceback_of(whole.algorithm_error), file=sys.stderr)
    if troubles := list(whole.troubles()):
        raise EvswarmError(f"{len(troubles):,} of the feeders did not agree: {named(troubles)}")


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
