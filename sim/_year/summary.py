"""A year's result, as `year.json` holds it, and its table and figures."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from importlib.metadata import version
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from ...errors import EvswarmError
from ...transformer._loading_limits import EMERGENCY, NORMAL
from .._caveats import Warnings
from .._plots.figure import Axis, finite_or_none
from .._record import Record
from .._results.assess import limit_warnings
from .._results.findings import Findings
from .._results.low_current import low_share_warnings
from .._results.overload import Overload, overload_warnings
from .._results.street import StreetOutcome
from .._results.street_wording import cables_advice, street_sentences, street_warnings
from .._results.wording import (
    LONGEST_LIFE_YEARS,
    closing_notes,
    hours_text,
    lifetime_text,
    limits_sentences,
    overload_clause,
    overload_text,
    years_text,
)
from .caveats import caveats, one_seed
from .figures import nightly_figure, street_figures, street_rows
from .play import Year
from .policies import label_of

if TYPE_CHECKING:
    import pandas as pd


class Convergence(Record):
    """Counts of nights, and their rounds."""

    converged: int
    cycle: int
    round_limit: int
    mean_rounds: float
    max_rounds: int


class SeededYear(Record):
    """The same year under one of several seeds."""

    seed: int
    lifetime_years: float
    peak_hot_spot_c: float
    overload: Overload


class YearResult(Record):
    """What a year of charging does to the transformer. docs/year.md describes each field."""

    format_version: Literal[1] = 1
    evswarm_version: str
    policy: str
    nights: int
    first_night: dt.date
    last_night: dt.date
    mean_evs: float
    mean_demand_kw: float
    lifetime_years: float
    lifetime_without_evs_years: float
    night_losses_kwh: float | None
    """None if a street's power flow does not converge."""
    night_losses_ratio: float | None
    peak_load_kw: float
    peak_hot_spot_c: float
    energy_kwh: float
    charging_cost: float
    convergence: Convergence | None
    synthetic: list[str]
    warnings: Warnings
    custom_code: list[str] = Field(default_factory=list[str])
    """The user's own code that took part, without which the scenario does not repeat the run."""
    overload: Overload | None = None
    """Hours above the limits of IEC 60076-7. None in a result that predates it."""
    overload_without_evs: Overload | None = None
    min_voltage_pu: float | None = None
    """The lowest at any house. None without a street, or if its power flow does not converge."""
    street: StreetOutcome | None = None
    street_without_evs: StreetOutcome | None = None
    seeds: list[SeededYear] = Field(default_factory=list[SeededYear])
    """Each seed's year, if several were played. The other fields are the first one's."""
    unmet_kwh: float | None = None
    """What the EVs that came asked for and did not get. None in a result that predates it."""
    hours_above_limit_kw: float | None = None
    """For how long the load passes `transformer.limit_kw`. None without that key."""
    low_current_share: float | None = None
    """The share of the energy that is drawn below 6 A, under an algorithm that varies the power."""
    findings: Findings | None = Field(default=None, exclude=True)
    """The table and the figures. They are stored in `findings.json`, not in `year.json`."""

    def frame(self) -> "pd.DataFrame":
        """A row for each night, indexed by the date on which it starts, as in nights.csv."""
        import pandas as pd

        if self.findings is None:
            raise EvswarmError("year.json does not hold the nights: read nights.csv beside it")
        frame = self.findings.frame()
        return frame.set_index(pd.DatetimeIndex(frame.pop("date")))

    def __repr__(self) -> str:
        return (
            f"<YearResult: {self.policy}, {self.nights} nights,"
            f" {overload_clause(self.overload)}"
            f"{lifetime_text(self.lifetime_years, self.peak_hot_spot_c)}>"
        )

    def __str__(self) -> str:
        return "\n".join([_title(self), *_sentences(self)])

    def _repr_html_(self) -> str:
        from .._results.notebook import to_html

        return to_html(str(self), self.findings.figures[:1] if self.findings else ())


