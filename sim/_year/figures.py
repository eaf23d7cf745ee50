"""The worst of each night of a year, as figures, and on a street as columns too."""

from collections.abc import Mapping

import numpy as np

from ...transformer._physics import Floats
from .._plots.figure import Axis, Figure, Line, finite_or_none, level
from .._results.street import Measure, limits_of
from .._results.street_wording import LABELS
from .._results.table import Row
from .._results.wording import synthetic_note
from .play import Year

_LIMIT_COLOURS = (6, 4)  # black, then amber
_SHOWN: dict[Measure, tuple[str, str]] = {
    "min_voltage_pu": ("voltage", "pu"),
    "unbalance_percent": ("unbalance", "%"),
    "cable_percent": ("cable", "% of its rating"),
}


def nightly_figure(
    year: Year, name: str, y: Axis, values: Mapping[str, Floats], limits: Mapping[str, float]
) -> Figure:
    """Lines with a value for each night, against one or two limits. Both mappings are by label."""
    days = [float((date - year.dates[0]).days) for date in year.dates]
    lines = [Line(label=of, x=days, y=each.tolist(), style="line") for of, each in values.items()]
    for (label, limit), colour in zip(limits.items(), _LIMIT_COLOURS, strict=False):
        lines.append(level(label, 0, days[-1], limit, colour))
    return Figure(
        name=name,
        title=f"{y.label} of each night",
        x=Axis(label="Night", first_day=year.dates[0]),
        y=y,
        lines=lines,
        note=synthetic_note(year.inputs.conditions.synthetic),
    )


def street_rows(year: Year) -> list[Row]:
    """Each night's further columns. They are empty if a slot of it has no solution."""
    if year.flows is None:
        return [{} for _ in year.dates]
    worst = {each: _by_night(year, getattr(year.flows, each), each).tolist() for each in _SHOWN}
    return [
        {measure: finite_or_none(values[night]) for measure, values in worst.items()}
        for night in range(len(year.dates))
    ]


def street_figures(year: Year, label: str) -> list[Figure]:
    """The worst of each night with no EVs and under the policy of that label, and the limit."""
    if not (year.inputs.street and year.flows and year.scenario.grid):
        return []
    flows = {"No EVs": year.inputs.street.without_evs, label: year.flows}
    return [
        nightly_figure(
            year,
            name,
            Axis(label=LABELS[measure], unit=unit),
            {of: _by_night(year, getattr(each, measure), measure) for of, each in flows.items()},
            {"Limit": limits_of(year.scenario.grid)[measure]},
        )
        for measure, (name, unit) in _SHOWN.items()
        if not np.isnan(getattr(year.inputs.street.without_evs, measure)).all()
    ]


def _by_night(year: Year, values: Floats, measure: Measure) -> Floats:
    nights = values[year.windows]
    return nights.min(axis=1) if measure == "min_voltage_pu" else nights.max(axis=1)
