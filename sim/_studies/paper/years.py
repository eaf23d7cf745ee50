"""Plays whole years under several charging schemes, and sums each up in a row."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from ..._batch.batch import Batch
from ..._plots.figure import Line
from ..._results.table import Row
from ..._results.wording import years_text
from ..._scenario.scenario import Scenario
from ..._scenario.scenario_file import reseeded
from ..._year.play import play_year
from ..._year.policies import LABELS, POLICIES, Policy
from ..._year.summary import summarise
from .experiment import Experiment, Keys
from .lines import lines_by, number

QUICK_SEEDS, FULL_SEEDS = 3, 12

_SPREAD = ("least_lifetime_years", "median_lifetime_years", "most_lifetime_years")


class Scheme(NamedTuple):
    """A policy with the scenario keys to play it under, and its label in figures."""

    label: str
    policy: Policy
    keys: Keys


def schemes(experiment: Experiment, policies: Sequence[Policy] = POLICIES) -> list[Scheme]:
    """A scheme for each policy, and for Algorithm 1 one for each of the experiment's windows."""
    found: list[Scheme] = []
    for policy in policies:
        if policy == "best-response":
            found += [
                Scheme(f"{LABELS[policy]}, {window} window", policy, {"game.window": window})
                for window in experiment.windows
            ]
        else:
            found.append(Scheme(LABELS[policy], policy, {}))
    return found


def play_years(
    experiment: Experiment,
    played: Sequence[Scheme],
    points: Sequence[Keys],
    batch: Batch,
    seeds: int = 1,
) -> list[Row]:
    """A year for each scheme at each point. Under noise, the lifetime's range over `seeds` too."""
    cases = [(scheme, point) for scheme in played for point in points]
    tasks: list[tuple[Scenario, Policy, int]] = [
        (experiment.with_keys({**each.keys, **point}), each.policy, seeds) for each, point in cases
    ]
    rows = batch.play(_measure, tasks, "Years")
    return [{"scheme": scheme.label, **row} for (scheme, _), row in zip(cases, rows, strict=True)]


def lifetime_lines(rows: Sequence[Row], x: str) -> list[Line]:
    """Each scheme's median lifetime against column `x`, in a band from the least to the most."""
    least, middle, most = (lines_by(rows, "scheme", x, column) for column in _SPREAD)
    return [
        line.model_copy(update={"low": low.y, "high": high.y})
        for low, line, high in zip(least, middle, most, strict=True)
    ]


def spread_text(row: Row) -> str:
    """Such as "12.1 years", or with several seeds "12.1 years [3.8 to 24.5 years]"."""
    least, middle, most = (years_text(number(row, column)) for column in _SPREAD)
    return middle if row["seeds"] == 1 else f"{middle} [{least.removesuffix(' years')} to {most}]"


def seeds_note(seeds: int) -> str:
    """What the lifetimes under noise are."""
    return f"Under noise, a lifetime is the median of {seeds} seeds, with their range."


def without_evs(rows: Sequence[Row], x: str) -> Line:
    """A level line at the lifetime without EVs, across the range of column `x`."""
    xs = [number(row, x) for row in rows]
    years = number(rows[0], "lifetime_without_evs_years")
    return Line(label="No EVs", x=[min(xs), max(xs)], y=[years, years], style="dashed")


def _measure(task: tuple[Scenario, Policy, int]) -> Row:
    scenario, policy, seeds = task
    noisy = scenario.forecast.fsnr_db is not None and policy != "plug-and-charge"
    first, *others = reseeded(scenario, seeds if noisy else 1)
    year = summarise(play_year(first, policy), (play_year(each, policy) for each in others))
    years = [each.lifetime_years for each in year.seeds or [year]]
    power_kw = scenario.fleet.power_kw
    return {
        "evs": round(year.mean_evs) if scenario.fleet.count is None else scenario.fleet.count,
        "power_kw": str(power_kw) if isinstance(power_kw, list) else power_kw,
        "fsnr_db": scenario.forecast.fsnr_db,
        "lifetime_years": year.lifetime_years,
        "lifetime_without_evs_years": year.lifetime_without_evs_years,
        "peak_hot_spot_c": year.peak_hot_spot_c,
        "night_losses_ratio": year.night_losses_ratio,
        "nights": year.nights,
        "nights_converged": year.convergence.converged if year.convergence else None,
        "hours_above_limits": year.overload and year.overload.normal.any,
        "seeds": len(years),
        **dict(zip(_SPREAD, (min(years), median(years), max(years)), strict=True)),
    }