def summarise(year: Year, reseeded: Iterable[Year] = ()) -> YearResult:
    """The figures of `year.json`, without the table of nights. `reseeded` has further seeds."""
    losses_kwh = float(year.night_losses_kwh().sum())
    bare_losses_kwh = float(year.night_losses_kwh(with_evs=False).sum())
    street = year.street_outcome(year.flows) if year.flows else None
    own, bare, others = year.with_evs, year.without_evs, [*map(_seeded, reseeded)]
    warnings = year.warnings + limit_warnings(own)
    warnings += overload_warnings(own.peak_hot_spot_c, own.overload) + caveats(year)
    warnings += [] if others else one_seed(year)
    warnings += street_warnings(street)
    if street and street.hours_beyond and year.outlets:
        warnings += cables_advice(year.scenario, year.algorithm, year.costs)
    bare_street = year.inputs.street and year.street_outcome(year.inputs.street.without_evs)
    return YearResult(
        evswarm_version=version("evswarm"),
        policy=year.algorithm.name,
        nights=len(year.dates),
        first_night=year.dates[0],
        last_night=year.dates[-1],
        mean_evs=float(np.mean(year.evs)),
        mean_demand_kw=float(bare.load_kw.mean()),
        lifetime_years=own.lifetime_years,
        lifetime_without_evs_years=bare.lifetime_years,
        night_losses_kwh=finite_or_none(losses_kwh),
        night_losses_ratio=finite_or_none(losses_kwh / bare_losses_kwh)
        if bare_losses_kwh
        else None,
        peak_load_kw=own.peak_load_kw,
        peak_hot_spot_c=own.peak_hot_spot_c,
        energy_kwh=float(year.energy_kwh.sum()),
        charging_cost=float(year.charging_cost.sum()),
        convergence=_convergence(year),
        synthetic=year.inputs.conditions.synthetic,
        warnings=warnings,
        custom_code=year.custom_code,
        overload=own.overload,
        overload_without_evs=bare.overload,
        min_voltage_pu=street.value("min_voltage_pu") if street else None,
        street=street,
        street_without_evs=bare_street,
        seeds=[_seeded(year), *others] if others else [],
        unmet_kwh=round(float(year.unmet_kwh.sum()), 6),
        hours_above_limit_kw=own.hours_above_limit_kw,
        low_current_share=year.low_current_share,
    )


def shown_warnings(result: YearResult) -> list[str]:
    """The year's stored warnings, and one if chargers could not offer its currents."""
    return result.warnings + low_share_warnings(result.policy, result.low_current_share or 0.0)


def _seeded(year: Year) -> SeededYear:
    return SeededYear(
        seed=year.scenario.seed,
        lifetime_years=year.with_evs.lifetime_years,
        peak_hot_spot_c=year.with_evs.peak_hot_spot_c,
        overload=year.with_evs.overload,
    )


def findings_of(year: Year, result: YearResult) -> Findings:
    """The summary, a row for each night, and figures of the nightly peaks."""
    label = label_of(result.policy, result.custom_code)
    loaded = {"No EVs": year.without_evs, label: year.with_evs}
    peaks_kw = {name: each.load_kw[year.windows].max(axis=1) for name, each in loaded.items()}
    peaks_c = {name: each.hot_spot_c[year.windows].max(axis=1) for name, each in loaded.items()}
    losses_kwh, on_the_street = year.night_losses_kwh(), street_rows(year)
    rated_kw = year.scenario.transformer.rated_kw
    limits_c, limits_kw = {"Limit": NORMAL.hot_spot_c}, {"Rating": rated_kw}
    if result.peak_hot_spot_c > NORMAL.hot_spot_c:
        limits_c["Emergency limit"] = EMERGENCY.hot_spot_c
    if result.peak_load_kw > rated_kw:
        limits_kw["Limit"] = NORMAL.load_pu * rated_kw
    return Findings(
        name="nights",
        title=_title(result),
        custom_code=result.custom_code,
        summary=_sentences(result),
        rows=[
            {
                "date": date.isoformat(),
                "evs": year.evs[night],
                "status": year.endings[night].status if year.endings else None,
                "rounds": year.endings[night].rounds if year.endings else None,
                "peak_load_kw": float(peaks_kw[label][night]),
                "peak_hot_spot_c": float(peaks_c[label][night]),
                "losses_kwh": finite_or_none(float(losses_kwh[night])),
                "energy_kwh": float(year.energy_kwh[night]),
                "charging_cost": float(year.charging_cost[night]),
                **on_the_street[night],
                "unmet_kwh": round(float(year.unmet_kwh[night]), 6),
            }
            for night, date in enumerate(year.dates)
        ],
        figures=[
            nightly_figure(
                year, "hot-spot", Axis(label="Peak hot spot", unit="°C"), peaks_c, limits_c
            ),
            nightly_figure(year, "load", Axis(label="Peak load", unit="kW"), peaks_kw, limits_kw),
            *street_figures(year, label),
        ],
    )


