"""How many iterations Algorithm 1 needs. An iteration is one EV's turn."""

import numpy as np

from ..._batch.batch import Batch
from ..._plots.figure import Axis, Figure, Line
from ..._results.findings import Findings
from ..._results.table import Row
from ..._scenario.scenario import Scenario
from ..._year.nights import Ending
from .experiment import Experiment
from .games import endings, evenings
from .lines import EVS, number

_QUICK = (2, 5, 10, 20, 30)
_FULL = (1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 35, 40, 45, 50)
_NOTE = "The band holds the middle 68% of nights. The last round, in which nobody moves, counts."


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    sizes = _FULL if full else _QUICK
    experiment = Experiment(scenario, full, varied=["fleet.count"], windows=["night"])
    year = evenings(experiment.scenario, experiment.dates())
    tasks = [(experiment.with_keys({"fleet.count": evs}), year) for evs in sizes]
    rows = list(map(_row, sizes, batch.play(endings, tasks, "Fleets")))
    mean, low, high = (
        [number(row, f"iterations_{what}") for row in rows] for what in ("mean", "p16", "p84")
    )
    summary = [
        f"{evs} EVs: {turns:,.0f} iterations on average, or {turns / evs:.1f} for each EV."
        for evs, turns in zip(sizes, mean, strict=True)
    ]
    if unsettled := sum(number(row, "nights_unsettled") for row in rows):
        summary.append(f"{unsettled:.0f} nights did not converge, and count until they stopped.")
    figure = Figure(
        name="iterations",
        title="Iterations against the number of EVs",
        x=EVS,
        y=Axis(label="Iterations, mean of the nights"),
        note=_NOTE,
        lines=[Line(label="", x=[*sizes], y=[*mean], low=[*low], high=[*high])],
    )
    return experiment.findings("iterations", "Iterations to converge", summary, rows, [figure])


def _row(evs: int, ends: list[Ending]) -> Row:
    turns = evs * np.array([end.rounds for end in ends])
    return {
        "evs": evs,
        "iterations_mean": float(turns.mean()),
        "iterations_p16": float(np.percentile(turns, 16)),
        "iterations_p84": float(np.percentile(turns, 84)),
        "iterations_max": int(turns.max()),
        "nights": len(ends),
        "nights_unsettled": sum(end.status != "converged" for end in ends),
    }
