"""A district: its feeders' names, a folder for each, and a summary of all."""

import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...errors import AlgorithmError, EvswarmError, InputError
from ...protocol._limits import MAX_FEEDERS, NAME_RULE, is_name
from .._plots.figure import Axis, Figure, Line
from .._report.files import write_run
from .._results.account import require_agreement
from .._results.findings import Findings
from .._results.overload import overload_warnings
from .._results.result import Result, outcomes_by_label
from .._results.table import Row
from .._results.wording import closing_notes, counted, synthetic_note
from .._scenario.algorithms import Choice
from .._scenario.keys.negotiation import ProtocolKeys
from .._scenario.night import Night, prepare
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario, reseeded
from .._store.folder import open_folder
from .._world.district import Played
from .measures import night_row

_NAMED_AT_MOST = 10


def prepare_feeders(
    sources: list[tuple[Path | None, Scenario]], copies: int, algorithm: Choice
) -> list[Night]:
    """A night for each copy of each scenario, on a feeder of its own. Raises `InputError`."""
    if (count := len(sources) * copies) > MAX_FEEDERS:
        raise InputError(f"that makes {count:,} feeders; the limit is {MAX_FEEDERS:,}")
    nights: dict[str, Night] = {}
    for file, scenario in sources:
        stem = scenario.protocol.feeder
        if file and stem == ProtocolKeys().feeder:
            stem = file.stem
        for number, copy in enumerate(reseeded(scenario, copies), start=1):
            name = f"{stem}-{number}" if copies > 1 else stem
            if not is_name(name):
                raise InputError(
                    f"{name!r} cannot name a feeder ({NAME_RULE}): set protocol.feeder"
                )
            if name.lower() in nights:  # some file systems ignore a folder's case
                raise InputError(f"two feeders are named {name}: give each its own protocol.feeder")
            try:
                named = load_scenario(copy, {"protocol.feeder": name})
                nights[name.lower()] = prepare(named, algorithm=algorithm)
            except InputError as error:
                raise InputError(f"feeder {name}: {error}") from error.__cause__
    return list(nights.values())


class District:
    """Writes each feeder's folder in `path` as its night ends, and keeps what a summary needs."""

    def __init__(self, nights: list[Night], path: Path) -> None:
        self.algorithm_error: AlgorithmError | None = None
        """The first, for its traceback."""
        self._nights, self._path = nights, path
        path.mkdir()  # even if it stays empty, it takes the place of an earlier district's
        self._rows: dict[str, Row] = {
            night.plan.feeder: {"feeder": night.plan.feeder, "seed": night.scenario.seed}
            for night in nights
        }
        self._warnings: dict[str, list[str]] = {}
        self._loads_kw: defaultdict[str, list[list[float]]] = defaultdict(list)
        self._clocks: set[tuple[str, float, int]] = set()

    def keep(self, night: Night, ending: Played | EvswarmError) -> None:
        """Take one feeder's result, or the reason why it has none."""
        row = self._rows[night.plan.feeder]
        try:
            if isinstance(ending, EvswarmError):
                raise ending
            with open_folder(self._path / night.plan.feeder) as folder:
                folder.trace.write_bytes(zlib.decompress(ending.trace))
                write_run(folder, night, ending.result, with_report=False)
            result = require_agreement(ending.result)
        except EvswarmError as error:
            row |= {"status": "failed", "agreed": False, "error": str(error)}
            if isinstance(error, AlgorithmError):
                self.algorithm_error = self.algorithm_error or error
            return
        row |= night_row(night, result) | {"warning": "; ".join(result.warnings) or None}
        self._add(result)

    def troubles(self) -> dict[str, str]:
        """What went wrong on each feeder that did not agree."""
        return {name: _trouble(row) for name, row in self._rows.items() if not row["agreed"]}

    def findings(self) -> Findings:
        """A row for each feeder, and their totals."""
        rows, troubles = list(self._rows.values()), self.troubles()
        played = [row for row in rows if row["status"] != "failed"]
        evs = sum(len(night.vehicles) for night in self._nights)
        synthetic = sorted({name for night in self._nights for name in night.synthetic})
        custom_code = self._nights[0].custom_code
        summary = [f"{len(rows) - len(troubles):,} of {counted(len(rows), 'feeder')} agreed."]
        summary += _grouped({name: [why] for name, why in troubles.items()}, "Not agreed: {}.")
        if 0 < len(played) < len(rows):
            summary.append("The figures leave out the feeders that failed.")
        summary += [*_totals(played), *self._peak_sentences()] if played else []
        summary += closing_notes(synthetic, custom_code, [])
        warned = {name: self._warnings.get(name, []) for name in self._rows}
        return Findings(
            name="district",
            title=f"A district of {counted(len(rows), 'feeder')} and {counted(evs, 'EV')}",
            summary=summary + _grouped(warned, "Warning: {}."),
            rows=rows,
            figures=[self._load_figure(synthetic)] if len(self._clocks) == 1 else [],
            custom_code=custom_code,
        )

    def _add(self, result: Result) -> None:
        agreed = result.comparison.agreed
        heat = overload_warnings(agreed.peak_hot_spot_c, agreed.overload)  # the totals tell it
        self._warnings[result.feeder] = [each for each in result.warnings if each not in heat]
        self._clocks.add((result.slot_starts[0], result.slot_minutes, len(result.slot_starts)))
        for label, outcome in outcomes_by_label(result).items():
            self._loads_kw[label].append(outcome.load_kw)

    def _total_loads_kw(self) -> dict[str, list[float]]:
        """Each outcome that every feeder has. The sum does not depend on who finished first."""
        return {
            label: np.sort(loads_kw, axis=0).sum(axis=0).tolist()
            for label, loads_kw in self._loads_kw.items()
            if len(loads_kw) == len(self._warnings)
        }

    def _peak_sentences(self) -> list[str]:
        if len(self._clocks) > 1:
            return ["The feeders' nights have different slots, so their loads are not added up."]
        peaks = (
            f"{label}: {max(load_kw, key=abs):,.1f} kW."
            for label, load_kw in self._total_loads_kw().items()
        )
        return [" ".join(["The district's peak load.", *peaks])]

    def _load_figure(self, synthetic: list[str]) -> Figure:
        ((start, slot_minutes, slots),) = self._clocks
        hours = [slot * slot_minutes / 60 for slot in range(slots + 1)]
        return Figure(
            name="load",
            title="Load of all the feeders",
            x=Axis(label=f"Time since {start[:16].replace('T', ' ')}", unit="hours"),
            y=Axis(label="Load", unit="kW"),
            lines=[
                Line(label=label, x=hours, y=[*load_kw, load_kw[-1]], style="steps")
                for label, load_kw in reversed(self._total_loads_kw().items())
            ],
            note=synthetic_note(synthetic),
        )


def named(feeders: list[str]) -> str:
    """Such as "a, b and 90 more"."""
    more = len(feeders) - _NAMED_AT_MOST
    return ", ".join(feeders[:_NAMED_AT_MOST]) + f" and {more:,} more" * (more > 0)


def _trouble(row: Row) -> str:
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
