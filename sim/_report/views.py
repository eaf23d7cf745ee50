"""The views of a night that the report and the dashboard share."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np

from .._plots.figure import PALETTE, Axis, Figure, Line, level
from .._results.outcome import NO_EVS, PLUG_AND_CHARGE
from .page import Chart, Heatmap

ALREADY_FIXED = "Other demand, and cars already charging"

_COLOURS = {NO_EVS: "#767676", ALREADY_FIXED: "#767676", PLUG_AND_CHARGE: PALETTE[1]}
_RATING = "#000000"
_NAMED_EVS, _BANDS = 60, 100


def load_chart(clock: list[str], loads_kw: Mapping[str, Sequence[float]], rated_kw: float) -> Chart:
    """Loads through the night, against the rating."""
    lines = [steps_line(label, load_kw) for label, load_kw in loads_kw.items()]
    ratings = (
        [rated_kw, -rated_kw] if min(map(min, loads_kw.values())) < -rated_kw / 2 else [rated_kw]
    )
    lines += [
        Line(label=label, x=[0, len(clock) - 1], y=[kw, kw], style="dashed")
        for label, kw in zip(("Rating", "Rating, exporting"), ratings, strict=False)
    ]
    colours = _colours(loads_kw) + [_RATING] * len(ratings)
    return _chart(
        "load", "Load on the transformer", Axis(label="Load", unit="kW"), clock, lines, colours
    )


def hot_spot_chart(clock: list[str], hot_spots_c: Mapping[str, Sequence[float]]) -> Chart:
    """Hot spots through the night."""
    lines = [steps_line(label, hot_spot_c) for label, hot_spot_c in hot_spots_c.items()]
    axis = Axis(label="Hot spot", unit="°C")
    return _chart("hot-spot", "Hot spot of the winding", axis, clock, lines, _colours(hot_spots_c))


def limited_chart(
    name: str,
    title: str,
    y: Axis,
    clock: list[str],
    values: Mapping[str, Sequence[float | None]],
    limit: float,
) -> Chart:
    """Any figure through the night, against its limit."""
    lines = [steps_line(label, each) for label, each in values.items()]
    lines.append(level("Limit", 0, len(clock) - 1, limit))
    return _chart(name, title, y, clock, lines, [*_colours(values), _RATING])


def charging_chart(title: str, clock: list[str], load_kw: Sequence[float]) -> Chart:
    """The EVs' load alone."""
    axis, lines = Axis(label="Charging", unit="kW"), [steps_line("EVs", load_kw)]
    return _chart("charging", title, axis, clock, lines, [PALETTE[0]])


def profiles_heatmap(clock: list[str], profiles_kw: Mapping[str, Sequence[float]]) -> Heatmap:
    """The schedule of EVs whose power varies. Each profile has a value for each slot."""
    names, rows_kw = list(profiles_kw), np.array(list(profiles_kw.values()))
    size = 1 if len(names) <= _NAMED_EVS else ceil(len(names) / _BANDS)
    bands = [rows_kw[first : first + size].mean(axis=0) for first in range(0, len(names), size)]
    return Heatmap(
        id="schedule",
        title="The schedule",
        clock=clock,
        names=names if len(names) <= _NAMED_EVS else [],
        evs_a_row=size,
        power_kw=np.round(bands, 3).tolist(),
    )


def bar_chart(
    name: str, title: str, x: Axis, y: Axis, bars: Mapping[str, Sequence[float]]
) -> Chart:
    """Stacked, with one bar for each of the x axis's categories."""
    places = [float(place) for place in range(len(x.categories))]
    lines = [Line(label=label, x=places, y=list(heights)) for label, heights in bars.items()]
    figure = Figure(name=name, title=title, x=x, y=y, lines=lines)
    return Chart(id=name, title=title, figure=figure, bars=True)


def bytes_text(size_bytes: float) -> str:
    """Such as "41.7 kB"."""
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size_bytes >= size:
            return f"{size_bytes / size:,.1f} {unit}"
    return f"{size_bytes:,.0f} B"


def _colours(series: Mapping[str, object]) -> list[str]:
    own = iter(PALETTE[:1] + PALETTE[2:] if PLUG_AND_CHARGE in series else PALETTE * len(series))
    return [_COLOURS.get(label) or next(own) for label in series]


def steps_line(label: str, values: Sequence[float | None]) -> Line:
    """A value for each slot, which holds from the slot's start to its end."""
    edges = [float(edge) for edge in range(len(values) + 1)]
    y = [value and round(value, 3) for value in (*values, values[-1])]
    return Line(label=label, x=edges, y=y, style="steps")


def _chart(
    name: str, title: str, y: Axis, clock: list[str], lines: list[Line], colours: list[str]
) -> Chart:
    figure = Figure(name=name, title=title, x=Axis(label="Time of day"), y=y, lines=lines)
    return Chart(id=name, title=title, figure=figure, clock=clock, colours=colours)
