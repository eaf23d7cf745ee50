"""Lifetime against the quality of the demand forecast."""

from ..._batch.batch import Batch
from ..._plots.figure import Axis, Figure
from ..._results.findings import Findings
from ..._scenario.scenario import Scenario
from .experiment import Experiment
from .lines import LIFETIME, grouped
from .years import (
    FULL_SEEDS,
    QUICK_SEEDS,
    lifetime_lines,
    play_years,
    schemes,
    seeds_note,
    spread_text,
    without_evs,
)

_QUICK = (4, 10, 20, 40)
_FULL = (0, 4, 7, 10, 15, 20, 30, 40)


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    keys = {"fleet.preset": "t", "fleet.count": 10}
    experiment = Experiment(scenario, full, keys, varied=["forecast.fsnr_db"])
    points = [{"forecast.fsnr_db": fsnr_db} for fsnr_db in (_FULL if full else _QUICK)]
    seeds = FULL_SEEDS if full else QUICK_SEEDS
    rows = play_years(
        experiment, schemes(experiment, ["best-response", "gan", "shinwari"]), points, batch, seeds
    )
    summary = [
        f"{label}: "
        + ", and ".join(
            f"{spread_text(row)} at {row['fsnr_db']:g} dB" for row in (group[0], group[-1])
        )
        + "."
        for label, group in grouped(rows, "scheme").items()
    ] + [seeds_note(seeds)]
    figure = Figure(
        name="forecast-noise",
        title="Lifetime against the forecast's quality",
        x=Axis(label="Forecast signal-to-noise ratio", unit="dB"),
        y=LIFETIME,
        lines=[*lifetime_lines(rows, "fsnr_db"), without_evs(rows, "fsnr_db")],
        note=seeds_note(seeds),
    )
    return experiment.findings(
        "forecast-noise", "Lifetime by forecast noise", summary, rows, [figure]
    )
