"""Lifetime against the number of EVs, with a perfect forecast and with a noisy one."""

from ..._batch.batch import Batch
from ..._plots.figure import Figure
from ..._results.findings import Findings
from ..._scenario.scenario import Scenario
from .experiment import Experiment
from .lines import EVS, LIFETIME, grouped, noise_label, where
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

_QUICK = (2, 5, 10)
_FULL = (1, 5, 10, 20, 30)
_NOISY_DB = 4.0


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    sizes = _FULL if full else _QUICK
    experiment = Experiment(scenario, full, {"fleet.preset": "t"}, varied=["fleet.count"])
    given = scenario.forecast.fsnr_db
    noises = {"perfect": None, "noisy": _NOISY_DB if given is None else given}
    points = [
        {"forecast.fsnr_db": fsnr_db, "fleet.count": evs}
        for fsnr_db in noises.values()
        for evs in sizes
    ]
    seeds = FULL_SEEDS if full else QUICK_SEEDS
    rows = play_years(experiment, schemes(experiment), points, batch, seeds)
    summary = [
        f"{sizes[-1]} EVs, {label}: "
        + "; ".join(
            f"{spread_text(row)} ({noise_label(fsnr_db)})"
            for row, fsnr_db in zip(pair, noises.values(), strict=True)
        )
        + "."
        for label, pair in grouped(where(rows, evs=sizes[-1]), "scheme").items()
    ] + [seeds_note(seeds)]
    figures = [
        Figure(
            name=f"{name}-forecast",
            x=EVS,
            y=LIFETIME,
            title=f"Lifetime against the number of EVs, {noise_label(fsnr_db)}",
            lines=[*lifetime_lines(where(rows, fsnr_db=fsnr_db), "evs"), without_evs(rows, "evs")],
            note="" if fsnr_db is None else seeds_note(seeds),
        )
        for name, fsnr_db in noises.items()
    ]
    return experiment.findings("lifetime", "Lifetime by fleet size", summary, rows, figures)
