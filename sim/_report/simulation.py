"""The page of a simulation: its load, its days, its sessions and its moments of planning."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._plots.figure import Axis, Figure, Line
from .._results.simulation import FORESEEN, SimulationResult, simulation_summary, time_of
from .._results.wording import counted, hours_text
from .link import stored_link_text
from .night import clock_labels, packets_table
from .page import AnyPanel, Chart, Headline, Heatmap, Page, TextTable
from .summary import summary_page
from .views import (
    bytes_text,
    hot_spot_chart,
    limited_chart,
    load_chart,
    profiles_heatmap,
    steps_line,
)

_MOST_DAYS_BY_SLOT = 32
_MOST_ROWS = 400


def simulation_page(result: SimulationResult, folder: Path) -> Page:
    """A long simulation shows each day's peaks, and the slots of its hottest week."""
    summary, shown = simulation_summary(result), _shown_slots(result)
    sections = [*_peaks_by_day(result), *_by_slot(result, shown), _days(result), _sessions(result)]
    setting = f"Seed {result.seed}, slots of {result.slot_minutes:g} minutes."
    if result.signalling:
        sections.append(packets_table(result.signalling, result.qos, stored_link_text(folder)))
        setting += f" Protocol: {result.encoding}, QoS {result.qos}."
    span = "The night" if result.days is None else counted(result.days, "day")
    page = summary_page(
        summary,
        title=f"{span} from {time_of(result, 0):%Y-%m-%d %H:%M}, as time passed",
        answer=f"{summary.verdict}. The hot spot peaks at {result.outcome.peak_hot_spot_c:,.1f} °C,"
        f" against {result.comparison.plug_and_charge.peak_hot_spot_c:,.1f} °C if the cars charged"
        " on arrival.",
        setting=setting,
        sections=sections,
    )
    return page.model_copy(update={"headlines": [*_headlines(result), *page.headlines]})


def _headlines(result: SimulationResult) -> Iterator[Headline]:
    short = counted(sum(session.unmet_kwh > 0 for session in result.sessions), "session")
    note = f"Of {result.asked_kwh:,.1f} kWh asked\n{short} short"
    yield Headline(label="Unmet energy", value=f"{result.unmet_kwh:,.1f} kWh", note=note)
    if (hours := result.outcome.hours_above_limit_kw) is not None:
        note = f"No EVs: {hours_text(result.comparison.no_evs.hours_above_limit_kw or 0)}"
        yield Headline(label="Above limit_kw", value=hours_text(hours), note=note)


