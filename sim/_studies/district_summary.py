"""What a district found: a row for each feeder, their totals, and the sum of their loads."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from pydantic import Field

from ...errors import AlgorithmError, EvswarmError, traceback_of
from .._plots.figure import Axis, Figure, Line
from .._results.findings import Findings
from .._results.overload import overload_warnings
from .._results.result import Result, outcomes_by_label
from .._results.table import Row
from .._results.wording import closing_notes, counted, synthetic_note
from .._scenario.night import Night
from .measures import night_row

_NAMED_AT_MOST = 10


class DistrictResult(Findings):
    """A district. Its table has a row for each feeder; docs/scale.md lists the columns."""

    algorithm_traceback: str = Field(default="", exclude=True)
    """The traceback of the first exception that the algorithm raised, if it raised any."""

    @property
    def errors(self) -> dict[str, str]:
        """What went wrong on each feeder that did not agree, by the feeder's name."""
        return _errors(self.rows)


class FeederSummary(NamedTuple):
    """All that a district needs to know of a feeder's night."""

    row: Row
    warnings: list[str]
    slots: tuple[str, float, int]
    """The first slot's start, the length of a slot in minutes, and the number of slots."""
    loads_kw: dict[str, list[float]]
    """The load of each outcome, by its label."""


def summarise_feeder(night: Night, result: Result) -> FeederSummary:
    """The warnings leave out overloads, which the district's totals tell."""
    agreed = result.comparison.agreed
    overloads = overload_warnings(agreed.peak_hot_spot_c, agreed.overload)
    return FeederSummary(
        night_row(night, result) | {"warning": "; ".join(result.warnings) or None},
        [warning for warning in result.warnings if warning not in overloads],
        (result.slot_starts[0], result.slot_minutes, len(result.slot_starts)),
        {label: outcome.load_kw for label, outcome in outcomes_by_label(result).items()},
    )


def summarise_district(
    nights: list[Night], endings: list[FeederSummary | EvswarmError]
) -> DistrictResult:
    """The district's findings, from each night's summary or the reason why it has none."""
    rows: list[Row] = []
    played: dict[str, FeederSummary] = {}
    for night, ending in zip(nights, endings, strict=True):
        row: Row = {"feeder": night.plan.feeder, "seed": night.scenario.seed}
        if isinstance(ending, EvswarmError):
            rows.append(row | {"status": "failed", "agreed": False, "error": str(ending)})
        else:
            rows.append(row | ending.row)
            played[night.plan.feeder] = ending
    errors, custom_code = _errors(rows), nights[0].custom_code
    synthetic = sorted({name for night in nights for name in night.synthetic})
    summary = [f"{len(rows) - len(errors):,} of {counted(len(rows), 'feeder')} agreed."]
    summary += _grouped({name: [why] for name, why in errors.items()}, "Not agreed: {}.")
    if 0 < len(played) < len(rows):
        summary.append("The figures leave out the feeders that failed.")
    figures: list[Figure] = []
    if played:
        summary += _totals([row for row in rows if row["feeder"] in played])
        sentence, figures = _total_load(list(played.values()), synthetic)
        summary.append(sentence)
    summary += closing_notes(synthetic, custom_code, [])
    summary += _grouped({name: each.warnings for name, each in played.items()}, "Warning: {}.")
    evs = sum(len(night.vehicles) for night in nights)
    tracebacks = (traceback_of(each) for each in endings if isinstance(each, AlgorithmError))
    return DistrictResult(
        name="district",
        title=f"A district of {counted(len(rows), 'feeder')} and {counted(evs, 'EV')}",
        summary=summary,
        rows=rows,
        figures=figures,
        custom_code=custom_code,
        algorithm_traceback=next(filter(None, tracebacks), ""),
    )


def _total_load(feeders: list[FeederSummary], synthetic: list[str]) -> tuple[str, list[Figure]]:
    """A sentence on the feeders' total load, and its figure if their nights have the same slots."""
    if len({feeder.slots for feeder in feeders}) > 1:
        return "The feeders' nights have different slots, so their loads are not added up.", []
    # Sorting makes the rounding of the sum independent of the feeders' order.
    totals_kw: dict[str, list[float]] = {
        label: np.sort([each.loads_kw[label] for each in feeders], axis=0).sum(axis=0).tolist()
        for label in feeders[0].loads_kw
        if all(label in each.loads_kw for each in feeders)
    }
    start, slot_minutes, slots = feeders[0].slots
    hours = [slot * slot_minutes / 60 for slot in range(slots + 1)]
    figure = Figure(
        name="load",
        title="Load of all the feeders",
        x=Axis(label=f"Time since {start[:16].replace('T', ' ')}", unit="hours"),
        y=Axis(label="Load", unit="kW"),
        lines=[
            Line(label=label, x=hours, y=[*load_kw, load_kw[-1]], style="steps")
            for label, load_kw in reversed(totals_kw.items())
        ],
        note=synthetic_note(synthetic),
    )
    peaks = (f"{label}: {max(load_kw, key=abs):,.1f} kW." for label, load_kw in totals_kw.items())
    return " ".join(["The district's peak load.", *peaks]), [figure]


def named(feeders: list[str]) -> str:
    """Such as "a, b and 90 more"."""
    first, more = ", ".join(feeders[:_NAMED_AT_MOST]), len(feeders) - _NAMED_AT_MOST
    return f"{first} and {more:,} more" if more > 0 else first


def _errors(rows: list[Row]) -> dict[str, str]:
    return {str(row["feeder"]): _why_not_agreed(row) for row in rows if not row["agreed"]}


def _why_not_agreed(row: Row) -> str:
    if row["error"]:
        return str(row["error"])
    if row["status"] != "converged":
        return f"it did not converge ({row['status']})"
    return "some EVs did not take part to the end"


def _grouped(texts: dict[str, list[str]], form: str) -> list[str]:
    """A sentence for each text, which names the feeders that have it."""
    feeders = defaultdict[str, list[str]](list)
    for name, own in texts.items():
        for text in own:
            feeders[text].append(name)
    lines = [f"{named(names)}: {text}" for text, names in feeders.items()]
    if rest := lines[_NAMED_AT_MOST:]:
        lines[_NAMED_AT_MOST:] = [f"{len(rest):,} more, in district.csv"]
    return [form.format(line) for line in lines]


def _totals(rows: list[Row]) -> list[str]:
    def total(column: str) -> int:
        return sum(int(row[column] or 0) for row in rows)

    hottest = max(rows, key=lambda row: float(row["peak_hot_spot_c"] or 0))
    sources = " or ".join(sorted({str(row["ip_source"]) for row in rows}))
    above = [str(row["feeder"]) for row in rows if row["hours_above_limits"]]
    return [
        f"Messages: {total('published'):,} published, {total('delivered'):,} delivered."
        f" Bytes: {total('publish_bytes'):,} in PUBLISH packets,"
        f" {total('ip_bytes'):,} with TCP and IP ({sources}).",
        f"The hottest transformer is that of {hottest['feeder']},"
        f" at {hottest['peak_hot_spot_c']:,.1f} °C.",
        f"Above IEC 60076-7's limits for normal loading: {named(above) or 'none'}.",
    ]