def _title(result: YearResult) -> str:
    label = label_of(result.policy, result.custom_code)
    return f"{label}: {result.nights} nights from {result.first_night}"


def _sentences(result: YearResult) -> list[str]:
    ratio, losses_kwh = result.night_losses_ratio, result.night_losses_kwh
    losses = "unknown" if losses_kwh is None else f"{losses_kwh:,.0f} kWh"
    sentences = [
        *limits_sentences(result.overload),
        *_without_evs(result.overload_without_evs),
        *street_sentences(result.street),
        *_street_without_evs(result.street_without_evs),
        _lifetime(result),
        *_over_seeds(result.seeds),
        f"The hot spot peaks at {result.peak_hot_spot_c:,.1f} °C, and the load at"
        f" {result.peak_load_kw:,.1f} kW.",
        f"Night losses are {losses}"
        + (f", {ratio:.2f} times those with no EVs." if ratio else "."),
        f"The EVs draw {result.energy_kwh:,.0f} kWh"
        + (f", which cost {result.charging_cost:,.2f}." if result.charging_cost else "."),
    ]
    if result.unmet_kwh and result.unmet_kwh >= 0.05:
        sentences.append(f"They go without {result.unmet_kwh:,.1f} kWh that they asked for.")
    if settled := result.convergence:
        sentences.append(
            f"{settled.converged} nights converged, {settled.cycle} cycled and"
            f" {settled.round_limit} met the round limit,"
            f" in {settled.mean_rounds:.1f} rounds on average."
        )
    return sentences + closing_notes(result.synthetic, result.custom_code, shown_warnings(result))


def _without_evs(overload: Overload | None) -> list[str]:
    if not (overload and overload.normal.any):
        return []
    return [f"With no EVs it is already above the limits for {overload_text(overload)}."]


def _street_without_evs(street: StreetOutcome | None) -> list[str]:
    if not (street and street.hours_beyond):
        return []
    return [f"With no EVs it is already beyond them for {hours_text(street.hours_beyond)}."]


def _lifetime(result: YearResult) -> str:
    evs = f"With {result.mean_evs:,.{3 if result.mean_evs < 999 else 6}g} EVs a night"
    life, bare = map(years_text, (result.lifetime_years, result.lifetime_without_evs_years))
    lasts = f"the transformer lasts {life}, against {bare} with none"
    if result.peak_hot_spot_c > EMERGENCY.hot_spot_c:
        return (
            f"{evs} ageing is not the limit: above {EMERGENCY.hot_spot_c:g} °C the winding may fail"
            f" outright, which is beyond the model. By ageing alone {lasts}."
        )
    if result.lifetime_years > LONGEST_LIFE_YEARS:
        return f"{evs} ageing is not the limit: the insulation would last {life}."
    return f"{evs} {lasts}."


def _over_seeds(seeds: list[SeededYear]) -> list[str]:
    if not seeds:
        return []
    years = [each.lifetime_years for each in seeds]
    hours = sorted((each.overload for each in seeds), key=lambda overload: overload.normal.any)
    hot = sum(each.peak_hot_spot_c > EMERGENCY.hot_spot_c for each in seeds)
    beyond = f" In {hot} the hot spot passes {EMERGENCY.hot_spot_c:g} °C, beyond the model."
    return [
        f"Over {len(seeds)} seeds it is above the limits for {overload_text(hours[0])} to"
        f" {overload_text(hours[-1])}, and the ageing law gives {years_text(min(years))} to"
        f" {years_text(max(years))}, with a median of {years_text(float(np.median(years)))}."
        f"{beyond if hot else ''} The other figures are those of seed {seeds[0].seed}."
    ]


def _convergence(year: Year) -> Convergence | None:
    if year.endings is None:
        return None
    statuses, rounds = (
        Counter(end.status for end in year.endings),
        [end.rounds for end in year.endings],
    )
    return Convergence(
        converged=statuses["converged"],
        cycle=statuses["cycle"],
        round_limit=statuses["round_limit"],
        mean_rounds=float(np.mean(rounds)),
        max_rounds=max(rounds),
    )
