"""What one night costs in ageing and in losses, as α moves from losses to ageing."""

from functools import partial

import numpy as np

from ..._batch.batch import Batch
from ..._plots.figure import Axis, Figure
from ..._results.assess import LoadedTransformer
from ..._results.findings import Findings
from ..._results.table import Row
from ..._scenario.conditions import NightConditions
from ..._scenario.scenario import Scenario
from .experiment import Experiment, is_set
from .games import Evening, evenings, play
from .lines import grouped, lines_by, number, where

_INERTIAS_HOURS = (0.5, 2.5)
_QUICK_STEPS, _FULL_STEPS = 20, 100


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    experiment = Experiment(scenario, full, {"fleet.count": 10}, varied=["game.alpha"])
    date, steps = experiment.first_date(), _FULL_STEPS if full else _QUICK_STEPS
    chosen = is_set(scenario, "transformer.inertia_hours")
    # Scaling by lifetime would give each inertia a demand of its own.
    mean_kw = float(experiment.conditions.demand.values.mean())
    same = {"demand.scale": mean_kw} if experiment.scenario.demand.scale == "lifetime" else {}
    rows: list[Row] = []
    for hours in [scenario.transformer.inertia_hours] if chosen else _INERTIAS_HOURS:
        keys = {**same, "transformer.inertia_hours": hours}
        (planned,) = evenings(experiment.with_keys(keys), [date], as_year=False)
        noiseless = experiment.with_keys({**keys, "forecast.fsnr_db": None})
        (actual,) = evenings(noiseless, [date], as_year=False)
        for window in experiment.windows:
            case: Row = {"case": f"Inertia {hours:g} h, {window} window"}
            case |= {"inertia_hours": hours, "window": window}
            games = [
                experiment.with_keys({**keys, "game.window": window, "game.alpha": step / steps})
                for step in range(steps + 1)
            ]
            outcomes = batch.play(partial(_outcome, planned, actual.known), games, "Games")
            rows += _with_front([case | outcome for outcome in outcomes])
    note = f"Night of {date}, with α from 0 to 1. Both axes are relative to no EVs."
    summary = [_ends(label, group) for label, group in grouped(rows, "case").items()]
    figures = [
        Figure(
            name=f"pareto-{window}",
            title=f"Losses against ageing, {window} window",
            x=Axis(label="Relative ageing"),
            y=Axis(label="Relative losses"),
            note=note,
            lines=lines_by(
                (row for row in where(rows, window=window) if row["ageing_ratio"] is not None),
                "case",
                "ageing_ratio",
                "losses_ratio",
            ),
        )
        for window in experiment.windows
    ]
    return experiment.findings("pareto", "Ageing against losses", [*summary, note], rows, figures)


def _outcome(planned: Evening, actual: NightConditions, scenario: Scenario) -> Row:
    ((_, charging),) = play(scenario, [planned])
    physics, slots = scenario.transformer.physics(), scenario.night.slots
    bare_kw = np.array(actual.exogenous_w[:slots]) / 1000
    weather = np.array(actual.ambient_c[:slots]), planned.clock.slot_hours, actual.initial_oil_c
    bare = LoadedTransformer(physics, bare_kw, *weather)
    loaded = LoadedTransformer(physics, bare_kw + charging.power_kw[0].sum(axis=0), *weather)
    with np.errstate(all="ignore"):
        ageing = float(np.exp(loaded.log_ageing_hours - bare.log_ageing_hours))
        losses = float(loaded.losses_kw.sum() / bare.losses_kw.sum())
    return {
        "alpha": scenario.game.alpha,
        "ageing_ratio": ageing if np.isfinite(ageing) else None,
        "losses_ratio": losses,
        "status": charging.endings[0].status if charging.endings else None,
    }


def _with_front(rows: list[Row]) -> list[Row]:
    """An equilibrium need not be efficient, so mark those that no other beats on both counts."""
    points = [(number(row, "ageing_ratio"), number(row, "losses_ratio")) for row in rows]
    return [
        row | {"on_front": not any(a <= x and b <= y and (a, b) != (x, y) for a, b in points)}
        for row, (x, y) in zip(rows, points, strict=True)
    ]


def _ends(label: str, rows: list[Row]) -> str:
    ageing, losses = (
        number(rows[-1], column) / number(rows[0], column) - 1
        for column in ("ageing_ratio", "losses_ratio")
    )
    return f"{label}: from α = 0 to 1, ageing changes by {ageing:+.1%} and losses by {losses:+.2%}."
