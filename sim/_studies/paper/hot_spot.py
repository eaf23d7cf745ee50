"""The hot spot through the worst and the best day of the year."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from ..._batch.batch import Batch
from ..._plots.figure import Axis, Figure, Line
from ..._results.findings import Findings
from ..._results.table import Row
from ..._scenario.scenario import Scenario
from ..._year.play import play_year
from ..._year.policies import Policy
from .experiment import Experiment
from .years import schemes

_RANKING = "Days are ranked by the night's highest peak under any scheme, with the EVs."


class _HotSpots(NamedTuple):
    """A year's hot spot in each slot. `windows` has the slots of the night of each date."""

    with_evs_c: list[float]
    without_evs_c: list[float]
    dates: list[dt.date]
    windows: list[list[int]]


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    experiment = Experiment(scenario, full, {"fleet.count": 10})
    played = schemes(experiment, ["best-response", "plug-and-charge"])
    tasks: list[tuple[Scenario, Policy]] = [
        (experiment.with_keys(scheme.keys), scheme.policy) for scheme in played
    ]
    years = batch.play(_play, tasks, "Years")
    dates, windows = years[0].dates, np.array(years[0].windows)
    slots, slot_hours = scenario.night.slots, scenario.night.slot_minutes / 60
    hot_c = {
        scheme.label: np.array(each.with_evs_c) for scheme, each in zip(played, years, strict=True)
    }
    hot_c["No EVs"] = np.array(years[0].without_evs_c)
    peaks_c = np.max([each[windows] for each in hot_c.values()], axis=(0, 2))
    rows: list[Row] = []
    summary: list[str] = []
    figures: list[Figure] = []
    for day, night in (("worst", int(peaks_c.argmax())), ("best", int(peaks_c.argmin()))):
        # Past the night, because heat that the EVs leave behind adds to the morning's.
        span = windows[night, 0] + np.arange(max(round(24 / slot_hours), slots))
        if windows[-1, -1] >= windows[-1, 0]:  # only the whole synthetic year is a loop
            span = span[span < len(hot_c["No EVs"])]
        curves = {label: each[span % len(each)].tolist() for label, each in hot_c.items()}
        hours = [slot_hours * (slot + 1) for slot in range(len(span))]
        date = dates[night].isoformat()
        rows += [
            {"day": day, "date": date, "scheme": label, "hours": hour, "hot_spot_c": celsius}
            for label, curve in curves.items()
            for hour, celsius in zip(hours, curve, strict=True)
        ]
        summary += [
            f"{day.capitalize()} day, {date}. {label}: {max(curve[:slots]):,.1f} °C at most in"
            f" the night, and {max(curve):,.1f} °C in 24 hours."
            for label, curve in curves.items()
        ]
        figures.append(
            Figure(
                name=f"{day}-day",
                title=f"Hot spot on the {day} day, {date}",
                x=Axis(label=f"Time since {scenario.night.start}", unit="hours"),
                y=Axis(label="Hot spot", unit="°C"),
                lines=[
                    Line(label=label, x=hours, y=y, style="dashed" if label == "No EVs" else "line")
                    for label, y in curves.items()
                ],
                note=f"The night ends after {slots * slot_hours:g} hours. {_RANKING}",
            )
        )
    # A scheme's own worst night need not be the one that is shown.
    summary.append(_RANKING)
    for label, each in hot_c.items():
        own_c = each[windows].max(axis=1)
        summary.append(
            f"Hottest night, {label}: {own_c.max():,.1f} °C on {dates[int(own_c.argmax())]}."
        )
    return experiment.findings("hot-spot", "The worst and the best day", summary, rows, figures)


def _play(task: tuple[Scenario, Policy]) -> _HotSpots:
    played = play_year(*task)
    with_evs_c, without_evs_c = played.with_evs.hot_spot_c, played.without_evs.hot_spot_c
    return _HotSpots(
        with_evs_c.tolist(), without_evs_c.tolist(), played.dates, played.windows.tolist()
    )
