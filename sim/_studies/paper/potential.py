"""Each EV's cost and the potential, turn by turn, as the agents play one night."""

import json
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ....agents._loop import run_sync
from ....errors import InputError
from ....protocol._algorithms.best_response.game import Game
from ..._batch.batch import Batch
from ..._plots.figure import Axis, Figure, Line
from ..._results.findings import Findings
from ..._results.table import Row
from ..._scenario.night import Night, prepare
from ..._scenario.scenario import Scenario
from ..._world.run import play_night
from .experiment import Experiment, is_set
from .lines import number

_MOST_LINES = 10
_EARLY_SHARE = 24 / 30
_ROUNDING = 1e-9


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    keys: dict[str, Any] = {"game.alpha": 0.0}
    fleet = "The fleet is yours."
    if not is_set(scenario, "fleet.preset", "fleet.count", "fleet.evs", "fleet.file"):
        early = round(_EARLY_SHARE * scenario.night.slots)
        keys["fleet.evs"] = [{"energy_kwh": 24.0}] * 9 + [{"energy_kwh": 24.0, "departure": early}]
        fleet = f"10 EVs need 24 kWh each, and the last leaves at slot {early}."
    experiment = Experiment(scenario, full, keys, windows=["own"])
    date = experiment.first_date()
    night = prepare(experiment.with_keys({"night.date": date}))
    ((status, turns),) = batch.play(_turns, [night], "Night")
    if not turns:
        raise InputError(f"this study follows the EVs' turns, and the night of {date} has none")
    starts = {turn["ev"]: turn["was"] for turn in reversed(turns)}
    rows: list[Row] = []
    for iteration, turn in enumerate(turns, 1):
        starts[turn["ev"]] = turn["start"]
        moved = turn["start"] != turn["was"]
        rows.append(
            {"iteration": iteration, "ev": turn["ev"], "start": turn["start"], "moved": moved}
            | {"potential": turn["potential"], **_costs(night, starts)}
        )
    note = f"Night of {date}. {fleet} A payoff is minus a cost."
    summary = [*_summary(rows, status), note]
    return experiment.findings(
        "potential", "Costs and potential", summary, rows, _figures(rows, note)
    )


def _turns(night: Night) -> tuple[str, list[dict[str, Any]]]:
    with tempfile.TemporaryDirectory() as folder:
        result = run_sync(play_night(night, "memory", trace=Path(folder, "trace.jsonl")))
        with Path(folder, "trace.jsonl").open(encoding="utf-8") as trace:
            return result.status, [r for r in map(json.loads, trace) if r["record"] == "turn"]


def _costs(night: Night, starts: dict[str, int]) -> Row:
    """The trace has only the mover's cost. This is the network's part of everyone's."""
    rules = night.plan.rules
    playing = [ev for ev in night.vehicles if ev.id in starts]
    watts = np.array([ev.need.profile_at(starts[ev.id]).over(rules.slots) for ev in playing])
    masks, load_w = (watts > 0).astype(np.float64), watts.sum(axis=0) + night.plan.exogenous_w
    window = masks[:_MOST_LINES] if rules.window == "own" else None
    loads_kw = np.tile(load_w / 1000, (len(masks[:_MOST_LINES]), 1))
    terms, log_scale = Game.of(rules).slot_costs(loads_kw, window)
    with np.errstate(over="ignore"):
        costs = terms.sum(axis=-1) * np.exp(log_scale)
    return {f"cost_{ev.id}": cost for ev, cost in zip(playing, costs.tolist(), strict=False)}


def _summary(rows: list[Row], status: str) -> list[str]:
    moves = [row for row in rows if row["moved"]]
    last = moves[-1]["iteration"] if moves else 0
    ending = f"Status: {status}. The last of {len(moves)} moves came at iteration {last}."
    if any(row["potential"] is None for row in rows):
        return [ending, "This game has no potential, or it is too large to show."]
    potentials = [number(row, "potential") for row in rows]
    rises = sum(after > before + _ROUNDING * abs(before) for before, after in pairwise(potentials))
    return [
        ending,
        f"The potential went from {potentials[0]:,.5g} to {potentials[-1]:,.5g},"
        + (f" and rose {rises} times." if rises else " and never rose."),
    ]


def _figures(rows: list[Row], note: str) -> list[Figure]:
    x = [number(row, "iteration") for row in rows]
    shown = (
        ("costs", "Each EV's network cost", [name for name in rows[0] if name.startswith("cost_")]),
        ("potential", "Potential", ["potential"]),
    )
    return [
        Figure(
            name=name,
            title=f"{title} after each iteration",
            x=Axis(label="Iteration"),
            y=Axis(label=title),
            note=note,
            lines=[
                Line(label=column.partition("_")[2], x=x, y=[number(row, column) for row in rows])
                for column in columns
            ],
        )
        for name, title, columns in shown
    ]
