"""The paper's Table I: night losses relative to no EVs, for four policies."""

from dataclasses import replace

from ..._batch.batch import Batch
from ..._plots.figure import Axis, Figure
from ..._results.findings import Findings
from ..._results.table import Row
from ..._scenario.cars import Cars
from ..._scenario.scenario import Scenario
from ..._scenario.scenario_file import load_scenario
from ..._year.policies import Policy
from .experiment import Experiment
from .lines import EVS, grouped, lines_by, number, where
from .years import play_years, schemes

_SIZES = (5, 10, 20, 30)
_PUBLISHED: dict[Policy, tuple[float, ...]] = {
    "best-response": (1.09, 1.21, 1.50, 1.86),
    "plug-and-charge": (1.14, 1.30, 1.70, 2.18),
    "gan": (1.09, 1.20, 1.49, 1.84),
    "shinwari": (1.10, 1.22, 1.50, 1.85),
}
# The paper does not give its mean demand. This is the one number that was fitted to its table.
_MEAN_KW = 52.0
_KEYS = {"fleet.preset": "t", "demand.scale": _MEAN_KW}


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    # The own window cycles with this fleet, and is slow to play.
    windows = ["own", "night"] if full else ["night"]
    experiment = Experiment(scenario, full, _KEYS, varied=["fleet.count"], windows=windows)
    played = schemes(experiment)
    rows = play_years(experiment, played, [{"fleet.count": evs} for evs in _SIZES], batch)
    comparable = _is_the_papers(experiment.scenario)
    for scheme in played if comparable else ():
        cells = where(rows, scheme=scheme.label)
        for row, published in zip(cells, _PUBLISHED[scheme.policy], strict=True):
            row["paper_ratio"] = published
            row["difference_percent"] = 100 * (number(row, "night_losses_ratio") / published - 1)
    summary = [f"Night losses relative to no EVs, for {', '.join(map(str, _SIZES))} EVs."]
    for label, group in grouped(rows, "scheme").items():
        paper = f" (paper: {_listed(group, 'paper_ratio')})" if comparable else ""
        summary.append(f"{label}: {_listed(group, 'night_losses_ratio')}{paper}.")
    figures = [
        Figure(
            name="losses",
            title="Night losses against the number of EVs",
            x=EVS,
            y=Axis(label="Losses relative to no EVs"),
            lines=lines_by(rows, "scheme", "evs", "night_losses_ratio"),
        )
    ]
    if comparable:
        largest = max(abs(number(row, "difference_percent")) for row in rows)
        summary.append(f"The largest difference from the paper is {largest:.1f}%.")
        figures.append(
            Figure(
                name="difference",
                title="Difference from the paper's Table I",
                x=EVS,
                y=Axis(label="Ours above the paper's", unit="%"),
                lines=lines_by(rows, "scheme", "evs", "difference_percent"),
            )
        )
    else:
        summary.append("Your keys change the paper's setting, so Table I is not compared.")
    return experiment.findings("losses", "Table I: losses", summary, rows, figures)


def _listed(rows: list[Row], column: str) -> str:
    return " ".join(f"{number(row, column):.2f}" for row in rows)


def _is_the_papers(scenario: Scenario) -> bool:
    """The demand's shape and the weather are free, as the paper's data is not available."""
    paper = load_scenario(None, {**_KEYS, "game.alpha": 1.0})
    ours, theirs = (
        (
            each.demand.scale,
            each.forecast.fsnr_db,
            each.fleet.model_dump(include={"preset", "file", "energy_kwh"}),
            replace(Cars.of(each), seed=0),
            each.night.model_dump(exclude={"date", "timezone"}),
            each.transformer.model_dump(exclude={"initial_oil_c"}),
            each.game.model_dump(exclude={"window", "max_rounds"}),
        )
        for each in (scenario, paper)
    )
    return ours == theirs
