"""The charging power that gives the longest life, with and without forecast noise."""

from ..._batch.batch import Batch
from ..._plots.figure import Axis, Figure
from ..._results.findings import Findings
from ..._results.table import Row
from ..._scenario.scenario import Scenario
from .experiment import Experiment
from .lines import EVS, LIFETIME, grouped, lines_by, noise_label, number, where
from .years import play_years, schemes

# Each power fills whole half-hours with 24 kWh (2.2 kW to within 1%), so that none is charged
# for more energy than another.
_QUICK = (2.2, 3, 6, 12, 24), (2, 5, 10), (20.0, 4.0)
_FULL = (2.2, 2.4, 3, 4, 4.8, 6, 8, 12, 16, 24), (1, 2, 5, 10, 15, 20), (30.0, 20.0, 10.0, 4.0)


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    powers, sizes, noisy = _FULL if full else _QUICK
    experiment = Experiment(
        scenario,
        full,
        varied=["fleet.count", "fleet.power_kw"],
        windows=["own", "night"] if full else ["own"],
    )
    experiment.least_power_kw = min(powers)
    given = scenario.forecast.fsnr_db
    noises = [None, *(noisy if given is None else [given])]
    points = [
        {"forecast.fsnr_db": fsnr_db, "fleet.count": evs, "fleet.power_kw": power_kw}
        for fsnr_db in noises
        for evs in sizes
        for power_kw in powers
    ]
    rows = play_years(experiment, schemes(experiment, ["best-response"]), points, batch)
    summary: list[str] = []
    figures: list[Figure] = []
    for window, played in zip(experiment.windows, grouped(rows, "scheme").values(), strict=True):
        for fsnr_db in noises:
            best = [_mark_best(where(played, fsnr_db=fsnr_db, evs=evs)) for evs in sizes]
            listed = ", ".join(f"{row['power_kw']:g} kW for {row['evs']}" for row in best)
            summary.append(f"Best power, {window} window, {noise_label(fsnr_db)}: {listed} EVs.")
            for row in where(played, fsnr_db=fsnr_db):
                row["forecast"] = noise_label(fsnr_db)
        figures += _figures(played, window, sizes[len(sizes) // 2])
    summary.append("Under noise each lifetime is one seed's, and another may favour another power.")
    return experiment.findings("charging-power", "The best charging power", summary, rows, figures)


def _mark_best(rows: list[Row]) -> Row:
    best = max(rows, key=lambda row: number(row, "lifetime_years"))
    for row in rows:
        row["best"] = row is best
    return best


def _figures(rows: list[Row], window: str, evs: int) -> list[Figure]:
    return [
        Figure(
            name=f"best-power-{window}",
            title=f"The power for the longest life, {window} window",
            x=EVS,
            y=Axis(label="Charging power", unit="kW"),
            lines=lines_by(where(rows, best=True), "forecast", "evs", "power_kw"),
        ),
        Figure(
            name=f"lifetime-{window}",
            title=f"Lifetime against power, {evs} EVs, {window} window",
            x=Axis(label="Charging power", unit="kW", log=True),
            y=LIFETIME,
            lines=lines_by(where(rows, evs=evs), "forecast", "power_kw", "lifetime_years"),
        ),
    ]
