"""The arena's figures. Each algorithm has the same place, and so the same colour, in all."""

from collections.abc import Callable
from statistics import fmean

from ..._plots.figure import Axis, Figure, Line
from ..._scenario.links import link_of
from .costs import COSTS, Cost
from .setups import Programme, Setup, Varied
from .standings import GOOD_PERCENT, Standing, Standings, mean_of_all

_LEVELS_PERCENT = (100, 50, 20, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01)
_BYTES = Axis(label="IP traffic", unit="bytes", log=True)
_SECONDS = Axis(label="Virtual time", unit="s", log=True)


def arena_figures(programme: Programme, standings: Standings, note: str) -> list[Figure]:
    """Quality against bytes first, then against time, then under loss, forecast error and size."""
    usual = programme.usual
    figures = [_quality(usual, cost, _BYTES, standings, note) for cost in COSTS]
    figures += [_quality(link, "losses", _SECONDS, standings, note) for link in programme.links]
    stresses: list[tuple[Varied, Axis]] = [
        ("loss", Axis(label="Probability of loss")),
        ("evs", Axis(label="EVs", log=True)),
    ]
    for varied, x_axis in stresses:
        if len(setups := programme.varying(varied)) > 1:
            figures += [_price(setups, x_axis, y, standings, note) for y in (_BYTES, _SECONDS)]
    forecasts = programme.varying("forecast")
    return figures + [_under_forecasts(forecasts, cost, standings, note) for cost in COSTS]


def _quality(setup: Setup, cost: Cost, x_axis: Axis, standings: Standings, note: str) -> Figure:
    lines: list[Line] = []
    for standing in standings.contest(setup, cost):
        kept = (p for p in _LEVELS_PERCENT if standing.ending <= p)
        reached = {p: x for p in kept if (x := _spent(standing, p, x_axis)) is not None}
        label = standing.name + ("" if reached else f" (not within {_LEVELS_PERCENT[0]}%)")
        lines.append(Line(label=label, x=list(reached.values()), y=list(reached)))
    against = "bytes" if x_axis is _BYTES else "time"
    suffix = "" if x_axis is _BYTES else f"-on-{setup.slug}"
    return Figure(
        name=f"{cost}-by-{against}{suffix}",
        title=f"Quality against {against}: {cost}, on {setup.link}",
        x=x_axis,
        y=Axis(label=f"Added {cost} above the best found", unit="%", log=True),
        lines=lines,
        note="Lower and further left is better. A line ends at the last level that it reached on"
        " every night, and did not leave again."
        f" Joining and the commit are included. {note}",
    )


def _price(
    setups: list[Setup], x_axis: Axis, y_axis: Axis, standings: Standings, note: str
) -> Figure:
    varied, what = setups[-1].varied, "bytes" if y_axis is _BYTES else "time"

    def x_of(setup: Setup, standing: Standing) -> float:
        if varied == "loss":
            return link_of(setup.nights[0].network).loss
        return fmean(trial.evs for trial in standing.trials)

    return Figure(
        name=f"{what}-by-{varied}",
        title=f"{what.capitalize()} to come within {GOOD_PERCENT:g}%, against"
        f" {'message loss' if varied == 'loss' else 'fleet size'}",
        x=x_axis,
        y=y_axis,
        lines=_lines(setups, "losses", standings, x_of, lambda s: _spent(s, GOOD_PERCENT, y_axis)),
        note=f"Of the least added losses, on {setups[0].link}. A point is missing where it did not"
        f" get there on every night. {note}",
    )


def _under_forecasts(setups: list[Setup], cost: Cost, standings: Standings, note: str) -> Figure:
    names = ["Perfect" if each.value is None else f"{each.value:g} dB" for each in setups]

    def mean_cost(standing: Standing) -> float | None:
        return mean_of_all(trial.final.get(cost) for trial in standing.trials)

    return Figure(
        name=f"{cost}-by-forecast",
        title=f"Added {cost} against forecast error",
        x=Axis(label="Forecast's signal-to-noise ratio", categories=names),
        y=Axis(label=f"Added {cost}", unit="kWh" if cost == "losses" else "h", log=True),
        lines=_lines(setups, cost, standings, lambda setup, _: setups.index(setup), mean_cost),
        note=f"The committed schedule on the true demand. {note}",
    )


def _spent(standing: Standing, percent: float, axis: Axis) -> float | None:
    spent = standing.to_come_within(percent)
    return None if spent is None else spent.ip_bytes if axis is _BYTES else spent.seconds


def _lines(
    setups: list[Setup],
    cost: Cost,
    standings: Standings,
    x_of: Callable[[Setup, Standing], float],
    y_of: Callable[[Standing], float | None],
) -> list[Line]:
    """A line for each algorithm, with a point for each setup."""
    lines: list[Line] = []
    for across in zip(*(standings.contest(setup, cost) for setup in setups), strict=True):
        points = {x_of(setup, s): y_of(s) for setup, s in zip(setups, across, strict=True)}
        xs = sorted(points)
        lines.append(Line(label=across[0].name, x=xs, y=[points[x] for x in xs]))
    return lines
