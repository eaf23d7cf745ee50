"""How far equilibria fall short of the schedule that a central planner would choose."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...protocol._algorithms.best_response.game import Game
from .._batch.batch import Batch
from .._plots.figure import Axis, Figure, Line
from .._results.findings import Findings
from .._results.table import Row
from .._results.wording import synthetic_note
from .._scenario.clock import NightClock
from .._scenario.conditions import Conditions
from .._scenario.fleet import rounding_of_stays, session_warnings, stays, unmet_warnings
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario
from .._scenario.unused_keys import Usage, unread_key_warnings
from .._year.best_response import charge
from .._year.nights import Nights
from .optimum import network_cost, optimum
from .small_games import CostWindow, SmallGame, exhaustive, non_atomic


class _Effort(NamedTuple):
    """How much a quick or a full study computes. `sizes` count the realistic fleets' EVs."""

    most_small_evs: int
    sizes: tuple[int, ...]
    seeds: int
    solver_seconds: float


_QUICK = _Effort(8, (5, 10, 20), 2, 1.0)
_FULL = _Effort(14, (5, 10, 20, 30), 5, 10.0)
_WINDOWS: tuple[CostWindow, ...] = ("night", "own")
_CHARGE_SLOTS = 2
_DEMANDS = {
    "8 slots": (0.0,) * 8,
    "10 slots": (0.0,) * 10,
    "8 slots with a valley": (0.4, 0.3, 0.1, 0.0, 0.0, 0.1, 0.3, 0.4),
}
# With these, every EV pays the network's cost, so the gap in it is the gap in the sum of payoffs.
_COMMON_COST = {"game.window": "night", "game.beta": 0.0, "game.network_weight": 1.0}
_USAGE = Usage(
    "this study",
    reads=("transformer.initial_oil_c",),
    ignores=("transformer.limit_kw", "game.gan_weight", "forecast"),
)


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    """Compare equilibria with the optimum, in small games and on the scenario's night."""
    effort = _FULL if full else _QUICK
    conditions = Conditions(scenario)
    conditions.night(NightClock.of(scenario.night))  # refuses a night that the data lacks
    note = synthetic_note(conditions.synthetic)
    warnings = [*conditions.warnings, *session_warnings(scenario, [NightClock.of(scenario.night)])]
    drawn = scenario.fleet.evs is None and not scenario.fleet.file
    sizes: list[dict[str, int]] = [{"fleet.count": n} for n in effort.sizes] if drawn else [{}]
    nights = [
        load_scenario(scenario, {**_COMMON_COST, **size, "game.alpha": alpha, "seed": seed})
        for alpha in dict.fromkeys((scenario.game.alpha, 0.0))
        for size in sizes
        for seed in range(scenario.seed, scenario.seed + effort.seeds)
    ]
    played = [stay for night in nights for stay in stays(night, NightClock.of(night.night))]
    unmet = unmet_warnings(stay.unmet_kwh for stay in played)
    warnings += [f"{text}, over all {len(nights)} fleets" for text in unmet]
    rounded = rounding_of_stays(played, scenario.night.slot_minutes / 60).warnings(scenario.fleet)
    warnings += [f"over all {len(nights)} fleets, {text}" for text in rounded]
    warnings += unread_key_warnings(scenario, _USAGE)
    fleets = batch.play(partial(_fleet_row, effort.solver_seconds), nights, "fleets")
    games: list[tuple[str, CostWindow, int | None]] = [
        (name, window, evs)
        for name in _DEMANDS
        for window in _WINDOWS
        for evs in (*range(1, effort.most_small_evs + 1), None)
    ]
    small = batch.play(_small_row, games, "small games")
    setup = f"Fleets play the night window, without prices or forecast noise. {note}".strip()
    return Findings(
        name="decentralisation",
        title="The price of decentralisation",
        summary=[
            *_small_summary(small),
            *_fleet_summary(fleets),
            setup,
            *(f"Warning: {text}." for text in warnings),
        ],
        rows=small + fleets,
        figures=[*(_small_figure(small, w) for w in _WINDOWS), _fleet_figure(fleets, setup)],
    )


def _small_row(task: tuple[str, CostWindow, int | None]) -> Row:
    name, window, evs = task
    game = SmallGame(_DEMANDS[name], _CHARGE_SLOTS, window)
    found = exhaustive(game, evs) if evs else non_atomic(game)
    return {
        "game": name,
        "window": window,
        "alpha": 0.0,
        "evs": evs,
        "method": "exhaustive" if evs else "non-atomic",
        "cost": found.worst_equilibrium,
        "optimum": found.optimum,
        "pod": round(found.pod, 6),
    }


