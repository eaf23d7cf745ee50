"""Describes how a file is understood, for `evswarm inspect`."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...transformer._physics import Floats
from .._readers.columns import likely_columns, plausible_columns, value_column
from .._readers.durations import duration_columns
from .._readers.keys import FileKeys, SeriesFileKeys
from .._readers.loading import read_table
from .._readers.quantities import QUANTITIES, SESSION_ENERGY
from .._readers.series_file import SeriesFile, numeric_columns, read_column, timeline_of
from .._readers.sessions import ARRIVAL, DEPARTURE, sessions_of
from .._readers.tables.table import Table
from .._readers.tables.time_columns import clock_columns, date_columns
from .._readers.timeline import read_timeline
from .._scenario.cars import Cars
from .._scenario.coverage import Span, covered_dates
from .._scenario.plausibility import doubts
from .._scenario.scenario import Scenario
from .._scenario.session_nights import all_nights, report

_MOST_CANDIDATES = 40


class StoppedError(InputError):
    """A file that cannot be read to the end. `lines` show what was understood until then."""

    def __init__(self, error: InputError, lines: list[str]) -> None:
        super().__init__(str(error))
        self.lines = lines


def inspect_file(file: Path | list[Path], scenario: Scenario, section: str | None) -> list[str]:
    """Describe the file as this section's keys would read it. Raises `StoppedError` midway.

    With no section, it is read as each one that has keys set, or else as all that it seems to hold.
    """
    keyed = [name for name in (*QUANTITIES, "fleet") if getattr(scenario, name).model_fields_set]
    sections = [section] if section else keyed
    paths = [str(path) for path in (file if isinstance(file, list) else [file])]

    def table_as(name: str) -> Table:
        keys: FileKeys = getattr(scenario, name)
        return read_table(keys.model_copy(update={"file": paths}), name)

    lines = [paths[0] + (f" and {len(paths) - 1:,} more" if paths[1:] else "")]
    for name in sections or _seeming_sections(table_as):
        own = table_as(name)
        lines += ["", f"As {name}.file"]
        try:
            found = _sessions(own, scenario) if name == "fleet" else _series(own, scenario, section)
        except InputError as error:
            facts = {**own.facts, "all columns": own.listing(own.every)}
            lines += [f"  {line}" for line in _lines(facts, own.warnings)]
            raise StoppedError(error, _printable(lines)) from None
        lines += [f"  {line}" for line in found]
    return _printable(lines)


def _printable(lines: list[str]) -> list[str]:
    # A header must not send control codes to the terminal.
    return [re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", line) for line in lines]


def _seeming_sections(table_as: Callable[[str], Table]) -> list[str]:
    table = table_as("fleet")
    every, times = list(table.every), date_columns(table) + clock_columns(table)
    stays = any(table.called(names[0], every) for names in (ARRIVAL, DEPARTURE))
    periods = all(table.called(names[1], times) for names in (ARRIVAL, DEPARTURE))
    about_cars = table.called(r"session|charg|transaction|station|vehicle|\bev(se)?\b", every)
    if stays or (
        likely_columns(table, SESSION_ENERGY, every)
        and (about_cars or _overlaps(table) if periods else _durations_vary(table, about_cars))
    ):
        return ["fleet"]
    table = table_as("demand")
    times = date_columns(table) + clock_columns(table)
    others = [n for n in table.every if n not in times]
    seen = [name for name, kind in QUANTITIES.items() if likely_columns(table, kind, others)]
    return seen or ["demand"]


def _durations_vary(table: Table, about_cars: list[int]) -> bool:
    """Whether it has stays, and not a meter's steps of an hour or less."""
    cells = {cell for n in duration_columns(table) for cell in table.sample(n)}
    steps = {"1", "5", "10", "15", "30", "60", "300", "900", "1800", "3600"}
    return bool(cells) and bool(about_cars or cells - steps)


