"""The views of a night on a street."""

from collections.abc import Iterator, Mapping

from .._plots.figure import Axis
from .._results.outcome import AGREED, NO_EVS
from .._results.street import Measure, StreetNight, StreetView
from .._results.street_wording import LABELS, limits_text, place_text, value_text
from .._results.wording import hours_text
from .page import AnyPanel, TextTable, VoltageProfile
from .views import limited_chart


def street_panels(
    view: StreetView, nights: Mapping[str, StreetNight], clock: list[str]
) -> Iterator[AnyPanel]:
    """`nights` has the street under each of the loads that a result compares."""
    agreed, bare = nights[AGREED], nights[NO_EVS].worst
    lowest_pu = {label: night.lowest_voltage_pu for label, night in nights.items()}
    axis, limit_pu = Axis(label="Voltage", unit="pu"), bare["min_voltage_pu"].limit
    yield limited_chart("voltage", "Lowest voltage at any house", axis, clock, lowest_pu, limit_pu)
    if rated := bare.get("cable_percent"):
        percent = {label: night.fullest_cable_percent for label, night in nights.items()}
        axis = Axis(label="Current", unit="% of its rating")
        yield limited_chart("cable", "The fullest cable", axis, clock, percent, rated.limit)
    yield VoltageProfile(
        id="street",
        title="Voltage along the street",
        text=f"At each house, on the phases that it uses, as agreed. Network: {view.name}.",
        view=view,
        captions=[_caption(agreed, each.slot, clock) for each in view.voltages],
        limits_pu=(limit_pu, bare["max_voltage_pu"].limit),
    )
    yield TextTable(
        id="street-limits",
        title="The street at its worst",
        text=f"From a full power flow of each slot. Limits: {limits_text(nights[NO_EVS])}.",
        header=["", "Measure", "Worst", "What", "When", "Beyond its limit"],
        rows=[
            [label, *_cells(night, measure)]
            for label, night in nights.items()
            for measure in night.worst
        ],
    )


def _caption(night: StreetNight, slot: int, clock: list[str]) -> str:
    percent = night.fullest_cable_percent[slot]
    if night.lowest_voltage_pu[slot] is None:
        return f"{clock[slot]}: the power flow has no solution"
    cable = "" if percent is None else f": cable {night.fullest_cable[slot]} is at {percent:.0f}%"
    return f"{clock[slot]}{cable}"


def _cells(night: StreetNight, measure: Measure) -> list[str]:
    worst = night.worst[measure]
    if night.hours_unsolved:
        beyond = f"{hours_text(worst.hours_beyond)}, and {hours_text(night.hours_unsolved)} unknown"
        return [LABELS[measure], value_text(night, measure), "", "", beyond]
    figures = value_text(night, measure), place_text(measure, worst), worst.time[11:16]
    return [LABELS[measure], *figures, hours_text(worst.hours_beyond)]