def _fleet_row(seconds: float, scenario: Scenario) -> Row:
    clock = NightClock.of(scenario.night)
    fleet = stays(scenario, clock)
    nights = Nights(scenario, [Conditions(scenario).night(clock)], [fleet])
    game, demand_kw, charging = Game.of(nights.rules), nights.forecast_w[0] / 1000, charge(nights)
    load_kw = demand_kw + charging.power_kw[0].sum(axis=0)
    needs = [ev.need for ev in fleet]
    found = optimum(game, demand_kw, needs, load_kw, seconds)
    cost, bare = network_cost(game, load_kw), network_cost(game, demand_kw)
    floor = found.best if found.exact else found.bound
    return {
        "game": "fleet",
        "window": "night",
        "alpha": scenario.game.alpha,
        "evs": len(fleet),
        "method": "exact optimum" if found.exact else "lower bound",
        "cost": cost,
        "optimum": found.best if found.exact else None,
        "seed": scenario.seed,
        "status": charging.endings[0].status if charging.endings else None,
        "lower_bound": found.bound,
        "best_found": found.best,
        "cost_without_evs": bare,
        "gap_at_least": _share(cost - found.best, cost),
        "gap_at_most": _share(cost - floor, cost),
        "added_gap_at_most": _share(cost - floor, cost - bare),
    }


def _share(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0


def _column(rows: list[Row], column: str, **wanted: object) -> list[float]:
    matching = [row for row in rows if all(row[key] == wanted[key] for key in wanted)]
    return [float(cell) for row in matching if isinstance(cell := row[column], int | float)]


def _small_summary(rows: list[Row]) -> list[str]:
    return [
        f"{name}, {window} window: the PoD is {pod(evs=4)[0]:.1%} with 4 EVs, at most"
        f" {max(pod(method='exhaustive')):.1%}, and {pod(evs=None)[0]:.1%} in the non-atomic limit."
        for name in _DEMANDS
        for window in _WINDOWS
        for pod in [partial(_column, rows, "pod", game=name, window=window)]
    ]


def _fleet_summary(rows: list[Row]) -> list[str]:
    sentences: list[str] = []
    for alpha, evs in dict.fromkeys((row["alpha"], row["evs"]) for row in rows):
        runs = [row for row in rows if (row["alpha"], row["evs"]) == (alpha, evs)]
        exact = sum(row["optimum"] is not None for row in runs)
        sentences.append(
            f"{evs} EVs, α = {alpha:g}: Algorithm 1's gap is at most"
            f" {max(_column(runs, 'gap_at_most')):.3%} of its cost, or"
            f" {max(_column(runs, 'added_gap_at_most')):.2%} of what the EVs add"
            f" (exact optima: {exact}; lower bounds: {len(runs) - exact})."
        )
    return sentences


def _small_figure(rows: list[Row], window: CostWindow) -> Figure:
    lines: list[Line] = []
    for name in _DEMANDS:
        evs = _column(rows, "evs", game=name, window=window)
        *pods, limit = (100 * pod for pod in _column(rows, "pod", game=name, window=window))
        lines += [
            Line(label=name, x=evs, y=[*pods]),
            Line(label=f"{name}, non-atomic", x=evs, y=[limit] * len(evs), style="dashed"),
        ]
    return Figure(
        name=f"pod-{window}",
        title=f"Price of decentralisation, {window} window",
        x=Axis(label="EVs"),
        y=Axis(label="PoD", unit="%"),
        lines=lines,
        note=f"Exhaustive search. Losses only; each EV charges for {_CHARGE_SLOTS} slots.",
    )


def _fleet_figure(rows: list[Row], setup: str) -> Figure:
    lines: list[Line] = []
    for alpha in dict.fromkeys(_column(rows, "alpha")):
        sizes = sorted(set(_column(rows, "evs", alpha=alpha)))
        for column, label in (("gap_at_most", "at most"), ("gap_at_least", "at least")):
            gaps = [_column(rows, column, alpha=alpha, evs=evs) for evs in sizes]
            means = [100 * float(np.mean(seeds)) for seeds in gaps]
            lines.append(Line(label=f"α = {alpha:g}, {label}", x=sizes, y=[*means]))
    return Figure(
        name="gap",
        title="Algorithm 1's gap to the optimum",
        x=Axis(label="EVs"),
        y=Axis(label="Mean gap", unit="% of its cost"),
        lines=lines,
        note=f"At most: to the lower bound. At least: to the best schedule found. {setup}",
    )