def _overlaps(table: Table) -> bool:
    """Whether its periods fail to follow one another, as a meter's do."""
    times = date_columns(table) + clock_columns(table)
    starts, ends = (table.called(names[1], times)[-1] for names in (ARRIVAL, DEPARTURE))
    return 2 * len({*table.columns[ends]} & {*table.columns[starts]}) < len({*table.columns[ends]})


def _series(table: Table, scenario: Scenario, asked: str | None) -> list[str]:
    section, zone = table.section, scenario.night.timezone
    keys: SeriesFileKeys = getattr(scenario, section)
    timeline = timeline_of(table, keys, zone)
    remarks: list[str] = []
    if (hint := timeline.zone_hint) and not asked:
        remarks.append(
            f"its clock changes do not fit {zone}, so it is shown in {hint}; to run it, set"
            f" night.timezone or {section}.timezone"
        )
        timeline = read_timeline(table, keys.model_copy(update={"timezone": hint}), zone := hint)
    numeric = numeric_columns(table, timeline)
    try:
        columns = [value_column(table, keys.column, numeric)]
    except InputError as error:
        if asked or keys.column is not None or not numeric:
            raise
        if section == "ambient" and not likely_columns(table, QUANTITIES[section], numeric):
            raise  # the other columns would be shown as temperatures
        remarks.append(str(error).removeprefix(f"{table.path}: "))
        columns = plausible_columns(table, QUANTITIES[section], numeric) or numeric
    needs_unit = bool(asked) and (section != "demand" or scenario.demand.scale in (None, "none"))
    facts: dict[str, str] = {}
    for column in columns[:_MOST_CANDIDATES]:
        read = read_column(table, timeline, column, keys, zone, needs_unit)
        series, unit = read.series, read.unit
        label = "values" if len(columns) == 1 else table.listing([column])
        facts = {**read.facts, **facts}
        facts[label] = _figures(series.values, QUANTITIES[section].shown_in if unit else "")
        if unit and not unit.is_energy and (unit.factor, unit.offset) != (1, 0):
            as_written = (series.values - unit.offset) / unit.factor
            facts[f"{label} as written"] = _figures(as_written, unit.name)
        span = Span("", series.start_s, series.end_s)
        night = scenario.night.model_copy(update={"timezone": zone})
        if "whole nights" not in facts:
            facts["whole nights"] = f"{len(covered_dates(night, [span])):,}"
        if len(columns) == 1:
            remarks += _doubts(scenario, read, section, bool(asked))
    if len(columns) > 1:
        del facts["column"]
    return _lines(facts, [*table.warnings, *remarks])


def _doubts(scenario: Scenario, read: SeriesFile, section: str, as_a_run: bool) -> list[str]:
    try:
        return doubts(scenario, section, read)
    except InputError as error:
        if as_a_run:
            raise
        return [str(error)]


def _sessions(table: Table, scenario: Scenario) -> list[str]:
    night = scenario.night
    log = sessions_of(table, scenario.fleet, night.timezone)
    nights, usable = all_nights(log, night, Cars.of(scenario))
    facts = {
        **log.facts,
        "sessions": f"{len(log.ids):,}",
        "values": _figures(log.energy_kwh[np.isfinite(log.energy_kwh)], "kWh"),
        "usable": f"{len(usable):,} in nights of {night.slots} slots"
        f" from {night.start}, at most {max(len(each.stays) for each in nights):,} in one",
    }
    return _lines(facts, log.warnings + report(log, nights))


def _figures(values: Floats, unit: str) -> str:
    if not len(values):
        return "none"
    mean, low, high = (
        f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.5g}"
        for value in (float(values.mean()), float(values.min()), float(values.max()))
    )
    return f"mean {mean}, min {low}, max {high} {unit}".strip()


def _lines(facts: dict[str, str], warnings: list[str]) -> list[str]:
    width = max(map(len, facts))
    lines = [f"{name:{width}}  {fact}" for name, fact in facts.items()]
    return lines + [f"warning: {warning}" for warning in warnings]
