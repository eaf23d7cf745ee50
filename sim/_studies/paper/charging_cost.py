"""What drivers pay when their EVs spare the network, against the least that they could pay."""

from dataclasses import replace

import numpy as np

from ..._batch.batch import Batch
from ..._plots.figure import Axis, Figure
from ..._results.findings import Findings
from ..._results.table import Row
from ..._scenario.scenario import Scenario
from .experiment import Experiment, Keys
from .games import Evening, evenings, play
from .lines import EVS, grouped, lines_by, number, where
from .tariffs import tariffs

_QUICK = (2, 5, 10)
_FULL = (1, 5, 10, 15, 20, 25, 30)
_CHEAPEST = "Cost only"
_VARIED = ("fleet.count", "game.alpha", "game.beta", "game.network_weight")


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    sizes = _FULL if full else _QUICK
    experiment = Experiment(scenario, full, varied=_VARIED)
    aims: dict[str, Keys] = {
        f"{aim}, {window} window": {"game.alpha": alpha, "game.window": window}
        for aim, alpha in (("Ageing", 1.0), ("Losses", 0.0))
        for window in experiment.windows
    }
    aims[_CHEAPEST] = {"game.network_weight": 0.0, "game.beta": 1.0}
    year = evenings(experiment.scenario, experiment.dates())
    offered = tariffs(experiment, year)
    priced = {
        tariff.name: [
            Evening(clock, replace(known, prices=prices))
            for (clock, known), prices in zip(year, tariff.prices, strict=True)
        ]
        for tariff in offered
    }
    cases = [(name, aim, evs) for name in priced for aim in aims for evs in sizes]
    unpriced = {"game.network_weight": 1.0, "game.beta": 0.0}
    tasks = [
        (experiment.with_keys({**unpriced, **aims[aim], "fleet.count": evs}), priced[name])
        for name, aim, evs in cases
    ]
    costs = dict(zip(cases, batch.play(_nightly_cost, tasks, "Years"), strict=True))
    rows: list[Row] = [
        {"tariff": name, "aim": aim, "evs": evs, "cost_per_night": cost}
        | {"above_cheapest": _excess(cost, costs[name, _CHEAPEST, evs])}
        for (name, aim, evs), cost in costs.items()
    ]
    summary: list[str] = []
    for tariff in offered:
        largest = grouped(where(rows, tariff=tariff.name, evs=sizes[-1]), "aim")
        summary.append(tariff.note)
        summary += [
            f"{sizes[-1]} EVs, {aim}: {number(row, 'cost_per_night'):,.2f} a night"
            + (f", {row['above_cheapest']:.1%} above the least." if row["above_cheapest"] else ".")
            for aim, (row,) in largest.items()
        ]
    figures = [
        Figure(
            name=tariff.name,
            title=f"Charging cost, {tariff.name} prices",
            note=tariff.note,
            x=EVS,
            y=Axis(label="The fleet's cost per night"),
            lines=lines_by(where(rows, tariff=tariff.name), "aim", "evs", "cost_per_night"),
        )
        for tariff in offered
    ]
    return experiment.findings("charging-cost", "Charging cost", summary, rows, figures)


def _nightly_cost(task: tuple[Scenario, list[Evening]]) -> float:
    scenario, year = task
    total = sum(np.vdot(done.power_kw, nights.tariffs()) for nights, done in play(scenario, year))
    return float(total) * year[0].clock.slot_hours / len(year)


def _excess(cost: float, least: float) -> float | None:
    return cost / least - 1 if least > 0 else None
