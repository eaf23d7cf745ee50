"""How often Algorithm 1 converges where no proof says that it must."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ..._batch.batch import Batch
from ..._plots.figure import Axis, Figure
from ..._results.findings import Findings
from ..._results.table import Row
from ..._scenario.scenario import Scenario
from .experiment import Experiment, Keys, is_set
from .games import Evening, endings, evenings
from .lines import EVS, grouped, lines_by, number

_QUICK = (2, 5, 10, 20, 30), 365, 12
_FULL = (1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50), 10_000, 1
"""Fleet sizes, Gaussian draws, and the days between nights in the cases beyond the paper's."""


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    sizes, draws, stride = _FULL if full else _QUICK
    experiment = Experiment(scenario, full, varied=["fleet.count"])
    year = evenings(experiment.scenario, experiment.dates())
    sigma_kw, drawn = gaussian(year, draws, scenario.seed)
    first, *other_windows = experiment.windows
    cases: dict[str, tuple[Keys, list[Evening]]] = {
        f"The data, {first} window": ({}, year),
        f"Gaussian draws, {first} window": ({}, drawn),
    }
    if not is_set(scenario, "fleet.preset", "fleet.file"):
        cases[f"The data, {first} window, fleet t"] = ({"fleet.preset": "t"}, year[::stride])
    for window in other_windows:
        cases[f"The data, {window} window"] = ({"game.window": window}, year[::stride])
    points = [(label, evs) for label in cases for evs in sizes]
    tasks = [
        (experiment.with_keys({**cases[label][0], "fleet.count": evs}), cases[label][1])
        for label, evs in points
    ]
    rows: list[Row] = []
    for (label, evs), ends in zip(points, batch.play(endings, tasks, "Fleets"), strict=True):
        count = Counter(end.status for end in ends)
        statuses: Row = {status: count[status] for status in ("converged", "cycle", "round_limit")}
        share = count["converged"] / len(ends)
        rows.append(
            {"case": label, "evs": evs, "nights": len(ends), **statuses, "probability": share}
        )
    summary = [_lowest(label, group) for label, group in grouped(rows, "case").items()]
    note = f"{draws:,} Gaussian draws, with σ = {sigma_kw:,.1f} kW as in the data."
    beyond = f"Other cases than the paper's two play one night in {stride}." if stride > 1 else ""
    lines = lines_by(rows, "case", "evs", "probability")
    # Apart, because fleet t would flatten the paper's two lines against the top.
    views = (("convergence", lines[:2], note), ("other-cases", lines[2:], beyond))
    figures = [
        Figure(
            name=name,
            title="Probability of convergence against the number of EVs",
            x=EVS,
            y=Axis(label="Share of nights that converged"),
            lines=shown,
            note=text,
        )
        for name, shown, text in views
        if shown
    ]
    summary.append(f"{note} {beyond}".strip())
    return experiment.findings("convergence", "Probability of convergence", summary, rows, figures)


def gaussian(year: list[Evening], draws: int, seed: int) -> tuple[float, list[Evening]]:
    """Draw nights of Gaussian demand, and return its standard deviation in kW and the nights.

    Slots are independent, with the data's mean and spread. The weather is that of the data's
    nights.
    """
    demand_w = np.array([evening.known.exogenous_w for evening in year])
    mean_w, sigma_w = float(demand_w.mean()), float(demand_w.std())
    drawn_w = np.random.default_rng(seed).normal(mean_w, sigma_w, (draws, demand_w.shape[1]))
    drawn: list[Evening] = []
    for index, watts in enumerate(np.rint(drawn_w).astype(np.int64).tolist()):
        clock, known = year[index * len(year) // draws]
        drawn.append(Evening(clock, replace(known, exogenous_w=watts)))
    return sigma_w / 1000, drawn


def _lowest(label: str, rows: list[Row]) -> str:
    row = min(rows, key=lambda row: number(row, "probability"))
    if row["converged"] == row["nights"]:
        return f"{label}: every night converged."
    return f"{label}: at worst {number(row, 'probability'):.1%} converged, with {row['evs']} EVs."