def _shown_slots(result: SimulationResult) -> range:
    slots = len(result.load_kw)
    if len(result.daily) <= _MOST_DAYS_BY_SLOT:
        return range(slots)
    week = max(round(7 * 1_440 / result.slot_minutes), 1)
    hottest = int(np.argmax(result.outcome.hot_spot_c))
    first = min(max(hottest - week // 2, 0), slots - week)
    return range(first, first + week)


def _by_slot(result: SimulationResult, shown: range) -> Iterator[AnyPanel]:
    edges = [time_of(result, slot) for slot in range(shown.start, shown.stop + 1)]
    clock, part = clock_labels(edges), slice(shown.start, shown.stop)
    if len(shown) * result.slot_minutes > 1_440:
        clock = [f"{edge.day} {edge:%b} {time}" for edge, time in zip(edges, clock, strict=True)]
    outcomes = dict(simulation_summary(result).outcomes)
    if FORESEEN in outcomes:  # A later line is drawn thinner, and the result itself must stand out.
        outcomes[FORESEEN] = outcomes.pop(FORESEEN)
    load = load_chart(
        clock, {k: each.load_kw[part] for k, each in outcomes.items()}, result.rated_kw
    )
    if result.limit_kw:
        limit = steps_line("Limit", result.limit_kw[part])
        figure = load.figure.model_copy(update={"lines": [*load.figure.lines, limit]})
        load = load.model_copy(
            update={"figure": figure, "colours": [*(load.colours or ()), "#E69F00"]}
        )
    text = "" if len(shown) == len(result.load_kw) else "The week around the hottest moment."
    yield load.model_copy(update={"text": text})
    yield hot_spot_chart(clock, {name: each.hot_spot_c[part] for name, each in outcomes.items()})
    if (own := result.outcome.street) and (worst := own.worst.get("min_voltage_pu")):
        streets = {name: each.street for name, each in outcomes.items() if each.street}
        voltages = {name: street.lowest_voltage_pu[part] for name, street in streets.items()}
        axis = Axis(label="Voltage", unit="pu")
        yield limited_chart("voltage", "Lowest voltage", axis, clock, voltages, worst.limit)
    yield _plans(result, shown, clock)
    yield from _charging(result, shown, clock)


def _plans(result: SimulationResult, shown: range, clock: list[str]) -> Chart:
    plans = [plan for plan in result.plans if plan.slot in shown]
    slots = [float(plan.slot - shown.start) for plan in plans]
    counts = {
        "EVs that planned": [plan.evs for plan in plans],
        "Newcomers among them": [plan.newcomers for plan in plans],
    }
    lines = [Line(label=label, x=slots, y=[*evs], style="points") for label, evs in counts.items()]
    title = "Moments of planning"
    figure = Figure(
        name="plans", title=title, x=Axis(label="Time"), y=Axis(label="EVs"), lines=lines
    )
    text = f"{counted(len(plans), 'plan')}, each shown at the slot from which it holds."
    return Chart(id="plans", title=title, text=text, figure=figure, clock=clock)


def _charging(result: SimulationResult, shown: range, clock: list[str]) -> Iterator[Heatmap]:
    """A row for each car, in order of its first arrival."""
    profiles_kw: dict[str, list[float]] = {}
    for session in sorted(result.sessions, key=lambda each: each.arrival):
        first, after = max(session.arrival, shown.start), min(session.departure, shown.stop)
        if first < after:
            row_kw = profiles_kw.setdefault(session.id, [0.0] * len(shown))
            drawn_kw = session.drawn_kw[first - session.arrival : after - session.arrival]
            row_kw[first - shown.start : after - shown.start] = drawn_kw
    if profiles_kw:
        yield profiles_heatmap(clock, profiles_kw).model_copy(
            update={"title": "What the cars drew"}
        )


def _peaks_by_day(result: SimulationResult) -> Iterator[Chart]:
    if len(result.daily) <= _MOST_DAYS_BY_SLOT:
        return
    days = [float(day) for day in range(len(result.daily))]
    hot_spots_c: list[float | None] = [day.peak_hot_spot_c for day in result.daily]
    title = "Each day's highest hot spot"
    figure = Figure(
        name="peaks",
        title=title,
        x=Axis(label="Day", first_day=time_of(result, 0).date()),
        y=Axis(label="Hot spot", unit="°C"),
        lines=[Line(label="Hot spot", x=days, y=hot_spots_c, style="line")],
    )
    yield Chart(id="peaks", title=title, figure=figure)


def _days(result: SimulationResult) -> TextTable:
    days = result.daily[:_MOST_ROWS]
    more = f" These are the first {_MOST_ROWS}." if len(result.daily) > _MOST_ROWS else ""
    return TextTable(
        id="days",
        title="The days",
        text=f"Each has 24 hours from its start, and the sessions that arrive in them.{more}",
        header=[
            "From",
            "Sessions",
            "Drawn (kWh)",
            "Unmet (kWh)",
            "Peak (kW)",
            "Hot spot (°C)",
            "Plans",
            "IP bytes",
        ],
        rows=[
            [
                day.starts_at[:16].replace("T", " "),
                f"{day.sessions:,}",
                f"{day.drawn_kwh:,.1f}",
                f"{day.unmet_kwh:,.1f}",
                f"{day.peak_load_kw:,.1f}",
                f"{day.peak_hot_spot_c:,.1f}",
                f"{day.replans:,}",
                _size(day.ip_bytes),
            ]
            for day in days
        ],
    )


def _sessions(result: SimulationResult) -> TextTable:
    sessions = sorted(result.sessions, key=lambda each: (-each.unmet_kwh, each.arrival))
    text = "Those that were left short come first." if result.unmet_kwh else "In order of arrival."
    if len(sessions) > _MOST_ROWS:
        text += f" These are {_MOST_ROWS} of {len(sessions):,}; simulated-sessions.csv has all."
    return TextTable(
        id="sessions",
        title="The sessions",
        text=text,
        header=["EV", "Arrives", "Leaves", "Asked (kWh)", "Drawn (kWh)", "Unmet (kWh)", "IP bytes"],
        rows=[
            [
                session.id,
                f"{time_of(result, session.arrival):%Y-%m-%d %H:%M}",
                f"{time_of(result, session.departure):%Y-%m-%d %H:%M}",
                f"{session.asked_kwh:,.2f}",
                f"{session.delivered_kwh:,.2f}",
                f"{session.unmet_kwh:,.2f}",
                _size(session.ip_bytes),
            ]
            for session in sessions[:_MOST_ROWS]
        ],
    )


def _size(size_bytes: int | None) -> str:
    return "–" if size_bytes is None else bytes_text(size_bytes)
